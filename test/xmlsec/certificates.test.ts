import "reflect-metadata";
import { X509Certificate, X509Certificates } from "@peculiar/x509";
import { describe, expect, test } from "vitest";
import { concat, fingerprintOf, fromBase64, latin1, toBase64, utf8 } from "../../src/base/bytes.ts";
import { generateCertificate, readCertificates, readPrivateKey } from "../../src/protocol/xmlsec/certificates.ts";
import { pemBody, toPem } from "../../src/protocol/xmlsec/pem.ts";
import { SAVED_FORMS, singleBytes } from "../support/encodings.ts";
import { createKey, ecdsa } from "../support/keys.ts";
import { idpMetadata, keyDescriptor } from "../support/metadata.ts";

const { pem, pkcs8 } = await generateCertificate("idp.example.com", new Date("2026-06-01T12:00:00Z"));
const other = await createKey(ecdsa("P-384"));
const otherPem = toPem("CERTIFICATE", fromBase64(pemBody(other.certificate)));
const bare = pemBody(pem);
const der = fromBase64(bare);
const pkcs7 = new Uint8Array(
  new X509Certificates([pem, otherPem].map((one) => new X509Certificate(one))).export("raw"),
);

const pemsIn = async (input) => (await readCertificates(input)).map((certificate) => certificate.pem);

test("a certificate is summarized", async () => {
  expect(await readCertificates(pem + otherPem)).toMatchObject([
    {
      subject: "CN=idp.example.com",
      fingerprint: await fingerprintOf(der),
      notAfter: "2036-06-01T12:00:00.000Z",
      key: { type: "RSA", bits: 2048 },
    },
    { key: { type: "EC", curve: "P-384" } },
  ]);
});

test.each([
  ["bare base64", bare],
  ["wrapped base64", bare.replace(/.{76}/g, "$&\r\n")],
  ["DER", der],
  ["DER with a final line end", concat([der, utf8("\r\n")])],
  ["one line", pem.replaceAll("\n", "")],
  ["one line with spaces", pem.replaceAll("\n", " ")],
  ["indented", pem.replace(/^/gm, "\t  ")],
  ["a JSON string", JSON.stringify(pem)],
  ["a JSON string with escaped slashes", JSON.stringify(pem).replaceAll("/", "\\/")],
  ["an X509Certificate element", `<ds:X509Certificate>${bare.replace(/.{64}/g, "$&&#13;\n")}</ds:X509Certificate>`],
  ["PEM in base64", toBase64(utf8(pem))],
  ["PEM with a word processor's dashes", pem.replaceAll("-----", "\u2014\u2013")],
  ["PEM below notes in a code page", singleBytes(`subject=Z\xFCrich\n${pem}`)],
  ...SAVED_FORMS.map(([name, save]) => [`PEM saved as ${name}`, save(pem)]),
  ...SAVED_FORMS.map(([name, save]) => [`base64 saved as ${name}`, save(bare)]),
])("reads %s", async (_, input) => {
  expect(await pemsIn(input)).toEqual([pem]);
});

test.each([
  ["PEM", pem + otherPem],
  ["base64", `${bare}\n\n${pemBody(otherPem)}`],
  ["DER", concat([der, fromBase64(pemBody(otherPem))])],
  ["PKCS#7", pkcs7],
  ["PKCS#7 in PEM", toPem("PKCS7", pkcs7)],
])("reads several in one file of %s", async (_, input) => {
  expect((await pemsIn(input)).sort()).toEqual([pem, otherPem].sort());
});

test.each([
  ["a private key", toPem("PRIVATE KEY", pkcs8), "a private key"],
  ["a private key with no label", toBase64(pkcs8), "a private key"],
  ["an EC private key in DER", other.pkcs8, "a private key"],
  ["a private key after a certificate", pem + toPem("RSA PRIVATE KEY", pkcs8), "a private key"],
  ["a signing request", toPem("CERTIFICATE REQUEST", der), "CERTIFICATE REQUEST"],
  ["metadata", idpMetadata("urn:idp", keyDescriptor(pem, "encryption")), "SAML metadata"],
  ["half a certificate", bare.slice(0, 400), "only part of one"],
  ["a fingerprint", "AB:CD:EF:01", "neither PEM nor base64"],
  ["nothing", " \n", "nothing"],
  ["too much", pem.repeat(300), "more than 256 KiB"],
])("refuses %s by name", async (_, input, received) => {
  await expect(readCertificates(input)).rejects.toMatchObject({
    code: "certificate",
    diagnosis: { received: expect.stringContaining(received) },
  });
});

test("refuses a kind of key that cannot check a SAML signature", async () => {
  const { certificate } = await createKey({ name: "Ed25519" });
  await expect(readCertificates(certificate)).rejects.toThrow("another kind of key");
});

test("damage to any byte before the key's modulus is read through or refused, and never crashes", async () => {
  const codes = new Set();
  for (let index = 0; index < latin1(der).indexOf("\x02\x82\x01\x01") + 4; index++) {
    await readCertificates(der.with(index, der[index] ^ 0x5a)).catch((error) => codes.add(error.code));
  }
  expect([...codes]).toEqual(["certificate"]);
});

describe("a private key", () => {
  const data = utf8("data");

  test.each([
    ["DER", pkcs8],
    ["base64", toBase64(pkcs8)],
    ["PEM after its certificate", pem + toPem("PRIVATE KEY", pkcs8)],
  ])("is read from %s", async (_, input) => {
    const algorithm = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
    const [{ spki }] = await readCertificates(pem);
    const publicKey = await crypto.subtle.importKey("spki", fromBase64(spki), algorithm, false, ["verify"]);
    const signature = await (await readPrivateKey(input)).sign(data);
    expect(await crypto.subtle.verify(algorithm, publicKey, signature, data)).toBe(true);
  });

  test.each([
    ["a certificate", pem],
    ["an EC key", toPem("PRIVATE KEY", other.pkcs8)],
  ])("is not %s", async (_, input) => {
    await expect(readPrivateKey(input)).rejects.toMatchObject({ code: "certificate" });
  });
});
