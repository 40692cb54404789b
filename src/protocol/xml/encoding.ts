/** How a document says which encoding it is in (XML 1.0, appendix F). */
import { latin1 } from "../../base/bytes.ts";
import { decodeText } from "../../base/text.ts";

/** How far into a document its encoding is looked for. */
const HEAD_BYTES = 200;

/**
 * Decodes what is or may be XML strictly, in the encoding that it marks: by a byte order mark, by the NUL bytes of
 * UTF-16, or by its declaration. Anything unmarked must be UTF-8.
 */
export function decodeXml(input: string | Uint8Array): string {
  return (typeof input === "string" ? input : decodeMarked(input)).replace(/^\uFEFF+/, "");
}

function decodeMarked(bytes: Uint8Array): string {
  const head = latin1(bytes.subarray(0, HEAD_BYTES));
  const encoding = encodingOf(head);
  // TextDecoder would read this label as windows-1252, which differs from it in 27 characters.
  if (/^(iso[-_]?8859-1|latin-?1)$/i.test(encoding)) return latin1(bytes);
  const fix = /^\s*</.test(head) ? "Save it as UTF-8, or name its encoding in the XML declaration." : undefined;
  return decodeText(bytes, encoding, fix);
}

function encodingOf(head: string): string {
  if (head.startsWith("\xEF\xBB\xBF")) return "UTF-8";
  if (head.slice(0, 4).includes("\0\0")) return "UTF-32";
  if (head.startsWith("\xFF\xFE") || head[1] === "\0") return "UTF-16LE";
  if (head.startsWith("\xFE\xFF") || head[0] === "\0") return "UTF-16BE";
  const declared = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.-]+)["']/.exec(head)?.[1];
  // A declaration that is legible byte by byte is not in UTF-16, whatever it says. .NET writes such files.
  return declared === undefined || /^(utf-?16|unicode)/i.test(declared) ? "UTF-8" : declared;
}
