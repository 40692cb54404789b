import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { decodeProtectedHeader } from "jose";
import { expect, test } from "vitest";
import { DAY, MINUTE } from "../../src/base/time.ts";
import { advance, api, createTenant, idp, sendWith, unique } from "../support/gateway.ts";
import { inStorage, rebind, storedIn, tenantObject } from "../support/objects.ts";
import { call, clientSettings, createProvider, newVisitor } from "../support/oidc.ts";
import { basic } from "../support/tokens.ts";

const errorWith = async ({ wiki }, secret) =>
  (await wiki.token({ grant_type: "none" }, { headers: basic(secret, "wiki") })).body.error;
const [GOOD, BAD] = ["unsupported_grant_type", "invalid_client"];

test("until oidc is set, its paths are the app's, and the tenant has no key for it", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  const paths = [".well-known/openid-configuration", "authorize", "token", "userinfo", "jwks", "end-session"];
  for (const path of paths) expect((await browser.open(`${tenant.url}/oidc/${path}`)).json.url).toContain(path);
  const returned = await newVisitor().signIn(`${tenant.url}/sso?return_to=${tenant.url}/oidc/token`, idp);
  expect(returned.url).toBe(`${tenant.url}/oidc/token`);

  const [before, after] = [await tenant.save(), await tenant.save({ oidc: {} })];
  expect([before, after].map(({ status }) => status.keys.map(({ use }) => use).join())).toEqual([
    "saml,token",
    "saml,token,oidc",
  ]);
  expect([before, after].map(({ serviceProvider }) => serviceProvider.oidcIssuer)).toEqual([
    undefined,
    `${tenant.url}/oidc`,
  ]);
  expect((await call(`${tenant.url}/oidc/token`)).headers.get("Allow")).toBe("POST");
});

test("an enterprise on a subdomain is a provider there, and its organizations are none", async () => {
  const provider = await createProvider({ subdomain: true });
  expect((await provider.wiki.signIn()).claims.iss).toBe(`https://${provider.slug}.ghe.com/${provider.key}/oidc`);
  const organization = await createTenant({ enterprise: provider.slug, oidc: {} });
  for (const path of [".well-known/openid-configuration", "authorize", "userinfo"]) {
    expect((await call(`${organization.url}/oidc/${path}`)).headers.get("X-Samlgate-Error")).toBe("unauthenticated");
  }
  expect((await organization.save()).warnings).toMatchObject([{ message: expect.stringContaining("idp, oidc") }]);
});

test.each([
  ["id", { id: "a b" }],
  ["id", { id: "chat" }],
  ["redirectUris", { redirectUris: [] }],
  ["redirectUris[0]", { redirectUris: ["http://wiki.example.com/"] }],
  ["redirectUris[0]", { redirectUris: ["https://wiki.example.com/#a"] }],
  ["redirectUris[0]", { redirectUris: ["https://*.example.com/"] }],
  ["redirectUris[0]", { redirectUris: ["https://wiki.example.com/ü"] }],
  ["redirectUris[0]", { redirectUris: ["https://me@wiki.example.com/"] }],
  ["redirectUris[0]", { redirectUris: ["javascript:alert(1)"] }],
  ["postLogoutRedirectUris[0]", { postLogoutRedirectUris: ["http://wiki.example.com/"] }],
  ["backChannelLogoutUri", { backChannelLogoutUri: "http://wiki.example.com/" }],
  ["secret", { secret: "mine" }],
])("a client's %s cannot be %j", async (field, changes) => {
  const oidc = { clients: [clientSettings("chat"), clientSettings("wiki", changes)] };
  const { status, body } = await api("PUT", `orgs/${unique()}`, { idp: idp.settings, oidc });
  expect([status, body.errors[0].field]).toEqual([400, `oidc.clients[1].${field}`]);
});

test("it needs an IdP of the tenant's own", async () => {
  expect((await api("PUT", `orgs/${unique()}`, { oidc: {} })).body.errors).toMatchObject([{ field: "oidc" }]);
});

test("two secrets of a client can be live, and only their hashes are kept", async () => {
  const provider = await createProvider();
  const { body: second } = await provider.newSecret("wiki");
  expect(second).toMatchObject({
    kind: "client",
    clientId: "wiki",
    expiresAt: null,
    token: expect.stringMatching(/^sgo_/),
  });
  expect((await provider.newSecret("wiki")).body.code).toBe("conflict");
  expect((await provider.newSecret("nobody")).body.errors).toMatchObject([{ field: "clientId" }]);
  expect([await errorWith(provider, provider.wiki.secret), await errorWith(provider, second.token)]).toEqual([
    GOOD,
    GOOD,
  ]);
  expect(await storedIn(tenantObject(provider))).not.toContain(second.token);

  await provider.api("DELETE", `tokens/${provider.wiki.secretId}`);
  const { body: third } = await provider.newSecret("wiki", { expiresInDays: 1 });
  expect([await errorWith(provider, provider.wiki.secret), await errorWith(provider, third.token)]).toEqual([
    BAD,
    GOOD,
  ]);
  advance(DAY);
  expect(await errorWith(provider, third.token)).toBe(BAD);
});

