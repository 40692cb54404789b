import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import { expect, test, vi } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { advance, createTenant, idp, newBrowser, ORIGIN, send, whoIs } from "../support/gateway.ts";
import { scimClient } from "../support/scim.ts";

const received = async (browser, url, init) => (await browser.open(url, init)).json.headers;
const ours = (headers) => Object.entries(headers).filter(([name]) => /^x-(samlgate|forwarded)/.test(name));
const sizeOf = (headers) => ours(headers).reduce((bytes, [name, value]) => bytes + `${name}: ${value}\r\n`.length, 0);

test("the origin gets a signed token and the forwarded headers", async () => {
  const tenant = await createTenant({ managedUsers: { shortcode: "octo" } });
  const browser = await tenant.signedIn({
    attributes: { full_name: "Mona", emails: ["a@example.com", "b@example.com"], groups: ["x", "y"] },
  });
  const headers = await received(browser, tenant.url, { headers: { "CF-Connecting-IP": "192.0.2.1" } });
  expect(headers).toMatchObject({
    "x-forwarded-user": "mona",
    "x-forwarded-email": "a@example.com",
    "x-forwarded-groups": "x,y",
    "x-forwarded-preferred-username": "mona_octo",
    "x-forwarded-host": "sso.example.com",
    "x-forwarded-proto": "https",
    "x-forwarded-for": "192.0.2.1",
  });
  const jwks = await (await send(`${tenant.url}/saml/jwks`)).json();
  const { payload, protectedHeader } = await jwtVerify(headers["x-samlgate-assertion"], createLocalJWKSet(jwks));
  expect(protectedHeader).toMatchObject({ alg: "ES256", kid: jwks.keys[0].kid });
  expect(payload).toEqual({
    iss: tenant.url,
    aud: tenant.url,
    sub: "mona",
    sid: (await whoIs(browser, tenant.url)).sessionId,
    credential: "session",
    member_id: (await tenant.member()).id,
    email: "a@example.com",
    emails: ["a@example.com", "b@example.com"],
    name: "Mona",
    preferred_username: "mona_octo",
    groups: ["x", "y"],
    acr: "urn:example:password",
    auth_time: expect.any(Number),
    iat: expect.any(Number),
    exp: payload.iat + 300,
  });
});

test("a token is renewed before it expires, and never outlives its session", async () => {
  const tenant = await createTenant();
  const end = Date.now() + 7 * MINUTE;
  const browser = await tenant.signedIn({ sessionNotOnOrAfter: end });
  advance(4.5 * MINUTE);
  expect(decodeJwt((await received(browser, tenant.url))["x-samlgate-assertion"]).exp).toBe(Math.floor(end / 1000));
});

test("a client's copy of our headers, in any spelling, and our cookies never reach the origin", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  browser.jar(tenant.url).set("theme", "dark").set("__Host-samlgate-orgs-other", "forged").set("note", "samlgate");
  const names = [
    "X-Forwarded-User",
    "x_forwarded_user",
    "X-Forwarded_Email",
    "X.Forwarded.Groups",
    "X-FORWARDED-PREFERRED-USERNAME",
    "X-Forwarded-For",
    "X-Forwarded-Host",
    "X-Forwarded-Uri",
    "X_Samlgate_Assertion",
    "X-Samlgate-Assertion",
    "Forwarded",
    "X-Real-IP",
    "X-Original-URL",
    "X-Rewrite-URL",
    "X-Auth-Request-User",
  ];
  const headers = {
    ...Object.fromEntries(names.map((name) => [name, "forged"])),
    Connection: "X-Forwarded-User, X-Samlgate-Assertion",
  };
  const { json } = await browser.open(tenant.url, { headers });
  expect(JSON.stringify(json)).not.toContain("forged");
  expect([json.url, json.headers.cookie, json.headers["x-forwarded-user"]]).toEqual([
    `${ORIGIN}/${tenant.key}`,
    "theme=dark; note=samlgate",
    "mona",
  ]);
});

