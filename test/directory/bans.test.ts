/** Suspensions and removals: whom they bind, for how long, and what an operator can do about each. */
import { describe, expect, test } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { filtered, PATCH_OP, scimTenant } from "../scim/client.ts";
import { advance, api, createTenant, newBrowser, send } from "../support/gateway.ts";
import { bearer } from "../support/tokens.ts";
import { company, entra, first, MANAGED, MEMBER_ID, named, second, transient } from "./company.ts";

const another = (id) => expect.toSatisfy((other) => other !== id && /^[0-9a-f]{32}$/.test(other));
const uuid = () => crypto.randomUUID();

describe("someone else has this name now", () => {
  test.each([
    ["a persistent NameID", {}, () => named("sam")],
    ["a username", MANAGED, () => transient({ username: "sam" })],
  ])("frees %s, and leaves the member suspended", async (_what, settings, as) => {
    const tenant = await company(settings);
    const id = await tenant.idOf(as());
    await tenant.act(id, "suspend");
    expect([await tenant.idOf(as()), await tenant.act(id, "release-name")]).toEqual(["suspended", 204]);
    expect([await tenant.idOf(as()), (await tenant.show(id)).suspended]).toEqual([another(id), true]);
    expect(await tenant.events("code=released")).toMatchObject([{ memberId: id }]);
  });

  test("works on a deleted member, whose ID still keeps them out", async () => {
    const tenant = await company();
    const user = await tenant.user("sam", { externalId: "00u1" });
    const id = await tenant.idOf(named("sam"));
    await tenant.act(id, "suspend");
    await tenant.remove(user);
    await tenant.act(id, "release-name");
    await tenant.user("back", { externalId: "00u1" });
    expect([await tenant.idOf(named("sam")), await tenant.idOf(named("back"))]).toEqual([another(id), "suspended"]);
  });

  test("gives the newcomer the user that a suspended member's name had drawn", async () => {
    const tenant = await company();
    const id = await tenant.idOf(named("sam"));
    await tenant.act(id, "suspend");
    await tenant.moveTo(second);
    const user = await tenant.user("sam", { externalId: "00u2" });
    expect(await tenant.idOf(named("sam"))).toBe("suspended");
    await tenant.act(id, "release-name", { name: "SAM" });
    expect((await tenant.show(await tenant.idOf(named("sam")))).scimUser.id).toBe(user.id);
    expect(await tenant.show(id)).toMatchObject({ suspended: true, scimUser: null });
  });

  test("frees only the name that is given", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("kim"), await tenant.idOf(named("kim"))];
    await tenant.act(id, "suspend");
    await tenant.set(user, { userName: "lee" });
    await tenant.act(id, "release-name", { name: "kim" });
    expect([await tenant.idOf(named("kim")), await tenant.idOf(named("lee"))]).toEqual([another(id), "suspended"]);
  });

  test("is no way round the IdP's deactivation", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam"), await tenant.idOf(named("sam"))];
    await tenant.deactivate(user);
    expect([await tenant.act(id, "release-name"), await tenant.idOf(named("sam"))]).toEqual([409, "deprovisioned"]);
    expect(await tenant.act("nobody", "release-name")).toBe(404);
  });

  test("is refused for a deactivated member who is suspended too", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam"), await tenant.idOf(named("sam"))];
    await tenant.act(id, "suspend");
    await tenant.deactivate(user);
    expect([await tenant.act(id, "release-name", { name: "sam" }), await tenant.idOf(named("sam"))]).toEqual([
      409,
      "suspended",
    ]);
  });

  test("lets in a guest whose active user has a leaver's name as its email", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam@example.com"), await tenant.idOf(named("sam@example.com"))];
    await tenant.user("guest#EXT#", { emails: [{ value: "sam@example.com" }] });
    await tenant.deactivate(user);
    expect(await tenant.idOf(named("sam@example.com"))).toBe("deprovisioned");
    await tenant.act(id, "release-name", { name: "sam@example.com" });
    expect(await tenant.idOf(named("sam@example.com"))).toEqual(another(id));
  });

  test("is refused while the name is that of the active user who has the member's only ID", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam", { externalId: "00u1" }), await tenant.idOf(named("sam"))];
    await tenant.act(id, "suspend");
    expect(await tenant.act(id, "release-name", { name: "sam" })).toBe(409);
    await tenant.set(user, { userName: "lee" });
    expect(await tenant.act(id, "release-name", { name: "sam" })).toBe(204);
    expect([await tenant.idOf(named("lee")), await tenant.idOf(named("sam"))]).toEqual(["suspended", another(id)]);
  });

  test("is no way round a deactivation when the name is released from another member", async () => {
    const tenant = await company();
    const [user, other] = [await tenant.user("sam"), await tenant.idOf(named("kim"))];
    await tenant.idOf(named("sam"));
    await tenant.deactivate(user);
    await tenant.act(other, "release-name", { name: "sam" });
    expect([await tenant.idOf(named("sam")), await tenant.idOf(named("kim"))]).toEqual(["deprovisioned", other]);
  });
});

