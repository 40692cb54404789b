import { describe, expect, test } from "vitest";
import { fromBase64, utf8 } from "../../src/base/bytes.ts";
import { deliver, inflate } from "../../src/protocol/saml/bindings.ts";
import { authnRequest, logoutRequest, logoutResponse, writeSpMetadata } from "../../src/protocol/saml/outgoing.ts";
import { POST_BINDING, SAML, SAMLP } from "../../src/protocol/saml/values.ts";
import { parseXml } from "../../src/protocol/xml/parse.ts";
import { attribute, child, childElements, text } from "../../src/protocol/xml/tree.ts";
import { signatureMethod } from "../../src/protocol/xmlsec/algorithms.ts";
import { readCertificates } from "../../src/protocol/xmlsec/certificates.ts";
import { Trust } from "../../src/protocol/xmlsec/keys.ts";
import { pemBody } from "../../src/protocol/xmlsec/pem.ts";
import { verifyEnveloped } from "../../src/protocol/xmlsec/verify.ts";
import { ACS_URL, ENTITY_ID, idp, NOW, sp } from "../support/sp.ts";

const SSO_URL = "https://idp.example.com/sso";
const header = { id: "_q", issuer: ENTITY_ID, now: NOW + 7 };
const request = authnRequest(header, ACS_URL, false);
const written = (message) => parseXml(message.addressedTo(SSO_URL)(null).xml);
const { signer } = idp;
const trust = new Trust(await readCertificates(signer.certificate), false);

test("an AuthnRequest names us, the ACS and a time in milliseconds, and asks for no context or format", () => {
  const root = written(request);
  expect(Object.fromEntries([...root.attributes].map(({ name, value }) => [name, value]))).toEqual({
    "xmlns:samlp": SAMLP,
    "xmlns:saml": SAML,
    ID: "_q",
    Version: "2.0",
    IssueInstant: "2026-06-01T12:00:00.007Z",
    Destination: SSO_URL,
    ProtocolBinding: POST_BINDING,
    AssertionConsumerServiceURL: ACS_URL,
  });
  expect(childElements(root).map(({ localName }) => localName)).toEqual(["Issuer", "NameIDPolicy"]);
  expect(text(child(root, SAML, "Issuer"))).toBe(ENTITY_ID);
  expect(attribute(child(root, SAMLP, "NameIDPolicy"), "Format")).toBeNull();
});

test("ForceAuthn is sent when asked for", () => {
  expect(attribute(written(authnRequest(header, ACS_URL, true)), "ForceAuthn")).toBe("true");
});

test("a NameID format and ways of signing in are asked for when given", () => {
  const requested = { nameIdFormat: "urn:f", authnContextClassRefs: ["urn:a", "urn:b&c"] };
  const root = written(authnRequest(header, ACS_URL, false, requested));
  const context = child(root, SAMLP, "RequestedAuthnContext");
  expect(attribute(child(root, SAMLP, "NameIDPolicy"), "Format")).toBe("urn:f");
  expect([attribute(context, "Comparison"), ...childElements(context).map(text)]).toEqual([
    "exact",
    "urn:a",
    "urn:b&c",
  ]);
});

test.each([
  [undefined, ["Success"]],
  ["denied", ["Requester", "RequestDenied"]],
  ["unknown_principal", ["Requester", "UnknownPrincipal"]],
  ["failed", ["Responder"]],
])("a LogoutResponse for the outcome %s has the status %j", (outcome, codes) => {
  const { xml } = logoutResponse(header, "_l", outcome).addressedTo(SSO_URL)(null);
  expect(xml.match(/(?<=:status:)\w+/g)).toEqual(codes);
});

