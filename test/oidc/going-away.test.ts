/** The last logout tokens of a client, an issuer or a tenant. Each is verified by what its issuer serves at that moment. */
import { env } from "cloudflare:workers";
import { expect, test, vi } from "vitest";
import { HOUR, MINUTE } from "../../src/base/time.ts";
import { restoreBackup, takeBackup, withSignatures } from "../support/backup.ts";
import { advance, api, createTenant, idp, ORIGIN, unique } from "../support/gateway.ts";
import { rebind, storedIn, tenantObject } from "../support/objects.ts";
import { call, clientSettings, createProvider, listening, receiveLogouts, summary } from "../support/oidc.ts";

const withoutIdp = await createTenant({ idp: undefined, origin: undefined }, "enterprises");
const WIKI = listening("wiki");
const withClients = (...clients) => ({ oidc: { clients } });
const remove = ({ key }) => api("DELETE", `${key}?purge=true`);
const joining = (changes) => async (provider) =>
  provider.save({ enterprise: (await createTenant({ origin: undefined }, "enterprises")).slug, ...changes });

test.each([
  ["removing the client", {}, (provider) => provider.save(withClients(clientSettings("chat")))],
  ["removing its URI", {}, (provider) => provider.save(withClients(clientSettings("wiki")))],
  ["removing oidc", {}, (provider) => provider.save({ oidc: undefined })],
  ["moving to a subdomain", { kind: "enterprises" }, (provider) => provider.save({ subdomain: true })],
  ["leaving a subdomain", { subdomain: true }, (provider) => provider.save({ subdomain: false })],
  ["joining an enterprise", {}, joining({})],
  ["giving up the IdP for an enterprise's", {}, joining({ idp: undefined, oidc: undefined })],
  ["its enterprise's first IdP", { enterprise: withoutIdp.slug }, () => withoutIdp.save({ idp: idp.settings })],
  ["deleting the tenant", {}, remove],
  ["deleting a tenant on a subdomain", { subdomain: true }, remove],
])("%s signs people out, under the issuer that the client knows", async (_name, settings, change) => {
  const provider = await createProvider({ wiki: WIKI, ...settings });
  const taken = receiveLogouts(provider);
  const { sub, sid } = (await provider.wiki.signIn()).claims;
  await change(provider);
  expect(summary(await taken())).toEqual([
    ["wiki", sub, undefined],
    ["wiki", sub, sid],
  ]);
  expect((await call(`${provider.issuer}/.well-known/openid-configuration`)).body).toEqual(provider.metadata);
});

test("a new URI signs nobody out, and neither does a save that is refused", async () => {
  const provider = await createProvider({ wiki: WIKI });
  const taken = receiveLogouts(provider);
  await provider.wiki.signIn();
  await provider.wiki.signIn({}, undefined, { nameId: "MONA" });
  await expect(provider.save({ oidc: undefined, nameId: { ignoreCase: true } })).rejects.toThrow("only in case");
  await provider.save(withClients(clientSettings("wiki", listening("elsewhere"))));
  expect(await taken()).toEqual([]);
});

test("a dead client delays no deletion, is tried for a day, and then nothing is left", async () => {
  const provider = await createProvider({ wiki: WIKI });
  const taken = receiveLogouts(provider, () => Promise.reject(new Error("refused")));
  const logged = vi.spyOn(console, "log");
  await provider.wiki.signIn();
  expect([(await remove(provider)).status, (await api("GET", provider.key)).status]).toEqual([204, 404]);
  await taken();
  advance(23 * HOUR);
  expect(await taken()).toHaveLength(1);
  for (const wait of [2 * HOUR, HOUR]) {
    advance(wait);
    await taken();
  }
  expect(logged).toHaveBeenCalledWith(expect.stringContaining("back_channel_abandoned"));
  expect((await call(provider.metadata.jwks_uri)).status).toBe(404);
  expect(await storedIn(tenantObject(provider))).toBe("");
});

test("the issuer's paths go back to the app once the last token has expired", async () => {
  const provider = await createProvider({ wiki: WIKI });
  const taken = receiveLogouts(provider);
  await provider.wiki.signIn();
  await provider.save({ oidc: undefined });
  await taken();
  expect(await provider.events("code=back_channel")).toHaveLength(2);
  advance(3 * MINUTE);
  await taken();
  expect((await call(provider.metadata.jwks_uri)).status).toBe(401);
});

test("an app that went with the tenant gets its tokens at its origin, and a new tenant of that name gets none", async () => {
  const url = `https://${unique()}.example.net`;
  const apps = [{ url, origin: ORIGIN, originHeaders: { "X-Origin-Key": { secret: "ORIGIN_WIKI" } } }];
  const provider = await createProvider({ apps, wiki: { backChannelLogoutUri: `${url}/out` } });
  let status = 503;
  const taken = receiveLogouts(provider, () => new Response(null, { status }));
  await rebind(tenantObject(provider), { ORIGIN_WIKI: "the key" });
  const { sub } = (await provider.wiki.signIn()).claims;
  await remove(provider);
  await provider.save({ apps: [{ url, origin: "https://another.internal.example.com" }] });
  await taken();
  await rebind(tenantObject(provider), { ORIGIN_WIKI: "its successor" });
  status = 200;
  advance(MINUTE);
  const expected = { url: `${ORIGIN}/out`, headers: { "x-origin-key": "the key" }, claims: { sub } };
  expect(await taken()).toMatchObject([expected, expected]);
  expect(await provider.events("code=back_channel")).toEqual([]);
  expect((await call(provider.metadata.jwks_uri)).body.keys).toHaveLength(2);
});

