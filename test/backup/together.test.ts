import { expect, test } from "vitest";
import { errorOf, statusWith } from "../mcp/app.ts";
import { OBJECT_ID, scimTenant } from "../scim/client.ts";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { VARIABLES } from "../support/deployment.ts";
import { api, createTenant, idp, newBrowser, ORIGIN, send, sendWith, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { loseStorage, rebind, tenantObject } from "../support/objects.ts";
import { call, createProvider, newVisitor, receiveLogouts } from "../support/oidc.ts";
import { deleteAndRestore } from "../support/tenants.ts";
import { bearer } from "../support/tokens.ts";

/** An organization whose app has OAuth and a rule, in an enterprise that keeps its members and their grants. */
async function organizationIn(enterprise) {
  const app = `https://${unique()}.example.net`;
  const pathRules = [{ paths: ["/admin"], allow: { groups: ["admins"] } }];
  const apps = [{ url: app, origin: ORIGIN, oauth: { redirectUris: [] }, pathRules }];
  const organization = await createTenant({
    idp: undefined,
    enterprise: enterprise.slug,
    tokens: {},
    sessionCacheSeconds: 0,
    apps,
  });
  const request = { kind: "service", name: "CI", apps: [app], expiresInDays: 30 };
  const service = (await organization.api("POST", "tokens", request)).body.token;
  return { organization, app, service, client: new OAuthClient(send, app) };
}

test("without tokens, an organization's apps take none of those that its enterprise has kept", async () => {
  const enterprise = await createTenant({ tokens: {}, sessionCacheSeconds: 0 }, "enterprises");
  const { organization, app, service, client } = await organizationIn(enterprise);
  const grant = await client.connect(newBrowser(), idp);
  const opens = async () => [await statusWith(service, app), await statusWith(grant.access_token, app)];
  await deleteAndRestore(organization);
  expect(await opens()).toEqual([200, 200]);
  await deleteAndRestore(organization, { tokens: false });
  expect([await opens(), errorOf(await client.refresh(grant.refresh_token))]).toEqual([
    [401, 401],
    "400 invalid_grant",
  ]);
  expect(await statusWith((await client.connect(newBrowser(), idp)).access_token, app)).toBe(200);
});

test("a merge, a suspension and a restore of the enterprise each reach a grant for an organization's app", async () => {
  const settings = { kind: "enterprises", tokens: {}, sessionCacheSeconds: 0 };
  const enterprise = await createProvider({
    ...settings,
    wiki: { backChannelLogoutUri: "https://wiki.client.example/" },
  });
  const { organization, app, service, client } = await organizationIn(enterprise);
  const connect = async (nameId) => (await client.connect(newBrowser(), idp, { facts: { nameId } })).access_token;
  const subOf = async (nameId) => (await enterprise.wiki.signIn({}, newVisitor(), { nameId })).claims.sub;
  const [old, kept, first] = [await subOf("kim"), await subOf("lee"), await connect("kim")];
  const logouts = receiveLogouts(enterprise);
  const told = async () => (await logouts()).flatMap(({ claims }) => (claims.sid ? [] : claims.sub)).sort();

  await organization.api("POST", `members/${old}/suspend`);
  await organization.api("POST", `members/${old}/merge`, { into: kept });
  expect([await statusWith(first, app), await told()]).toEqual([401, [old, kept].sort()]);

  const parts = await takeBackup(api, enterprise.key);
  await deleteAndRestore(organization);
  await loseStorage(tenantObject(enterprise));
  await restoreBackup(api, parts, { tokens: true });
  for (const nameId of ["kim", "lee"]) expect((await newBrowser().signIn(app, idp, { nameId })).code).toBe("suspended");
  await enterprise.api("POST", `members/${kept}/restore`);
  const second = await connect("kim");
  const atRule = async (token) => (await call(`${app}/admin`, { headers: bearer(token) })).status;
  expect([await subOf("kim"), await statusWith(first, app), await statusWith(second, app)]).toEqual([kept, 401, 200]);
  expect([await statusWith(service, app), await atRule(service), await atRule(second)]).toEqual([200, 403, 403]);
});

test("after a merge and a restore, a new hire under the detached user's name gets nobody's ID", async () => {
  const tenant = await scimTenant({ scim: { externalIdIsStable: true } });
  const [detached] = [await tenant.user("kim", { externalId: "1" }), await tenant.user("lee", { externalId: "2" })];
  for (const nameId of ["kim", "lee"]) await tenant.signedIn({ nameId });
  const [old, kept] = [(await tenant.member("kim")).id, (await tenant.member("lee")).id];
  await tenant.set(detached, { active: false });
  expect((await tenant.api("POST", `members/${old}/merge`, { into: kept })).status).toBeLessThan(300);
  await deleteAndRestore(tenant);
  await tenant.set(detached, { active: true, externalId: "3" });
  for (const nameId of ["kim", "lee"]) await tenant.signedIn({ nameId });
  expect([old, kept]).not.toContain((await tenant.member("kim")).id);
  expect((await tenant.member("lee")).id).toBe(kept);
});

test("a deleted leaver's suspension and member ID come through a restore", async () => {
  const tenant = await scimTenant();
  const as = (objectId) => ({ nameId: "kim", attributes: { [OBJECT_ID]: objectId } });
  const leaver = await tenant.user("kim");
  await tenant.signedIn(as("a"));
  const { id } = await tenant.member("kim");
  await tenant.api("POST", `members/${id}/suspend`);
  await tenant.scim("DELETE", `Users/${leaver.id}`);
  await deleteAndRestore(tenant);
  expect(await tenant.refusal({ nameId: "kim" })).toBe("suspended");
  expect([await tenant.refusal(as("b")), await tenant.refusal({ ...as("a"), nameId: "kim2" })]).toEqual([
    null,
    "suspended",
  ]);
  await tenant.user("kim2", { externalId: "a" });
  expect((await tenant.api("GET", `members/${id}`)).body).toMatchObject({
    suspended: true,
    scimUser: { userName: "kim2" },
  });
});

test("a restore in the middle of two rotations keeps every key, and needs the old MASTER_KEY no longer", async () => {
  const MASTER_KEY = "another master key, which is long enough";
  const provider = await createProvider();
  for (const use of ["saml", "token", "oidc"])
    expect((await provider.api("POST", "keys", { use })).status).toBeLessThan(300);
  const keys = async () => (await api("GET", provider.key)).body.status.keys;
  const [before, { sub }] = [await keys(), (await provider.wiki.signIn()).claims];
  const rotating = sendWith({ MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY });
  await deleteAndRestore(provider, {}, (method, path, body) => api(method, path, body, rotating));
  await rebind(tenantObject(provider), { MASTER_KEY });
  const through = sendWith({ MASTER_KEY });
  const visitor = newBrowser((url, init) => (url.includes(".client.example/") ? new Response("") : through(url, init)));
  const { code } = await provider.wiki.ask(visitor);
  const { body } = await provider.wiki.redeem(code, {}, { through });
  expect([(await provider.verify(body.id_token)).payload.sub, await keys()]).toEqual([sub, before]);
});
