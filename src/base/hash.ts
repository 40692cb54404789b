/**
 * Hashes that need no waiting, so that they can be made inside a transaction. They are for our own secrets and names.
 * `samlgate/saml` must run where there is no `node:crypto`, so `protocol/` uses WebCrypto and may not import this file.
 */
// biome-ignore lint/correctness/noNodejsModules: workerd has this module with no flag at our compatibility date.
import { createHash, createHmac } from "node:crypto";

export function sha256Hex(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

export function hmacHex(secret: string, text: string): string {
  return createHmac("sha256", secret).update(text).digest("hex");
}

/** It compares their hashes, so that the time taken does not say how much of a guess was right. */
export function isSameSecret(one: string, other: string): boolean {
  return sha256Hex(one) === sha256Hex(other);
}
