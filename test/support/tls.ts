/** A throw-away certificate for localhost and its subdomains. Only `send` and the tests' Chromium are told to trust it. */
import { createHash, KeyObject } from "node:crypto";
import "reflect-metadata";
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from "@peculiar/x509";

const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const keys = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
const names = ["localhost", "*.localhost"].map((value) => ({ type: "dns", value }));
const certificate = await X509CertificateGenerator.createSelfSigned(
  { name: "CN=localhost", signingAlgorithm: algorithm, keys, extensions: [new SubjectAlternativeNameExtension(names)] },
  crypto,
);

export const TLS = {
  certificate: certificate.toString("pem"),
  key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }),
  /** The hash of the public key, by which Chromium and curl can be told to accept this one certificate. */
  pin: createHash("sha256").update(new Uint8Array(certificate.publicKey.rawData)).digest("base64"),
};
