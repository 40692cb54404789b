/** An IdP for tests: it writes valid responses, and takes the one change that a test wants. Runs in workerd and Node. */
import { toBase64, utf8 } from "../../src/base/bytes.ts";
import { signXml, writeAssertion, writeResponse } from "../../src/demo/response.ts";
import { generateCertificate } from "../../src/protocol/xmlsec/certificates.ts";
import { PrivateKey } from "../../src/protocol/xmlsec/keys.ts";

export const IDP_ENTITY_ID = "https://idp.example.com/saml";
export const PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";

export const MFA = "https://refeds.org/profile/mfa";
export const withMfa = { authnContextClassRef: MFA };

export const base64 = (xml) => toBase64(utf8(xml));
export const time = (ms) => (ms === null || ms === undefined ? null : new Date(ms).toISOString());

export async function createIdp(entityId = IDP_ENTITY_ID, createdAt = new Date()) {
  const { pem, pkcs8 } = await generateCertificate("idp.example.com", createdAt);
  const signer = { key: new PrivateKey(pkcs8), certificate: pem };

  const sign = (xml) => signXml(xml, signer);

  /**
   * A Response as XML for the SP whose entity ID is `to`. `signed` is "assertion", "response", "both" or "none".
   * `editAssertion` and `editResponse` change the text before it is signed; `wrapAssertion` does so after, to encrypt it.
   */
  async function respond(to, options = {}) {
    const { signed = "assertion", editAssertion = same, wrapAssertion = same, editResponse = same } = options;
    const facts = { issuer: entityId, audience: to, acsUrl: `${to}/saml/consume`, now: Date.now(), ...options };
    let assertion = editAssertion(writeAssertion(facts));
    if (signed === "assertion" || signed === "both") assertion = await sign(assertion);
    const response = editResponse(writeResponse(facts, await wrapAssertion(assertion)));
    return signed === "response" || signed === "both" ? sign(response) : response;
  }

  const settings = { entityId, ssoUrl: "https://idp.example.com/sso", certificates: [pem] };
  return { entityId, certificate: pem, pkcs8, signer, settings, sign, respond };
}

const same = (xml) => xml;
