/** Every algorithm that we accept in a signature. Anything not named here is refused. */
import { quote } from "../base/diagnosis.ts";
import type { Canonicalization } from "../xml/c14n.ts";
import { XmlSecError } from "./errors.ts";

export const DSIG = "http://www.w3.org/2000/09/xmldsig#";
export const XENC = "http://www.w3.org/2001/04/xmlenc#";
export const XENC11 = "http://www.w3.org/2009/xmlenc11#";
export const EXCLUSIVE_C14N = "http://www.w3.org/2001/10/xml-exc-c14n#";
const INCLUSIVE_C14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const MORE = "http://www.w3.org/2001/04/xmldsig-more#";

export const ENVELOPED = `${DSIG}enveloped-signature`;
export const RSA_SHA256 = `${MORE}rsa-sha256`;
export const SHA256 = `${XENC}sha256`;

export type Hash = "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";

export interface SignatureMethod {
  name: "RSASSA-PKCS1-v1_5" | "ECDSA";
  hash: Hash;
}

const SIGNATURE_METHODS = new Map<string, SignatureMethod>([
  [`${DSIG}rsa-sha1`, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-1" }],
  [RSA_SHA256, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" }],
  [`${MORE}rsa-sha384`, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-384" }],
  [`${MORE}rsa-sha512`, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-512" }],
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

const CANONICALIZATIONS = new Map<string, Canonicalization>([
  [EXCLUSIVE_C14N, { exclusive: true, withComments: false }],
  [`${EXCLUSIVE_C14N}WithComments`, { exclusive: true, withComments: true }],
  [INCLUSIVE_C14N, { exclusive: false, withComments: false }],
  [`${INCLUSIVE_C14N}#WithComments`, { exclusive: false, withComments: true }],
]);

export function signatureMethod(uri: string | null): SignatureMethod {
  return lookUp(SIGNATURE_METHODS, uri, "RSA PKCS#1 or ECDSA with SHA-256, SHA-384 or SHA-512");
}

export function digestMethod(uri: string | null): Hash {
  return lookUp(DIGEST_METHODS, uri, "a SHA-256, SHA-384 or SHA-512 digest");
}

export function canonicalization(uri: string | null): Canonicalization {
  return lookUp(CANONICALIZATIONS, uri, "exclusive or inclusive canonicalization 1.0");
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
