import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { HOUR } from "../../src/base/time.ts";
import { byHand, CONSOLE, fieldsOf, operator, saveOn, submitAfresh } from "../support/console.ts";
import { VARIABLES } from "../support/deployment.ts";
import {
  advance,
  anotherIsolate,
  api,
  BASE_URL,
  createTenant,
  idp,
  newBrowser,
  ORIGIN,
  sendWith,
  unique,
} from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";

const successor = await createIdp("urn:successor");

test("the token buys an hour, on the console's host alone, and a new token ends it", async () => {
  const tenant = await createTenant();
  const page = `${CONSOLE}/${tenant.key}/members`;
  const stranger = newBrowser();
  expect((await stranger.submit(`${CONSOLE}/login`, { token: "wrong" })).status).toBe(401);
  const { url } = await stranger.open(page);
  expect((await stranger.submit(`${CONSOLE}/${tenant.key}/delete`)).url).toBe(`${CONSOLE}/login`);
  expect(
    (
      await stranger.submit(`${CONSOLE}/login`, {
        token: VARIABLES.ADMIN_TOKEN,
        next: new URL(url).searchParams.get("next"),
      })
    ).url,
  ).toBe(page);

  const headers = { Cookie: stranger.cookieHeader(CONSOLE) };
  expect(headers.Cookie).toMatch(/^__Host-samlgate-console=v1\./);
  expect(await newBrowser().status(`${BASE_URL}/api/v1/orgs`, { headers })).toBe(401);
  expect(
    await newBrowser(sendWith({ ADMIN_TOKEN: "another token that is long enough too" })).status(page, { headers }),
  ).toBe(303);
  expect(await newBrowser(sendWith({ ADMIN_URL: "" })).status(page, { headers })).toBe(404);
  expect(await stranger.status(`${CONSOLE}/${tenant.key}/saml/metadata`)).toBe(404);
  advance(HOUR);
  expect(await stranger.status(page)).toBe(303);
});

test.each(["//evil.example", "https://evil.example", "/\\evil.example"])(
  "signing in never leads to %s",
  async (next) => {
    expect((await newBrowser().submit(`${CONSOLE}/login`, { token: VARIABLES.ADMIN_TOKEN, next })).url).toBe(
      `${CONSOLE}/`,
    );
  },
);

test.each([BASE_URL, "https://acme.ghe.com", "null", ""])("a form from the origin %j does nothing", async (Origin) => {
  const tenant = await createTenant();
  const page = await (await operator()).submit(
    `${CONSOLE}/${tenant.key}/delete`,
    {},
    { Origin, "Content-Type": "application/json" },
  );
  expect([page.status, page.code, (await api("GET", tenant.key)).status]).toEqual([403, "cross_origin", 200]);
});

test("trying new settings breaks nothing and makes no session, until they go live", async () => {
  const tenant = await createTenant();
  const [admin, person] = [await operator(), await tenant.signedIn()];
  const here = `${CONSOLE}/${tenant.key}`;
  await submitAfresh(admin, `${here}/setup/idp`, byHand(successor));

  const refused = await admin.answer(successor, await admin.submit(`${here}/test`), { audience: "urn:<other>" });
  expect(refused.text).toMatch(/was refused.*another audience.*urn:&lt;other&gt;/s);
  const passed = await admin.answer(successor, await admin.submit(`${here}/test`), { nameId: "tester" });
  expect(passed.text).toMatch(/worked.*ends every session.*24 hours, the default/s);
  expect((await newBrowser().open(passed.url)).url).toContain("/login");

  expect([await admin.status(tenant.url), await person.status(tenant.url)]).toEqual([401, 200]);
  expect((await tenant.api("GET", "members")).body.items).toMatchObject([{ nameId: "mona" }]);
  expect((await newBrowser().signIn(tenant.url, successor)).code).toBe("bad_signature");
  await submitAfresh(admin, `${here}/live`, {}, `${here}/setup/test`);
  expect([(await newBrowser().signIn(tenant.url, successor)).status, await person.status(tenant.url)]).toEqual([
    200, 401,
  ]);
});

test("the answer to a test cannot be turned into a sign-in", async () => {
  const tenant = await createTenant();
  const admin = await operator();
  const { sent } = await admin.submit(`${CONSOLE}/${tenant.key}/test`);
  expect((await admin.answer(idp, { sent: { ...sent, relayState: sent.id.slice(1) } })).code).toBe("unknown_request");
});

test("a new tenant is tested before KV has heard of it", async () => {
  const slug = unique();
  const admin = await operator();
  await admin.submit(`${CONSOLE}/new`, { shape: "subdomain", slug });
  await submitAfresh(admin, `${CONSOLE}/enterprises/${slug}/setup/idp`, byHand(idp));
  const atIdp = await admin.submit(`${CONSOLE}/enterprises/${slug}/test`);
  admin.send = await anotherIsolate({ PUBLISHED: { get: async () => null } });
  expect((await admin.answer(idp, atIdp)).text).toContain("The test sign-in worked");
  expect((await env.PUBLISHED.get(`tenant:enterprises/${slug}`, "json")).idp).toBe(null);
});

