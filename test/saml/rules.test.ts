import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { BEARER, STATUS, TRANSIENT } from "../../src/protocol/saml/values.ts";
import { PERSISTENT, time } from "../support/idp.ts";
import { ACS_URL, change, codeOf, cut, ENTITY_ID, idp, NOW, refusal, respond, verify } from "../support/sp.ts";

const ELSEWHERE = "https://sso.example.com/orgs/other";
const assertion = (from, to) => ({ editAssertion: change(from, to) });
const signedResponse = (from, to) => ({ signed: "response", editResponse: change(from, to) });
const whole = (name) => new RegExp(`<saml:${name}[ >].*</saml:${name}>`);
const condition = (xml) => assertion("</saml:Conditions>", `${xml}$&`);
const confirmation = (recipient, until) =>
  `<saml:SubjectConfirmation Method="${BEARER}"><saml:SubjectConfirmationData Recipient="${recipient}" NotOnOrAfter="${time(until)}"/></saml:SubjectConfirmation>`;

test.each(["assertion", "response", "both"])("the identity in a response with the %s signed", async (signed) => {
  const facts = { id: "_a", inResponseTo: "_q", sessionNotOnOrAfter: NOW + 2 * DAY, attributes: { g: ["a", "b"] } };
  expect(await verify(respond({ signed, ...facts }))).toEqual({
    nameId: "mona",
    nameIdFormat: PERSISTENT,
    issuer: idp.entityId,
    assertionId: "_a",
    inResponseTo: "_q",
    sessionIndex: "_s1",
    sessionNotOnOrAfter: new Date(NOW + 2 * DAY),
    notOnOrAfter: new Date(NOW + 5 * MINUTE),
    attributes: { g: ["a", "b"] },
    warnings: [],
  });
});

