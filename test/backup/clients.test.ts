/** What OpenID Connect and MCP clients find after a restore. */
import { expect, test } from "vitest";
import { connected, errorOf, statusWith } from "../mcp/app.ts";
import { api, idp, newBrowser, sendWith } from "../support/gateway.ts";
import { call, createProvider, receiveLogouts } from "../support/oidc.ts";
import { deleteAndRestore } from "../support/tenants.ts";

test("an OpenID Connect client keeps its secret, our keys and each sub, but none of its tokens", async () => {
  const provider = await createProvider();
  const { wiki, metadata } = provider;
  const [before, jwks] = [await wiki.signIn(), (await call(metadata.jwks_uri)).body];
  const { code } = await wiki.ask(before.browser);
  await deleteAndRestore(provider);
  expect([
    (await provider.userinfo(before.access_token)).status,
    (await wiki.refresh(before.refresh_token)).body.error,
    (await wiki.redeem(code)).body.error,
    (await call(metadata.jwks_uri)).body,
    (await wiki.signIn()).claims.sub,
  ]).toEqual([401, "invalid_grant", "invalid_grant", jwks, before.claims.sub]);
});

test("putting someone out after a restore reaches the clients that they used before it", async () => {
  const provider = await createProvider({ wiki: { backChannelLogoutUri: "https://wiki.client.example/logout" } });
  const { sub } = (await provider.wiki.signIn()).claims;
  const logouts = receiveLogouts(provider);
  await deleteAndRestore(provider);
  expect(await logouts(), "the deletion's own").toHaveLength(2);
  await provider.api("POST", `members/${sub}/suspend`);
  expect(await logouts()).toMatchObject([{ claims: { sub, aud: "wiki" } }]);
});

test("without tokens, a client's secret is gone", async () => {
  const provider = await createProvider();
  await deleteAndRestore(provider, { tokens: false });
  expect((await provider.wiki.refresh("any")).body.error).toBe("invalid_client");
});

test("new keys leave none of the old, not even those of a provider that was turned off", async () => {
  const provider = await createProvider();
  await provider.save({ oidc: undefined });
  const other = (...request) => api(request[0], request[1], request[2], sendWith({ MASTER_KEY: "x".repeat(32) }));
  await deleteAndRestore(provider, { newKeys: true, unsigned: true }, other);
  const { status, warnings } = (await other("GET", provider.key)).body;
  expect([status.keys.map(({ use }) => use), warnings.map(({ code }) => code)]).toEqual([
    ["saml", "token"],
    ["restored"],
  ]);
});

test("an MCP client's grant is gone, even once its member has signed in, and it can ask again", async () => {
  const { tenant, app, client, tokens, grants } = await connected({ sessionCacheSeconds: 0 });
  await deleteAndRestore(tenant);
  await tenant.signedIn();
  expect([
    await statusWith(tokens.access_token, app),
    errorOf(await client.refresh(tokens.refresh_token)),
    await grants(),
  ]).toEqual([401, "400 invalid_grant", []]);
  expect(await statusWith((await client.connect(newBrowser(), idp)).access_token, app)).toBe(200);
});
