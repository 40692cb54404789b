/** Groups come from assertions, and SCIM takes someone out of one. */
import { runDurableObjectAlarm } from "cloudflare:test";
import { expect, test } from "vitest";
import { DAY, SECOND } from "../../src/base/time.ts";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { Browser } from "../support/browser.ts";
import { createToken } from "../support/calls.ts";
import { advance, api, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { storedIn, tenantObject } from "../support/objects.ts";
import { createProvider, scimOf } from "../support/oidc.ts";
import { asMembers, patchOf } from "../support/scim.ts";
import { bearer } from "../support/tokens.ts";
import { listed, scimTenant } from "./client.ts";

const ALL = ["admins", "id-7", "staff"];
const ASSERTED = { attributes: { groups: ALL } };

/** Mona is signed in, and SCIM has her in a group that the IdP asserts under both of its names. */
async function inGroup(settings = {}) {
  const tenant = await scimTenant({ sessionCacheSeconds: 0, ...settings });
  const user = await tenant.user("mona");
  const group = await tenant.group("admins", [user], { externalId: "id-7" });
  const browser = await tenant.signedIn(ASSERTED);
  const change = (op, of = group) => tenant.patch(of, { op, path: "members", value: listed(user) });
  return { tenant, user, group, browser, change, groups: async () => (await tenant.who(browser)).groups };
}

test.each([
  ["a PATCH that removes", ({ change }) => change("remove")],
  ["a PATCH that replaces", ({ tenant, group }) => tenant.set(group, { members: [] })],
  ["a PATCH that removes all", ({ tenant, group }) => tenant.patch(group, { op: "remove", path: "members" })],
  ["a PUT that also renames", ({ tenant, group }) => tenant.scim("PUT", `Groups/${group.id}`, { displayName: "new" })],
])("%s drops both of the group's names, until SCIM adds her again", async (_name, remove) => {
  const it = await inGroup({ allow: { groups: ["admins"] } });
  await remove(it);
  expect([await it.browser.status(it.tenant.url), await it.groups()]).toEqual([403, ["staff"]]);
  await it.change("add");
  expect([await it.browser.status(it.tenant.url), await it.groups()]).toEqual([200, ALL]);
});

test("a removal drops the names that the group had when she signed in, however often it was renamed since", async () => {
  const { tenant, browser, group, change, groups } = await inGroup({ allow: { groups: ["admins"] } });
  for (const name of ["second", "third"]) await tenant.set(group, { displayName: name, externalId: `id-${name}` });
  expect(await groups()).toEqual(ALL);
  await change("remove");
  expect([await browser.status(tenant.url), await groups()]).toEqual([403, ["staff"]]);
  await change("add");
  expect([await browser.status(tenant.url), await groups()]).toEqual([200, ALL]);
});

test.each([
  ["stays with her if she is in it", true, ["admins", "staff"]],
  ["goes if she is not in it", false, ["staff"]],
])("a former name that another group has taken %s", async (_name, isInIt, left) => {
  const { tenant, user, group, change, groups } = await inGroup();
  await tenant.set(group, { displayName: "former-admins" });
  const successor = await tenant.group("admins", isInIt ? [user] : []);
  await change("remove");
  expect(await groups()).toEqual(left);
  await change("remove", successor);
  expect(await groups()).toEqual(["staff"]);
});

test("a removal holds, and is in the audit log, when SCIM never listed her in the group", async () => {
  const { tenant, change, groups } = await inGroup();
  await change("remove", await tenant.group("staff"));
  expect(await groups()).toEqual(["admins", "id-7"]);
  expect(await tenant.events("code=group_changed")).toMatchObject([{ message: expect.stringContaining("mona") }]);
});

test("deleting a group drops nothing and gives nothing back, but a new group of that name can", async () => {
  const { tenant, user, group, change, groups } = await inGroup();
  await change("remove");
  for (const { id } of [group, await tenant.group("staff", [user])]) await tenant.scim("DELETE", `Groups/${id}`);
  expect(await groups()).toEqual(["staff"]);
  await tenant.group("admins", [user]);
  expect(await groups()).toEqual(["admins", "staff"]);
});

test("a newer assertion gives back what it names, and one that was on its way does not", async () => {
  const { tenant, change, groups } = await inGroup();
  const late = newBrowser();
  const { sent } = await late.open(tenant.url);
  const xml = await idp.respond(tenant.url, { inResponseTo: sent.id, ...ASSERTED });
  advance(SECOND);
  await change("remove");
  advance(SECOND);
  await tenant.signedIn({ attributes: { groups: ["id-7"] } });
  expect(await groups()).toEqual(["id-7"]);
  await late.open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml, sent.relayState));
  expect([(await tenant.who(late)).groups, await groups()]).toEqual(Array(2).fill(["id-7", "staff"]));
});

test("it holds through a merge, a change of groupsFrom and a restore", async () => {
  const { tenant, change } = await inGroup({ scim: { groupsFrom: "scim" } });
  await tenant.signedIn({ nameId: "mona.old" });
  advance(SECOND);
  await tenant.signedIn(ASSERTED);
  await change("remove");
  const { id } = await tenant.member("mona.old");
  await tenant.api("POST", `members/${(await tenant.member()).id}/merge`, { into: id });
  await tenant.save({ scim: {} });
  const parts = await takeBackup(api, tenant.key);
  await api("DELETE", `${tenant.key}?purge=true`);
  await restoreBackup(api, parts, { tokens: true });
  const groups = async () => (await tenant.api("GET", `members/${id}`)).body.groups;
  expect(await groups()).toEqual(["staff"]);
  await change("add");
  expect(await groups()).toEqual(ALL);
});

test("it outlasts the daily maintenance for as long as the value is asserted, and no longer", async () => {
  const { tenant, change } = await inGroup();
  const object = tenantObject(tenant);
  const afterAWhile = async () => {
    advance(8 * DAY);
    await runDurableObjectAlarm(object);
  };
  await change("remove");
  await afterAWhile();
  expect((await tenant.member()).groups).toEqual(["staff"]);
  await tenant.signedIn();
  await afterAWhile();
  expect(await storedIn(object)).not.toContain('"name":"admins"');
});

test("grants, tokens and clients lose the group too", async () => {
  const [url, allow] = [`https://${unique()}.example.net`, { groups: ["admins"] }];
  const apps = [{ url, origin: ORIGIN, oauth: {}, allow }];
  const provider = await createProvider({ scim: {}, tokens: {}, sessionCacheSeconds: 0, apps, wiki: { allow } });
  const scim = await scimOf(provider);
  const members = asMembers([(await scim("POST", "Users", { userName: "mona" })).id]);
  const group = await scim("POST", "Groups", { displayName: "admins", members });
  const { access_token, claims } = await provider.wiki.signIn({}, undefined, ASSERTED);
  const mcp = new OAuthClient(send, url);
  await mcp.register();
  const grant = await mcp.connect(newBrowser(), { respond: (to, facts) => idp.respond(to, { ...facts, ...ASSERTED }) });
  const request = { kind: "personal", name: "t", apps: [url], memberId: claims.sub, sessionSerial: Infinity };
  const personal = await createToken(tenantObject(provider), request);
  const statuses = async () => [
    await newBrowser().status(url, { headers: bearer(grant.access_token) }),
    await newBrowser().status(url, { headers: bearer(personal.secret) }),
    (await provider.userinfo(access_token)).status,
  ];
  expect(await statuses()).toEqual([200, 200, 200]);
  await scim("PATCH", `Groups/${group.id}`, patchOf("remove", "members", members));
  expect(await statuses()).toEqual([403, 403, 401]);
});