test("adding a tenant never replaces one, and a save through the API discards a draft", async () => {
  const tenant = await createTenant({ name: "Live" });
  const admin = await operator();
  const again = await admin.submit(`${CONSOLE}/new`, { shape: "orgs", slug: tenant.slug, name: "Typed" });
  expect([again.status, fieldsOf(again).name, (await api("GET", tenant.key)).body.name]).toEqual([
    409,
    "Typed",
    "Live",
  ]);
  await submitAfresh(admin, `${CONSOLE}/${tenant.key}/setup/idp`, byHand(successor));
  await tenant.save();
  expect(
    (await submitAfresh(admin, `${CONSOLE}/${tenant.key}/live`, {}, `${CONSOLE}/${tenant.key}/setup/test`)).status,
  ).toBe(409);
});

test("the forms hold every setting: sent back untouched, they change nothing", async () => {
  const rules = {
    allow: { groups: ['a, "b" <c>', "d"], emailDomains: ["example.com"] },
    publicPaths: ["/health"],
    webSocketOrigins: ["https://friend.example"],
  };
  const tenant = await createTenant({
    name: "R&D",
    idp: {
      ...idp.settings,
      ssoBinding: "post",
      sloUrl: "https://idp.example.com/slo",
      sloResponseUrl: "https://idp.example.com/done",
      wantAuthnRequestsSigned: true,
    },
    ...rules,
    apps: [
      { url: `https://${unique()}.example.net`, origin: { service: "ECHO" }, ...rules },
      { url: `https://${unique()}.example.net`, origin: ORIGIN, allow: {} },
    ],
    subdomain: true,
    managedUsers: { shortcode: "octo", publishKeys: true, keysMaxAgeDays: 3 },
    attributes: { emails: "work" },
    groupSeparator: ", ",
    nameId: { format: "urn:example:format", isEmail: true, ignoreCase: true },
    inheritAccountsFrom: "urn:former",
    unsolicited: "refuse",
    requireEncryption: true,
    clockSkewSeconds: 0,
    sessionCacheSeconds: 0,
  });
  const admin = await operator();
  const url = `${CONSOLE}/${tenant.key}/setup/idp`;
  expect((await admin.submit(url, fieldsOf(await admin.open(url)))).url).not.toBe(url);
  const linked = async (path, pattern) => (await admin.open(`${CONSOLE}/${tenant.key}/${path}`)).text.match(pattern);
  const paths = [
    ...(await linked("apps", /apps\/[^"]+/g)),
    ...(await linked("settings", /settings\/(?!delete|backups)[^"]+/g)),
  ];
  expect(paths.length).toBeGreaterThan(7);
  for (const path of paths) expect([path, (await saveOn(admin, tenant, path)).status]).toEqual([path, 200]);
  expect((await admin.open(`${CONSOLE}/${tenant.key}/setup/test`)).text).toContain("What you see is what is live");
});

test("a rejected form keeps what was typed, and marks the field at fault", async () => {
  const tenant = await createTenant({ apps: [{ url: `https://${unique()}.example.net`, origin: ORIGIN }] });
  const admin = await operator();
  const typed = { "allow.groups": "</textarea>\nb", url: CONSOLE, origin: ORIGIN };
  const page = await saveOn(admin, tenant, "new-app", typed, "Add the app");
  expect([page.status, fieldsOf(page)]).toMatchObject([409, typed]);
  expect(page.text.match(/name="[^"]+"(?=[^>]*aria-invalid)/g)).toEqual(['name="url"']);
});

test("members are suspended, restored and unlinked, and what an IdP sends stays text on every page", async () => {
  const hostile = '"><img src=x>';
  const tenant = await createTenant({ name: hostile });
  const person = await tenant.signedIn({
    nameId: hostile,
    attributes: { full_name: hostile, emails: hostile, groups: hostile },
  });
  await newBrowser().arrive(tenant.url, idp, { nameId: `stranger${hostile}`, audience: hostile });
  const admin = await operator();
  const here = `${CONSOLE}/${tenant.key}`;
  const member = `${here}/members/${(await tenant.member(hostile)).id}`;
  for (const url of [
    `${CONSOLE}/?cursor=${tenant.key.slice(0, -1)}`,
    here,
    `${here}/members?q=${hostile}`,
    member,
    `${here}/audit`,
  ]) {
    const { status, text } = await admin.open(url);
    expect([url, status, text.includes("<img"), text.includes("&lt;img")]).toEqual([url, 200, false, true]);
  }
  expect((await admin.open(`${here}/audit?type=refusal`)).text).toContain("stranger&quot;&gt;&lt;img src=x&gt;");
  expect((await admin.submit(`${member}/suspend`)).text).toContain("is suspended");
  expect(await person.status(tenant.url)).toBe(401);
  expect((await admin.submit(`${member}/restore`)).text).not.toContain("is suspended");
  expect((await admin.submit(`${member}/unlink`)).text).toContain("No members yet");
});
