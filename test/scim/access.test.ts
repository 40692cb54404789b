import { expect, test } from "vitest";
import { sha256Hex } from "../../src/base/hash.ts";
import { DAY, SECOND } from "../../src/base/time.ts";
import { checkToken, createToken } from "../support/calls.ts";
import { advance, anotherIsolate, api, newBrowser, send } from "../support/gateway.ts";
import { rebind, runAlarm, storedIn, tenantObject, unreachable } from "../support/objects.ts";
import { listed, OBJECT_ID, PATCH_OP, scimTenant } from "./client.ts";

const drain = async (tenant) => {
  for (const _pass of [1, 2]) await runAlarm(tenant);
};
const ASSERTED = { attributes: { full_name: "Asserted", emails: "asserted@example.com", groups: ["asserted"] } };
const SSH_KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/** Returns a function that gives the object's verdict on a new personal token of mona's. */
async function personalToken(tenant) {
  const request = {
    kind: "personal",
    name: "t",
    apps: [tenant.url],
    memberId: (await tenant.member()).id,
    sessionSerial: Infinity,
  };
  const { secret } = await createToken(tenantObject(tenant), request);
  return async () => {
    const { reason, holder } = await checkToken(tenantObject(tenant), "personal", sha256Hex(secret));
    return reason ?? holder.profile.groups;
  };
}

test("deactivation ends sessions at every edge, erases tokens and hides keys, and reactivation shows the keys again", async () => {
  const tenant = await scimTenant({ tokens: {}, subdomain: true, managedUsers: { publishKeys: true } });
  const browser = await tenant.signedIn({ attributes: { public_keys: SSH_KEY } });
  const [user, token] = [await tenant.user("mona"), await personalToken(tenant)];
  const keys = async () => (await send(`${tenant.url}/saml/keys/mona.keys`)).text();
  const elsewhere = Object.assign(newBrowser(await anotherIsolate()), { jars: browser.jars });
  expect([await elsewhere.status(tenant.url), await token(), await keys()]).toEqual([200, [], `${SSH_KEY}\n`]);

  await tenant.set(user, { active: false });
  expect(await browser.status(tenant.url)).toBe(401);
  advance(5 * SECOND);
  expect([await elsewhere.status(tenant.url), await token(), await tenant.refusal()]).toEqual([
    401,
    "revoked",
    "deprovisioned",
  ]);
  expect(await keys()).not.toContain(SSH_KEY);
  expect(await tenant.events("code=deactivated")).toMatchObject([
    { actor: { type: "idp", id: tenant.token.id }, nameId: "mona" },
  ]);

  await tenant.set(user, { active: true });
  advance(5 * SECOND);
  expect([await browser.status(tenant.url), await token(), await keys(), await tenant.refusal()]).toEqual([
    401,
    "revoked",
    `${SSH_KEY}\n`,
    null,
  ]);
});

test("deletion erases the person and frees the username, and they stay out until provisioned again", async () => {
  const tenant = await scimTenant({ tokens: {}, managedUsers: { shortcode: "acme" } });
  const attributes = { externalId: "oid", displayName: "Secret Name", emails: [{ value: "secret@example.com" }] };
  const user = await tenant.user("cat@example.com", attributes);
  const facts = { attributes: { [OBJECT_ID]: "oid" } };
  const browser = await tenant.signedIn(facts);
  const [{ memberId }, token] = [await tenant.who(browser), await personalToken(tenant)];
  await tenant.scim("DELETE", `Users/${user.id}`);
  expect([await browser.status(tenant.url), await token(), await tenant.members()]).toEqual([401, "revoked", []]);
  expect(await storedIn(tenantObject(tenant))).not.toMatch(/Secret Name|secret@|"oid"/);
  for (const again of [{}, { nameId: "CAT@example.com" }, { ...facts, nameId: "new" }])
    expect(await tenant.refusal(again)).toBe("deprovisioned");

  await tenant.scim("DELETE", `Users/${(await tenant.user("cat@example.org")).id}`);
  await tenant.user("cat@example.com", attributes);
  expect((await tenant.who(await tenant.signedIn(facts))).memberId).toBe(memberId);
});

