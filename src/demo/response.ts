/** Writes what an IdP sends. The development IdP uses it, and so do the tests. */
import { randomHex } from "../base/bytes.ts";
import { iso, MINUTE } from "../base/time.ts";
import { BEARER, PERSISTENT, SAML, SAMLP, SUCCESS } from "../protocol/saml/values.ts";
import { element, Markup } from "../protocol/xml/write.ts";
import { type Signer, signEnveloped } from "../protocol/xmlsec/sign.ts";

export interface Facts {
  issuer: string;
  audience: string;
  acsUrl: string;
  now: number;
  inResponseTo?: string | null;
  id?: string;
  nameId?: string;
  nameIdFormat?: string | null;
  sessionIndex?: string | null;
  authnContextClassRef?: string;
  notOnOrAfter?: number;
  sessionNotOnOrAfter?: number;
  attributes?: Record<string, string | string[]>;
}

/** Signs an element's text, placing the signature after its Issuer. */
export async function signXml(xml: string, signer: Signer): Promise<string> {
  const write = (signature: Markup | null): Markup =>
    new Markup(xml.replace("</saml:Issuer>", (end) => end + (signature?.xml ?? "")));
  return (await signEnveloped(write, signer)).xml;
}

export function writeResponse({ issuer, acsUrl, now, inResponseTo }: Facts, assertion: string): string {
  const header = { ID: `_r${randomHex(8)}`, Version: "2.0", IssueInstant: iso(now) };
  return element(
    "samlp:Response",
    { "xmlns:samlp": SAMLP, "xmlns:saml": SAML, ...header, Destination: acsUrl, InResponseTo: inResponseTo },
    element("saml:Issuer", {}, issuer),
    element("samlp:Status", {}, element("samlp:StatusCode", { Value: SUCCESS })),
    new Markup(assertion),
  ).xml;
}

export function writeAssertion(facts: Facts): string {
  const { issuer, audience, acsUrl, now, inResponseTo, sessionNotOnOrAfter, attributes = {} } = facts;
  const { id = `_a${randomHex(8)}`, nameId = "mona", nameIdFormat = PERSISTENT, sessionIndex = "_s1" } = facts;
  const { authnContextClassRef = "urn:example:password" } = facts;
  const NotOnOrAfter = iso(facts.notOnOrAfter ?? now + 5 * MINUTE);
  const SessionNotOnOrAfter = typeof sessionNotOnOrAfter === "number" ? iso(sessionNotOnOrAfter) : null;
  const statements = Object.entries(attributes).map(([Name, values]) =>
    element("saml:Attribute", { Name }, ...[values].flat().map((value) => element("saml:AttributeValue", {}, value))),
  );
  return element(
    "saml:Assertion",
    { "xmlns:saml": SAML, ID: id, Version: "2.0", IssueInstant: iso(now) },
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
      { NotBefore: iso(now), NotOnOrAfter },
      element("saml:AudienceRestriction", {}, element("saml:Audience", {}, audience)),
    ),
    element(
      "saml:AuthnStatement",
      { AuthnInstant: iso(now), SessionIndex: sessionIndex, SessionNotOnOrAfter },
      element("saml:AuthnContext", {}, element("saml:AuthnContextClassRef", {}, authnContextClassRef)),
    ),
    statements.length > 0 ? element("saml:AttributeStatement", {}, ...statements) : null,
  ).xml;
}