test("a hint travels outside the signed part, and is never sent twice", async () => {
  const hints = { login_hint: "a+b&Signature=c" };
  const send = (to) => deliver(request, { redirect: null, post: null, ...to }, "relay", signer, hints);
  const { url } = await send({ redirect: SSO_URL });
  expect([...new URL(url).searchParams].slice(3)).toEqual([
    ["Signature", expect.any(String)],
    ...Object.entries(hints),
  ]);
  expect((await send({ post: SSO_URL })).fields).toMatchObject(hints);
  expect((await send({ redirect: `${SSO_URL}?login_hint=x` })).url.match(/login_hint=\w+/g)).toEqual(["login_hint=x"]);
});

test("a LogoutRequest returns the NameID as it was asserted", () => {
  const asserted = { value: "</a>&", format: "urn:f", nameQualifier: "urn:idp", spNameQualifier: "urn:sp" };
  const root = written(logoutRequest(header, asserted, "_s"));
  const nameId = child(root, SAML, "NameID");
  const qualifiers = ["Format", "NameQualifier", "SPNameQualifier"].map((name) => attribute(nameId, name));
  expect([text(nameId), ...qualifiers]).toEqual(Object.values(asserted));
  expect(text(child(root, SAMLP, "SessionIndex"))).toBe("_s");
});

describe("HTTP-Redirect", () => {
  test.each([
    [SSO_URL, `${SSO_URL}?SAMLRequest=`],
    [`${SSO_URL}?`, `${SSO_URL}?SAMLRequest=`],
    [`${SSO_URL}?idpid=a%2fb&x`, `${SSO_URL}?idpid=a%2fb&x&SAMLRequest=`],
  ])("is preferred, and appends to the query of %s", async (redirect, start) => {
    const { url, fields } = await deliver(request, { redirect, post: "https://unused.example" }, "relay", null);
    const { searchParams } = new URL(url);
    expect([url.slice(0, start.length), fields]).toEqual([start, null]);
    expect([searchParams.get("RelayState"), searchParams.get("Signature")]).toEqual(["relay", null]);
    const sent = parseXml(await inflate(fromBase64(searchParams.get("SAMLRequest"))));
    expect(attribute(sent, "Destination")).toBe(redirect);
  });

  test.each(["a b&c", null])("signs only the SAML parameters, with RelayState %j", async (relayState) => {
    const { url } = await deliver(request, { redirect: `${SSO_URL}?idpid=1`, post: null }, relayState, signer);
    const { searchParams } = new URL(url);
    const signed = utf8(url.slice(url.indexOf("SAMLRequest="), url.indexOf("&Signature=")));
    const signature = fromBase64(searchParams.get("Signature"));
    expect(searchParams.get("RelayState")).toBe(relayState);
    expect(await trust.signerOf(signatureMethod(searchParams.get("SigAlg")), signature, signed)).not.toBeNull();
  });
});

test("HTTP-POST carries the XML with its signature inside", async () => {
  const { url, fields } = await deliver(request, { redirect: null, post: SSO_URL }, "relay", signer);
  expect([url, fields.RelayState]).toEqual([SSO_URL, "relay"]);
  const { element } = await verifyEnveloped(parseXml(fromBase64(fields.SAMLRequest)), trust);
  expect(attribute(element, "Destination")).toBe(SSO_URL);
});

test("nothing is delivered to an IdP with no endpoint", async () => {
  expect(await deliver(request, { redirect: null, post: null }, null, null)).toBeNull();
});

test("our metadata offers every key for signing and the newest for encryption", () => {
  const certificates = [idp.certificate, sp.certificate];
  const xml = writeSpMetadata({ entityId: ENTITY_ID, acsUrl: ACS_URL, sloUrl: "", signsRequests: true, certificates });
  const keys = childElements(childElements(parseXml(xml))[0]).filter(({ localName }) => localName === "KeyDescriptor");
  expect(keys.map((key) => [attribute(key, "use"), text(key)])).toEqual([
    ["signing", pemBody(idp.certificate)],
    ["signing", pemBody(sp.certificate)],
    ["encryption", pemBody(sp.certificate)],
  ]);
});
