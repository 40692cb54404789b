/** Logout tokens. The first two tests are what the OpenID Foundation's Back-Channel Logout plan looks for. */

import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/base/time.ts";
import { deliver } from "../../src/protocol/saml/bindings.ts";
import { logoutRequest } from "../../src/protocol/saml/outgoing.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { advance, api, createTenant, idp, ORIGIN, unique } from "../support/gateway.ts";
import { rebind, storedIn, tenantObject, unreachable } from "../support/objects.ts";
import { createProvider, listening, MONA, newVisitor, receiveLogouts, scimOf, summary } from "../support/oidc.ts";
import { patchOf } from "../support/scim.ts";
import { actOnMona } from "../support/tokens.ts";

const withListeners = (settings) => createProvider({ wiki: listening("wiki"), chat: listening("chat"), ...settings });

test("discovery offers it, with sessions", async () => {
  const { metadata } = await createProvider();
  expect(metadata).toMatchObject({ backchannel_logout_supported: true, backchannel_logout_session_supported: true });
});

test("a sign-out that a client asks for sends a token with the ID token's sid", async () => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  const { browser, id_token, claims } = await provider.wiki.signIn();
  await browser.open(provider.endSessionUrl({ id_token_hint: id_token }));
  const [logout, ...more] = await taken();
  expect([logout.url, logout.method, more]).toEqual(["https://wiki.client.example/logout?from=us", "POST", []]);
  expect(logout.headers).toEqual({ "content-type": "application/x-www-form-urlencoded" });
  expect(logout.header).toMatchObject({ typ: "logout+jwt", alg: "RS256" });
  expect(logout.claims).toEqual({
    ...{ iss: provider.issuer, aud: "wiki", sub: claims.sub, sid: claims.sid, jti: expect.any(String) },
    ...{ iat: expect.closeTo(Date.now() / SECOND, -2), exp: expect.closeTo(logout.claims.iat + 120, -1) },
    events: { "http://schemas.openid.net/event/backchannel-logout": {} },
  });
  expect(await provider.events("code=back_channel")).toMatchObject([{ type: "sign_out", memberId: claims.sub }]);
});

async function logOutAtIdp({ url }, sessionIndex) {
  const nameId = { value: "mona", format: null, nameQualifier: null, spNameQualifier: null };
  const request = logoutRequest({ id: unique("_"), issuer: idp.entityId, now: Date.now() }, nameId, sessionIndex);
  await newVisitor().open((await deliver(request, { redirect: `${url}/saml/slo`, post: null }, null, idp.signer)).url);
}

test.each([
  ["our own sign-out", (provider, { browser }) => browser.submit(`${provider.url}/saml/logout`)],
  ["the IdP's logout", (provider) => logOutAtIdp(provider, "_s1")],
  ["the operator", (provider, { claims }) => provider.api("DELETE", `members/${claims.sub}/sessions/${claims.sid}`)],
  [
    "another person's sign-in",
    (provider, { browser }) => browser.signIn(`${provider.url}/sso?force=true`, idp, { nameId: "hubot" }),
  ],
])("a session that %s ends reaches every client that it was used at, and no other session", async (_name, end) => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  const first = await provider.wiki.signIn();
  await provider.chat.signIn({}, first.browser);
  await provider.wiki.signIn({}, newVisitor(), { sessionIndex: "_s2" });
  await end(provider, first);
  const { sub, sid } = first.claims;
  expect(summary(await taken())).toEqual([
    ["chat", sub, sid],
    ["wiki", sub, sid],
  ]);
});

test("signing out reaches the sessions that this browser had before it authenticated again", async () => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  const { browser, claims } = await provider.wiki.signIn();
  const later = await provider.chat.signIn({ prompt: "login" }, browser);
  await browser.submit(`${provider.url}/saml/logout`);
  expect(summary(await taken())).toEqual([
    ["chat", claims.sub, later.claims.sid],
    ["wiki", claims.sub, claims.sid],
  ]);
});

const provisioned = (change) => async (provider) => {
  const scim = await scimOf(provider);
  await change(scim, `Users/${(await scim("POST", "Users", { userName: "mona" })).id}`);
};

