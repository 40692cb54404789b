/** Every algorithm that we accept in a signature or in encryption, and the errors of this folder. Anything not named here is refused. */
import { DiagnosedError, type Diagnosis, quote } from "../../base/diagnosis.ts";
import type { Canonicalization } from "../xml/c14n.ts";

export class XmlSecError extends DiagnosedError<
  "bad_signature" | "unsupported_algorithm" | "legacy_algorithm" | "decryption_failed" | "certificate"
> {}

/** No configured certificate verifies a signature, as happens when the IdP has changed its key. */
export class UnknownSignerError extends XmlSecError {
  constructor(diagnosis: Diagnosis) {
    super("bad_signature", diagnosis);
  }
}

export const DSIG = "http://www.w3.org/2000/09/xmldsig#";
export const XENC = "http://www.w3.org/2001/04/xmlenc#";
export const XENC11 = "http://www.w3.org/2009/xmlenc11#";
export const EXCLUSIVE_C14N = "http://www.w3.org/2001/10/xml-exc-c14n#";
const INCLUSIVE_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const C14N_11 = "http://www.w3.org/2006/12/xml-c14n11";
export const MORE_2007 = "http://www.w3.org/2007/05/xmldsig-more#";
const MORE = "http://www.w3.org/2001/04/xmldsig-more#";

export const ENVELOPED = `${DSIG}enveloped-signature`;
export const RSA_SHA256 = `${MORE}rsa-sha256`;
/** RSA-PSS whose parameters are given in the SignatureMethod (RFC 6931, section 2.3.9). */
export const RSA_PSS = `${MORE_2007}rsa-pss`;
export const SHA256 = `${XENC}sha256`;

export type Hash = "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";

export type SignatureMethod =
  { name: "RSASSA-PKCS1-v1_5" | "ECDSA"; hash: Hash } | { name: "RSA-PSS"; hash: Hash; saltLength: number };

/** Canonical XML 1.1 is written as 1.0, and is refused for an element on which the two would differ. */
export interface CanonicalizationMethod extends Canonicalization {
  version11?: boolean;
}

/** What a Reference with no canonicalization of its own gets (XML Signature 1.1, section 4.4.3.2). */
export const DEFAULT_CANONICALIZATION: CanonicalizationMethod = { exclusive: false, withComments: false };

const HASH_BYTES: Record<Hash, number> = { "SHA-1": 20, "SHA-256": 32, "SHA-384": 48, "SHA-512": 64 };

/** The salt is as long as the hash unless given (RFC 6931, sections 2.3.9 and 2.3.10). */
export function pss(hash: Hash, saltLength: number = HASH_BYTES[hash]): SignatureMethod {
  return { name: "RSA-PSS", hash, saltLength };
}