describe("restoring", () => {
  test("lifts a deletion, but not along with a suspension", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam"), await tenant.idOf(entra("sam", "one"))];
    await tenant.act(id, "suspend");
    await tenant.remove(user);
    const outcomes = [];
    for (const _time of [1, 2]) {
      await tenant.act(id, "restore");
      outcomes.push(await tenant.idOf(entra("sam", "one")));
    }
    expect(outcomes).toEqual(["deprovisioned", id]);
  });

  test("lifts no removal along with a suspension, even once SCIM is off", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam"), await tenant.idOf(named("sam"))];
    await tenant.deactivate(user);
    await tenant.act(id, "suspend");
    await tenant.save({ scim: undefined });
    await tenant.act(id, "restore");
    expect(await tenant.idOf(named("sam"))).toBe("deprovisioned");
  });

  test("under a name also takes that name from someone who is suspended, and from nobody else", async () => {
    const tenant = await company();
    const [kim, lee] = [await tenant.idOf(named("kim")), await tenant.idOf(named("lee"))];
    const [user, id] = [await tenant.user("sam"), await tenant.idOf(entra("sam", "one"))];
    for (const other of [kim, lee]) await tenant.act(other, "suspend");
    await tenant.remove(user);
    expect(await tenant.idOf(entra("kim", "one"))).toBe("deprovisioned");
    await tenant.act(id, "restore", { name: "kim" });
    expect([await tenant.idOf(entra("kim", "one")), await tenant.idOf(named("lee"))]).toEqual([id, "suspended"]);
    expect((await tenant.show(kim)).suspended).toBe(true);
  });

  test("under a name overrules an inactive user only if an active one has that name, and not for the old name", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam"), await tenant.idOf(entra("sam", "one"))];
    await tenant.deactivate(user);
    expect(await tenant.act(id, "restore", { name: "lee" })).toBe(409);
    expect(await tenant.idOf(entra("lee", "one"))).toBe("deprovisioned");
    const next = await tenant.user("lee");
    await tenant.act(id, "restore", { name: "lee" });
    expect([await tenant.idOf(entra("sam", "one")), await tenant.idOf(entra("lee", "one"))]).toEqual([
      "deprovisioned",
      id,
    ]);
    await tenant.deactivate(next);
    expect(await tenant.idOf(entra("lee", "one"))).toBe("deprovisioned");
  });

  test("under another user's name is refused for someone whose sign-ins have no ID", async () => {
    const tenant = await company();
    const [user, id] = [await tenant.user("sam", { externalId: "00u1" }), await tenant.idOf(named("sam"))];
    await tenant.deactivate(user);
    await tenant.user("lee", { externalId: "00u2" });
    expect(await tenant.act(id, "restore", { name: "lee" })).toBe(409);
    expect([(await tenant.show(id)).provisioning, await tenant.idOf(named("lee"))]).toEqual([
      "deactivated",
      another(id),
    ]);
  });

  test("gives nobody a suspended member whose name their user had for a while", async () => {
    const tenant = await company();
    const id = await tenant.idOf(named("sam"));
    await tenant.act(id, "suspend");
    const user = await tenant.user("kim");
    for (const userName of ["sam", "kim"]) await tenant.set(user, { userName });
    await tenant.act(id, "restore");
    expect(await tenant.idOf(named("kim"))).toEqual(another(id));
  });

  test("lets in a guest whom a removal did not mean, and the next removal reaches them again", async () => {
    const tenant = await company();
    const user = await tenant.user("team", { emails: [{ value: "sam@example.com" }] });
    const id = await tenant.idOf(named("sam@example.com"));
    await tenant.deactivate(user);
    expect(await tenant.show(id)).toMatchObject({ provisioning: "deactivated", onlyIdpCanRestore: false });
    await tenant.act(id, "restore");
    expect(await tenant.idOf(named("sam@example.com"))).toBe(id);
    await tenant.set(user, { active: true });
    await tenant.deactivate(user);
    expect(await tenant.idOf(named("sam@example.com"))).toBe("deprovisioned");
  });
});

