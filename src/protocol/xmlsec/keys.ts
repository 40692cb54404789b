/** The keys that we use: an IdP's, which we trust, and our own. */
import { type Bytes, fromBase64 } from "../../base/bytes.ts";
import { type Hash, legacy, type SignatureMethod } from "./algorithms.ts";

/** A certificate, read once when it is saved, so that using it takes no more than `importKey`. */
export interface Certificate {
  pem: string;
  /** SHA-256 of the DER form, in lower-case hex. */
  fingerprint: string;
  subject: string;
  /** ISO 8601. */
  notAfter: string;
  /** SubjectPublicKeyInfo, in base64. */
  spki: string;
  key: { type: "RSA"; bits: number } | { type: "EC"; curve: string };
}

export const MIN_RSA_BITS = 2048;

/** The certificates that an operator has configured, and the only source of keys for checking a signature. */
export class Trust {
  readonly certificates: readonly Certificate[];
  readonly #allowLegacyAlgorithms: boolean;
  readonly #imported = new Map<string, CryptoKey>();

  constructor(certificates: readonly Certificate[], allowLegacyAlgorithms: boolean) {
    this.certificates = certificates;
    this.#allowLegacyAlgorithms = allowLegacyAlgorithms;
  }

  refuseLegacyHash(hash: string): void {
    if (hash === "SHA-1" && !this.#allowLegacyAlgorithms) throw legacy("SHA-1");
  }

  /** The certificate whose key made this signature, or null when none did. */
  async signerOf(method: SignatureMethod, signature: Bytes, data: Bytes): Promise<Certificate | null> {
    this.refuseLegacyHash(method.hash);
    for (const certificate of this.certificates) {
      const { key } = certificate;
      if ((key.type === "EC") !== (method.name === "ECDSA")) continue;
      const publicKey = await this.#import(certificate, method);
      if (!(await crypto.subtle.verify(method, publicKey, signature, data).catch(() => false))) continue;
      if (key.type === "RSA" && key.bits < MIN_RSA_BITS && !this.#allowLegacyAlgorithms) {
        throw legacy(`a ${key.bits}-bit RSA key`);
      }
      return certificate;
    }
    return null;
  }

  async #import({ fingerprint, spki, key }: Certificate, method: SignatureMethod): Promise<CryptoKey> {
    const name = `${fingerprint} ${method.name} ${method.hash}`;
    let imported = this.#imported.get(name);
    if (!imported) {
      const algorithm = key.type === "EC" ? { name: "ECDSA", namedCurve: key.curve } : method;
      imported = await crypto.subtle.importKey("spki", fromBase64(spki) as Bytes, algorithm, false, ["verify"]);
      this.#imported.set(name, imported);
    }
    return imported;
  }
}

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