const SIGNATURE_METHODS = new Map<string, SignatureMethod>([
  [`${DSIG}rsa-sha1`, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-1" }],
  [RSA_SHA256, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" }],
  [`${MORE}rsa-sha384`, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-384" }],
  [`${MORE}rsa-sha512`, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-512" }],
  [RSA_PSS, pss("SHA-256")],
  [`${MORE_2007}sha1-rsa-MGF1`, pss("SHA-1")],
  [`${MORE_2007}sha256-rsa-MGF1`, pss("SHA-256")],
  [`${MORE_2007}sha384-rsa-MGF1`, pss("SHA-384")],
  [`${MORE_2007}sha512-rsa-MGF1`, pss("SHA-512")],
  [`${MORE}ecdsa-sha1`, { name: "ECDSA", hash: "SHA-1" }],
  [`${MORE}ecdsa-sha256`, { name: "ECDSA", hash: "SHA-256" }],
  [`${MORE}ecdsa-sha384`, { name: "ECDSA", hash: "SHA-384" }],
  [`${MORE}ecdsa-sha512`, { name: "ECDSA", hash: "SHA-512" }],
]);

export const DIGEST_METHODS: ReadonlyMap<string, Hash> = new Map([
  [`${DSIG}sha1`, "SHA-1"],
  [SHA256, "SHA-256"],
  [`${MORE}sha384`, "SHA-384"],
  [`${XENC}sha512`, "SHA-512"],
]);

const CANONICALIZATIONS = new Map<string, CanonicalizationMethod>([
  [EXCLUSIVE_C14N, { exclusive: true, withComments: false }],
  [`${EXCLUSIVE_C14N}WithComments`, { exclusive: true, withComments: true }],
  [INCLUSIVE_C14N, { exclusive: false, withComments: false }],
  [`${INCLUSIVE_C14N}#WithComments`, { exclusive: false, withComments: true }],
  [C14N_11, { exclusive: false, withComments: false, version11: true }],
  [`${C14N_11}#WithComments`, { exclusive: false, withComments: true, version11: true }],
]);

export function signatureMethod(uri: string | null): SignatureMethod {
  return lookUp(SIGNATURE_METHODS, uri, "RSA PKCS#1, RSA-PSS or ECDSA with SHA-256, SHA-384 or SHA-512");
}

export function digestMethod(uri: string | null): Hash {
  return lookUp(DIGEST_METHODS, uri, "a SHA-256, SHA-384 or SHA-512 digest");
}

export function canonicalization(uri: string | null): CanonicalizationMethod {
  return lookUp(CANONICALIZATIONS, uri, "exclusive canonicalization, or Canonical XML 1.0 or 1.1");
}

function lookUp<T>(known: ReadonlyMap<string, T>, uri: string | null, expected: string): T {
  const found = known.get(uri ?? "");
  if (found === undefined) throw unsupported(expected, quote(uri));
  return found;
}

export function unsupported(expected: string, received: string): XmlSecError {
  return new XmlSecError("unsupported_algorithm", {
    problem: "The signature uses an algorithm that is not supported.",
    expected,
    received,
    fix: "Set the IdP to sign with RSA-SHA256, a SHA-256 digest and exclusive canonicalization.",
  });
}

export function legacy(received: string): XmlSecError {
  return new XmlSecError("legacy_algorithm", {
    problem: "The signature uses an algorithm that is no longer safe.",
    expected: "SHA-256 or stronger, and RSA keys of 2048 bits or more",
    received,
    fix: "Change the IdP's signature algorithm, digest algorithm or key. If it cannot be changed, set allowLegacyAlgorithms.",
  });
}

export interface Cipher {
  name: "AES-GCM" | "AES-CBC";
  keyBytes: number;
}

export const CIPHERS = new Map<string, Cipher>([
  [`${XENC11}aes256-gcm`, { name: "AES-GCM", keyBytes: 32 }],
  [`${XENC11}aes192-gcm`, { name: "AES-GCM", keyBytes: 24 }],
  [`${XENC11}aes128-gcm`, { name: "AES-GCM", keyBytes: 16 }],
  [`${XENC}aes256-cbc`, { name: "AES-CBC", keyBytes: 32 }],
  [`${XENC}aes192-cbc`, { name: "AES-CBC", keyBytes: 24 }],
  [`${XENC}aes128-cbc`, { name: "AES-CBC", keyBytes: 16 }],
]);
export const OAEP_MGF1P = `${XENC}rsa-oaep-mgf1p`;
export const OAEP = `${XENC11}rsa-oaep`;
export const MASK_HASHES = new Map<string, Hash>([
  [`${XENC11}mgf1sha1`, "SHA-1"],
  [`${XENC11}mgf1sha256`, "SHA-256"],
  [`${XENC11}mgf1sha384`, "SHA-384"],
  [`${XENC11}mgf1sha512`, "SHA-512"],
]);

/** What our metadata advertises, best first. AES-192 is optional in XML Encryption, so we do not ask for it. */
export const ENCRYPTION_METHODS: readonly string[] = [...CIPHERS.keys(), OAEP_MGF1P, OAEP].filter(
  (uri) => !uri.includes("aes192"),
);