describe("a user with no ID that may have passed to someone else", () => {
  async function start() {
    const tenant = await company({ scim: { groupsFrom: "scim" } });
    const user = await tenant.user("sam", { displayName: "Old" });
    await tenant.group("admins", [user]);
    const groupsOf = async (facts) => (await tenant.show(await tenant.idOf(facts))).groups;
    return { tenant, user, groupsOf };
  }

  test.each([
    ["Old", ["admins"]],
    ["New", []],
  ])("and comes back as %s before anyone has signed in has the groups %j", async (displayName, groups) => {
    const { tenant, user, groupsOf } = await start();
    await tenant.deactivate(user);
    await tenant.set(user, { active: true, displayName });
    expect(await groupsOf(entra("sam", "one"))).toEqual(groups);
  });

  test.each([
    ["one", ["admins", "hr"]],
    ["two", ["hr"]],
  ])("and was never inactive gives the object ID %s the groups %j", async (objectId, groups) => {
    const { tenant, user, groupsOf } = await start();
    await tenant.idOf(entra("sam", "one"));
    await tenant.set(user, { displayName: "New" });
    await tenant.group("hr", [user]);
    expect(await groupsOf(entra("sam", objectId))).toEqual(groups);
  });

  test.each([
    [{ active: true }, { displayName: "New" }],
    [{ displayName: "New" }, { active: true }],
  ])("and gets %j and then %j before anyone has signed in has no groups", async (...changes) => {
    const { tenant, user, groupsOf } = await start();
    await tenant.deactivate(user);
    for (const change of changes) await tenant.set(user, change);
    expect(await groupsOf(entra("sam", "one"))).toEqual([]);
  });

  test("keeps a new hire's own groups when their name is corrected before they sign in", async () => {
    const { tenant, user, groupsOf } = await start();
    await tenant.idOf(entra("sam", "one"));
    await tenant.deactivate(user);
    await tenant.set(user, { active: true, displayName: "Nwe" });
    await tenant.group("hr", [user]);
    await tenant.set(user, { displayName: "New" });
    expect(await groupsOf(entra("sam", "two"))).toEqual(["hr"]);
  });

  test("ends the access of whoever disputes it when it is renamed, as its removal would miss them", async () => {
    const { tenant, user } = await start();
    await tenant.idOf(entra("sam", "one"));
    const token = await tenant.tokenOf(entra("sam", "two"));
    await tenant.set(user, { userName: "lee" });
    expect(await token()).toBe(401);
  });

  test.each([
    ["a new IdP", (tenant) => tenant.moveTo(second, first)],
    ["forgetting the IDs", (tenant) => tenant.api("DELETE", "stable-ids")],
  ])("does not lead to the leaver's member after %s", async (_what, change) => {
    const { tenant, user } = await start();
    const id = await tenant.idOf(entra("sam", "one"));
    await tenant.deactivate(user);
    await tenant.set(user, { active: true, displayName: "New" });
    await change(tenant);
    expect(await tenant.idOf(entra("sam", "two"))).toEqual(another(id));
  });

  test("does not bring back someone whom SCIM had deleted, until the operator restores them", async () => {
    const { tenant, user } = await start();
    const id = await tenant.idOf(entra("sam", "one"));
    await tenant.remove(user);
    const again = await tenant.user("sam");
    expect(await tenant.idOf(entra("sam", "one"))).toBe("deprovisioned");
    await tenant.act(id, "restore");
    expect([await tenant.idOf(entra("sam", "one")), (await tenant.show(id)).scimUser.id]).toEqual([id, again.id]);
  });
});

