import { describe, expect, test } from "vitest";
import { asMembers, patchOf } from "../support/scim.ts";
import { claimsAt, deployRelease, eventually, fromEachRelease, idp, outcomeOf, signedIn } from "./deployment.ts";

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
const ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const MEMBER_ID = expect.stringMatching(/^[0-9a-f]{32}$/);
const NEW_ISSUER = "https://new-idp.example.com";

const setActive = (scim, { id }, active) => scim("PATCH", `Users/${id}`, patchOf("replace", "active", active));

async function deploy(release, settings = {}) {
  const deployment = await deployRelease(release);
  const save = (changes) => deployment.createTenant("enterprises/acme", { scim: {}, ...settings, ...changes });
  const tenant = await save();
  return {
    ...deployment,
    tenant,
    scim: await tenant.connectScim(),
    outcome: (nameId, facts) => outcomeOf(tenant.url, { nameId, ...facts }),
    async changeIdp() {
      await save({ idp: { ...idp.settings, entityId: NEW_ISSUER }, inheritAccountsFrom: idp.entityId });
      return tenant.connectScim();
    },
  };
}

fromEachRelease((release) => {
  test("users and groups read as they did, and the IdP's changes still reach the release's sessions", async () => {
    const { tenant, scim, outcome, upgrade } = await deploy(release, {
      scim: { groupsFrom: "scim", requireProvisioning: true },
      managedUsers: { shortcode: "acme" },
    });
    const emails = [{ value: "mona@example.com", type: "work", primary: true }];
    const details = { externalId: "00u1", displayName: "Mona Müller", emails, [ENTERPRISE]: { department: "R&D" } };
    const mona = await scim("POST", "Users", { userName: "Mona@example.com", ...details });
    const hubot = await scim("POST", "Users", { userName: "hubot", externalId: "guid-2" });
    const absent = await scim("POST", "Users", { userName: "absent" });
    await scim("POST", "Groups", { displayName: "staff", members: asMembers([mona.id, hubot.id, absent.id]) });
    const admins = await scim("POST", "Groups", { displayName: "admins", members: asMembers([mona.id]) });
    await scim("POST", "Users", { userName: "HUBOT" }, [409]);
    const browsers = [
      await signedIn([tenant.url], { nameId: "mona@example.com" }),
      await signedIn([tenant.url], { nameId: "opaque", attributes: { [OBJECT_ID]: "guid-2" } }),
    ];
    const describeAll = async () => ({
      claims: await Promise.all(browsers.map((browser) => claimsAt(browser, tenant.url))),
      resources: [await scim("GET", "Users"), await scim("GET", "Groups")],
      found: await scim("GET", `Users?${new URLSearchParams({ filter: 'emails.value eq "mona@example.com"' })}`),
      members: await tenant.api("GET", "members"),
      errors: (await tenant.api("GET", "scim")).errors,
      events: (await tenant.api("GET", "audit")).items,
    });
    const before = await describeAll();
    const absentId = await tenant.memberId({ username: "absent_acme" });
    expect([before.claims[0].groups.toSorted(), before.errors.length]).toEqual([["admins", "staff"], 1]);

    await upgrade();

    expect(await describeAll()).toMatchObject(before);
    expect([await outcome("absent"), await outcome("stranger")]).toEqual([absentId, "not_provisioned"]);
    expect(await outcome("another", { attributes: { [OBJECT_ID]: "guid-2" } })).toBe(before.claims[1].member_id);
    await scim("PATCH", `Groups/${admins.id}`, patchOf("remove", "members", asMembers([mona.id])));
    await setActive(scim, hubot, false);
    await eventually(async () => (await claimsAt(browsers[0], tenant.url)).groups).toEqual(["staff"]);
    await eventually(() => browsers[1].status(tenant.url)).toBe(401);
  });

  test("whoever was deactivated, deleted or suspended stays out, until the one who banned them lifts it", async () => {
    const { tenant, scim, outcome, upgrade } = await deploy(release);
    const [users, ids] = [{}, {}];
    for (const name of ["inactive", "deleted", "suspended", "both", "unlinked"]) {
      users[name] = await scim("POST", "Users", { userName: name, externalId: `guid-${name}` });
      ids[name] = await outcome(name, { attributes: { [OBJECT_ID]: `guid-${name}` } });
    }
    for (const name of ["suspended", "both"]) await tenant.api("POST", `members/${ids[name]}/suspend`);
    for (const name of ["inactive", "unlinked"]) await setActive(scim, users[name], false);
    for (const name of ["deleted", "both"]) await scim("DELETE", `Users/${users[name].id}`);
    await tenant.api("DELETE", `members/${ids.unlinked}`);
    const outcomes = async () => {
      const all = {};
      for (const name of Object.keys(users)) all[name] = await outcome(name);
      return all;
    };
    const before = await outcomes();
    expect(before).toMatchObject({ inactive: "deprovisioned", deleted: "deprovisioned", suspended: "suspended" });

    await upgrade();

    expect(await outcomes()).toEqual(before);
    expect(await outcome("renamed", { attributes: { [OBJECT_ID]: "guid-deleted" } })).toBe("deprovisioned");
    for (const name of ["inactive", "unlinked"]) await setActive(scim, users[name], true);
    for (const name of ["deleted", "both"]) await scim("POST", "Users", { userName: name, externalId: `guid-${name}` });
    await tenant.api("POST", `members/${ids.suspended}/restore`);
    const after = await outcomes();
    expect(after).toEqual({ ...ids, deleted: MEMBER_ID, both: "suspended", unlinked: MEMBER_ID });
    expect(after.deleted).not.toBe(ids.deleted);
  });

  test("a change of IdP that is half done goes on, with its members and its bans", async () => {
    const { tenant, scim, outcome, changeIdp, upgrade } = await deploy(release);
    const [users, ids] = [{}, {}];
    for (const name of ["signed-in", "provisioned", "waiting", "late", "inactive", "suspended"]) {
      users[name] = await scim("POST", "Users", { userName: name });
      ids[name] = await outcome(name);
    }
    await setActive(scim, users.inactive, false);
    await tenant.api("POST", `members/${ids.suspended}/suspend`);
    const newScim = await changeIdp();
    const atNewIdp = (name) => outcome(name, { issuer: NEW_ISSUER });
    const browser = await signedIn([tenant.url], { issuer: NEW_ISSUER, nameId: "signed-in" });
    const provisioned = await newScim("POST", "Users", { userName: "provisioned" });

    await upgrade();

    expect((await claimsAt(browser, tenant.url)).member_id).toBe(ids["signed-in"]);
    await newScim("POST", "Users", { userName: "late" });
    for (const name of ["signed-in", "provisioned", "waiting", "late"]) {
      expect([name, await atNewIdp(name)]).toEqual([name, ids[name]]);
    }
    expect([await atNewIdp("inactive"), await atNewIdp("suspended")]).toEqual(["deprovisioned", "suspended"]);
    await setActive(newScim, provisioned, false);
    expect(await atNewIdp("provisioned")).toBe("deprovisioned");
    await expect(scim("GET", "Users")).rejects.toThrow("401");
  });

  test("a user that the release deactivated is a new member when the IdP gives it to a new hire", async () => {
    const { scim, outcome, upgrade } = await deploy(release);
    const leaver = await scim("POST", "Users", { userName: "kim", externalId: "00u1" });
    await scim("POST", "Groups", { displayName: "admins", members: asMembers([leaver.id]) });
    const id = await outcome("kim");
    await setActive(scim, leaver, false);

    await upgrade();

    const { groups = [] } = await scim("PUT", `Users/${leaver.id}`, {
      userName: "kim",
      externalId: "00u2",
      active: true,
    });
    const hire = await outcome("kim");
    expect([hire, hire === id, groups]).toEqual([MEMBER_ID, false, []]);
  });

  test("whoever a removal reached without being linked to its user stays out, and nobody else is put out", async () => {
    const { scim, outcome, upgrade } = await deploy(release);
    const ids = {};
    for (const name of ["4f2a", "renamed", "back", "bystander"]) ids[name] = await outcome(name);
    await setActive(scim, await scim("POST", "Users", { userName: "hashed", externalId: "4f2a" }), false);
    const renamed = await scim("POST", "Users", { userName: "renamed" });
    await scim("PUT", `Users/${renamed.id}`, { userName: "0000renamed", active: false });
    await scim("DELETE", `Users/${(await scim("POST", "Users", { userName: "back" })).id}`);
    await scim("POST", "Users", { userName: "back" });
    const outcomes = async () => [
      await outcome("4f2a"),
      await outcome("renamed"),
      await outcome("RENAMED"),
      await outcome("back"),
      await outcome("bystander"),
    ];
    const [byExternalId, ...byName] = await outcomes();
    expect(byName).toEqual(["deprovisioned", "deprovisioned", MEMBER_ID, ids.bystander]);
    // In the first release with SCIM, a removal did not reach anyone by its externalId.
    expect(byExternalId).toBe(release === "d4105b8" ? ids["4f2a"] : "deprovisioned");

    await upgrade();

    expect(await outcomes()).toEqual(["deprovisioned", ...byName]);
  });

  test("someone whom the release gave a second user and member under one externalId keeps the member that they use", async () => {
    const { scim, outcome, upgrade } = await deploy(release);
    const former = await scim("POST", "Users", { userName: "kim", externalId: "00u1" });
    await outcome("kim");
    await setActive(scim, former, false);
    const [user, id] = [await scim("POST", "Users", { userName: "lee", externalId: "00u1" }), await outcome("lee")];

    await upgrade();

    await scim("PUT", `Users/${user.id}`, { userName: "lee", externalId: "00u1", title: "Back" });
    expect([await outcome("lee"), await outcome("kim")]).toEqual([id, "deprovisioned"]);
  });

  test("a leaver stays out although an active user has their name as an email", async () => {
    const { scim, outcome, upgrade } = await deploy(release);
    await scim("DELETE", `Users/${(await scim("POST", "Users", { userName: "sam@example.com" })).id}`);
    await scim("POST", "Users", { userName: "boss", emails: [{ value: "sam@example.com" }] });

    await upgrade();

    expect(await outcome("sam@example.com")).toBe("deprovisioned");
  });

  test("a deletion by the release can be lifted under the ID that its refusal names", async () => {
    const { tenant, scim, outcome, upgrade } = await deploy(release);
    await scim("DELETE", `Users/${(await scim("POST", "Users", { userName: "sam", externalId: "00u1" })).id}`);

    await upgrade();

    expect(await outcome("sam")).toBe("deprovisioned");
    await eventually(async () => (await tenant.api("GET", "audit?type=refusal")).items).toHaveLength(1);
    const [{ memberId }] = (await tenant.api("GET", "audit?type=refusal")).items;
    await tenant.api("POST", `members/${memberId}/restore`);
    expect(await outcome("sam")).toEqual(MEMBER_ID);
  });

  test("a suspension begins to hold under a new IdP, but not for someone who has an account there", async () => {
    const { tenant, createTenant, outcome, upgrade } = await deploy(release);
    for (const name of ["early", "late"]) await tenant.api("POST", `members/${await outcome(name)}/suspend`);
    await createTenant(tenant.key, { idp: { ...idp.settings, entityId: NEW_ISSUER } });
    const atNewIdp = (name) => outcome(name, { issuer: NEW_ISSUER });
    const id = await atNewIdp("early");

    await upgrade();

    expect([id, await atNewIdp("early"), await atNewIdp("late")]).toEqual([MEMBER_ID, id, "suspended"]);
  });

  test("in a tenant that never changed IdP, the release's users give way to nobody", async () => {
    const { scim, upgrade } = await deploy(release);
    await scim("POST", "Users", { userName: "mona", externalId: "00u1" });

    await upgrade();

    await expect(scim("POST", "Users", { userName: "mona", externalId: "00u2" })).rejects.toThrow("409");
  });
}, "d4105b8");