describe.each([
  ["revoking", (provider) => actOnMona(provider, "revoke")],
  ["suspending", (provider) => actOnMona(provider, "suspend")],
  ["unlinking", (provider) => actOnMona(provider, "unlink")],
  ["deactivating", provisioned((scim, user) => scim("PATCH", user, patchOf("replace", "active", false)))],
  ["deleting", provisioned((scim, user) => scim("DELETE", user))],
  ["ending all sessions", (provider) => provider.api("DELETE", "sessions")],
  ["requiring provisioning", (provider) => provider.save({ scim: { requireProvisioning: true } })],
  ["changing the IdP", (provider) => provider.save({ idp: { ...idp.settings, entityId: "urn:another" } })],
])("%s", (_name, shutOut) => {
  test("tells each client that the member has used, by sub and by sid, after our session has ended", async () => {
    const provider = await withListeners({ scim: {} });
    const taken = receiveLogouts(provider);
    const { sub, sid } = (await provider.wiki.signIn()).claims;
    advance(2 * DAY);
    await shutOut(provider);
    expect(summary(await taken())).toEqual([
      ["wiki", sub, undefined],
      ["wiki", sub, sid],
    ]);
  });
});

test("a rename ends the old name's sessions at the clients too", async () => {
  const provider = await withListeners({ scim: {} });
  const taken = receiveLogouts(provider);
  const { sub, sid } = (await provider.wiki.signIn()).claims;
  await provisioned((scim, user) => scim("PATCH", user, patchOf("replace", "userName", "lisa")))(provider);
  expect(summary(await taken())).toContainEqual(["wiki", sub, sid]);
});

test("a merge ends both members' sessions at the clients, each under the sub that it knows", async () => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  const from = (await provider.wiki.signIn({}, newVisitor(), { nameId: "mona.old" })).claims;
  const into = (await provider.chat.signIn()).claims;
  await provider.api("POST", `members/${from.sub}/merge`, { into: into.sub });
  expect(summary(await taken())).toEqual([
    ["chat", into.sub, undefined],
    ["chat", into.sub, into.sid],
    ["wiki", from.sub, undefined],
    ["wiki", from.sub, from.sid],
  ]);
  expect((await provider.wiki.signIn({}, newVisitor())).claims.sub).toBe(into.sub);
});

test("a member with a transient NameID is kept while a client may have to be told", async () => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  const { sub } = (await provider.wiki.signIn({}, newVisitor(), { nameId: "_t1", nameIdFormat: TRANSIENT })).claims;
  advance(8 * DAY + HOUR);
  await provider.runAlarm();
  await provider.api("DELETE", "sessions");
  expect(summary(await taken())).toEqual([["wiki", sub, undefined]]);
  for (const days of [90, 2]) {
    advance(days * DAY);
    await provider.runAlarm();
  }
  expect((await provider.api("GET", "members")).body.items).toEqual([]);
});

test("a revocation that has not reached the session yet already stops its codes", async () => {
  const provider = await withListeners();
  const { browser, claims } = await provider.wiki.signIn();
  const { code } = await provider.chat.ask(browser);
  await rebind(tenantObject(provider), unreachable("MEMBER"));
  expect((await provider.api("DELETE", `members/${claims.sub}/sessions`)).status).toBe(503);
  expect((await provider.chat.redeem(code)).body.error_description).toContain("has been revoked");
  await rebind(tenantObject(provider), {});
});

test("a client is remembered for 90 days, and one member's end is not another's", async () => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  await provider.chat.signIn();
  advance(2 * DAY);
  const { sub } = (await provider.wiki.signIn()).claims;
  await provider.wiki.signIn({}, newVisitor(), { nameId: "hubot" });
  advance(89 * DAY);
  await provider.runAlarm();
  await actOnMona(provider, "suspend");
  expect(summary(await taken())).toEqual([["wiki", sub, undefined]]);
});

test.each([
  ["an error", () => new Response(null, { status: 500 }), "the status 500"],
  ["a redirect", () => Response.redirect("https://chat.client.example/"), "the status 302"],
  ["no answer", () => Promise.reject(new Error("refused")), "no answer"],
])(
  "a token that gets %s is signed again and tried for a day, and holds up no other client",
  async (_name, refuse, why) => {
    const provider = await withListeners();
    const taken = receiveLogouts(provider, ({ aud }) =>
      aud === "wiki" ? refuse() : new Response(null, { status: 204 }),
    );
    const { browser, claims } = await provider.wiki.signIn();
    await provider.chat.signIn({}, browser);
    await browser.submit(`${provider.url}/saml/logout`);
    const first = await taken();
    expect(new Set(first.map((one) => one.claims.aud))).toEqual(new Set(["chat", "wiki"]));
    expect(await provider.events("code=back_channel_failed")).toMatchObject([
      { message: expect.stringContaining(why) },
    ]);

    advance(23 * HOUR);
    const [again] = await taken();
    expect(again.claims).toMatchObject({ aud: "wiki", iat: expect.closeTo(Date.now() / SECOND, -2) });
    expect(first.map((one) => one.claims.jti)).not.toContain(again.claims.jti);
    advance(2 * HOUR);
    expect(await taken()).toHaveLength(1);
    advance(HOUR);
    expect(await taken()).toEqual([]);
    expect(await provider.events("code=back_channel_abandoned")).toMatchObject([{ memberId: claims.sub }]);
  },
);