describe("a removal", () => {
  const off = { op: "replace", path: "active", value: "False" };
  test.each([
    ["PUT", { userName: "x".repeat(600), active: false }],
    ["PUT", { active: false }],
    ["PUT", { userName: "taken", active: false }],
    ["PATCH", { schemas: [PATCH_OP], Operations: [off, { op: "replace", path: "groups", value: [] }] }],
    ["PATCH", { Operations: [{ op: "move" }, { op: "Replace", value: { Active: [{ value: false }], emails: 7 } }] }],
    ["PATCH", { Operations: [{ op: "remove", path: "userName" }, off] }],
  ])("holds whatever else its %s carries (%#)", async (method, body) => {
    const tenant = await company(MANAGED);
    const [user, sam] = [await tenant.user("sam"), await tenant.enter(named("sam"))];
    await tenant.user("taken");
    const other = await tenant.enter(named("taken"));
    expect(await tenant.scim(method, `Users/${user.id}`, body)).toMatchObject({ active: false });
    expect([await sam.status(), await tenant.idOf(named("sam")), await other.status()]).toEqual([
      401,
      "deprovisioned",
      200,
    ]);
    expect((await tenant.api("GET", "scim")).body.errors).toHaveLength(body.userName === "taken" ? 0 : 1);
  });

  test("that the same request takes back is none, so its error stands", async () => {
    const tenant = await company();
    const Operations = [off, { op: "replace", path: "active", value: true }, { op: "remove", path: "userName" }];
    await tenant.scim("PATCH", `Users/${(await tenant.user("sam")).id}`, { Operations }, 400);
    expect(await tenant.idOf(named("sam"))).toEqual(MEMBER_ID);
  });

  test("spares a guest whose address another active user has", async () => {
    const tenant = await company();
    const emails = [{ value: "sam@example.com" }];
    const [user, guest] = [await tenant.user("one", { emails }), await tenant.enter(named("sam@example.com"))];
    await tenant.user("two", { emails });
    await tenant.deactivate(user);
    expect(await guest.status()).toBe(200);
  });

  test.each(["deactivate", "remove"])(
    "by %s reaches a guest whose NameID has #EXT#, and whose userName has not",
    async (removal) => {
      const tenant = await company();
      const [user, guest] = [await tenant.user("s_m@home.example"), entra("S_m_home.example#EXT#@corp.example", "one")];
      const [token, other] = [
        await tenant.tokenOf(guest),
        await tenant.enter(entra("s_m_home.example.org#EXT#@corp.example", "two")),
      ];
      await tenant[removal](user);
      expect([await token(), await tenant.idOf(guest), await other.status()]).toEqual([401, "deprovisioned", 200]);
    },
  );

  test("reaches a guest whose address has changed since they signed in", async () => {
    const tenant = await company();
    const user = await tenant.user("guest#EXT#", { emails: [{ value: "old@example.com" }] });
    const token = await tenant.tokenOf(entra("old@example.com", "one"));
    await tenant.set(user, { emails: [{ value: "new@example.com" }] });
    await tenant.deactivate(user);
    expect([await token(), await tenant.idOf(entra("new@example.com", "one"))]).toEqual([401, "deprovisioned"]);
  });
});

test.each([
  ["a removal", (tenant, user) => tenant.deactivate(user).then(() => tenant.user("sam", { externalId: "00u2" }))],
  ["a rename", (tenant, user) => tenant.set(user, { userName: "lee" }).then(() => tenant.user("sam"))],
  ["another ID", (tenant, user) => tenant.set(user, { externalId: "00u2" })],
  ["the operator", (tenant, _user, id) => tenant.act(id, "release-name"), "sam"],
])(
  "a sign-in that is under way does not follow its name when %s passes that on",
  async (_how, passOn, externalId = "00u1") => {
    const [tenant, browser] = [await company(), newBrowser()];
    const [user, id] = [await tenant.user("sam", { externalId }), await tenant.idOf(named("sam"))];
    const held = await browser.holdSignIn(tenant.url, first, named("sam"));
    await passOn(tenant, user, id);
    expect([(await browser.open(held)).code, await tenant.idOf(named("sam"))]).toEqual([
      "session_expired",
      another(id),
    ]);
  },
);

