/** The settings that fit a tenant to what its IdP really sends. */
import { decodeJwt } from "jose";
import { describe, expect, test } from "vitest";
import { api, createTenant, idp, newBrowser, send, whoIs } from "../support/gateway.ts";
import { MFA } from "../support/idp.ts";

const UNSPECIFIED = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";

const profileAfter = async (tenant, facts) => whoIs(await tenant.signedIn(facts), tenant.url);
const claimsOf = async (browser, tenant) =>
  decodeJwt((await browser.open(tenant.url)).json.headers["x-samlgate-assertion"]);

test("a NameID that is an address is the email only with nameId.isEmail, and the refusal says so", async () => {
  const tenant = await createTenant({ allow: { emailDomains: ["example.com"] } });
  const okta = { nameId: "mona@example.com", nameIdFormat: UNSPECIFIED };
  expect((await newBrowser().signIn(tenant.url, idp, okta)).code).toBe("forbidden");
  expect((await tenant.events("code=forbidden"))[0].fix).toContain("nameId.isEmail");

  await tenant.save({ allow: undefined, nameId: { isEmail: true } });
  const emails = [];
  for (const facts of [
    okta,
    { ...okta, attributes: { mail: "other@example.com" } },
    { nameId: "a@b@example.com" },
    {},
  ]) {
    emails.push((await profileAfter(tenant, facts)).emails);
  }
  expect(emails).toEqual([["mona@example.com"], ["other@example.com"], [], []]);
});

test("a name is read from a close spelling after the exact ones, and emails and groups never are", async () => {
  const tenant = await createTenant();
  for (const [attributes, fullName] of [
    [{ Display_Name: "Mona Lisa" }, "Mona Lisa"],
    [{ first_name: "Mona", "Last Name": "Lisa" }, "Mona Lisa"],
    [{ firstName: "Mona", "family-name": "Lisa" }, "Mona Lisa"],
    [{ FULL_NAME: "Close", displayName: "Exact" }, "Exact"],
    [{ "Full Name": "Close", firstName: "Mona", lastName: "Lisa" }, "Mona Lisa"],
    [{ E_Mail: "mona@example.com", GROUPS: "admins", name: "mona" }, null],
  ]) {
    expect(await profileAfter(tenant, { attributes })).toMatchObject({ fullName, emails: [], groups: [] });
  }
});

test("groups are split only at the separator that is set", async () => {
  const tenant = await createTenant();
  const attributes = { groups: ["ops, dev,,ops", "a;b"] };
  const seen = [];
  for (const groupSeparator of [undefined, ",", ";"]) {
    await tenant.save({ groupSeparator });
    seen.push((await profileAfter(tenant, { attributes })).groups);
  }
  expect(seen).toEqual([
    ["ops, dev,,ops", "a;b"],
    ["ops", "dev", "a;b"],
    ["ops, dev,,ops", "a", "b"],
  ]);
});

describe("NameIDs that differ only in case", () => {
  test.each([
    ["Mona@example.com", "mona@example.com"],
    ["Émile", "éMILE"],
  ])("are refused while one is shut out, and else earn a warning (%s)", async (first, second) => {
    const tenant = await createTenant();
    await tenant.signedIn({ nameId: first });
    const { id } = await tenant.member(first);
    await tenant.api("POST", `members/${id}/suspend`);
    expect((await newBrowser().signIn(tenant.url, idp, { nameId: second })).code).toBe("suspended");
    await tenant.api("POST", `members/${id}/restore`);
    expect((await profileAfter(tenant, { nameId: second })).memberId).not.toBe(id);
    expect((await tenant.events("code=name_id_case"))[0].message).toContain("nameId.ignoreCase");
  });

  test("are one member with nameId.ignoreCase, which cannot be turned on while two would collide", async () => {
    const tenant = await createTenant();
    const { memberId } = await profileAfter(tenant, { nameId: "Mona" });
    const other = await profileAfter(tenant, { nameId: "mona" });
    const ignoring = { ...(await api("GET", tenant.key)).body, nameId: { ignoreCase: true } };
    expect((await api("PUT", tenant.key, ignoring)).body).toMatchObject({
      status: 409,
      errors: [{ field: "nameId.ignoreCase" }],
    });

    await tenant.api("DELETE", `members/${other.memberId}`);
    await tenant.save({ nameId: { ignoreCase: true } });
    const browsers = [await tenant.signedIn({ nameId: "MONA" }), await tenant.signedIn({ nameId: "mona" })];
    for (const browser of browsers) expect((await whoIs(browser, tenant.url)).memberId).toBe(memberId);
    await tenant.api("DELETE", `members/${memberId}/sessions`);
    for (const browser of browsers) expect(await browser.status(tenant.url)).toBe(401);
  });
});

test("nameId.format is asked for in requests and named in our metadata", async () => {
  const tenant = await createTenant({ nameId: { format: UNSPECIFIED } });
  expect((await newBrowser().open(tenant.url)).sent.xml).toContain(`NameIDPolicy Format="${UNSPECIFIED}"`);
  expect(await (await send(`${tenant.url}/saml/metadata`)).text()).toContain(`NameIDFormat>${UNSPECIFIED}<`);
});

test("authnContext refuses another way of signing in, and asks for one only with request", async () => {
  const tenant = await createTenant({ authnContext: { accept: [MFA] } });
  const asked = async () => (await newBrowser().open(tenant.url)).sent.xml.includes(MFA);
  expect([await asked(), (await newBrowser().signIn(tenant.url, idp)).code]).toEqual([false, "authn_context"]);
  await tenant.save({ authnContext: { accept: [MFA], request: true } });
  const now = Date.now();
  const browser = await tenant.signedIn({ authnContextClassRef: MFA, now });
  expect([await asked(), await claimsOf(browser, tenant)]).toMatchObject([
    true,
    { acr: MFA, auth_time: Math.floor(now / 1000) },
  ]);
});

test("forwardAttributes gives apps the named attributes as arrays, within the header budget", async () => {
  const tenant = await createTenant({ forwardAttributes: ["department", "__proto__", "huge", "absent", "toString"] });
  const asserted = [
    ["department", "R&D"],
    ["__proto__", ["a", "b"]],
    ["huge", "x".repeat(8000)],
    ["salary", "1"],
  ];
  const browser = await tenant.signedIn({ attributes: Object.fromEntries(asserted) });
  expect(Object.entries((await claimsOf(browser, tenant)).attributes)).toEqual([
    ["department", ["R&D"]],
    ["__proto__", ["a", "b"]],
  ]);
  expect(Object.keys((await whoIs(browser, tenant.url)).attributes)).toEqual(["department", "__proto__", "huge"]);

  await tenant.save({ forwardAttributes: undefined });
  expect([(await claimsOf(browser, tenant)).attributes, (await whoIs(browser, tenant.url)).attributes]).toEqual([
    undefined,
    undefined,
  ]);
});

test("login_hint reaches the IdP, also from an organization of an enterprise, up to its limit", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
  const hint = "a&b=c@example.com";
  for (const url of [`${enterprise.url}/sso?`, `${organization.url}/sso?`, `${organization.url}/sso?force=true&`]) {
    const { sent } = await newBrowser().open(url + new URLSearchParams({ login_hint: hint }));
    expect(sent.query.getAll("login_hint")).toEqual([hint]);
  }
  expect((await newBrowser().open(`${enterprise.url}/sso?login_hint=${"a".repeat(321)}`)).code).toBe("invalid_request");
});
