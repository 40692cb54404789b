/** Members and SCIM users that a release matched by its own rules. An upgrade changes nobody's account. */
import { expect, test } from "vitest";
import { patchOf } from "../support/scim.ts";
import { deployRelease, eventually, fromEachRelease, idp, outcomeOf, signedIn } from "./deployment.ts";

const NEW_ISSUER = "https://new-idp.example.com";
const entra = (nameId, objectId, issuer) => ({
  nameId,
  attributes: { "http://schemas.microsoft.com/identity/claims/objectidentifier": objectId },
  ...(issuer && { issuer }),
});

fromEachRelease((release) => {
  test("members who share an object ID stay apart, are suspended together, and can be merged", async () => {
    const { createTenant, api, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", { sessionCacheSeconds: 0 });
    const outcomes = async () => [
      await outcomeOf(tenant.url, entra("old", "one")),
      await outcomeOf(tenant.url, entra("new", "one")),
    ];
    const warnings = async () =>
      (await api("GET", tenant.key)).warnings.filter(({ code }) => code === "duplicate_members");
    const ids = await outcomes();
    const browser = await signedIn([tenant.url], entra("new", "one"));
    expect(ids[0]).not.toBe(ids[1]);

    await upgrade();

    expect(await outcomes()).toEqual(ids);
    expect(await warnings()).toMatchObject([{ message: expect.stringContaining(`${ids[0]} --merge-into ${ids[1]}`) }]);
    await tenant.api("POST", `members/${ids[0]}/suspend`);
    await eventually(() => browser.status(tenant.url)).toBe(401);
    expect(await outcomes()).toEqual(["suspended", "suspended"]);
    await tenant.api("POST", `members/${ids[0]}/restore`);
    await tenant.api("POST", `members/${ids[0]}/merge`, { into: ids[1] });
    expect([await outcomes(), await warnings()]).toEqual([[ids[1], ids[1]], []]);
  });

  test("a user that the release moved to a new IdP gives way to that IdP's POST, until it has written to it", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", { scim: {} });
    const former = await tenant.connectScim();
    const names = ["same-name", "other-name", "written", "split"];
    const [users, ids] = [{}, {}];
    for (const userName of names) users[userName] = await former("POST", "Users", { userName });
    await createTenant(tenant.key, {
      scim: {},
      idp: { ...idp.settings, entityId: NEW_ISSUER },
      inheritAccountsFrom: idp.entityId,
    });
    const outcome = (name) => outcomeOf(tenant.url, entra(name, `id-${name}`, NEW_ISSUER));
    for (const name of names) ids[name] = await outcome(name);
    const scim = await tenant.connectScim();
    const provisioned = { split: await scim("POST", "Users", { userName: "second", externalId: "id-split" }) };
    expect(await outcome("split")).toBe("scim_conflict");

    await upgrade();

    provisioned["same-name"] = await scim("POST", "Users", { userName: "same-name" });
    provisioned["other-name"] = await scim("POST", "Users", { userName: "renamed", externalId: "id-other-name" });
    await scim("PUT", `Users/${users.written.id}`, { userName: "written" });
    await expect(scim("POST", "Users", { userName: "written" })).rejects.toThrow("409");
    for (const [name, { id }] of Object.entries({ ...provisioned, written: users.written })) {
      expect([name, await outcome(name)]).toEqual([name, ids[name]]);
      await scim("PATCH", `Users/${id}`, patchOf("replace", "active", false));
      expect([name, await outcome(name)]).toEqual([name, "deprovisioned"]);
    }
  });
}, "d4105b8");
