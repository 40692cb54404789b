/** OpenSSL and @peculiar/x509 are the oracles for the certificates that we read and write. */
import "reflect-metadata";
import { X509Certificate as OpenSslCertificate } from "node:crypto";
import { rootCertificates } from "node:tls";
import { X509Certificate } from "@peculiar/x509";
import { expect, test } from "vitest";
import { concat } from "../../src/base/bytes.ts";
import { generateCertificate, readCertificates } from "../../src/protocol/xmlsec/certificates.ts";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";

test("Node's root certificates are read as the oracles read them", async () => {
  expect(rootCertificates.length).toBeGreaterThan(50);
  for (const pem of rootCertificates) {
    const { fingerprint256, validTo, publicKey } = new OpenSslCertificate(pem);
    expect(await readCertificates(pem)).toMatchObject([
      {
        subject: new X509Certificate(pem).subject,
        fingerprint: fingerprint256.replaceAll(":", "").toLowerCase(),
        notAfter: new Date(validTo).toISOString(),
        spki: publicKey.export({ type: "spki", format: "der" }).toString("base64"),
      },
    ]);
  }
});

test.each([2026, 2045])("OpenSSL verifies the certificate that we make in %i", async (year) => {
  const made = new OpenSslCertificate((await generateCertificate("zürich", new Date(`${year}-06-01`))).pem);
  expect([made.subject, made.issuer, made.verify(made.publicKey)]).toEqual(["CN=zürich", "CN=zürich", true]);
  expect(new Date(made.validTo)).toEqual(new Date(`${year + 10}-06-01`));
});

test("a second certificate inside one PEM block is not silently dropped", async () => {
  const pem = toPem("CERTIFICATE", concat(rootCertificates.slice(0, 2).map((one) => new OpenSslCertificate(one).raw)));
  await expect(readCertificates(pem)).rejects.toMatchObject({ code: "certificate" });
});
