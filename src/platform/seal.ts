/** Authenticated encryption of short texts, as `v1.KEY_ID.BASE64URL`: AES-256-GCM under a key derived with HKDF. */
import { concat, fromBase64Url, randomBytes, toBase64Url, utf8 } from "../base/bytes.ts";

const VERSION = "v1";
const IV_BYTES = 12;

interface SealingKey {
  prefix: string;
  key: CryptoKey;
}

export class Keyring {
  readonly #current: SealingKey;
  readonly #all: SealingKey[];

  private constructor(current: SealingKey, older: SealingKey[]) {
    this.#current = current;
    this.#all = [current, ...older];
  }

  /** `secret` seals and opens; `previous` only opens. Each purpose gets keys of its own. */
  static async derive(purpose: string, secret: string, previous: string | null = null): Promise<Keyring> {
    return new Keyring(await deriveKey(purpose, secret), previous === null ? [] : [await deriveKey(purpose, previous)]);
  }

  /** `context` says what the text is for. It is not stored, and the text opens only for the same context. */
  async seal(text: string, context: string): Promise<string> {
    const iv = randomBytes(IV_BYTES);
    const algorithm = { name: "AES-GCM", iv, additionalData: utf8(context) };
    const ciphertext = await crypto.subtle.encrypt(algorithm, this.#current.key, utf8(text));
    return this.#current.prefix + toBase64Url(concat([iv, new Uint8Array(ciphertext)]));
  }

  async open(sealed: string, context: string): Promise<string | null> {
    const opener = this.#all.find(({ prefix }) => sealed.startsWith(prefix));
    if (!opener) return null;
    try {
      // Base64 can spell the same bytes in several ways. This reads only ours.
      const bytes = fromBase64Url(sealed.slice(opener.prefix.length));
      const algorithm = { name: "AES-GCM", iv: bytes.subarray(0, IV_BYTES), additionalData: utf8(context) };
      return new TextDecoder().decode(await crypto.subtle.decrypt(algorithm, opener.key, bytes.subarray(IV_BYTES)));
    } catch {
      return null;
    }
  }

  isCurrent(sealed: string): boolean {
    return sealed.startsWith(this.#current.prefix);
  }
}

async function deriveKey(purpose: string, secret: string): Promise<SealingKey> {
  const material = await crypto.subtle.importKey("raw", utf8(secret), "HKDF", false, ["deriveBits"]);
  const hkdf = { name: "HKDF", hash: "SHA-256", salt: utf8(`samlgate ${VERSION}`), info: utf8(purpose) };
  const bits = new Uint8Array(await crypto.subtle.deriveBits(hkdf, material, 8 * (32 + 6)));
  return {
    prefix: `${VERSION}.${toBase64Url(bits.subarray(32))}.`,
    key: await crypto.subtle.importKey("raw", bits.subarray(0, 32), "AES-GCM", false, ["encrypt", "decrypt"]),
  };
}
