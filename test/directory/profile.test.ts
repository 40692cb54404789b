import { expect, test } from "vitest";
import { reconciliation } from "../../src/admin/members/licenses.ts";
import { memberView } from "../../src/admin/members/operations.ts";
import { EMAIL_ADDRESS } from "../../src/protocol/saml/values.ts";
import { createTenant, whoIs } from "../support/gateway.ts";

const WS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
const MS = "http://schemas.microsoft.com";
const managedUsers = { shortcode: "octo" };

test.each([
  ["our own", { full_name: "Mona Lisa", emails: ["a@example.com", "b@example.com"], groups: ["x", "", "y"] }],
  [
    "Entra ID",
    {
      [`${MS}/identity/claims/displayname`]: "Mona Lisa",
      [`${WS}/emailaddress`]: ["a@example.com", "b@example.com"],
      [`${MS}/ws/2008/06/identity/claims/groups`]: ["x", "y"],
    },
  ],
  [
    "AD FS",
    {
      [`${WS}/givenname`]: "Mona",
      [`${WS}/surname`]: "Lisa",
      [`${WS}/emailaddress`]: ["a@example.com", "b@example.com"],
      "http://schemas.xmlsoap.org/claims/Group": ["x", "y"],
    },
  ],
  [
    "OID",
    {
      "urn:oid:2.16.840.1.113730.3.1.241": "Mona Lisa",
      "urn:oid:0.9.2342.19200300.100.1.3": ["a@example.com", "b@example.com"],
      "urn:oid:1.3.6.1.4.1.5923.1.5.1.1": ["x", "y"],
    },
  ],
])("a profile is read under %s names", async (_name, attributes) => {
  const tenant = await createTenant();
  await tenant.signedIn({ attributes });
  expect(memberView.strict().parse(await tenant.member())).toMatchObject({
    fullName: "Mona Lisa",
    emails: ["a@example.com", "b@example.com"],
    groups: ["x", "y"],
    username: null,
  });
});

test("an attribute matches on FriendlyName, and keys are read for managed users only", async () => {
  const editAssertion = (xml) =>
    xml.replace('Name="public_keys"', 'Name="urn:oid:1.2.840.113549.1.1.1" FriendlyName="public_keys"');
  for (const [settings, publicKeys, gpgKeys] of [
    [{ managedUsers }, ["one", "two"], ["three"]],
    [{}, [], []],
  ]) {
    const tenant = await createTenant(settings);
    await tenant.signedIn({ attributes: { public_keys: ["one", "two"], gpg_keys: "three" }, editAssertion });
    expect(await tenant.member()).toMatchObject({ publicKeys, gpgKeys });
  }
});

test("a renamed attribute is read under its new name alone", async () => {
  const tenant = await createTenant({ attributes: { groups: "roles", emails: "work" } });
  await tenant.signedIn({
    nameId: "n@example.com",
    nameIdFormat: EMAIL_ADDRESS,
    attributes: { roles: "r", groups: "g", emails: "e@example.com" },
  });
  expect(await tenant.member("n@example.com")).toMatchObject({ groups: ["r"], emails: [] });
});

test("a NameID stands in for the email only when its format says that it is one", async () => {
  const tenant = await createTenant();
  const emailsOf = async (facts) =>
    (await whoIs(await tenant.signedIn({ nameId: "n@example.com", ...facts }), tenant.url)).emails;
  expect([await emailsOf({ nameIdFormat: EMAIL_ADDRESS }), await emailsOf({})]).toEqual([["n@example.com"], []]);
});

test("each sign-in refreshes the profile, for the earlier sessions too", async () => {
  const tenant = await createTenant({ managedUsers, allow: { groups: ["staff"] } });
  const earlier = await tenant.signedIn({
    attributes: { groups: "staff", emails: "old@example.com", public_keys: ["one", "two"] },
  });
  await tenant.signedIn(
    { attributes: { emails: "new@example.com", public_keys: "two" } },
    `${tenant.url}/saml/session`,
  );
  expect(await tenant.member()).toMatchObject({ groups: [], publicKeys: ["two"], sessions: [{}, {}] });
  expect(await earlier.status(tenant.url)).toBe(403);
  const found = async (email) => (await tenant.api("GET", `members?email=${email}`)).body.items.length;
  expect([await found("old@example.com"), await found("NEW@example.com")]).toEqual([0, 1]);
});

test("with no origin, the tenant's URL is the profile page, where text stays text", async () => {
  const tenant = await createTenant({ origin: undefined, managedUsers });
  const hostile = "<img src=x onerror=alert(1)>";
  await tenant.signedIn();
  const browser = await tenant.signedIn({
    attributes: { full_name: hostile, emails: hostile, groups: hostile, public_keys: hostile },
  });
  const { text } = await browser.open(tenant.url);
  expect(text).toContain("&lt;img src=x");
  expect(text).not.toContain("<img");
  expect([text.match(/From <time/g).length, text.match(/This session/g).length, text.includes("mona_octo")]).toEqual([
    2,
    1,
    true,
  ]);
  expect((await browser.open(`${tenant.url}/else`)).status).toBe(404);
});

test("licenses are reconciled by email without regard to case, and email links no sign-in", async () => {
  const tenant = await createTenant();
  const members = {
    a: ["A@example.com", "a2@example.com"],
    b: ["b@example.com"],
    b2: ["B@example.com"],
    c: [],
    k: ["k@example.com"],
  };
  for (const [nameId, emails] of Object.entries(members)) await tenant.signedIn({ nameId, attributes: { emails } });
  const id = async (nameId) => (await tenant.member(nameId)).id;
  const users = [
    { id: "1", emails: ["a@EXAMPLE.com"] },
    { id: "2", emails: ["x@example.com", "a2@example.com"] },
    { id: "3", emails: ["x@example.com"] },
    { id: "4", emails: ["\u212A@example.com"] },
    { id: 5, emails: [""] },
  ];
  const { body } = await tenant.api("POST", "licenses/reconcile", { users });
  expect(reconciliation.strict().parse(body)).toEqual({
    members: 5,
    users: 5,
    // a with 1, 2 and 3; b with b2; c; k; 4; 5.
    uniquePeople: 6,
    matched: [
      { id: "1", memberIds: [await id("a")] },
      { id: "2", memberIds: [await id("a")] },
    ],
    unmatched: ["3", "4", 5],
  });
  expect((await tenant.api("POST", "licenses/reconcile", { users: [{ id: "1" }] })).body.errors[0].field).toBe(
    "users[0].emails",
  );
});
