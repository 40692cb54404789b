import { expect, test, vi } from "vitest";
import { warmUp } from "../../src/protocol/saml/examine.ts";
import { readCertificates } from "../../src/protocol/xmlsec/certificates.ts";
import { Trust } from "../../src/protocol/xmlsec/keys.ts";
import { idp } from "../support/sp.ts";

test("warming up gets as far as the signature, which no key verifies", async () => {
  const trust = new Trust(await readCertificates(idp.certificate), false);
  const signerOf = vi.spyOn(trust, "signerOf");
  await warmUp({ entityId: "a", acsUrl: "b", idpEntityId: "-", clockSkewSeconds: 0, trust, decryptionKeys: [] });
  expect(signerOf).toHaveResolvedWith(null);
});
