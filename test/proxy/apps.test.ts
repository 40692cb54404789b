import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { HOUR } from "../../src/base/time.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { advance, createTenant, idp, newBrowser, send, unique, whoIs } from "../support/gateway.ts";

async function twoApps(settings = {}, reportsRules = {}) {
  const [wiki, reports] = [`https://${unique("wiki")}.example.net`, `https://${unique("reports")}.example.org`];
  const apps = [
    { url: wiki, origin: "https://wiki.internal.example" },
    { url: reports, origin: { service: "ECHO" }, ...reportsRules },
  ];
  return { wiki, reports, tenant: await createTenant({ apps, ...settings }) };
}

test.each([false, true])(
  "one trip to the IdP covers both apps, each with its own origin and audience (subdomain: %s)",
  async (subdomain) => {
    const { tenant, wiki, reports } = await twoApps({ subdomain }, {});
    const browser = newBrowser();
    const first = await browser.signIn(`${wiki}/a?b=c`, idp);
    const second = await browser.open(`${reports}/orgs/x/saml/metadata`);
    expect([first.url, first.json.url]).toEqual([`${wiki}/a?b=c`, "https://wiki.internal.example/a?b=c"]);
    expect(second.json.url).toBe(`${reports}/orgs/x/saml/metadata`);

    const keys = createLocalJWKSet(await (await send(`${tenant.url}/saml/jwks`)).json());
    const check = ({ json }, audience) =>
      jwtVerify(json.headers["x-samlgate-assertion"], keys, { issuer: tenant.url, audience });
    await Promise.all([check(first, wiki), check(second, reports)]);
    await expect(check(first, reports)).rejects.toThrow('"aud"');
    expect((await tenant.member()).sessions).toHaveLength(1);
  },
);

test("one app's cookie is worthless at another, and at the tenant's own host", async () => {
  const { tenant, wiki, reports } = await twoApps();
  const headers = { Cookie: (await tenant.signedIn({}, wiki)).cookieHeader(wiki) };
  const statuses = await Promise.all([wiki, reports, tenant.url].map((url) => newBrowser().status(url, { headers })));
  expect(statuses).toEqual([200, 401, 401]);
});

test("a hand-off is one-time, bound to its browser, and only within its tenant", async () => {
  const { tenant, wiki, reports } = await twoApps();
  const other = await createTenant();
  const [victim, attacker] = [await tenant.signedIn(), newBrowser()];
  const location = async (browser, url) => (await browser.step(url)).headers.get("Location");

  const lure = await location(attacker, wiki);
  expect((await (await other.signedIn()).open(lure.replace(tenant.slug, other.slug))).code).toBe("unknown_request");
  const finishUrl = await location(victim, lure);
  expect((await victim.open(finishUrl)).code).toBe("browser_mismatch");
  expect([(await attacker.open(finishUrl)).code, (await victim.open(lure)).code]).toEqual([
    "unknown_request",
    "unknown_request",
  ]);

  const own = await location(victim, await location(victim, wiki));
  expect((await victim.open(own.replace(wiki, reports))).code).toBe("unknown_request");
  expect([(await victim.open(own)).status, (await victim.open(own)).code]).toEqual([200, "unknown_request"]);
  expect(await attacker.status(wiki)).toBe(401);
});

test("return_to and RelayState may name an app", async () => {
  const { tenant, wiki } = await twoApps();
  expect((await newBrowser().signIn(`${tenant.url}/sso?return_to=${wiki}/x`, idp)).url).toBe(`${wiki}/x`);
  expect((await newBrowser().arrive(tenant.url, idp, {}, `${wiki}/x`)).url).toBe(`${wiki}/x`);
});

test.each(["at an app", "at the tenant", "by revocation"])(
  "signing out %s ends every app, even after a second sign-in",
  async (how) => {
    const { tenant, wiki, reports } = await twoApps();
    const browser = await tenant.signedIn({}, wiki);
    await browser.arrive(tenant.url, idp, {}, reports);
    if (how === "by revocation") await tenant.api("DELETE", `members/${(await tenant.member()).id}/sessions`);
    else await browser.submit(how === "at an app" ? `${wiki}/.samlgate/logout` : `${tenant.url}/saml/logout`);
    expect(await Promise.all([wiki, reports, tenant.url].map((url) => browser.status(url)))).toEqual([401, 401, 401]);
  },
);

test("an app's sign-out page leads on to the tenant's when only that has a session", async () => {
  const { tenant, wiki } = await twoApps();
  const page = await (await tenant.signedIn()).open(`${wiki}/.samlgate/logout`);
  expect([page.url, page.text.includes("Sign out?")]).toEqual([`${tenant.url}/saml/logout`, true]);
});

