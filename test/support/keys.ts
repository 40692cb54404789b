/** Certificates for kinds of key that samlgate itself never makes. */
import "reflect-metadata";
import { X509CertificateGenerator } from "@peculiar/x509";

export const rsa = (modulusLength, hash = "SHA-256") => ({
  name: "RSASSA-PKCS1-v1_5",
  hash,
  modulusLength,
  publicExponent: Uint8Array.of(1, 0, 1),
});
export const ecdsa = (namedCurve, hash = "SHA-256") => ({ name: "ECDSA", namedCurve, hash });

export async function createKey(algorithm) {
  const keys = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const dates = { notBefore: new Date("2026-01-01"), notAfter: new Date("2036-01-01") };
  const options = { name: "CN=idp.example.com", signingAlgorithm: algorithm, keys, ...dates };
  return {
    certificate: (await X509CertificateGenerator.createSelfSigned(options, crypto)).toString("pem"),
    pkcs8: new Uint8Array(await crypto.subtle.exportKey("pkcs8", keys.privateKey)),
    sign: async (data) => new Uint8Array(await crypto.subtle.sign(algorithm, keys.privateKey, data)),
  };
}
