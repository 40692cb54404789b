/**
 * XML Encryption 1.1: AES content under an RSA-OAEP key. Decrypting proves nothing about the sender, and the errors
 * thrown here tell failures apart, so a caller must not pass them on to a sender who has shown no valid signature.
 */
import { type Bytes, concat, fromBase64 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { parseInScope, soleElement } from "../xml/parse.ts";
import { attribute, child, children, type Element, isNamed, text, type XmlElement } from "../xml/tree.ts";
import {
  CIPHERS,
  type Cipher,
  DIGEST_METHODS,
  DSIG,
  type Hash,
  MASK_HASHES,
  OAEP,
  OAEP_MGF1P,
  XENC,
  XENC11,
  XmlSecError,
} from "./algorithms.ts";
import type { PrivateKey } from "./keys.ts";

/** Each costs an RSA operation for each of our keys, and an anonymous sender chooses how many there are. */
const MAX_ENCRYPTED_KEYS = 4;
const BLOCK_BYTES = 16;
const GCM_IV_BYTES = 12;

/** An encrypted element, as far as it can be read without a private key. Errors in reading it reveal nothing. */
export interface Envelope {
  cipher: Cipher;
  ciphertext: Bytes;
  wrappedKeys: { hash: Hash; label: Bytes; ciphertext: Bytes }[];
}

/** Takes an EncryptedData, or a container of one. The EncryptedKey is inside the data's KeyInfo, or beside the data. */
export function readEnvelope(encrypted: XmlElement): Envelope {
  const data = isNamed(encrypted, XENC, "EncryptedData") ? encrypted : child(encrypted, XENC, "EncryptedData");
  if (!data) throw undecryptable("an EncryptedData element", "nothing");
  const algorithm = attribute(child(data, XENC, "EncryptionMethod"), "Algorithm");
  const cipher = CIPHERS.get(algorithm ?? "");
  if (!cipher) throw undecryptable("AES-128, AES-192 or AES-256, in GCM or CBC mode", quote(algorithm));
  const container = data.parentNode as XmlElement;
  const keys = [child(data, DSIG, "KeyInfo"), container].flatMap((parent) => children(parent, XENC, "EncryptedKey"));
  if (keys.length === 0 || keys.length > MAX_ENCRYPTED_KEYS) {
    throw undecryptable(`1 to ${MAX_ENCRYPTED_KEYS} EncryptedKey elements`, String(keys.length));
  }
  return { cipher, ciphertext: cipherValue(data), wrappedKeys: keys.map(readWrappedKey) };
}

function readWrappedKey(encryptedKey: XmlElement): Envelope["wrappedKeys"][number] {
  const method = child(encryptedKey, XENC, "EncryptionMethod");
  const algorithm = attribute(method, "Algorithm");
  if (algorithm !== OAEP && algorithm !== OAEP_MGF1P) throw undecryptable("RSA-OAEP key transport", quote(algorithm));
  const digest = attribute(child(method, DSIG, "DigestMethod"), "Algorithm") ?? `${DSIG}sha1`;
  const mask = (algorithm === OAEP && attribute(child(method, XENC11, "MGF"), "Algorithm")) || `${XENC11}mgf1sha1`;
  const hash = DIGEST_METHODS.get(digest);
  // WebCrypto takes one hash for both.
  if (!hash || hash !== MASK_HASHES.get(mask)) {
    throw undecryptable(
      "the same hash for the OAEP digest and its mask function",
      `${quote(digest)} with ${quote(mask)}`,
    );
  }
  const label = child(method, XENC, "OAEPparams");
  return { hash, label: label ? base64Of(label) : new Uint8Array(), ciphertext: cipherValue(encryptedKey) };
}

function cipherValue(encrypted: XmlElement): Bytes {
  const value = child(child(encrypted, XENC, "CipherData"), XENC, "CipherValue");
  if (!value) throw undecryptable(`a CipherValue in ${encrypted.localName}`, "nothing");
  return base64Of(value);
}

function base64Of(element: XmlElement): Bytes {
  const bytes = fromBase64(text(element));
  if (!bytes) throw undecryptable(`base64 in ${element.localName}`, "other text");
  return bytes;
}

function undecryptable(expected: string, received: string): XmlSecError {
  return new XmlSecError("decryption_failed", {
    problem: "The IdP's way of encrypting is not supported.",
    expected,
    received,
    fix: "Set the IdP's encryption algorithm to AES-256-GCM, and its key transport to RSA-OAEP with one hash for both digest and mask (SHA-1 for rsa-oaep-mgf1p).",
  });
}

/** The element inside, parsed with `scope` as the namespaces of the place where it stood. */
export async function decryptElement(
  envelope: Envelope,
  keys: readonly PrivateKey[],
  scope: ReadonlyMap<string, string>,
): Promise<Element> {
  const content = await decryptContent(envelope, await unwrapKey(envelope, keys), scope);
  try {
    return soleElement(content);
  } catch {
    throw damaged();
  }
}

/** An element that holds the plaintext, which may be text and any number of elements. */
export async function decryptContent(
  envelope: Envelope,
  key: CryptoKey,
  scope: ReadonlyMap<string, string>,
): Promise<Element> {
  const decrypt = envelope.cipher.name === "AES-GCM" ? decryptGcm : decryptCbc;
  try {
    return parseInScope(await decrypt(key, envelope.ciphertext), scope);
  } catch {
    throw damaged();
  }
}

/** The parser's own message could quote the plaintext. */
function damaged(): XmlSecError {
  return new XmlSecError("decryption_failed", {
    problem: "The key was unwrapped, but the content did not decrypt to the well-formed XML that belongs there.",
    fix: "The ciphertext was damaged or changed on its way here.",
  });
}

export async function unwrapKey({ cipher, wrappedKeys }: Envelope, keys: readonly PrivateKey[]): Promise<CryptoKey> {
  for (const { hash, label, ciphertext } of wrappedKeys) {
    for (const key of keys) {
      const raw = await key.decrypt(hash, label, ciphertext);
      if (raw?.length === cipher.keyBytes) {
        return crypto.subtle.importKey("raw", raw, cipher.name, false, ["encrypt", "decrypt"]);
      }
    }
  }
  throw new XmlSecError("decryption_failed", {
    problem: keys.length === 0 ? "No decryption key is configured." : "It was encrypted for a key that is not ours.",
    fix: "Give the IdP the encryption certificate from this service provider's current metadata.",
  });
}

async function decryptGcm(key: CryptoKey, data: Bytes): Promise<Bytes> {
  const iv = data.subarray(0, GCM_IV_BYTES);
  return new Uint8Array(await crypto.subtle.decrypt({ name: "AES-GCM", iv }, key, data.subarray(GCM_IV_BYTES)));
}

/**
 * XML Encryption pads with any bytes and a final count (section 5.2), where WebCrypto insists on PKCS#7. Appending
 * the encryption of nothing, chained to the last block, adds a whole block of PKCS#7 padding for WebCrypto to remove.
 */
async function decryptCbc(key: CryptoKey, data: Bytes): Promise<Bytes> {
  const chained = { name: "AES-CBC", iv: data.subarray(-BLOCK_BYTES) };
  const filler = new Uint8Array(await crypto.subtle.encrypt(chained, key, new Uint8Array()));
  const first = { name: "AES-CBC", iv: data.subarray(0, BLOCK_BYTES) };
  const padded = new Uint8Array(await crypto.subtle.decrypt(first, key, concat([data.subarray(BLOCK_BYTES), filler])));
  const count = padded.at(-1) ?? 0;
  // A bad count takes no path of its own: the byte becomes a NUL, which the parser refuses like any other damage.
  return count >= 1 && count <= BLOCK_BYTES ? padded.subarray(0, -count) : padded.fill(0, -1);
}
