import { expect, test } from "vitest";
import { utf8 } from "../../src/base/bytes.ts";
import { decodeBinary, decodeText } from "../../src/base/text.ts";
import { SAVED_FORMS, singleBytes } from "../support/encodings.ts";

const declaring = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>`;

test.each(SAVED_FORMS)("reads %s", (_, save) => {
  expect(decodeText(save("<a>Zoë \u{1F600}</a>")).trim()).toBe("<a>Zoë \u{1F600}</a>");
});

test.each([
  ["ISO-8859-1", "\xEB\x80", "ë\x80"],
  ["windows-1252", "\xEB\x80", "ë€"],
  ["ISO-8859-2", "\xB3", "ł"],
  ["Shift_JIS", "\x93\xFA", "日"],
])("reads a document that declares %s", (encoding, bytes, text) => {
  expect(decodeText(singleBytes(declaring(encoding) + bytes))).toBe(declaring(encoding) + text);
});

test("reads UTF-8 that declares itself UTF-16, as .NET writes it", () => {
  expect(decodeText(utf8(`${declaring("utf-16")}ë`))).toBe(`${declaring("utf-16")}ë`);
});

test("a BOM outranks the declaration", () => {
  expect(decodeText(utf8(`\uFEFF${declaring("ISO-8859-1")}ë`))).toBe(`${declaring("ISO-8859-1")}ë`);
});

test.each([
  ["an undeclared code page", "<a>\xEB</a>", "UTF-8"],
  ["an overlong form", "<a>\xC0\xBC</a>", "UTF-8"],
  ["UTF-32", "\xFF\xFE\0\0<\0\0\0", "UTF-32"],
  ["UTF-7", `${declaring("UTF-7")}<a/>`, "UTF-7"],
  ["UTF-16 that is cut short", "\xFF\xFE<\0a", "UTF-16LE"],
])("refuses %s, naming the encoding", (_, bytes, encoding) => {
  expect(() => decodeText(singleBytes(bytes))).toThrow(`cannot be decoded as "${encoding}"`);
});

test.each([
  ["ASCII", "<a/>", "<a/>"],
  ["UTF-8", "<a>\xC3\xA9</a>", "<a>é</a>"],
  ["UTF-16 with no byte order mark, whose bytes are all ASCII", "<\0a\0/\0>\0", "<a/>"],
])("%s is decoded from the form that atob gives", (_, binary, text) => {
  expect(decodeBinary(binary)).toBe(text);
});

test.each(["<a>\xE9</a>", '<?xml version="1.0" encoding="EBCDIC"?><a/>'])(
  "%j is refused in that form too",
  (binary) => {
    expect(() => decodeBinary(binary)).toThrow("cannot be decoded");
  },
);

test("only XML is advised to name its encoding in a declaration", () => {
  const inCodePage = (text) => () => decodeText(Uint8Array.from(text, (character) => character.charCodeAt(0)));
  expect(inCodePage('{"name":"Müller"}')).toThrow(/Save it as UTF-8\.$/);
  expect(inCodePage("<a>Müller</a>")).toThrow("in the XML declaration");
});

test("a long text is decoded whole and strictly, wherever a character falls", () => {
  for (const start of [65_534, 65_535, 65_536]) {
    const text = `${"a".repeat(start)}€${"b".repeat(140_000)}😀`;
    const bytes = new TextEncoder().encode(text);
    expect(decodeText(bytes) === text).toBe(true);
    expect(() => decodeText(bytes.slice(0, -1))).toThrow("cannot be decoded");
    expect(() => decodeText(bytes.fill(0x62, start + 1, start + 3))).toThrow("cannot be decoded");
  }
});