test("the origin is fetched past the cache, without following redirects", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  const fetch = vi.spyOn(globalThis, "fetch");
  await browser.open(`${tenant.url}/export.csv`);
  expect(fetch.mock.calls).toMatchObject([
    [{ url: `${ORIGIN}/${tenant.key}/export.csv`, cache: "no-store", redirect: "manual" }],
  ]);
});

test("values outside printable ASCII are percent-encoded, and a comma cannot forge a group", async () => {
  const tenant = await createTenant();
  const groups = ["eng,admins", "Büro 😀", "100%2C", 'a"b', "line\r\nX-Injected: 1"];
  const headers = await received(
    await tenant.signedIn({ nameId: "zoë\n%", attributes: { groups, emails: "ü@example.com" } }),
    tenant.url,
  );
  expect([headers["x-forwarded-user"], headers["x-forwarded-email"]]).toEqual(["zo%C3%AB%0A%25", "%C3%BC@example.com"]);
  expect(headers["x-forwarded-groups"].split(",").map(decodeURIComponent)).toEqual(groups);
  expect(decodeJwt(headers["x-samlgate-assertion"])).toMatchObject({ sub: "zoë\n%", groups });
});

test.each([
  ["GUIDs", (index) => `${String(index).padStart(8, "0")}-aaaa-bbbb-cccc-dddddddddddd`],
  ["non-ASCII names", (index) => `部門 "${index}", 東京`],
  ["short names", String],
])("1,500 groups of %s are matched by allow, with our headers under 6 KB", async (_name, nameOf) => {
  const groups = Array.from({ length: 1500 }, (_, index) => nameOf(index));
  const tenant = await createTenant({ allow: { groups: [groups[1499]] } });
  const browser = await tenant.signedIn({ attributes: { groups, emails: "mona@example.com" } });
  const headers = await received(browser, tenant.url);
  const claims = decodeJwt(headers["x-samlgate-assertion"]);
  expect(sizeOf(headers)).toBeLessThan(6000);
  expect([claims.groups_overflow, claims.groups.at(-1), claims.groups.length > 20]).toEqual([true, groups[1499], true]);
  expect(headers["x-forwarded-groups"].split(",").map(decodeURIComponent)).toEqual(claims.groups);
  expect((await whoIs(browser, tenant.url)).groups).toEqual(groups);
});

test.each(["界".repeat(341), '"'.repeat(512), "%".repeat(1024), `a${"\t".repeat(511)}b`])(
  "the largest identity still fits (%#)",
  async (nameId) => {
    const tenant = await createTenant({ subdomain: true }, "enterprises", `s${nameId.charCodeAt(0)}`.padEnd(63, "x"));
    const many = (text) => Array.from({ length: 200 }, (_, index) => `${text.repeat(index)}@example.com`);
    const browser = await tenant.signedIn({
      nameId,
      attributes: { full_name: "界".repeat(5000), emails: many("é"), groups: many("g") },
    });
    expect(
      sizeOf(
        await received(browser, tenant.url, {
          headers: { "CF-Connecting-IP": "2001:db8:1111:2222:3333:4444:5555:6666" },
        }),
      ),
    ).toBeLessThan(6000);
  },
);

test("a space at either end of a value is encoded, as HTTP would strip it", async () => {
  const tenant = await createTenant({ scim: { groupsFrom: "scim" } });
  const { token } = (await tenant.api("POST", "tokens", { kind: "scim", name: "IdP" })).body;
  const scim = scimClient(send, (await tenant.save()).serviceProvider.scimUrl, token);
  const { id } = await scim("POST", "Users", { userName: "mona" });
  const names = ["admins ", "  admins", "ad mins", "é "];
  for (const displayName of names) await scim("POST", "Groups", { displayName, members: [{ value: id }] });
  const { json } = await newBrowser().signIn(tenant.url, idp);
  expect(json.headers["x-forwarded-groups"].split(",").sort()).toEqual([
    "%20%20admins",
    "%C3%A9%20",
    "ad mins",
    "admins%20",
  ]);
});
