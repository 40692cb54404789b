/** An IdP for tests: it writes valid responses, and takes the one change that a test wants. Runs in workerd and Node. */
import { randomHex, toBase64, utf8 } from "../../src/base/bytes.ts";
import { BEARER, SAML, SAMLP, SUCCESS } from "../../src/saml/names.ts";
import { element, Markup } from "../../src/xml/write.ts";
import { generateCertificate } from "../../src/xmlsec/certificates.ts";
import { PrivateKey } from "../../src/xmlsec/private-key.ts";
import { signEnveloped } from "../../src/xmlsec/sign.ts";

export const PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";

export const base64 = (xml) => toBase64(utf8(xml));
export const time = (ms) => (ms === null || ms === undefined ? null : new Date(ms).toISOString());

export async function createIdp(entityId = "https://idp.example.com/saml", createdAt = new Date()) {
  const { pem, pkcs8 } = await generateCertificate("idp.example.com", createdAt);
  const signer = { key: new PrivateKey(pkcs8), certificate: pem };

  /** Signs an element's text, placing the signature after its Issuer. */
  async function sign(xml) {
    const write = (signature) => new Markup(xml.replace("</saml:Issuer>", (end) => end + (signature?.xml ?? "")));
    return (await signEnveloped(write, signer)).xml;
  }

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

function writeResponse({ issuer, acsUrl, now, inResponseTo }, assertion) {
  return element(
    "samlp:Response",
    {
      "xmlns:samlp": SAMLP,
      "xmlns:saml": SAML,
      ID: `_r${randomHex(8)}`,
      Version: "2.0",
      IssueInstant: time(now),
      Destination: acsUrl,
      InResponseTo: inResponseTo,
    },
    element("saml:Issuer", {}, issuer),
    element("samlp:Status", {}, element("samlp:StatusCode", { Value: SUCCESS })),
    new Markup(assertion),
  ).xml;
}

/** `attributes` is `{ Name: value or values }`. */
function writeAssertion(facts) {
  const { issuer, audience, acsUrl, now, inResponseTo, sessionNotOnOrAfter, attributes = {} } = facts;
  const { id = `_a${randomHex(8)}`, nameId = "mona", nameIdFormat = PERSISTENT, sessionIndex = "_s1" } = facts;
  const NotOnOrAfter = time(facts.notOnOrAfter ?? now + 300_000);
  const statements = Object.entries(attributes).map(([Name, values]) =>
    element("saml:Attribute", { Name }, ...[values].flat().map((value) => element("saml:AttributeValue", {}, value))),
  );
  return element(
    "saml:Assertion",
    { "xmlns:saml": SAML, ID: id, Version: "2.0", IssueInstant: time(now) },
    element("saml:Issuer", {}, issuer),
    element(
      "saml:Subject",
      {},
      element("saml:NameID", { Format: nameIdFormat }, nameId),
      element(
        "saml:SubjectConfirmation",
        { Method: BEARER },
        element("saml:SubjectConfirmationData", { InResponseTo: inResponseTo, NotOnOrAfter, Recipient: acsUrl }),
      ),
    ),
    element(
      "saml:Conditions",
      { NotBefore: time(now), NotOnOrAfter },
      element("saml:AudienceRestriction", {}, element("saml:Audience", {}, audience)),
    ),
    element(
      "saml:AuthnStatement",
      { AuthnInstant: time(now), SessionIndex: sessionIndex, SessionNotOnOrAfter: time(sessionNotOnOrAfter) },
      element("saml:AuthnContext", {}, element("saml:AuthnContextClassRef", {}, "urn:example:password")),
    ),
    statements.length > 0 ? element("saml:AttributeStatement", {}, ...statements) : null,
  ).xml;
}
