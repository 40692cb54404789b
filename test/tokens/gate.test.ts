import { decodeJwt } from "jose";
import { describe, expect, test, vi } from "vitest";
import { DAY, SECOND } from "../../src/base/time.ts";
import { countSignatures } from "../support/crypto.ts";
import {
  advance,
  apiElsewhere,
  createTenant,
  idp,
  newBrowser,
  ORIGIN,
  send,
  sendWith,
  unique,
} from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { fail, intercepted } from "../support/objects.ts";
import { actOnMona, basic, bearer, confirm, makePersonalToken } from "../support/tokens.ts";

const MONA = { attributes: { emails: "mona@example.com", groups: ["staff", "git"] } };

async function setUp(settings = {}, request = {}) {
  const tenant = await createTenant({ tokens: {}, sessionCacheSeconds: 0, ...settings });
  const browser = newBrowser();
  const { id, token } = await makePersonalToken(browser, tenant.url, idp, request, MONA);
  return { tenant, browser, id, token, use: () => ask(tenant.url, bearer(token)) };
}

async function ask(url, headers, init = {}, through = send) {
  const response = await through(url, { headers, ...init });
  const text = await response.text();
  const seen = response.ok && text ? JSON.parse(text).headers : undefined;
  const claims = seen?.["x-samlgate-assertion"] && decodeJwt(seen["x-samlgate-assertion"]);
  return { status: response.status, headers: response.headers, text, seen, claims };
}

const serviceToken = async (tenant, apps = [tenant.url]) =>
  (await tenant.api("POST", "tokens", { kind: "service", name: "Backups", apps, expiresInDays: 30 })).body;

test("however a personal token arrives, the origin learns what it would from the session, and never the token", async () => {
  const { tenant, browser, id, token } = await setUp();
  const session = await ask(tenant.url, { Cookie: browser.cookieHeader(tenant.url) });
  const { sid: _, iat: __, exp: ___, auth_time: ____, acr: _____, ...same } = session.claims;
  expect(same.credential).toBe("session");
  const ways = [
    bearer(token),
    basic(token),
    basic("", token),
    { Authorization: `token ${token}` },
    { "X-Samlgate-Token": token },
  ];
  for (const headers of ways) {
    const { seen, claims, text } = await ask(tenant.url, headers);
    expect(claims).toMatchObject({ ...same, credential: "personal_token", sid: id });
    expect(seen).toMatchObject({ "x-forwarded-user": "mona", "x-forwarded-groups": "staff,git" });
    expect([seen.authorization, text.includes(token)]).toEqual([undefined, false]);
  }
});

test("the JWT for a personal token fetches the member's profile, until the token is revoked", async () => {
  const { tenant, id, use } = await setUp();
  const headers = bearer((await use()).seen["x-samlgate-assertion"]);
  const profile = await (await send(`${tenant.url}/saml/session`, { headers })).json();
  expect(profile).toMatchObject({ nameId: "mona", groups: ["staff", "git"], sessionId: id });
  await tenant.api("DELETE", `tokens/${id}`);
  expect((await send(`${tenant.url}/saml/session`, { headers })).status).toBe(401);
});

test("a service token is no member, and its apps are its whole grant", async () => {
  const wiki = `https://${unique()}.example.com`;
  const tenant = await createTenant({
    tokens: {},
    allow: {},
    apps: [{ url: wiki, origin: ORIGIN, allow: "everyone" }],
  });
  const { id, token } = await serviceToken(tenant);
  const { claims, seen } = await ask(tenant.url, bearer(token));
  expect(claims).toMatchObject({ sub: `service-token:${id}`, credential: "service_token", groups: [], emails: [] });
  expect([claims.member_id, seen["x-forwarded-user"]]).toEqual([undefined, claims.sub]);
  expect(await ask(wiki, bearer(token))).toMatchObject({
    status: 403,
    text: expect.stringContaining("not for this app"),
  });
});

test("no person can pass for a service token", async () => {
  const tenant = await createTenant({ tokens: {} });
  const page = await newBrowser().signIn(tenant.url, idp, {
    nameId: `service-token:${(await serviceToken(tenant)).id}`,
  });
  expect(page.code).toBe("forbidden");
});

