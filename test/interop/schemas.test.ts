import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { authnRequest, logoutRequest, logoutResponse, writeSpMetadata } from "../../src/protocol/saml/outgoing.ts";
import { signEnveloped } from "../../src/protocol/xmlsec/sign.ts";
import { PERSISTENT } from "../support/idp.ts";
import { ACS_URL, change, ENTITY_ID, idp, NOW, sp } from "../support/sp.ts";
import { scratchFolder } from "../support/tools.ts";

const { save, run } = scratchFolder();

/** Where Debian's opensaml-schemas and xmltooling-schemas put their files. */
const SCHEMAS = "/usr/share/xml";
const IMPORTED = [
  "http://www.w3.org/TR/2002/REC-xmldsig-core-20020212/xmldsig-core-schema.xsd",
  "http://www.w3.org/TR/2002/REC-xmlenc-core-20021210/xenc-schema.xsd",
  "http://www.w3.org/2001/xml.xsd",
];
const entries = IMPORTED.map(
  (url) => `<system systemId="${url}" uri="file://${SCHEMAS}/xmltooling/${url.split("/").at(-1)}"/>`,
);
const catalog = save(
  "catalog.xml",
  `<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">${entries.join("")}</catalog>`,
);

/** The copy with an attribute renamed shows that the schema is really applied. */
function expectValid(schema, xml) {
  const validate = (text) => () => {
    const args = ["--nonet", "--noout", "--schema", `${SCHEMAS}/opensaml/saml-schema-${schema}-2.0.xsd`];
    run("xmllint", [...args, save("document.xml", text)], { XML_CATALOG_FILES: pathToFileURL(catalog).href });
  };
  expect(validate(xml)).not.toThrow();
  expect(validate(change(/ (Version|entityID)=/, " Other=")(xml))).toThrow("fails to validate");
}

test.each([
  ["one key", false, [sp.certificate], null],
  ["two keys, signed requests and a NameID format", true, [idp.certificate, sp.certificate], PERSISTENT],
])("our metadata with %s is valid", (_, signsRequests, certificates, nameIdFormat) => {
  const urls = { entityId: ENTITY_ID, acsUrl: ACS_URL, sloUrl: `${ENTITY_ID}/saml/slo` };
  expectValid("metadata", writeSpMetadata({ ...urls, signsRequests, certificates, nameIdFormat }));
});

const header = { id: "_q", issuer: ENTITY_ID, now: NOW };
const requested = { nameIdFormat: PERSISTENT, authnContextClassRefs: ["urn:a", "urn:b"] };
const qualified = { value: "mona", format: PERSISTENT, nameQualifier: idp.entityId, spNameQualifier: ENTITY_ID };

describe.each([
  ["an AuthnRequest", authnRequest(header, ACS_URL, false)],
  ["an AuthnRequest with ForceAuthn", authnRequest(header, ACS_URL, true)],
  ["an AuthnRequest with a format and a context", authnRequest(header, ACS_URL, false, requested)],
  ["a LogoutResponse that reports a failure", logoutResponse(header, "_l", "denied")],
  ["a LogoutRequest", logoutRequest(header, { value: "mona" }, null)],
  ["a LogoutRequest with qualifiers and a session", logoutRequest(header, qualified, "_s")],
  ["a LogoutResponse", logoutResponse(header, "_l")],
])("%s is valid", (_, message) => {
  const write = message.addressedTo("https://idp.example.com/sso?a=1&b=2");

  test("unsigned", () => expectValid("protocol", write(null).xml));

  test("signed", async () => expectValid("protocol", (await signEnveloped(write, idp.signer)).xml));
});
