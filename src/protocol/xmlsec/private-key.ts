import type { Bytes } from "../../base/bytes.ts";
import type { Hash } from "./algorithms.ts";

/** One of our RSA keys. WebCrypto ties a key to one algorithm and hash, so it is imported once for each use. */
export class PrivateKey {
  readonly #pkcs8: Bytes;
  readonly #imported = new Map<string, CryptoKey>();

  constructor(pkcs8: Bytes) {
    this.#pkcs8 = pkcs8;
  }

  /** RSA PKCS#1 v1.5 with SHA-256. */
  async sign(data: Bytes): Promise<Bytes> {
    const key = await this.#import("RSASSA-PKCS1-v1_5", "SHA-256", "sign");
    return new Uint8Array(await crypto.subtle.sign("RSASSA-PKCS1-v1_5", key, data));
  }

  /** RSA-OAEP. Null when the ciphertext was not made for this key. */
  async decrypt(hash: Hash, label: Bytes, ciphertext: Bytes): Promise<Bytes | null> {
    const key = await this.#import("RSA-OAEP", hash, "decrypt");
    const algorithm = { name: "RSA-OAEP", label };
    return crypto.subtle.decrypt(algorithm, key, ciphertext).then(
      (plaintext) => new Uint8Array(plaintext),
      () => null,
    );
  }

  async #import(name: string, hash: Hash, usage: "sign" | "decrypt"): Promise<CryptoKey> {
    let key = this.#imported.get(name + hash);
    if (!key) {
      key = await crypto.subtle.importKey("pkcs8", this.#pkcs8, { name, hash }, false, [usage]);
      this.#imported.set(name + hash, key);
    }
    return key;
  }
}
