import { Hash, Hmac } from "node:crypto";
import { vi } from "vitest";

/** Every object runs in the tests' own isolate, so another tenant may be signing its automatic backup at any moment. */
function counter(methods): () => number {
  let calls = 0;
  for (const [object, name] of methods) {
    const original = object[name].getMockImplementation?.() ?? object[name];
    vi.spyOn(object, name).mockImplementation(function (...args) {
      if (!new Error().stack.includes("/state/backup/")) calls++;
      return original.apply(this, args);
    });
  }
  return () => calls;
}

/** Counts the signatures and HMACs that are made from now on. */
export function countSignatures(): () => number {
  return counter([
    [crypto.subtle, "sign"],
    [Hmac.prototype, "digest"],
  ]);
}

/** Counts every signature, verification, decryption, import of a key and hash from now on. */
export function countCryptography(): () => number {
  return counter([
    ...["sign", "verify", "decrypt", "importKey", "digest"].map((name) => [crypto.subtle, name]),
    ...[Hash, Hmac].map(({ prototype }) => [prototype, "digest"]),
  ]);
}
