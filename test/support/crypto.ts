import { Hash, Hmac } from "node:crypto";
import { vi } from "vitest";

function counter(spies): () => number {
  return () => spies.reduce((calls, spy) => calls + spy.mock.calls.length, 0);
}

/** Counts the signatures and HMACs that are made from now on. */
export function countSignatures(): () => number {
  return counter([vi.spyOn(crypto.subtle, "sign"), vi.spyOn(Hmac.prototype, "digest")]);
}

/** Counts every signature, verification, decryption, import of a key and hash from now on. */
export function countCryptography(): () => number {
  return counter([
    ...["sign", "verify", "decrypt", "importKey", "digest"].map((name) => vi.spyOn(crypto.subtle, name)),
    ...[Hash, Hmac].map(({ prototype }) => vi.spyOn(prototype, "digest")),
  ]);
}