test("the IdP cannot lift a suspension by provisioning, reactivating, renaming or deleting", async () => {
  const tenant = await scimTenant();
  await tenant.signedIn();
  const { id } = await tenant.member();
  await tenant.api("POST", `members/${id}/suspend`);
  const user = await tenant.user("mona");
  for (const change of [{ active: false }, { active: true }, { userName: "lisa" }]) {
    await tenant.set(user, change);
    expect(await tenant.refusal()).toBe("suspended");
  }
  await tenant.scim("DELETE", `Users/${user.id}`);
  await tenant.user("lisa");
  const [member] = await tenant.members();
  expect([member.suspended, await tenant.refusal({ nameId: "lisa" })]).toEqual([true, "suspended"]);
  await tenant.api("POST", `members/${member.id}/restore`);
  expect([member.id, await tenant.refusal({ nameId: "lisa" })]).toEqual([id, null]);
});

test("a suspension that only a NameID remembers is lifted by restoring the deleted member", async () => {
  const tenant = await scimTenant();
  const user = await tenant.user("cat", { externalId: "old" });
  await tenant.signedIn({ attributes: { [OBJECT_ID]: "old" } });
  const { id } = await tenant.member();
  await tenant.api("POST", `members/${id}/suspend`);
  await tenant.scim("DELETE", `Users/${user.id}`);
  expect(await tenant.refusal()).toBe("suspended");
  expect((await tenant.events("type=refusal"))[0].memberId).toBe(id);
  await tenant.api("POST", `members/${id}/restore`);
  await tenant.user("mona");
  expect(await tenant.refusal()).toBe(null);
});

test("restoring and unlinking lift no deactivation while SCIM is on, and nor does turning it off", async () => {
  const tenant = await scimTenant();
  const user = await tenant.user("cat", { externalId: "oid" });
  await tenant.signedIn({ attributes: { [OBJECT_ID]: "oid" } });
  await tenant.user("never", { active: false });
  await tenant.set(user, { active: false });
  const { id } = await tenant.member();
  const attempts = [
    () => tenant.api("POST", `members/${id}/restore`),
    () => tenant.api("DELETE", `members/${id}`),
    () => tenant.save({ scim: undefined }),
    () => advance(2 * DAY) ?? drain(tenant),
  ];
  for (const attempt of attempts) {
    await attempt();
    for (const nameId of ["mona", "cat", "never"]) expect(await tenant.refusal({ nameId })).toBe("deprovisioned");
  }
  await tenant.save();
  await tenant.set(user, { active: true });
  expect(await tenant.refusal({ attributes: { [OBJECT_ID]: "oid" } })).toBe(null);
});

test("SCIM owns the name and emails of those whom it provisions, while it is on", async () => {
  const tenant = await scimTenant();
  await tenant.save({ scim: undefined });
  const browser = await tenant.signedIn(ASSERTED);
  const asserted = { fullName: "Asserted", emails: ["asserted@example.com"], groups: ["asserted"] };
  await tenant.save({ scim: {} });
  await drain(tenant);
  expect(await tenant.who(browser)).toMatchObject(asserted);

  const emails = [{ value: "b@example.com" }, { value: "a@example.com", primary: true }];
  await tenant.group("scim", [await tenant.user("mona", { name: { givenName: "M", familyName: "C" }, emails })]);
  const owned = { ...asserted, fullName: "M C", emails: ["a@example.com", "b@example.com"] };
  expect([await tenant.who(browser), await tenant.who(await tenant.signedIn(ASSERTED))]).toMatchObject([owned, owned]);
  expect((await tenant.api("GET", "members?email=b@example.com")).body.items).toHaveLength(1);
  await tenant.save({ scim: undefined });
  expect(await tenant.who(await tenant.signedIn(ASSERTED))).toMatchObject(asserted);
});

