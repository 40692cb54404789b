import { expect, test } from "vitest";
import { utf8 } from "../../src/base/bytes.ts";
import { decodeFile, decodeText } from "../../src/base/text.ts";
import { decodeXml } from "../../src/protocol/xml/encoding.ts";
import { SAVED_FORMS, singleBytes } from "../support/encodings.ts";

const declaring = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>`;

test.each(SAVED_FORMS)("reads %s", (_, save) => {
  expect(decodeXml(save("<a>Zoë \u{1F600}</a>")).trim()).toBe("<a>Zoë \u{1F600}</a>");
});

test.each([
  ["ISO-8859-1", "\xEB\x80", "ë\x80"],
  ["windows-1252", "\xEB\x80", "ë€"],
  ["ISO-8859-2", "\xB3", "ł"],
  ["Shift_JIS", "\x93\xFA", "日"],
])("reads a document that declares %s", (encoding, bytes, text) => {
  expect(decodeXml(singleBytes(declaring(encoding) + bytes))).toBe(declaring(encoding) + text);
});

test("reads UTF-8 that declares itself UTF-16, as .NET writes it", () => {
  expect(decodeXml(utf8(`${declaring("utf-16")}ë`))).toBe(`${declaring("utf-16")}ë`);
});

test("a BOM outranks the declaration", () => {
  expect(decodeXml(utf8(`\uFEFF${declaring("ISO-8859-1")}ë`))).toBe(`${declaring("ISO-8859-1")}ë`);
});

test.each([
  ["an undeclared code page", "<a>\xEB</a>", "UTF-8"],
  ["an overlong form", "<a>\xC0\xBC</a>", "UTF-8"],
  ["UTF-32", "\xFF\xFE\0\0<\0\0\0", "UTF-32"],
  ["UTF-7", `${declaring("UTF-7")}<a/>`, "UTF-7"],
  ["EBCDIC", `${declaring("EBCDIC")}<a/>`, "EBCDIC"],
  ["UTF-16 that is cut short", "\xFF\xFE<\0a", "UTF-16LE"],
])("refuses %s, naming the encoding", (_, bytes, encoding) => {
  expect(() => decodeXml(singleBytes(bytes))).toThrow(`cannot be decoded as "${encoding}"`);
});

test("only XML is advised to name its encoding in a declaration", () => {
  const inCodePage = (text) => () => decodeXml(Uint8Array.from(text, (character) => character.charCodeAt(0)));
  expect(inCodePage('{"name":"Müller"}')).toThrow(/Save it as UTF-8\.$/);
  expect(inCodePage("<a>Müller</a>")).toThrow("in the XML declaration");
});

test.each(SAVED_FORMS.filter(([name]) => !/^UTF-16.E$/.test(name)))("reads another kind of file as %s", (_, save) => {
  expect(decodeFile(save('{"name":"Zoë"}')).trim()).toBe('{"name":"Zoë"}');
});

test("another kind of file in a code page is refused, and not misread", () => {
  expect(() => decodeFile(singleBytes('{"name":"Zoë"}'))).toThrow("Save it as UTF-8.");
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