test("an Authorization that is not ours passes", async () => {
  const { tenant, browser, token } = await setUp();
  const lookalike = `Bearer sgp_${"a".repeat(40)}`;
  const Cookie = browser.cookieHeader(tenant.url);
  const passed = async (Authorization, more) => (await ask(tenant.url, { Authorization, ...more })).seen?.authorization;
  for (const own of ["Bearer abc", basic("secret").Authorization, "Basic !", "Negotiate"]) {
    expect(await passed(own, { Cookie })).toBe(own);
  }
  expect(await passed(lookalike, { "X-Samlgate-Token": token })).toBe(lookalike);
  await tenant.save({ tokens: undefined });
  expect(await passed(lookalike, { Cookie })).toBe(lookalike);
});

test("no kind of token reaches an origin by a public path, a preflight or a second header", async () => {
  const { tenant, token } = await setUp({ publicPaths: ["/open"], forwardPreflights: true });
  const without = await createTenant({ publicPaths: ["/open"] });
  const others = [{ kind: "scim" }, { kind: "admin", scopes: ["read"] }].map((kind) =>
    tenant.api("POST", "tokens", { name: "A", ...kind }),
  );
  const secrets = [
    token,
    (await serviceToken(tenant)).token,
    ...(await Promise.all(others)).map(({ body }) => body.token),
  ];
  const upstream = vi.spyOn(globalThis, "fetch");
  const preflight = { Origin: "https://elsewhere.example", "Access-Control-Request-Method": "PUT" };
  for (const secret of secrets) {
    const twice = { Authorization: `Basic eDp5, ${basic(secret).Authorization}` };
    for (const headers of [bearer(secret), basic(secret), basic("x", secret), twice, { "X-Samlgate-Token": secret }]) {
      await ask(`${without.url}/open`, headers);
      await ask(`${tenant.url}/open`, headers);
      await ask(tenant.url, { ...headers, ...preflight }, { method: "OPTIONS" });
      await ask(tenant.url, { "X-Samlgate-Token": token, ...(headers.Authorization && headers) });
    }
  }
  const forwarded = upstream.mock.calls.map(
    ([{ headers }]) => headers.get("Authorization") ?? headers.get("X-Samlgate-Token"),
  );
  expect(forwarded).toEqual(Array(4 * 5 * 4).fill(null));
});

test("a bad token is 401, never a redirect or the cookie, and on a public path it is nobody", async () => {
  const { tenant, browser, token } = await setUp({ publicPaths: ["/open"] });
  const Cookie = browser.cookieHeader(tenant.url);
  const page = { Cookie, Accept: "text/html", "Sec-Fetch-Mode": "navigate" };
  const withoutObjects = sendWith(intercepted(fail));
  for (const headers of [bearer(token.slice(0, -1)), basic("sgs_junk"), { "X-Samlgate-Token": "junk" }]) {
    expect((await ask(tenant.url, { ...page, ...headers }, {}, withoutObjects)).status).toBe(401);
    expect(await ask(`${tenant.url}/open`, { Cookie, ...headers })).toMatchObject({ status: 200, claims: undefined });
  }
  expect((await ask(`${tenant.url}/open`, bearer(token))).claims.sub).toBe("mona");
  expect((await ask(tenant.url, bearer(token), {}, withoutObjects)).status).toBe(503);
});

test("Basic is offered only where tokens are on, and never to a browser", async () => {
  const [on, off] = [await createTenant({ tokens: {} }), await createTenant()];
  const challenge = async ({ url }, headers) => (await ask(url, headers)).headers.get("WWW-Authenticate");
  for (const headers of [{}, bearer("sgp_junk")]) {
    expect(await challenge(on, headers)).toBe('Basic realm="samlgate", Bearer realm="samlgate"');
    expect(await challenge(on, { ...headers, "Sec-Fetch-Mode": "cors" })).toBe('Bearer realm="samlgate"');
    expect(await challenge(on, { ...headers, "Sec-Fetch-Mode": "cors", "User-Agent": "node" })).toContain("Basic");
    expect(await challenge(off, headers)).toBe('Bearer realm="samlgate"');
  }
});

test("Basic credentials that a browser has remembered do not work from another site's page", async () => {
  const { tenant, token } = await setUp();
  const post = async (headers) => (await ask(tenant.url, headers, { method: "POST" })).status;
  const Origin = "https://elsewhere.example";
  expect([
    await post({ ...basic(token), Origin }),
    await post({ ...bearer(token), Origin }),
    await post(basic(token)),
  ]).toEqual([403, 200, 200]);
});

