import { expect, test } from "vitest";
import { fromBase64, fromBase64Url, toBase64, toBase64Url, utf8 } from "../../src/base/bytes.ts";

test.each([
  ["", ""],
  ["f", "Zg=="],
  ["fo", "Zm8="],
  ["foobar", "Zm9vYmFy"],
])("base64 of %j is that of RFC 4648", (text, encoded) => {
  expect(toBase64(utf8(text))).toBe(encoded);
  expect(fromBase64(encoded)).toEqual(utf8(text));
});

test("base64 may be wrapped and unpadded", () => {
  expect(fromBase64(" Zm9v\r\n\tYg\n")).toEqual(utf8("foob"));
});

test.each(["Zm9v!", "Z", "Zg==Zg==", "-_-_", "Zm9\u00A0v"])("%j is not base64", (text) => {
  expect(fromBase64(text)).toBeNull();
});

test("base64url has its own two digits and no padding", () => {
  expect(toBase64Url(Uint8Array.of(0xfb, 0xff))).toBe("-_8");
  expect(fromBase64Url("-_8")).toEqual(Uint8Array.of(0xfb, 0xff));
});

test.each(["-_8=", "-_9", "+/8", "-_ 8", "-_8\n"])("%j is another spelling of those bytes, and is refused", (text) => {
  expect(() => fromBase64Url(text)).toThrow();
});
