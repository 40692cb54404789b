/** Samples from outside the project, read in place from the folders in $SAML_CORPUS. */
import { describe, expect, inject, test } from "vitest";
import { fingerprintOf, fromBase64 } from "../../src/base/bytes.ts";
import { createVerifier, parseIdpMetadata, SamlError } from "../../src/protocol/saml/index.ts";
import { canonicalize } from "../../src/protocol/xml/c14n.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { pemBody } from "../../src/protocol/xmlsec/pem.ts";

const corpus = inject("corpus");
const textOf = (base64) => new TextDecoder().decode(fromBase64(base64));

function eachCase(kind, check) {
  describe(kind, () => {
    if (!corpus?.[kind].length) return test.skip("needs samples in SAML_CORPUS");
    for (const { name, settings, files } of corpus[kind]) test(name, () => check(settings, files));
  });
}

async function expectRefusal(promise, codes) {
  const error = await promise.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SamlError);
  expect(codes).toContain(error.code);
}

eachCase("c14n", ({ apexLocalName, prefixList, withComments }, files) => {
  const [apex] = parseXml(fromBase64(files["input.xml"])).ownerDocument.getElementsByTagNameNS("*", apexLocalName);
  expect(canonicalize(apex, { exclusive: true, withComments, prefixList })).toBe(textOf(files["expected.txt"]));
});

for (const kind of ["responses", "field"]) {
  eachCase(kind, async (settings, files) => {
    const verifier = await createVerifier({
      entityId: settings.spEntityId,
      acsUrl: settings.acsUrl,
      idp: { entityId: settings.idpEntityId, certificates: [textOf(files["idp.pem"])] },
      allowLegacyAlgorithms: settings.allowLegacyAlgorithms,
    });
    const verifying = verifier.verify(files["response.xml"], { now: new Date(settings.now) });
    const { ok, codes, ...expected } = settings.expect;
    if (!ok) return expectRefusal(verifying, codes);
    const { nameId, sessionIndex, sessionNotOnOrAfter, attributes } = await verifying;
    expect({ nameId, sessionIndex, sessionNotOnOrAfter, attributes }).toEqual({
      ...expected,
      sessionNotOnOrAfter: expected.sessionNotOnOrAfter && new Date(expected.sessionNotOnOrAfter),
    });
  });
}

eachCase("metadata", async ({ expect: { ok, codes, ...expected } }, files) => {
  const parsing = parseIdpMetadata(fromBase64(files["metadata.xml"]));
  if (!ok) return expectRefusal(parsing, codes);
  const { entityId, sso, slo, certificates } = await parsing;
  const fingerprints = await Promise.all(certificates.map((pem) => fingerprintOf(fromBase64(pemBody(pem)))));
  expect({ entityId, sso, slo, signingCertSha256: fingerprints.sort() }).toEqual({
    ...expected,
    signingCertSha256: expected.signingCertSha256.toSorted(),
  });
});