test("an externalId that differs only in case from a leaver's is not bound by their removal", async () => {
  const tenant = await company({ scim: { externalIdIsStable: true } });
  const [leaver] = [await tenant.user("sam", { externalId: "aB" }), await tenant.user("kim", { externalId: "Ab" })];
  await tenant.deactivate(leaver);
  expect(await tenant.idOf(named("kim"))).toEqual(MEMBER_ID);
});

test("a userName filter gives one user at most, and hides an inactive one of Okta's", async () => {
  const tenant = await company();
  const found = async () =>
    (await tenant.scim("GET", filtered("Users", 'userName eq "SAM"'))).Resources.map(({ id }) => id);
  await tenant.user("sam", { externalId: "00u1", active: false });
  await tenant.user("sam ", { active: false });
  expect(await found()).toEqual([]);
  const [older, active] = [await tenant.user("sam", { active: false }), await tenant.user("Sam")];
  expect(await found()).toEqual([active.id]);
  await tenant.scim("PATCH", `Users/${older.id}`, { Operations: [{ op: "replace", value: { active: true } }] }, 409);
  await tenant.deactivate(active);
  expect([await found(), (await tenant.scim("GET", "Users")).totalResults]).toEqual([[active.id], 4]);
});

describe("IDs that change in bulk", () => {
  const NAMES = ["a", "b", "c", "d", "e", "f", "g"];
  const warnings = async ({ key }) =>
    (await api("GET", key)).body.warnings.filter(({ code }) => code === "ids_changing");

  test("are refused at sign-in after five, until the operator has them forgotten", async () => {
    const tenant = await company();
    const ids = [];
    for (const name of [...NAMES, "out"]) ids.push(await tenant.idOf(entra(name, `old-${name}`)));
    await tenant.act(ids[7], "suspend");
    for (const [index, name] of NAMES.slice(0, 5).entries())
      expect(await tenant.idOf(entra(name, uuid()))).toEqual(another(ids[index]));
    expect(await warnings(tenant)).toEqual([]);
    expect(await tenant.idOf(entra("f", "new-f"))).toBe("ids_changing");
    expect(await warnings(tenant)).toMatchObject([{ message: expect.stringContaining(ids[0]) }]);
    expect(await tenant.events("type=warning&code=ids_changing")).toHaveLength(1);

    const { token } = (await tenant.api("POST", "tokens", { kind: "admin", name: "a", scopes: ["members"] })).body;
    const asHelpdesk = await send(`https://sso.example.com/api/v1/${tenant.key}/stable-ids`, {
      method: "DELETE",
      headers: bearer(token),
    });
    expect([asHelpdesk.status, (await tenant.api("DELETE", "stable-ids")).status]).toEqual([403, 204]);
    expect([await tenant.idOf(entra("f", "new-f")), await tenant.idOf(entra("g", "new-g"))]).toEqual(ids.slice(5, 7));
    expect([await tenant.idOf(entra("renamed", "new-f")), await tenant.idOf(entra("x", "old-out"))]).toEqual([
      ids[5],
      "suspended",
    ]);
    expect(await warnings(tenant)).toEqual([]);
  });

  test("count again once the IdP repeats them, and find their users meanwhile", async () => {
    const tenant = await company({ scim: { requireProvisioning: true } });
    const [hash, user] = ["ab".repeat(32), await tenant.user("sam", { externalId: "00u1" })];
    await tenant.user("kim", { externalId: hash });
    const id = await tenant.idOf(named("sam"));
    await tenant.api("DELETE", "stable-ids");
    expect(await tenant.idOf(named(hash))).toEqual(MEMBER_ID);
    await tenant.scim("POST", "Users", { userName: "lee", externalId: "00u1" }, 409);
    for (const externalId of ["00u1", "00u2"]) await tenant.set(user, { externalId });
    expect(await tenant.idOf(named("sam"))).toEqual(another(id));
  });

  test("free nobody who is shut out", async () => {
    const tenant = await company();
    const [sam, kim] = [await tenant.user("sam", { externalId: "00u1" }), await tenant.user("kim")];
    await tenant.act(await tenant.idOf(named("sam")), "suspend");
    await tenant.enter(entra("kim", "old"));
    await tenant.deactivate(kim);
    await tenant.api("DELETE", "stable-ids");
    await tenant.set(sam, { externalId: "00u2" });
    expect([await tenant.idOf(named("sam")), await tenant.idOf(entra("kim", "new"))]).toEqual([
      "suspended",
      "deprovisioned",
    ]);
  });

  test.each([
    ["an update", (tenant, user) => tenant.set(user, { displayName: "Sam" }).then(() => tenant.deactivate(user))],
    ["a deletion", (tenant, user) => tenant.remove(user)],
  ])("free nobody who is suspended after %s either", async (_what, write) => {
    const tenant = await company();
    const user = await tenant.user("sam", { externalId: uuid() });
    await tenant.act(await tenant.idOf(named("sam")), "suspend");
    await tenant.api("DELETE", "stable-ids");
    await write(tenant, user);

    await tenant.user("sam", { externalId: uuid() });
    expect(await tenant.idOf(named("sam"))).toBe("suspended");
  });

  test("are refused in SCIM too, but for removals, and only for a day", async () => {
    const tenant = await company();
    const [users, ids] = [[], []];
    for (const name of NAMES) {
      users.push(await tenant.user(name, { externalId: uuid() }));
      ids.push(await tenant.idOf(named(name)));
    }
    const remap = (index, status, more) =>
      tenant.scim("PUT", `Users/${users[index].id}`, { userName: NAMES[index], externalId: uuid(), ...more }, status);
    for (const index of [0, 1, 2, 3, 4]) await remap(index, 200);
    expect((await remap(5, 409)).detail).toContain("--forget-ids");
    await remap(6, 200, { active: false });
    expect([await tenant.idOf(named("f")), await tenant.idOf(named("g")), (await warnings(tenant)).length]).toEqual([
      ids[5],
      "deprovisioned",
      1,
    ]);
    advance(DAY + 1000);
    expect(await warnings(tenant)).toEqual([]);
    await tenant.api("DELETE", "stable-ids");
    await remap(5, 200);
    expect(await tenant.idOf(named("f"))).toBe(ids[5]);
    await remap(5, 200);
    expect(await tenant.idOf(named("f"))).toEqual(another(ids[5]));
  });
});