// Later releases neither move a SCIM user to a new IdP nor give one object ID two members.
describe.each(["d4105b8"])("from %s alone", (release) => {
  test("a user that the release moved to a new IdP gives way to that IdP's own, until the IdP writes to it", async () => {
    const { scim, outcome, changeIdp, upgrade } = await deploy(release);
    const atNewIdp = (name) => outcome(name, { issuer: NEW_ISSUER, attributes: { [OBJECT_ID]: `new-${name}` } });
    const [moved, ids] = [{}, {}];
    const names = ["same-name", "other-name", "adopted"];
    for (const name of names) moved[name] = await scim("POST", "Users", { userName: name, externalId: `old-${name}` });
    const newScim = await changeIdp();
    for (const name of names) ids[name] = await atNewIdp(name);
    expect((await newScim("GET", "Users")).totalResults).toBe(3);

    await upgrade();

    const post = (userName, externalId) => newScim("POST", "Users", { userName, externalId });
    const users = [
      await post("same-name", "new-same-name"),
      await post("other-name@example.com", "new-other-name"),
      await newScim("PUT", `Users/${moved.adopted.id}`, { userName: "adopted", externalId: "new-adopted" }),
    ];
    expect((await newScim("GET", "Users")).Resources.map(({ id }) => id).sort()).toEqual(
      users.map(({ id }) => id).sort(),
    );
    for (const [index, name] of names.entries()) {
      await expect(post(users[index].userName, "someone else")).rejects.toThrow("409");
      expect([name, await atNewIdp(name)]).toEqual([name, ids[name]]);
      await setActive(newScim, users[index], false);
      expect([name, await atNewIdp(name)]).toEqual([name, "deprovisioned"]);
    }
  });

  test("someone whom the release refused over a moved user and their own is linked to their own", async () => {
    const { scim, outcome, changeIdp, upgrade } = await deploy(release);
    const signIn = () => outcome("mona", { issuer: NEW_ISSUER, attributes: { [OBJECT_ID]: "guid-1" } });
    await scim("POST", "Users", { userName: "mona" });
    const newScim = await changeIdp();
    const id = await signIn();
    const own = await newScim("POST", "Users", { userName: "second", externalId: "guid-1" });
    expect([id, await signIn()]).toEqual([MEMBER_ID, "scim_conflict"]);

    await upgrade();

    expect(await signIn()).toBe(id);
    await setActive(newScim, own, false);
    expect(await signIn()).toBe("deprovisioned");
  });

  test("two members who share an object ID keep their own accounts, but not their own suspensions", async () => {
    const { api, tenant, outcome, upgrade } = await deploy(release);
    const attributes = { [OBJECT_ID]: "guid-1" };
    const signIns = async () => [await outcome("maiden", { attributes }), await outcome("married", { attributes })];
    const ids = await signIns();
    expect(new Set(ids).size).toBe(2);
    const proposals = async () =>
      (await api("GET", tenant.key)).warnings.filter(({ code }) => code === "duplicate_members");

    await upgrade();

    expect(await signIns()).toEqual(ids);
    expect(await proposals()).toMatchObject([{ message: expect.stringContaining(`${ids[0]} --merge-into ${ids[1]}`) }]);
    for (const [index, id] of ids.entries()) {
      const other = await signedIn([tenant.url], { nameId: ["married", "maiden"][index], attributes });
      await tenant.api("POST", `members/${id}/suspend`);
      await eventually(() => other.status(tenant.url)).toBe(401);
      expect(await signIns()).toEqual(["suspended", "suspended"]);
      await tenant.api("POST", `members/${id}/restore`);
      expect(await signIns()).toEqual(ids);
    }
    await tenant.api("POST", `members/${ids[0]}/merge`, { into: ids[1] });
    expect([await signIns(), await proposals()]).toEqual([[ids[1], ids[1]], []]);
  });

  test("a member who shares an object ID with one whom the release suspended is out too", async () => {
    const { tenant, outcome, upgrade } = await deploy(release);
    const attributes = { [OBJECT_ID]: "guid-1" };
    await tenant.api("POST", `members/${await outcome("maiden", { attributes })}/suspend`);
    await signedIn([tenant.url], { nameId: "married", attributes });

    await upgrade();

    expect([await outcome("married", { attributes }), await outcome("third", { attributes })]).toEqual([
      "suspended",
      "suspended",
    ]);
  });
});