test("the 403 page says who you are, and switching account changes every app", async () => {
  const { tenant, wiki, reports } = await twoApps({}, { allow: { groups: ["admins"] } });
  const browser = await tenant.signedIn({ attributes: { emails: "<mona>@example.com" } }, wiki);
  const page = await browser.open(`${reports}/q`);
  expect([page.status, page.code, page.text.includes("&lt;mona&gt;@example.com")]).toEqual([403, "forbidden", true]);

  const [, action, switch_to] = /action="([^"]+)".*name="switch_to" value="([^"]+)"/.exec(page.text);
  const atIdp = await browser.submit(action, { switch_to });
  expect(atIdp.sent.xml).toContain('ForceAuthn="true"');
  expect((await browser.answer(idp, atIdp, { nameId: "hubot", attributes: { groups: "admins" } })).url).toBe(
    `${reports}/q`,
  );
  expect((await browser.open(wiki)).json.headers["x-forwarded-user"]).toBe("hubot");
});

test("someone else's sign-in in the same browser ends the first person's apps", async () => {
  const { tenant, wiki } = await twoApps();
  const browser = await tenant.signedIn({}, wiki);
  await browser.arrive(tenant.url, idp, { nameId: "hubot" });
  expect((await browser.open(wiki)).json.headers["x-forwarded-user"]).toBe("hubot");
});

test("a request that changes state is refused when its Origin is another tenant's", async () => {
  const [{ tenant, wiki }, neighbour] = [await twoApps({ subdomain: true }), await twoApps({ subdomain: true })];
  const browser = await tenant.signedIn();
  const from = (Origin, method = "POST") => browser.status(tenant.url, { method, headers: Origin ? { Origin } : {} });
  for (const origin of [
    new URL(neighbour.tenant.url).origin,
    neighbour.wiki,
    "https://sso.example.com",
    "https://console.example.com",
    "https://unused.ghe.com",
    "null",
  ]) {
    expect([origin, await from(origin), await from(origin, "DELETE"), await from(origin, "GET")]).toEqual([
      origin,
      403,
      403,
      200,
    ]);
  }
  for (const origin of [new URL(tenant.url).origin, wiki, undefined]) expect(await from(origin)).toBe(200);
  const hidden = { Origin: "null", "Sec-Fetch-Site": "same-origin" };
  expect(await browser.status(tenant.url, { method: "POST", headers: hidden })).toBe(200);
});

test.each(["together", "in turn"])(
  "tabs with transient NameIDs that finish %s all work, and one sign-out ends them all",
  async (how) => {
    const { tenant, wiki, reports } = await twoApps();
    const [browser, bystander] = [newBrowser(), await tenant.signedIn({ nameId: unique(), nameIdFormat: TRANSIENT })];
    const tabs = [];
    for (const atIdp of [await browser.open(wiki), await browser.open(reports)]) {
      tabs.push(browser.answer(idp, atIdp, { nameId: unique(), nameIdFormat: TRANSIENT }));
      if (how === "in turn") await tabs.at(-1);
    }
    await Promise.all(tabs);
    await browser.arrive(tenant.url, idp, { nameId: unique(), nameIdFormat: TRANSIENT });
    const statuses = () => Promise.all([browser.status(wiki), browser.status(reports), bystander.status(tenant.url)]);
    expect(await statuses()).toEqual([200, 200, 200]);
    await browser.submit(`${tenant.url}/saml/logout`);
    expect(await statuses()).toEqual([401, 401, 200]);
  },
);

test("no app stays signed in once the tenant's sign-out page says otherwise", async () => {
  const { tenant, wiki } = await twoApps();
  const [shortened, revoked] = [await tenant.signedIn({}, wiki), await tenant.signedIn({}, wiki)];
  await revoked.arrive(tenant.url, idp);
  const { memberId, sessionId } = await whoIs(revoked, tenant.url);
  await tenant.api("DELETE", `members/${memberId}/sessions/${sessionId}`);
  expect((await revoked.open(`${tenant.url}/saml/logout`)).text).toContain("Sign out?");
  await revoked.submit(`${tenant.url}/saml/logout`);
  expect([await revoked.status(wiki), await shortened.status(wiki)]).toEqual([401, 200]);

  await shortened.arrive(tenant.url, idp, { sessionNotOnOrAfter: Date.now() + HOUR });
  advance(HOUR);
  expect(await shortened.status(wiki)).toBe(401);
});
