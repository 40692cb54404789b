/** Decodes text strictly, and folds its case. XML's own rules for encodings are in `protocol/xml/encoding.ts`. */
// In workerd this is the platform's own decoder. Node 20's reads windows-1252 as ISO 8859-1, so there it is the library's.
import { getBOMEncoding, TextDecoder } from "@exodus/bytes/encoding-browser.js";
import { DiagnosedError, quote } from "./diagnosis.ts";

/** For anything but ASCII, workerd's decoder briefly takes fourteen times the size of what it is given at once. */
const PIECE_BYTES = 64 * 1024;

/** A byte order mark is dropped. */
export function decodeText(bytes: Uint8Array, encoding = "UTF-8", fix = "Save it as UTF-8."): string {
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    let text = "";
    for (let end = PIECE_BYTES; end - PIECE_BYTES < bytes.length; end += PIECE_BYTES) {
      text += decoder.decode(bytes.subarray(end - PIECE_BYTES, end), { stream: end < bytes.length });
    }
    return text;
  } catch {
    throw new DiagnosedError("malformed", { problem: `The text cannot be decoded as ${quote(encoding)}.`, fix });
  }
}

/** A file as an editor or a shell saves it: in UTF-8, or in UTF-16 with a byte order mark. */
export function decodeFile(bytes: Uint8Array): string {
  return decodeText(bytes, getBOMEncoding(bytes) ?? "UTF-8");
}

/** Case is folded letter for letter. `toLowerCase` alone would also turn the Kelvin sign into a "k". */
export function foldCase(text: string): string {
  return text.replace(/\p{Lu}/gu, (upper) =>
    upper.toLowerCase().toUpperCase() === upper ? upper.toLowerCase() : upper,
  );
}
