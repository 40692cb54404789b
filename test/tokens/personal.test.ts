import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { Browser } from "../support/browser.ts";
import { advance, apiElsewhere, createTenant, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";
import { bearer, confirm, makePersonalToken, ownTokens } from "../support/tokens.ts";

const post = (browser, { url }, body = {}, headers = {}) =>
  ownTokens(browser, url, { method: "POST", body: { name: "Laptop", apps: [url], ...body }, headers });

async function confirmed(settings = {}, facts = {}) {
  const tenant = await createTenant({ tokens: {}, ...settings });
  const browser = newBrowser();
  return { tenant, browser, page: await confirm(browser, tenant.url, idp, facts) };
}

test("while tokens are off, the path is the app's and the profile has no link", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  expect((await browser.open(`${tenant.url}/saml/tokens`)).json.url).toContain("/saml/tokens");
  expect((await browser.open(`${tenant.url}/saml/session`)).text).not.toContain("/saml/tokens");
  await tenant.save({ tokens: {} });
  expect((await browser.open(`${tenant.url}/saml/session`)).text).toContain(`href="${tenant.url}/saml/tokens"`);
});

test("the page makes a token, shows it once, lists it and revokes it", async () => {
  const { tenant, browser } = await confirmed();
  const url = `${tenant.url}/saml/tokens`;
  const made = await browser.submit(url, { name: "<b>Laptop</b>", apps: tenant.url, expiresInDays: "7" });
  const [token] = /sgp_\w+/.exec(made.text);
  expect(made.headers.get("Cache-Control")).toBe("no-store, no-transform");
  expect(made.text).toContain(`curl -H &quot;Authorization: Bearer ${token}&quot; ${tenant.url}/`);
  expect(made.text).toContain("git clone https://token@sso.example.com/");
  expect((await send(tenant.url, { headers: bearer(token) })).status).toBe(200);

  const listed = await browser.open(url);
  expect(listed.text).toContain("&lt;b&gt;Laptop");
  expect(listed.text).toContain("Last used");
  expect(listed.text).not.toContain(token);
  const after = await browser.submit(url, { revoke: /name="revoke" value="(\w+)"/.exec(listed.text)[1] });
  expect(after.text).toContain("You have none.");
  expect((await send(tenant.url, { headers: bearer(token) })).status).toBe(401);
  const actor = { type: "member", id: (await tenant.member()).id };
  expect(await tenant.events("type=token")).toMatchObject([
    { code: "revoked", actor },
    { code: "created", actor, memberId: actor.id },
  ]);
});

test("a form with a mistake comes back as it was typed", async () => {
  const { tenant, browser } = await confirmed();
  const page = await browser.submit(`${tenant.url}/saml/tokens`, { name: "Build box", expiresInDays: "12" });
  expect(page.status).toBe(400);
  expect(page.text).toMatch(/Choose at least one app.*value="Build box".*value="12"/s);
});

describe("making one needs a forced sign-in in the last ten minutes", () => {
  test("an ordinary sign-in lists tokens, and is told where to confirm", async () => {
    const tenant = await createTenant({ tokens: {} });
    const browser = await tenant.signedIn();
    expect(await ownTokens(browser, tenant.url)).toEqual({ status: 200, body: { items: [] } });
    const { status, body } = await post(browser, tenant);
    expect(status).toBe(401);
    const atIdp = await browser.open(body.signInUrl);
    expect(atIdp.sent.xml).toContain('ForceAuthn="true"');
    expect((await browser.answer(idp, atIdp)).text).toContain("Make token");
    expect((await post(browser, tenant)).status).toBe(201);
  });

  test("it lasts ten minutes, and only in the browser that made it", async () => {
    const { tenant, browser } = await confirmed();
    expect((await post(await tenant.signedIn(), tenant)).status).toBe(401);
    advance(9 * MINUTE);
    expect((await post(browser, tenant)).status).toBe(201);
    advance(MINUTE);
    expect((await post(browser, tenant)).status).toBe(401);
  });

  test("an unsolicited response does not count, even with a forced attempt's RelayState", async () => {
    const tenant = await createTenant({ tokens: {}, unsolicited: "accept" });
    const browser = newBrowser();
    const { sent } = await browser.open(`${tenant.url}/sso?force=true`);
    await browser.open(`${tenant.url}/saml/consume`, Browser.fromIdp(await idp.respond(tenant.url), sent.relayState));
    expect((await ownTokens(browser, tenant.url)).status).toBe(200);
    expect((await post(browser, tenant)).status).toBe(401);
  });

  test("an IdP that ignores ForceAuthn ends on a page that says so", async () => {
    const old = `AuthnInstant="${new Date(Date.now() - HOUR).toISOString()}"`;
    const editAssertion = (xml) => xml.replace(/AuthnInstant="[^"]+"/, old);
    const { tenant, browser, page } = await confirmed({}, { editAssertion });
    expect([page.status, page.text]).toEqual([200, expect.stringContaining("did not ask you to sign in again")]);
    expect((await post(browser, tenant)).status).toBe(401);
  });
});