test("Basic credentials do not let another site's page open a WebSocket, even on a public path", async () => {
  const { tenant, token } = await setUp({ publicPaths: ["/open"] });
  const handshake = { Upgrade: "websocket", Origin: "https://elsewhere.example" };
  for (const url of [tenant.url, `${tenant.url}/open`]) {
    for (const password of [token, "sgp_junk"]) {
      expect((await ask(url, { ...handshake, ...basic(password) })).status).toBe(403);
    }
  }
});

test("someone who gives git a password is told where to make a token", async () => {
  const tenant = await createTenant({ tokens: {} });
  const { status, headers, text } = await ask(tenant.url, basic("hunter2", "mona"));
  expect([status, headers.get("Content-Type")]).toEqual([401, "text/plain; charset=utf-8"]);
  expect(text).toContain(`Make one at ${tenant.url}/saml/tokens`);
});

describe("a personal token follows its member", () => {
  test("it has their current groups, under the app's allow", async () => {
    const { tenant, use } = await setUp({ allow: { groups: ["git"] } });
    await use();
    await tenant.signedIn({ attributes: { groups: ["git", "ops"] } });
    expect((await use()).claims.groups).toEqual(["git", "ops"]);
    await newBrowser().signIn(tenant.url, idp, { attributes: { groups: ["ops"] } });
    expect(await use()).toMatchObject({ status: 403, text: expect.stringContaining("does not have access") });
  });

  test("it is erased when they are suspended", async () => {
    const { tenant, use } = await setUp();
    await actOnMona(tenant, "suspend");
    expect(await use()).toMatchObject({ status: 401, text: expect.stringContaining("revoked") });
    await actOnMona(tenant, "restore");
    expect((await use()).status).toBe(401);
  });

  test("it is paused until they sign in again at the URL that it gives, and then expires", async () => {
    const { use } = await setUp({ tokens: { maxDaysSinceSignIn: 5 } }, { expiresInDays: 7 });
    advance(5 * DAY);
    const paused = await use();
    expect([paused.status, paused.headers.get("Content-Type")]).toEqual([401, "text/plain; charset=utf-8"]);
    await newBrowser().signIn(/Sign in again at (\S+)/.exec(paused.text)[1], idp);
    expect((await use()).status).toBe(200);
    advance(2 * DAY);
    expect((await use()).text).toMatch(/expired at .*\nMake a new one at https:.*\/saml\/tokens/);
  });

  test.each([
    ["revoking them", (tenant) => actOnMona(tenant, "revoke")],
    ["unlinking them", (tenant) => actOnMona(tenant, "unlink")],
    [
      "a new IdP",
      async (tenant) => tenant.save({ idp: (await createIdp("urn:new")).settings, inheritAccountsFrom: idp.entityId }),
    ],
  ])("%s erases it", async (_name, change) => {
    const { tenant, use } = await setUp();
    const service = await serviceToken(tenant);
    await change(tenant);
    expect(await use()).toMatchObject({ status: 401, text: expect.stringContaining("revoked") });
    expect((await tenant.api("GET", "tokens")).body.items).toMatchObject([{ id: service.id }]);
  });

  test("signing out and ending all sessions leave it working, and turning tokens off pauses it", async () => {
    const { tenant, browser, use } = await setUp();
    await browser.submit(`${tenant.url}/saml/logout`);
    await confirm(browser, tenant.url, idp);
    expect((await tenant.api("DELETE", "sessions")).status).toBeLessThan(300);
    await tenant.save({ tokens: undefined });
    expect(await use()).toMatchObject({ status: 401, text: expect.stringContaining("turned off") });
    await tenant.save();
    expect((await use()).status).toBe(200);
  });
});

test("a warm request calls no store and signs nothing, and a revocation elsewhere holds within sessionCacheSeconds", async () => {
  const { tenant, id, token, use } = await setUp({ sessionCacheSeconds: 5 });
  const first = await use();
  const signatures = countSignatures();
  const withoutStores = sendWith({ ...intercepted(fail), PUBLISHED: { get: fail } });
  expect((await ask(tenant.url, bearer(token), {}, withoutStores)).seen).toEqual(first.seen);
  const lastUse = async () => (await tenant.api("GET", "tokens")).body.items[0].lastUsedAt;
  const recorded = await lastUse();
  advance(6 * SECOND);
  expect([(await use()).status, await lastUse(), signatures()]).toEqual([200, recorded, 0]);

  await apiElsewhere("DELETE", `${tenant.key}/tokens/${id}`);
  advance(5 * SECOND);
  expect((await use()).status).toBe(401);
});