test("removing a client erases its secrets, so that a later one of that name does not inherit them", async () => {
  const provider = await createProvider();
  const { access_token } = await provider.wiki.signIn();
  await provider.save({ oidc: { clients: [clientSettings("chat")] } });
  expect((await provider.userinfo(access_token)).status).toBe(401);
  await provider.save();
  expect(await errorWith(provider, provider.wiki.secret)).toBe(BAD);
  expect((await provider.api("GET", "tokens?kind=client")).body.items).toMatchObject([{ clientId: "chat" }]);
  expect(await provider.events("type=token&code=revoked")).toHaveLength(1);
});

test.each([
  ["is removed", { clients: [clientSettings("chat")] }],
  ["goes with the oidc setting", undefined],
])("the codes and tokens of a client that %s do not pass to a later one of that name", async (_name, oidc) => {
  const provider = await createProvider();
  const { wiki } = provider;
  const { browser, access_token, refresh_token } = await wiki.signIn();
  const { code } = await wiki.ask(browser);
  await provider.save({ oidc });
  await provider.save();
  const headers = basic((await provider.newSecret("wiki")).body.token, "wiki");
  const answers = [
    await provider.userinfo(access_token),
    await wiki.token({ grant_type: "refresh_token", refresh_token }, { headers }),
    await wiki.redeem(code, {}, { headers }),
  ];
  expect(answers.map(({ body }) => body.error)).toEqual(["invalid_token", "invalid_grant", "invalid_grant"]);

  const later = await wiki.ask(browser);
  await provider.save({ oidc: { clients: [clientSettings("wiki", { name: "Renamed" })] } });
  expect((await wiki.redeem(later.code, {}, { headers })).status).toBe(200);
});

test("a change of the issuer is announced before it is saved", async () => {
  const { key, slug, oidc } = await createProvider({ kind: "enterprises" });
  const preview = async (changes) =>
    (await api("POST", `${key}/preview`, { idp: idp.settings, oidc, ...changes })).body.notices;
  expect(await preview({ subdomain: true })).toContainEqual({
    code: "issuer_changes",
    message: expect.stringContaining(`https://${slug}.ghe.com/${key}/oidc`),
  });
  expect((await preview({})).map(({ code }) => code)).not.toContain("issuer_changes");
});

test("a tenant whose setting was saved without a key says so, and gets one at the next save", async () => {
  const provider = await createProvider();
  await inStorage(tenantObject(provider), ({ kv }) => {
    kv.put("record", { ...kv.get("record"), oidcKeys: undefined });
  });
  await evictDurableObject(tenantObject(provider));
  await provider.api("DELETE", "sessions");
  const { body } = await provider.wiki.redeem((await provider.wiki.ask(newVisitor())).code);
  expect(body.error).toBe("temporarily_unavailable");
  expect(await provider.events("code=misconfigured")).toMatchObject([{ message: expect.stringContaining("no key") }]);
  await provider.save();
  expect((await provider.wiki.signIn()).claims.aud).toBe("wiki");
});

test("a new key is published before it signs, and the last one cannot be removed", async () => {
  const provider = await createProvider();
  const { status } = (await provider.api("POST", "keys", { use: "oidc" })).body;
  const [old, next] = status.keys.filter(({ use }) => use === "oidc").map(({ id }) => id);
  const signer = async () => decodeProtectedHeader((await provider.wiki.signIn()).id_token).kid;
  expect((await call(provider.metadata.jwks_uri)).body.keys.map(({ kid }) => kid)).toEqual([old, next]);
  expect(await signer()).toBe(old);
  advance(15 * MINUTE);
  expect(await signer()).toBe(next);
  expect((await provider.api("DELETE", `keys/${old}`)).status).toBe(204);
  expect((await provider.api("DELETE", `keys/${next}`)).body.code).toBe("conflict");
});

test("the key, the secrets and a refreshed token outlast a change of MASTER_KEY", async () => {
  const provider = await createProvider();
  const { refresh_token } = await provider.wiki.signIn();
  const MASTER_KEY = "the next master key, which is long enough";
  const during = { MASTER_KEY, MASTER_KEY_PREVIOUS: env.MASTER_KEY };
  const refresh = (token, variables) =>
    provider.wiki.token({ grant_type: "refresh_token", refresh_token: token }, { through: sendWith(variables) });
  await rebind(tenantObject(provider), during);
  await api("GET", provider.key, undefined, sendWith(during));
  const { body } = await refresh((await refresh(refresh_token, during)).body.refresh_token, { MASTER_KEY });
  expect((await provider.verify(body.id_token)).payload.aud).toBe("wiki");
});

test("a member's profile lists the clients that admit them", async () => {
  const provider = await createProvider({ wiki: { name: "<Wiki>" }, chat: { allow: { groups: ["others"] } } });
  const { text } = await (await provider.signedIn()).open(`${provider.url}/saml/session`);
  expect(text).toContain('<a href="https://wiki.client.example">&lt;Wiki&gt;</a>');
  expect(text).not.toContain("chat");
});