describe("a suspension goes with an organization's people", () => {
  const refusalAt = async ({ url }, facts, from = first) => (await newBrowser().signIn(url, from, facts)).code;

  test("to an enterprise that it joins, where it ends their sessions and can be restored", async () => {
    const [enterprise, org] = [await company(MANAGED), await createTenant({}, "orgs")];
    await org.signedIn(entra("sam", "one"));
    const { id } = await org.member("sam");
    await org.api("POST", `members/${id}/suspend`);
    const [renamed, other] = [await enterprise.enter(entra("renamed", "one")), await enterprise.enter(named("kim"))];
    await org.save({ enterprise: enterprise.slug, idp: undefined });
    expect([await renamed.status(), await other.status(), await refusalAt(org, named("sam"))]).toEqual([
      401,
      200,
      "suspended",
    ]);
    await org.api("POST", `members/${id}/restore`);
    expect(await enterprise.idOf(entra("renamed", "one"))).toBe(renamed.id);
  });

  test("to an enterprise that gets an IdP, and back when it loses it", async () => {
    const enterprise = await createTenant({ idp: undefined }, "enterprises");
    const org = await createTenant({ enterprise: enterprise.slug }, "orgs");
    await org.signedIn(named("sam"));
    await org.api("POST", `members/${(await org.member("sam")).id}/suspend`);
    await enterprise.save({ idp: second.settings });
    expect([await refusalAt(org, named("sam"), second), await refusalAt(org, named("kim"), second)]).toEqual([
      "suspended",
      null,
    ]);
    await enterprise.api("POST", `members/${(await enterprise.member("kim")).id}/suspend`);
    await enterprise.save({ idp: undefined });
    expect([await refusalAt(org, named("kim")), await refusalAt(org, named("lee"))]).toEqual(["suspended", null]);
  });

  test("by their externalId, and leaves them the member that they have there", async () => {
    const [enterprise, org] = [await scimTenant({}, "enterprises"), await company()];
    const [, user] = [
      await org.user("sam", { externalId: "00u1" }),
      await enterprise.user("sam", { externalId: "00u1" }),
    ];
    const memberThere = async () => (await enterprise.who(await enterprise.signedIn(named("sam")))).memberId;
    const [id, kept] = [await org.idOf(named("sam")), await memberThere()];
    await org.act(id, "suspend");
    await org.save({ enterprise: enterprise.slug });
    await enterprise.set(user, { title: "Synced" });
    expect(await refusalAt(org, named("sam"))).toBe("suspended");
    await org.act(id, "restore");
    await enterprise.set(user, { title: "Synced again" });
    expect(await memberThere()).toBe(kept);
  });

  test("and an organization that leaves wakes no token of someone whom its enterprise has removed", async () => {
    const [enterprise, org] = [await scimTenant({}, "enterprises"), await company()];
    const tokens = [await org.tokenOf(named("sam")), await org.tokenOf(named("kim"))];
    await org.save({ enterprise: enterprise.slug });
    await enterprise.user("sam", { active: false });
    await org.save();
    expect([await tokens[0](), await tokens[1]()]).toEqual([401, 200]);
  });

  test("but not back to where it has been lifted since", async () => {
    const [one, other] = [await createTenant({}, "enterprises"), await createTenant({}, "enterprises")];
    const org = await createTenant({ idp: undefined, enterprise: one.slug }, "orgs");
    await one.signedIn(named("sam"));
    const { id } = await one.member("sam");
    await one.api("POST", `members/${id}/suspend`);
    await org.save({ enterprise: other.slug });
    await one.api("POST", `members/${id}/restore`);
    await org.save();
    expect([await refusalAt(one, named("sam")), await refusalAt(other, named("sam"))]).toEqual([null, "suspended"]);
  });

  test("but not by a change that is refused", async () => {
    const [enterprise, org] = [await company(MANAGED), await createTenant({}, "orgs")];
    await org.signedIn(named("sam"));
    await org.api("POST", `members/${(await org.member("sam")).id}/suspend`);
    await expect(org.save({ enterprise: enterprise.slug })).rejects.toThrow("managed users");
    expect(await enterprise.idOf(named("sam"))).toEqual(MEMBER_ID);
  });
});

