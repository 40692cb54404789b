/** Text as editors and shells save it. */
import { concat, utf8 } from "../../src/base/bytes.ts";

const units = (text) => Array.from({ length: text.length }, (_, index) => text.charCodeAt(index));
const utf16le = (text) => Uint8Array.from(units(text).flatMap((unit) => [unit & 0xff, unit >> 8]));
const utf16be = (text) => Uint8Array.from(units(text).flatMap((unit) => [unit >> 8, unit & 0xff]));

/** Each character as the byte of the same number. */
export const singleBytes = (text) => Uint8Array.from(units(text));

export const SAVED_FORMS = Object.entries({
  "UTF-8": utf8,
  "UTF-8 with a BOM": (text) => concat([Uint8Array.of(0xef, 0xbb, 0xbf), utf8(text)]),
  "UTF-16LE with a BOM": (text) => utf16le(`\uFEFF${text}`),
  "UTF-16BE with a BOM": (text) => utf16be(`\uFEFF${text}`),
  "UTF-16LE": utf16le,
  "UTF-16BE": utf16be,
  "CRLF line ends": (text) => utf8(text.replaceAll("\n", "\r\n")),
  "CR line ends": (text) => utf8(text.replaceAll("\n", "\r")),
  "blank lines around it": (text) => utf8(`\n  \n${text}\n\n`),
});