test.each([
  ["another kind of message", "malformed", signedResponse(/samlp:Response/g, "samlp:ArtifactResponse")],
  ["another version", "malformed", signedResponse('Version="2.0"', 'Version="1.1"')],
  ["a repeated ID", "malformed", { id: "_a", ...signedResponse("<samlp:Status>", '<samlp:Status Id="_a">') }],
  ["an assertion with no ID", "malformed", { signed: "response", ...assertion(/ ID="\w+"/, "") }],
  ["no IssueInstant", "malformed", assertion(/ IssueInstant="[^"]*"/, "")],
  ["an unreadable time", "malformed", assertion(/NotBefore="[^"]*"/, 'NotBefore="yesterday"')],
  ["an empty time", "malformed", assertion(/NotOnOrAfter="[^"]*"/, 'NotOnOrAfter=""')],
  ["30 February", "malformed", assertion(/NotBefore="[^"]*"/, 'NotBefore="2026-02-30T00:00:00Z"')],
  ["an unreadable session end", "malformed", { attributes: { SessionNotOnOrAfter: "28800" } }],
  ["two NameIDs", "malformed", assertion(whole("NameID"), "$&$&")],
  ["two Conditions", "malformed", assertion(whole("Conditions"), "$&$&")],
  ["a failure", "idp_error", signedResponse(":Success", ":Responder")],
  ["no Status", "idp_error", signedResponse(/<samlp:Status>.*<\/samlp:Status>/, "")],
  ["no assertion", "assertion_count", signedResponse(whole("Assertion"), "")],
  ["no signature", "unsigned", { signed: "none" }],
  ["another Issuer", "issuer", { issuer: `${idp.entityId}/` }],
  ["no Issuer", "issuer", { signed: "response", ...assertion(whole("Issuer"), "") }],
  ["another Destination", "destination", signedResponse(ACS_URL, ELSEWHERE)],
  ["no Destination", "destination", signedResponse(/ Destination="[^"]*"/, "")],
  ["another Audience", "audience", { audience: `${ENTITY_ID}/` }],
  ["an Audience in another case", "audience", { audience: ENTITY_ID.toUpperCase() }],
  ["no AudienceRestriction", "audience", assertion(whole("AudienceRestriction"), "")],
  ["no Conditions", "audience", assertion(whole("Conditions"), "")],
  ["a second restriction without us", "audience", condition("<saml:AudienceRestriction/>")],
  ["no NameID", "name_id", assertion(whole("NameID"), "")],
  ["a blank NameID", "name_id", { nameId: " \n\u00A0" }],
  ["no Subject", "name_id", assertion(whole("Subject"), "")],
  ["another Recipient", "recipient", assertion(ACS_URL, ELSEWHERE)],
  ["no Recipient", "recipient", assertion(/ Recipient="[^"]*"/, "")],
  ["a confirmation that is not bearer", "recipient", assertion(":bearer", ":holder-of-key")],
  ["Conditions that have ended", "expired", assertion(/(?<=NotBefore="[^"]*" NotOnOrAfter=")2026/, "2025")],
  ["a confirmation that has ended", "expired", assertion(/(?<=Data NotOnOrAfter=")2026/, "2025")],
  [
    "our confirmation ended, and another's current",
    "expired",
    assertion(whole("SubjectConfirmation"), confirmation(ELSEWHERE, NOW + HOUR) + confirmation(ACS_URL, NOW - HOUR)),
  ],
  ["a confirmation that has not begun", "not_yet_valid", assertion("Data ", `Data NotBefore="${time(NOW + HOUR)}" `)],
  ["an unknown condition", "unknown_condition", condition("<saml:Condition/>")],
  ["a known condition's name in another namespace", "unknown_condition", condition('<OneTimeUse xmlns="urn:x"/>')],
  ["a session that ends now, with no skew allowed", "session_expired", { sessionNotOnOrAfter: NOW }],
  ["answers to two requests", "unknown_request", { inResponseTo: "_q", ...signedResponse('"_q"', '"_other"') }],
])("%s is refused as %s", async (_, code, options) => {
  expect(await codeOf(respond(options))).toBe(code);
});

test.each([
  ["another Destination on an unsigned Response", { editResponse: change(ACS_URL, ELSEWHERE) }],
  ["other audiences beside ours", assertion("<saml:Audience>", `$&${ELSEWHERE}</saml:Audience>$&`)],
  ["OneTimeUse and ProxyRestriction", condition('<saml:OneTimeUse/><saml:ProxyRestriction Count="0"/>')],
  ["an ended confirmation before a current one", assertion("</saml:NameID>", `$&${confirmation(ACS_URL, NOW - HOUR)}`)],
  ["no AuthnStatement", assertion(whole("AuthnStatement"), "")],
  ["a NameID with no Format", { nameIdFormat: null }],
  ["an ID that is not an NCName", { id: "1/2+3=" }],
])("%s is accepted", async (_, options) => {
  expect((await verify(respond(options))).nameId).toBe("mona");
});

test("entity IDs need not be URIs", async () => {
  const options = { entityId: "Acme Wiki", idp: { entityId: "acme idp", certificates: [idp.certificate] } };
  expect((await verify(respond({ audience: "Acme Wiki", issuer: "acme idp" }), options)).issuer).toBe("acme idp");
});

test("a refusal shows expected beside received, and what to change", async () => {
  const { diagnosis, message } = await refusal(verify(respond({ audience: ELSEWHERE })));
  expect(diagnosis).toMatchObject({ expected: `"${ENTITY_ID}"`, received: `"${ELSEWHERE}"` });
  expect(message).toContain("set the Audience");
});

test("a failure reports the IdP's codes and message", async () => {
  const status = `<samlp:StatusCode Value="${STATUS}Responder"><samlp:StatusCode Value="${STATUS}RequestDenied"/></samlp:StatusCode><samlp:StatusMessage>Not assigned</samlp:StatusMessage>`;
  const { message } = await refusal(verify(respond({ editResponse: change(/<samlp:StatusCode[^>]*>/, status) })));
  expect(message).toMatch(/Responder.*RequestDenied.*Not assigned.*Assign this person/);
});

describe.each([
  ["the default skew", {}, {}, -3 * MINUTE, 8 * MINUTE],
  ["no skew", {}, { clockSkewSeconds: 0 }, 0, 5 * MINUTE],
  ["no times but IssueInstant", assertion(/ Not\w+="[^"]*"/g, ""), {}, -3 * MINUTE, 13 * MINUTE],
])("the window with %s", (_, facts, options, opens, closes) => {
  test("opens and closes on the millisecond", async () => {
    const xml = await respond(facts);
    const outcomeAt = (offset) =>
      verify(xml, { ...options, now: NOW + offset }).then(
        ({ nameId }) => nameId,
        ({ code }) => code,
      );
    const outcomes = await Promise.all([opens - 1, opens, closes - 1, closes].map(outcomeAt));
    expect(outcomes).toEqual(["not_yet_valid", "mona", "mona", "expired"]);
  });
});

test("notOnOrAfter outlasts every confirmation that could pass", async () => {
  const editAssertion = (xml) =>
    xml.replace(/ NotOnOrAfter="[^"]*">/, ">").replace("</saml:Subject>", `${confirmation(ACS_URL, NOW + HOUR)}$&`);
  expect((await verify(respond({ editAssertion }))).notOnOrAfter).toEqual(new Date(NOW + HOUR));
});

describe("the session's end", () => {
  const endOf = async (facts) => (await verify(respond(facts))).sessionNotOnOrAfter?.toISOString();

  test.each([
    ["2026-06-02T08:00:00.1234567Z", "2026-06-02T08:00:00.123Z"],
    ["2026-06-02T08:00:00-05:30", "2026-06-02T13:30:00.000Z"],
    ["2026-06-02T08:00:00", "2026-06-02T08:00:00.000Z"],
  ])("%s is read as %s", async (written, read) => {
    expect(await endOf({ attributes: { SessionNotOnOrAfter: written } })).toBe(read);
  });

  test.each([
    [DAY, 2 * DAY],
    [2 * DAY, DAY],
  ])("is the earlier of the statement's and the attribute's", async (statement, attribute) => {
    const attributes = { SessionNotOnOrAfter: time(NOW + attribute) };
    expect(await endOf({ sessionNotOnOrAfter: NOW + statement, attributes })).toBe(time(NOW + DAY));
  });

  test("never comes from the assertion's own lifetime", async () => {
    expect(await endOf({ notOnOrAfter: NOW + HOUR })).toBeUndefined();
  });
});

test("attributes merge, keep empty values, and may have any name", async () => {
  const attributes = { a: [" one\n", ""], b: "two", c: "three", none: [] };
  const editAssertion = (xml) => xml.replace('Name="b"', 'Name="a"').replace('Name="c"', 'Name="__proto__"');
  expect(Object.entries((await verify(respond({ attributes, editAssertion }))).attributes)).toEqual([
    ["a", ["one", "", "two"]],
    ["__proto__", ["three"]],
    ["none", []],
  ]);
});

test.each([
  ["transient", { nameIdFormat: TRANSIENT }],
  ["after 60 minutes", { sessionNotOnOrAfter: NOW + HOUR }],
  ["150 groups", { attributes: { "http://schemas.microsoft.com/claims/groups.link": "https://example.com" } }],
  ["one by one", { attributes: { a: "b" }, ...assertion(whole("Attribute"), "<saml:EncryptedAttribute/>") }],
  ["expires on 2036-06-01", { now: Date.parse("2036-05-03") }],
  ["expired on 2036-06-01", { now: Date.parse("2036-06-02") }],
])("accepts with the warning %j", async (words, facts) => {
  const { warnings } = await verify(respond({ signed: "both", ...facts }), { now: facts.now });
  expect(warnings).toEqual([expect.stringContaining(words)]);
});

describe("the way of signing in", () => {
  const METHODS = "http://schemas.microsoft.com/claims/authnmethodsreferences";
  const strict = { authnContext: { accept: ["urn:key", "urn:mfa"] } };

  test.each([
    ["as the class", { authnContextClassRef: "urn:mfa" }],
    ["among Entra ID's methods", { attributes: { [METHODS]: ["urn:password", "urn:mfa"] } }],
  ])("is accepted %s", async (_, options) => {
    expect((await verify(respond(options), strict)).nameId).toBe("mona");
  });

  test.each([
    ["another class", {}],
    ["a class that only begins alike", { authnContextClassRef: "urn:mfa:none" }],
    ["no AuthnStatement", { editAssertion: (xml) => xml.replace(cut(xml, "saml:AuthnStatement"), "") }],
    [
      "an attribute that has Entra ID's name only as its FriendlyName",
      { attributes: { a: "urn:mfa" }, editAssertion: change('Name="a"', `$& FriendlyName="${METHODS}"`) },
    ],
  ])("is refused with %s", async (_, options) => {
    expect(await codeOf(respond(options), strict)).toBe("authn_context");
  });

  test("an unreadable AuthnInstant refuses nobody", async () => {
    const editAssertion = change(/AuthnInstant="[^"]*"/, 'AuthnInstant="today"');
    expect((await verify(respond({ editAssertion }))).nameId).toBe("mona");
  });
});