test("a suspension keeps a name that Entra ID puts a prefix to before it deletes the user", async () => {
  const tenant = await company();
  const user = await tenant.user("sam");
  await tenant.act(await tenant.idOf(entra("sam", "one")), "suspend");
  await tenant.set(user, { userName: "lee" });
  await tenant.set(user, { userName: "0a1blee", active: false });
  await tenant.remove(user);
  await tenant.moveTo(second);
  expect(await tenant.idOf(named("lee"))).toBe("suspended");
});

test("someone who is deleted and provisioned again under their object ID has their user at once", async () => {
  const [tenant, objectId] = [await company({ scim: { requireProvisioning: true } }), uuid()];
  const user = await tenant.user("sam", { externalId: objectId });
  const id = await tenant.idOf(entra("sam", objectId));
  await tenant.remove(user);
  const again = await tenant.user("sam", { externalId: objectId });
  expect([await tenant.idOf(entra("sam", objectId)), (await tenant.show(id)).scimUser?.id]).toEqual([id, again.id]);
});

test("on a return to an earlier IdP, its user lifts a later removal once it is written again, even unchanged", async () => {
  const tenant = await company();
  const user = await tenant.user("sam", { externalId: "00u1" });
  const id = await tenant.idOf(named("sam"));
  await tenant.moveTo(second);
  const later = await tenant.user("sam");
  advance(2000);
  await tenant.deactivate(later);
  await tenant.moveTo(first, second);
  advance(2000);
  expect(await tenant.idOf(named("sam"))).toBe("deprovisioned");
  await tenant.set(user, { active: true });
  expect(await tenant.idOf(named("sam"))).toBe(id);
});

test("a user that passes to someone whose username is taken still removes its former member", async () => {
  const tenant = await company(MANAGED);
  await tenant.enter(entra("sam@example.org", "one"));
  const user = await tenant.user("kim", { externalId: uuid() });
  const token = await tenant.tokenOf(named("kim"));
  await tenant.set(user, { userName: "sam@example.com", externalId: uuid() });
  expect([await token(), await tenant.idOf(named("sam@example.com"))]).toEqual([401, "username_taken"]);
});