test("only apps that admit the member are offered or accepted, in the enterprise and its organizations", async () => {
  const [open, closed] = [unique(), unique()].map((name) => `https://${name}.example.com`);
  const apps = [
    { url: open, origin: ORIGIN },
    { url: closed, origin: ORIGIN, allow: { groups: ["finance"] } },
  ];
  const enterprise = await createTenant({ tokens: {}, apps, origin: undefined }, "enterprises");
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
  const stranger = await createTenant({ tokens: {} });
  const browser = newBrowser();
  const page = await confirm(browser, enterprise.url, idp);
  expect([...page.text.matchAll(/name="apps" value="([^"]+)"/g)].map(([, url]) => url)).toEqual([
    open,
    organization.url,
  ]);

  for (const app of [closed, enterprise.url, stranger.url, `${open}/path`, "https://nowhere.example", "wiki"]) {
    expect(await post(browser, enterprise, { apps: [open, app] })).toMatchObject({
      status: 400,
      body: { errors: [{ field: "apps[1]" }] },
    });
  }
  const { body } = await post(browser, enterprise, { apps: [`${open}/`, organization.url] });
  expect(body.apps).toEqual([open, organization.url]);
  for (const app of body.apps) expect((await send(app, { headers: bearer(body.token) })).status).toBe(200);
});

test("a forced sign-in at an organization counts there, though it already had a session from its enterprise", async () => {
  const enterprise = await createTenant({ tokens: {} }, "enterprises");
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
  const browser = await organization.signedIn();
  expect((await post(browser, organization)).status).toBe(401);
  await confirm(browser, organization.url, idp);
  expect((await post(browser, organization)).status).toBe(201);
});

test("bad input names its field and makes nothing", async () => {
  const { tenant, browser } = await confirmed({ tokens: { maxDays: 10 } });
  const mistakes = [
    ...["", " ", "a\nb", "x".repeat(101), 7].map((name) => ({ name })),
    ...[0, -1, 11, "7", null].map((expiresInDays) => ({ expiresInDays })),
    ...[[], tenant.url].map((apps) => ({ apps })),
    { kind: "admin" },
    { memberId: "another" },
  ];
  for (const mistake of mistakes) {
    const [field] = Object.keys(mistake);
    expect(await post(browser, tenant, mistake)).toMatchObject({ status: 400, body: { errors: [{ field }] } });
  }
  const raw = async (body) => (await ownTokens(browser, tenant.url, { method: "POST", body })).status;
  expect([await raw("{"), await raw("null"), await raw(" ".repeat(70_000))]).toEqual([400, 400, 413]);
  expect((await ownTokens(browser, tenant.url)).body.items).toEqual([]);
  const { body } = await post(browser, tenant);
  expect(Date.parse(body.expiresAt) - Date.parse(body.createdAt)).toBe(10 * DAY);
});

test("no other page, no token and no other member can make or revoke one", async () => {
  const wiki = `https://${unique()}.example.com`;
  const { tenant, browser } = await confirmed({ apps: [{ url: wiki, origin: ORIGIN }] });
  const { id, token } = (await post(browser, tenant)).body;
  const remove = (by, headers) => ownTokens(by, tenant.url, { method: "DELETE", path: `/${id}`, headers });
  for (const Origin of [wiki, "https://elsewhere.example", "null"]) {
    expect([(await post(browser, tenant, {}, { Origin })).status, (await remove(browser, { Origin })).status]).toEqual([
      403, 403,
    ]);
  }
  for (const by of [newBrowser(), browser]) expect((await post(by, tenant, {}, bearer(token))).status).toBe(401);

  const other = newBrowser();
  await makePersonalToken(other, tenant.url, idp, { name: "Hubot's" }, { nameId: "hubot" });
  expect((await ownTokens(other, tenant.url)).body.items).toMatchObject([{ name: "Hubot's" }]);
  expect([(await remove(other)).status, (await remove(browser)).status]).toEqual([404, 204]);
});

test("a session that this isolate still remembers makes no token once its member is revoked", async () => {
  const { tenant, browser } = await confirmed({ sessionCacheSeconds: 60 });
  await apiElsewhere("DELETE", `${tenant.key}/members/${(await tenant.member()).id}/sessions`);
  expect((await ownTokens(browser, tenant.url)).status).toBe(200);
  expect((await post(browser, tenant)).status).toBe(401);
});
