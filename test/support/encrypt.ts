/** The IdP's side of XML Encryption, for tests. Runs in workerd and Node. */
import { concat, fromBase64, randomBytes, toBase64, utf8 } from "../../src/base/bytes.ts";
import { SAML } from "../../src/protocol/saml/values.ts";
import { element } from "../../src/protocol/xml/write.ts";
import { DSIG, XENC, XENC11 } from "../../src/protocol/xmlsec/algorithms.ts";
import { readCertificates } from "../../src/protocol/xmlsec/certificates.ts";

export const CIPHERS = ["aes128-cbc", "aes192-cbc", "aes256-cbc", "aes128-gcm", "aes192-gcm", "aes256-gcm"];

const DIGESTS = {
  "SHA-1": `${DSIG}sha1`,
  "SHA-256": `${XENC}sha256`,
  "SHA-384": "http://www.w3.org/2001/04/xmldsig-more#sha384",
  "SHA-512": `${XENC}sha512`,
};

/**
 * Encrypts an element's text for a certificate (PEM or base64): `wrapAssertion: (xml) => encrypt(xml, certificate)`.
 *
 * `cipher` is one of CIPHERS. `transport` is "rsa-oaep-mgf1p" or "rsa-oaep", with an optional `hash` and `label`.
 * `keyBeside` puts the key next to the data. `container` is a SAML element's name, or null for bare data.
 * `editCiphertext` changes the bytes, IV first, as someone on the way could.
 */
export async function encrypt(xml, certificate, options = {}) {
  const { cipher = "aes256-gcm", container = "EncryptedAssertion", keyBeside = false } = options;
  const { editCiphertext = (bytes) => bytes } = options;
  const gcm = cipher.endsWith("gcm");
  const secret = randomBytes(Number(cipher.slice(3, 6)) / 8);
  const ciphertext = await (gcm ? encryptGcm : encryptCbc)(secret, utf8(xml));
  const key = await wrapKey(secret, certificate, options);
  const data = element(
    "xenc:EncryptedData",
    { "xmlns:xenc": XENC, Type: `${XENC}Element` },
    element("xenc:EncryptionMethod", { Algorithm: (gcm ? XENC11 : XENC) + cipher }),
    keyBeside ? null : element("ds:KeyInfo", { "xmlns:ds": DSIG }, key),
    cipherData(editCiphertext(ciphertext)),
  );
  if (container === null) return data.xml + (keyBeside ? key.xml : "");
  return element(`saml:${container}`, { "xmlns:saml": SAML }, data, keyBeside ? key : null).xml;
}

async function encryptGcm(secret, plaintext) {
  const key = await crypto.subtle.importKey("raw", secret, "AES-GCM", false, ["encrypt"]);
  const iv = randomBytes(12);
  return concat([iv, new Uint8Array(await crypto.subtle.encrypt({ name: "AES-GCM", iv }, key, plaintext))]);
}

/** Pads as XML Encryption does, with arbitrary bytes and a count, and drops the PKCS#7 block that WebCrypto adds. */
async function encryptCbc(secret, plaintext) {
  const key = await crypto.subtle.importKey("raw", secret, "AES-CBC", false, ["encrypt"]);
  const iv = randomBytes(16);
  const count = 16 - (plaintext.length % 16);
  const padded = concat([plaintext, randomBytes(count - 1), Uint8Array.of(count)]);
  return concat([iv, new Uint8Array(await crypto.subtle.encrypt({ name: "AES-CBC", iv }, key, padded)).slice(0, -16)]);
}

async function wrapKey(secret, certificate, { transport = "rsa-oaep-mgf1p", hash, label }) {
  const [{ spki }] = await readCertificates(certificate);
  const algorithm = { name: "RSA-OAEP", hash: hash ?? "SHA-1", label: utf8(label ?? "") };
  const key = await crypto.subtle.importKey("spki", fromBase64(spki), algorithm, false, ["encrypt"]);
  const namesMask = transport === "rsa-oaep" && hash;
  const mask = namesMask && `${XENC11}mgf1${hash.replace("SHA-", "sha")}`;
  const method = element(
    "xenc:EncryptionMethod",
    { Algorithm: (transport === "rsa-oaep" ? XENC11 : XENC) + transport },
    label ? element("xenc:OAEPparams", {}, toBase64(algorithm.label)) : null,
    hash ? element("ds:DigestMethod", { "xmlns:ds": DSIG, Algorithm: DIGESTS[hash] }) : null,
    namesMask ? element("xenc11:MGF", { "xmlns:xenc11": XENC11, Algorithm: mask }) : null,
  );
  const wrapped = new Uint8Array(await crypto.subtle.encrypt(algorithm, key, secret));
  return element("xenc:EncryptedKey", { "xmlns:xenc": XENC }, method, cipherData(wrapped));
}

function cipherData(bytes) {
  return element("xenc:CipherData", {}, element("xenc:CipherValue", {}, toBase64(bytes)));
}