test("what is queued is in storage, goes once the client is back, and outlasts the client's removal", async () => {
  const provider = await withListeners();
  let status = 503;
  const taken = receiveLogouts(provider, () => new Response(null, { status }));
  const { browser, claims } = await provider.wiki.signIn();
  await provider.chat.signIn({}, browser);
  await browser.submit(`${provider.url}/saml/logout`);
  await taken();
  expect(await storedIn(tenantObject(provider))).toMatch(/"client":"chat".*"tries":[1-9]/);
  await provider.save({ oidc: { clients: provider.oidc.clients.slice(0, 1) } });
  await taken();
  status = 200;
  advance(MINUTE);
  expect(summary(await taken())).toEqual([
    ["chat", claims.sub, undefined],
    ["chat", claims.sub, claims.sid],
    ["wiki", claims.sub, claims.sid],
  ]);
  advance(HOUR);
  expect(await taken()).toEqual([]);
  expect(await storedIn(tenantObject(provider))).not.toMatch(/"(client|name)":"chat/);
});

test("deleting the tenant leaves nothing of who used which client, once the clients have been told", async () => {
  const provider = await withListeners();
  const taken = receiveLogouts(provider);
  const { claims } = await provider.wiki.signIn();
  await actOnMona(provider, "suspend");
  await api("DELETE", `${provider.key}?purge=true`);
  await taken();
  expect(await storedIn(tenantObject(provider))).not.toContain(claims.sub);
});

describe("a URI within an app", () => {
  const originHeaders = { "X-Origin-Key": { secret: "ORIGIN_WIKI" }, "Remote-User": { claim: "sub" } };
  async function deliveredTo(provider, bindings) {
    const taken = receiveLogouts(provider);
    await rebind(tenantObject(provider), { ORIGIN_WIKI: "the key", ...bindings });
    const { browser } = await provider.wiki.signIn({}, newVisitor(), MONA);
    await browser.submit(`${provider.url}/saml/logout`);
    return (await taken())[0];
  }

  test("of this tenant's goes to its origin, with its secret headers and nobody's identity", async () => {
    const host = `${unique()}.example.net`;
    const apps = [{ url: `https://${host}`, origin: ORIGIN, originHeaders }];
    const provider = await createProvider({ apps, wiki: { backChannelLogoutUri: `https://${host}/out?a=1` } });
    const { url, headers } = await deliveredTo(provider);
    expect(url).toBe(`${ORIGIN}/out?a=1`);
    expect(headers).toMatchObject({
      "x-origin-key": "the key",
      "x-forwarded-host": host,
      "x-forwarded-proto": "https",
    });
    expect(headers).not.toHaveProperty("remote-user");
  });

  test("in another Worker goes through its service binding", async () => {
    const url = `https://${unique()}.example.net`;
    const apps = [{ url, origin: { service: "ECHO" } }];
    const provider = await createProvider({ apps, wiki: { backChannelLogoutUri: `${url}/out` } });
    const ECHO = { fetch: (to, init) => fetch(`${to}?bound`, init) };
    expect((await deliveredTo(provider, { ECHO })).url).toBe(`${url}/out?bound`);
  });

  test("of an organization whose IdP goes out of use still gets tokens that it can verify", async () => {
    const enterprise = await createTenant({ idp: undefined, origin: undefined }, "enterprises");
    const url = `https://${unique()}.example.net`;
    const provider = await createProvider({
      enterprise: enterprise.slug,
      apps: [{ url, origin: ORIGIN }],
      wiki: { backChannelLogoutUri: `${url}/out` },
    });
    const taken = receiveLogouts(provider);
    const { sub } = (await provider.wiki.signIn()).claims;
    await enterprise.save({ idp: idp.settings });
    expect(await taken()).toMatchObject(Array(2).fill({ url: `${ORIGIN}/out`, claims: { sub } }));
  });

  test("of another tenant's gets neither its origin nor its secrets", async () => {
    const url = `https://${unique()}.example.net`;
    await createTenant({ apps: [{ url, origin: ORIGIN, originHeaders }] });
    const sent = await deliveredTo(await createProvider({ wiki: { backChannelLogoutUri: `${url}/out` } }));
    expect([sent.url, Object.keys(sent.headers)]).toEqual([`${url}/out`, ["content-type"]]);
  });
});
