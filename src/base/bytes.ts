/**
 * Bytes, their spellings as text, and reading a stream within a limit. Node and workerd have no call in common for base64
 * or hex, so libraries give those.
 */
import { toHex } from "@exodus/bytes/hex.js";
import { decodeBase64 } from "hono/utils/encode";

/** `fromBase64Url` throws for any spelling but the one that `toBase64Url` gives. */
export { fromBase64url as fromBase64Url, toBase64, toBase64url as toBase64Url } from "@exodus/bytes/base64.js";
/** Each byte as the character of the same number, which is ISO 8859-1 proper. */
export { latin1toString as latin1 } from "@exodus/bytes/single-byte.js";

export type Bytes = Uint8Array<ArrayBuffer>;

const encoder = new TextEncoder();

export function utf8(text: string): Bytes {
  return encoder.encode(text) as Bytes;
}

/** As `atob` reads it: whitespace is ignored and padding is optional. Null when the text is not base64. */
export function fromBase64(text: string): Bytes | null {
  try {
    return decodeBase64(text);
  } catch {
    return null;
  }
}

export function concat(parts: readonly Uint8Array[]): Bytes {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export function randomBytes(length: number): Bytes {
  return crypto.getRandomValues(new Uint8Array(length));
}

export function randomHex(bytes: number): string {
  return toHex(randomBytes(bytes));
}

/** The SHA-256 by which a certificate or a public key is known. */
export async function fingerprintOf(der: Bytes): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", der)));
}

/** The whole stream, or null as soon as it passes `maxBytes`. The rest is never read. */
export async function readAtMost(stream: ReadableStream<Uint8Array>, maxBytes: number): Promise<Bytes | null> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of stream.values({ preventCancel: true })) {
    length += chunk.length;
    if (length > maxBytes) break;
    chunks.push(chunk);
  }
  if (length <= maxBytes) return concat(chunks);
  // Cancelling one copy of a cloned body does not finish until the other has.
  stream.cancel().catch(() => {});
  return null;
}