test("groups reach sessions and tokens that exist, under the key that is chosen", async () => {
  const tenant = await scimTenant({ tokens: {}, sessionCacheSeconds: 0 });
  const [browser, stranger] = [
    await tenant.signedIn(ASSERTED),
    await tenant.signedIn({ ...ASSERTED, nameId: "other" }),
  ];
  const [user, token] = [await tenant.user("mona"), await personalToken(tenant)];
  const [group] = [await tenant.group("One", [user], { externalId: "1" }), await tenant.group("Two", [user])];
  const expectGroups = async (groups) =>
    expect([(await tenant.who(browser)).groups, await token()]).toEqual([groups, groups]);
  const save = (scim) => tenant.save({ scim }).then(() => drain(tenant));

  await save({ groupsFrom: "scim" });
  await expectGroups(["One", "Two"]);
  expect((await tenant.who(stranger)).groups).toEqual([]);
  await tenant.set(group, { displayName: "Uno" });
  await expectGroups(["Uno", "Two"]);
  await save({ groupsFrom: "scim", groupKey: "externalId" });
  await expectGroups(["1"]);
  await tenant.scim("DELETE", `Groups/${group.id}`);
  await expectGroups([]);
  await save(undefined);
  await expectGroups(["asserted"]);
});

test("requiring provisioning puts out those whom SCIM does not know, and they are counted first", async () => {
  const tenant = await scimTenant({ tokens: {}, sessionCacheSeconds: 0, allow: { groups: ["asserted"] } });
  const [stranger, known] = [await tenant.signedIn(ASSERTED), await tenant.signedIn({ ...ASSERTED, nameId: "known" })];
  await tenant.signedIn({ ...ASSERTED, nameId: "grouped" });
  const token = await personalToken(tenant);
  await tenant.user("known");
  await tenant.group("asserted", [await tenant.user("grouped")]);
  const { body: settings } = await api("GET", tenant.key);
  const losing = async (change) => {
    const { notices } = (await tenant.api("POST", "preview", { ...settings, scim: { ...settings.scim, ...change } }))
      .body;
    return Number.parseInt(notices.find(({ code }) => code === "access_lost")?.message ?? "0", 10);
  };
  expect([await losing({}), await losing({ requireProvisioning: true }), await losing({ groupsFrom: "scim" })]).toEqual(
    [0, 1, 2],
  );

  await tenant.save({ scim: { requireProvisioning: true } });
  await drain(tenant);
  expect([await stranger.status(tenant.url), await known.status(tenant.url)]).toEqual([401, 200]);
  expect([await token(), await tenant.refusal(ASSERTED)]).toEqual(["shut_out", "not_provisioned"]);
});

test("a personal token pauses when a rename leaves its member with no NameID", async () => {
  const tenant = await scimTenant({ tokens: {} });
  await tenant.signedIn();
  const [user, token] = [await tenant.user("mona"), await personalToken(tenant)];
  await tenant.set(user, { userName: "lisa" });
  expect(await token()).toBe("sign_in_due");
  await tenant.signedIn({ nameId: "lisa" });
  expect(await token()).toEqual([]);
});

const patchOf = (operation) => ({ schemas: [PATCH_OP], Operations: [operation] });

test.each([
  [
    "deactivation",
    ({ user }) => ["PATCH", `Users/${user.id}`, patchOf({ op: "replace", value: { active: false } })],
    200,
    401,
  ],
  ["deletion", ({ user }) => ["DELETE", `Users/${user.id}`, undefined], 404, 401],
  [
    "removal from a group",
    ({ user, group }) => [
      "PATCH",
      `Groups/${group.id}`,
      patchOf({ op: "remove", path: "members", value: listed(user) }),
    ],
    204,
    403,
  ],
])(
  "a %s is not acknowledged until it has reached the session, even when repeated",
  async (_what, requestFor, status, then) => {
    const tenant = await scimTenant({ scim: { groupsFrom: "scim" }, allow: { groups: ["Staff"] } });
    const user = await tenant.user("mona");
    const request = requestFor({ user, group: await tenant.group("Staff", [user]) });
    const browser = await tenant.signedIn();
    await rebind(tenantObject(tenant), unreachable("MEMBER"));
    for (const _try of [1, 2]) await tenant.scim(...request, 503);
    await rebind(tenantObject(tenant), {});
    await tenant.scim(...request, status);
    expect(await browser.status(tenant.url)).toBe(then);
  },
);
