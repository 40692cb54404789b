/** Certificates and keys. The ASN.1 library is large, so the Worker loads this file only to save a tenant or to make a key. */
import { type Bytes, fingerprintOf, fromBase64, toBase64, toBase64Url } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { DAY } from "../../base/time.ts";
import { XmlSecError } from "./algorithms.ts";
import { type Certificate, PrivateKey } from "./keys.ts";
import { type Block, METADATA_LABEL, readBlocks, toPem } from "./pem.ts";
import { type Fields, readX509, writeSelfSigned } from "./x509.ts";

const MAX_INPUT_LENGTH = 256 * 1024;
const CURVES = ["P-256", "P-384", "P-521"];
const PUBLIC_KEY = "PUBLIC KEY";
/** How RFC 5280, section 4.1.2.5, says that there is no expiry. */
const NEVER = "9999-12-31T23:59:59.000Z";
const SELF_SIGNED_YEARS = 10;

/**
 * Every certificate in a file or a pasted text: PEM, bare base64, DER or PKCS#7, one or several. A PEM public
 * key serves as one, as a certificate only ever carries its key.
 */
export async function readCertificates(input: string | Uint8Array): Promise<Certificate[]> {
  if (input.length > MAX_INPUT_LENGTH) throw unusable("more than 256 KiB");
  const blocks = readBlocks(input);
  if (blocks.some(isPrivateKey)) {
    throw unusable(
      "a private key",
      "Give only the public certificate. If this is the IdP's own key, it has now been copied: replace it.",
    );
  }
  const certificates = blocks.flatMap<Fields | Bytes>((block) =>
    block.label === PUBLIC_KEY && block.der ? [block.der] : parse(block),
  );
  if (certificates.length === 0) throw unusable("nothing");
  return Promise.all(certificates.map((one) => (one instanceof Uint8Array ? summarizeKey(one) : summarize(one))));
}

/**
 * PKCS#8, PKCS#1 and SEC 1 keys and PKCS#12 bundles all open with a one-byte version number. A certificate never does.
 */
function isPrivateKey({ label, der }: Block): boolean {
  if (label?.includes("PRIVATE KEY")) return true;
  const [tag, length = 0] = der ?? [];
  const contentStart = length < 0x80 ? 2 : 2 + length - 0x80;
  return tag === 0x30 && der?.[contentStart] === 0x02 && der[contentStart + 1] === 0x01;
}

function parse({ label, der }: Block): Fields[] {
  if (label === METADATA_LABEL) throw unusable("SAML metadata", "Give it as metadata, not as a certificate.");
  if (label !== null && !/(CERTIFICATE|PKCS ?#?7|CMS)$/.test(label)) {
    throw unusable(`a PEM block of type ${quote(label)}`);
  }
  if (!der) throw unusable("text that is neither PEM nor base64");
  const certificates = readX509(der);
  if (certificates) return certificates;
  throw unusable("data that is not a certificate, or only part of one");
}

async function summarize({ der, subject, notAfter, spki }: Fields): Promise<Certificate> {
  return {
    pem: toPem("CERTIFICATE", der),
    fingerprint: await fingerprintOf(der),
    subject,
    notAfter,
    spki: toBase64(spki),
    key: await describeKey(spki),
  };
}

async function summarizeKey(spki: Bytes): Promise<Certificate> {
  return {
    pem: toPem(PUBLIC_KEY, spki),
    fingerprint: await fingerprintOf(spki),
    subject: "A public key with no certificate",
    notAfter: NEVER,
    spki: toBase64(spki),
    key: await describeKey(spki),
  };
}

/** The key in an RSAKeyValue, whose numbers are in base64 (XML Signature 1.1, section 4.5.2.2). */
export async function readRsaKey(modulus: string, exponent: string): Promise<Certificate[]> {
  const [n, e] = [modulus, exponent].map((number) => {
    const bytes = fromBase64(number) ?? new Uint8Array();
    // Java writes a zero byte before a number whose first bit is set, which a JSON Web Key may not have.
    return bytes.some(Boolean) ? toBase64Url(bytes.subarray(bytes.findIndex(Boolean))) : "";
  });
  const key = await crypto.subtle
    .importKey("jwk", { kty: "RSA", n, e }, { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" }, true, ["verify"])
    .catch(() => null);
  // With an exponent of 1, anyone could sign.
  if (!key || !n || !e || e === "AQ") throw unusable("an RSAKeyValue that is not an RSA key");
  return [await summarizeKey(new Uint8Array((await crypto.subtle.exportKey("spki", key)) as ArrayBuffer))];
}

/** Asks WebCrypto itself, so that a key that is accepted here cannot fail to import at a sign-in. */
async function describeKey(spki: Bytes): Promise<Certificate["key"]> {
  const attempt = (algorithm: { name: string; hash?: string; namedCurve?: string }): Promise<CryptoKey | null> =>
    crypto.subtle.importKey("spki", spki, algorithm, false, ["verify"]).catch(() => null);
  const rsa = await attempt({ name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" });
  if (rsa && "modulusLength" in rsa.algorithm) return { type: "RSA", bits: Number(rsa.algorithm.modulusLength) };
  for (const curve of CURVES) {
    if (await attempt({ name: "ECDSA", namedCurve: curve })) return { type: "EC", curve };
  }
  throw unusable(
    "a certificate with another kind of key",
    "Give the IdP an RSA key, or an EC key on P-256, P-384 or P-521.",
  );
}

function unusable(received: string, fix = "Download the signing certificate from the IdP again."): XmlSecError {
  return new XmlSecError("certificate", {
    problem: "The certificate cannot be used.",
    expected: "an X.509 certificate as PEM, base64, DER or PKCS#7",
    received,
    fix,
  });
}

/** An RSA private key in PKCS#8, as PEM, base64 or DER. */
export async function readPrivateKey(input: string | Uint8Array): Promise<PrivateKey> {
  const block = readBlocks(input).find(isPrivateKey);
  const key = block?.der && new PrivateKey(block.der);
  if (key && (await key.sign(new Uint8Array(1)).catch(() => null))) return key;
  throw new XmlSecError("certificate", {
    problem: "The decryption key cannot be used.",
    expected: 'an unencrypted RSA key in PKCS#8 ("BEGIN PRIVATE KEY")',
    received: block?.label ? quote(block.label) : "something else",
    fix: "Convert it with: openssl pkcs8 -topk8 -nocrypt",
  });
}

/** A new RSA key and a self-signed certificate for it. */
export async function generateCertificate(commonName: string, now: Date): Promise<{ pem: string; pkcs8: Bytes }> {
  const algorithm = {
    name: "RSASSA-PKCS1-v1_5",
    hash: "SHA-256",
    modulusLength: 2048,
    publicExponent: new Uint8Array([1, 0, 1]),
  };
  const keys = (await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"])) as CryptoKeyPair;
  const notAfter = new Date(now);
  notAfter.setUTCFullYear(now.getUTCFullYear() + SELF_SIGNED_YEARS);
  // A day early, for IdPs whose clocks are behind.
  const notBefore = new Date(now.getTime() - DAY);
  // RFC 5280 allows 64 characters.
  const der = await writeSelfSigned(commonName.slice(0, 64), { notBefore, notAfter }, keys);
  return {
    pem: toPem("CERTIFICATE", der),
    pkcs8: new Uint8Array((await crypto.subtle.exportKey("pkcs8", keys.privateKey)) as ArrayBuffer),
  };
}
