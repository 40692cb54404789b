/** Inside workerd, 2048-bit signing keys come from the pool until it is empty. No key is used twice in one file. */
import { inject } from "vitest";

const pool = [...inject("rsaPool")];
const generateKey = crypto.subtle.generateKey.bind(crypto.subtle);

crypto.subtle.generateKey = async (algorithm, extractable, usages) => {
  const jwk = algorithm.name === "RSASSA-PKCS1-v1_5" && algorithm.modulusLength === 2048 && pool.pop();
  if (!jwk) return generateKey(algorithm, extractable, usages);
  const { kty, n, e } = jwk;
  return {
    privateKey: await crypto.subtle.importKey("jwk", jwk, algorithm, extractable, ["sign"]),
    publicKey: await crypto.subtle.importKey("jwk", { kty, n, e }, algorithm, true, ["verify"]),
  };
};
