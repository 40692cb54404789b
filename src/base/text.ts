import { fromLatin1, latin1 } from "./bytes.ts";
import { DiagnosedError, quote } from "./diagnosis.ts";

/** How far into a file its encoding is looked for. */
const HEAD_BYTES = 200;
const PIECE_BYTES = 64 * 1024;

/**
 * Decodes a saved file strictly, in the encoding that it marks: by a byte order mark, by the NUL bytes of UTF-16,
 * or by an XML declaration (XML 1.0, appendix F). Anything unmarked must be UTF-8.
 */
export function decodeText(input: string | Uint8Array): string {
  if (typeof input === "string") return input.replace(/^\uFEFF+/, "");
  const head = latin1(input.subarray(0, HEAD_BYTES));
  const encoding = encodingOf(head);
  // TextDecoder would read this label as windows-1252, which differs from it in 27 characters.
  if (/^(iso[-_]?8859-1|latin-?1)$/i.test(encoding)) return latin1(input);
  try {
    const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
    if (input.length > PIECE_BYTES && !isAsciiTo(decoder, input)) {
      return decodeText(decodeInPieces(decoder, input));
    }
    // Except when it streams, Node 20 reads windows-1252 as ISO 8859-1.
    const stream = decoder.encoding === "windows-1252";
    return decodeText(decoder.decode(input, { stream }));
  } catch {
    throw new DiagnosedError("malformed", {
      problem: `The text cannot be decoded as ${quote(encoding)}.`,
      fix: `Save it as UTF-8${/^\s*</.test(head) ? ", or name its encoding in the XML declaration" : ""}.`,
    });
  }
}

/**
 * As `decodeText`, for bytes in the form that `atob` gives. ASCII is already its own text, and V8 then keeps it in one
 * byte a character, which makes all that follows faster.
 */
export function decodeBinary(binary: string): string {
  const isPlain = encodingOf(binary.slice(0, HEAD_BYTES)).toUpperCase() === "UTF-8" && !/[\x80-\xFF]/.test(binary);
  return isPlain ? binary : decodeText(fromLatin1(binary));
}

/** For anything but ASCII, workerd's decoder briefly takes fourteen times the size of what it is given. */
function decodeInPieces(decoder: InstanceType<typeof TextDecoder>, input: Uint8Array): string {
  let text = "";
  for (let start = 0; start < input.length; start += PIECE_BYTES) {
    const piece = input.subarray(start, start + PIECE_BYTES);
    text += decoder.decode(piece, { stream: !isAsciiTo(decoder, piece) });
  }
  return text + decoder.decode();
}

function isAsciiTo({ encoding }: { encoding: string }, bytes: Uint8Array): boolean {
  if (encoding !== "utf-8") return false;
  for (let index = 0; index < bytes.length; index++) if ((bytes[index] as number) > 0x7f) return false;
  return true;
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
