/** The cryptography that no verifier can avoid, on as many bytes as the response has, with no XML. */
import { fromBase64, randomBytes } from "../../../src/base/bytes.ts";
import { contender } from "./contender.ts";

export * from "./no-objects.ts";

const { subtle } = crypto;
const RSA = { modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) };
const SIGNING = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256", ...RSA };
const WRAPPING = { name: "RSA-OAEP", hash: "SHA-1", ...RSA };
const SIGNED_INFO_BYTES = 700;

export default contender(prepareCryptography);

export async function prepareCryptography({ samlResponse, signatures, encrypted }) {
  const bytes = fromBase64(samlResponse);
  const signedInfo = randomBytes(SIGNED_INFO_BYTES);
  const signer = await subtle.generateKey(SIGNING, false, ["sign", "verify"]);
  const signature = await subtle.sign(SIGNING, signer.privateKey, signedInfo);
  const decrypt = encrypted ? await encryptionOf(bytes) : null;
  return async () => {
    await decrypt?.();
    for (let left = signatures; left > 0; left--) {
      await subtle.digest("SHA-256", bytes);
      if (!(await subtle.verify(SIGNING, signer.publicKey, signature, signedInfo))) throw new Error("Not verified.");
    }
    return {};
  };
}

async function encryptionOf(bytes) {
  const gcm = { name: "AES-GCM", iv: randomBytes(12) };
  const keyOf = (secret) => subtle.importKey("raw", secret, gcm, false, ["encrypt", "decrypt"]);
  const secret = randomBytes(32);
  const recipient = await subtle.generateKey(WRAPPING, false, ["encrypt", "decrypt"]);
  const wrapped = await subtle.encrypt(WRAPPING, recipient.publicKey, secret);
  const ciphertext = await subtle.encrypt(gcm, await keyOf(secret), bytes);
  return async () =>
    subtle.decrypt(gcm, await keyOf(await subtle.decrypt(WRAPPING, recipient.privateKey, wrapped)), ciphertext);
}