test("tokens that wait for a client outlast a change of MASTER_KEY", async () => {
  const url = `https://${unique()}.example.net`;
  const provider = await createProvider({
    apps: [{ url, origin: ORIGIN }],
    wiki: { backChannelLogoutUri: `${url}/out` },
  });
  let status = 503;
  const taken = receiveLogouts(provider, () => new Response(null, { status }));
  await provider.wiki.signIn();
  await remove(provider);
  await taken();
  const MASTER_KEY = "the next master key, which is long enough";
  await rebind(tenantObject(provider), { MASTER_KEY, MASTER_KEY_PREVIOUS: env.MASTER_KEY });
  advance(15 * MINUTE);
  await taken();
  await rebind(tenantObject(provider), { MASTER_KEY });
  status = 200;
  advance(15 * MINUTE);
  expect(await taken()).toHaveLength(2);
});

/** A deleted tenant whose client was down, and is owed tokens for someone who joined after the backup. */
async function deletedWithTokensOwed(deletion = remove) {
  const provider = await createProvider({ wiki: WIKI });
  let status = 503;
  const taken = receiveLogouts(provider, () => new Response(null, { status }));
  const parts = await takeBackup(api, provider.key);
  const { sub, sid } = (await provider.wiki.signIn()).claims;
  await deletion(provider);
  expect(await taken()).not.toEqual([]);
  async function expectOwedTokens() {
    await taken();
    status = 200;
    advance(15 * MINUTE);
    expect(summary(await taken())).toEqual([
      ["wiki", sub, undefined],
      ["wiki", sub, sid],
    ]);
    advance(3 * MINUTE);
    expect([await taken(), await env.PUBLISHED.get(`issuers:${provider.key}`)]).toEqual([[], null]);
  }
  return { provider, parts, expectOwedTokens };
}

const begin = (parts, choices) => restoreBackup(api, parts.slice(0, -1), choices);

test.each([
  ["a restore", ({ parts }) => restoreBackup(api, parts), 200],
  ["a restore with new keys", ({ parts }) => restoreBackup(api, parts, { newKeys: true }), 200],
  ["a restore that takes another's place", ({ parts }) => begin(parts).then(() => restoreBackup(api, parts)), 200],
  ["a restore that is cancelled", async ({ parts }) => api("DELETE", await begin(parts)), 404],
  ["a restore that is left idle", ({ parts }) => begin(parts).then(() => advance(2 * HOUR)), 404],
  ["a restore that gives way to a new tenant", ({ parts, provider }) => begin(parts).then(() => provider.save()), 200],
])("the deletion's waiting tokens outlast %s", async (_name, act, status) => {
  const deleted = await deletedWithTokensOwed();
  await act(deleted);
  await deleted.provider.runAlarm();
  await deleted.expectOwedTokens();
  expect((await api("GET", deleted.provider.key)).status).toBe(status);
  expect((await storedIn(tenantObject(deleted.provider))) === "").toBe(status === 404);
});

test.each([
  ["an undelete", ({ provider }) => provider.api("POST", "undelete")],
  ["a purge", ({ provider }) => remove(provider)],
  ["a restore in its place", ({ parts }) => restoreBackup(api, parts, { older: true })],
  ["a restore that is cancelled", async ({ parts }) => api("DELETE", await begin(parts, { older: true }))],
])("a shelved tenant's waiting tokens outlast %s", async (_name, act) => {
  const deleted = await deletedWithTokensOwed(({ key }) => api("DELETE", key));
  await act(deleted);
  await deleted.provider.runAlarm();
  await deleted.expectOwedTokens();
});

test("a backup cannot add to the tokens that are waiting", async () => {
  const { parts, expectOwedTokens } = await deletedWithTokensOwed();
  const rows = {
    table: "set_aside_former_clients",
    columns: ["name", "recipient", "keep_until"],
    rows: [["a", "{}", 1]],
  };
  await expect(restoreBackup(api, withSignatures([parts[0], rows]))).rejects.toThrow("No backup has a table named");
  await restoreBackup(api, parts);
  await expectOwedTokens();
});

test.each([
  ["BASE_URL", {}, "https://moved.example.com"],
  ["TENANT_DOMAIN", { subdomain: true }, "moved.example.com"],
  ["TENANT_DOMAIN", { subdomain: true }, ""],
])("a new %s signs people out once, under the issuer that the client knows", async (name, settings, value) => {
  const provider = await createProvider({ wiki: WIKI, ...settings });
  const taken = receiveLogouts(provider);
  const { sub, sid } = (await provider.wiki.signIn()).claims;
  await rebind(tenantObject(provider), { [name]: value });
  expect(summary(await taken())).toEqual([
    ["wiki", sub, undefined],
    ["wiki", sub, sid],
  ]);
  expect(await taken()).toEqual([]);
});

test("a new TENANT_DOMAIN signs nobody out of a tenant that has no subdomain", async () => {
  const provider = await createProvider({ wiki: WIKI });
  const taken = receiveLogouts(provider);
  await provider.wiki.signIn();
  await rebind(tenantObject(provider), { TENANT_DOMAIN: "moved.example.com" });
  expect(await taken()).toEqual([]);
});

test("after a new BASE_URL, a removal still reaches a client that knows only the new issuer", async () => {
  const provider = await createProvider({ wiki: WIKI });
  const issuer = `https://moved.example.com/${provider.key}/oidc`;
  const taken = receiveLogouts({ ...provider, verify: (token) => provider.verify(token, { issuer }) });
  const { sub, sid } = (await provider.wiki.signIn()).claims;
  await rebind(tenantObject(provider), { BASE_URL: "https://moved.example.com" });
  expect(await taken()).toEqual([]);
  await provider.api("POST", `members/${sub}/suspend`);
  expect(summary(await taken())).toEqual([
    ["wiki", sub, undefined],
    ["wiki", sub, sid],
  ]);
});
