import { expect, test } from "vitest";
import { asMembers, patchOf } from "../support/scim.ts";
import { claimsAt, deployRelease, eventually, fromEachRelease, idp, outcomeOf, signedIn } from "./deployment.ts";

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
const ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const NEW_ISSUER = "https://new-idp.example.com";

const setActive = (scim, { id }, active) => scim("PATCH", `Users/${id}`, patchOf("replace", "active", active));

fromEachRelease((release) => {
  async function deploy(settings = {}) {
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

  test("users and groups read as they did, and the IdP's changes still reach the release's sessions", async () => {
    const { tenant, scim, outcome, upgrade } = await deploy({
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
    const { tenant, scim, outcome, upgrade } = await deploy();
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
    const member = expect.stringMatching(/^[0-9a-f]{32}$/);
    const after = await outcomes();
    expect(after).toEqual({ ...ids, deleted: member, both: "suspended", unlinked: member });
    expect(after.deleted).not.toBe(ids.deleted);
  });

  test("a change of IdP that is half done goes on, with its members and its bans", async () => {
    const { tenant, scim, outcome, changeIdp, upgrade } = await deploy();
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
}, "d4105b8");
