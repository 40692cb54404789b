/** What an operator can see and settle of who is who. */
import { expect, test } from "vitest";
import { api, BASE_URL, send } from "../support/gateway.ts";
import { bearer } from "../support/tokens.ts";
import { company, entra, first, MANAGED, named, second } from "./company.ts";

const warningsOf = async ({ key }, wanted) =>
  (await api("GET", key)).body.warnings.filter(({ code }) => code === wanted);

test("a merge leaves one member with the IDs of both and the current name, and ends what both had", async () => {
  const tenant = await company();
  const people = [entra("old", "one", { groups: "admins" }), entra("new", "two", { groups: "sales" })];
  const tokens = [await tenant.tokenOf(people[0]), await tenant.tokenOf(people[1])];
  const [kept, merged] = [await tenant.enter(people[0]), await tenant.enter(people[1])];
  expect(await tenant.act(merged.id, "merge", { into: kept.id })).toBe(204);
  for (const status of [kept.status, merged.status, ...tokens]) expect(await status()).toBe(401);
  expect(await tenant.members()).toMatchObject([{ id: kept.id, nameId: "new" }]);
  expect(await tenant.show(kept.id)).toMatchObject({
    groups: ["sales"],
    stableIds: ["one", "two"].map((value) => ({ issuer: first.entityId, kind: "objectId", value })),
    identities: [{ issuer: first.entityId, nameId: "new", transient: false, linkedBy: "merge" }],
  });
  for (const facts of [...people, entra("third", "two")]) expect(await tenant.idOf(facts)).toBe(kept.id);
  expect(await tenant.events("code=merged")).toMatchObject([{ memberId: kept.id, actor: { type: "operator" } }]);
});

test("a merge keeps a suspension and the active user, and removing the other user reaches nobody", async () => {
  const tenant = await company(MANAGED);
  const [old, current] = [await tenant.user("old", { externalId: "x" }), await tenant.user("new")];
  const [kept, merged] = [await tenant.idOf(named("old")), await tenant.idOf(named("new"))];
  const refused = await tenant.api("POST", `members/${merged}/merge`, { into: kept });
  expect([refused.status, refused.text.includes(kept), refused.text.includes(merged)]).toEqual([409, true, true]);
  await tenant.deactivate(old);
  await tenant.act(merged, "suspend");
  await tenant.act(merged, "merge", { into: kept });
  expect(await tenant.show(kept)).toMatchObject({
    suspended: true,
    username: "new_acme",
    scimUser: { id: current.id },
  });
  await tenant.act(kept, "restore");
  const mona = await tenant.enter(named("new"));
  await tenant.set(old, { displayName: "Left over" });
  await tenant.remove(old);
  expect([await mona.status(), await tenant.idOf(named("new")), (await tenant.members()).length]).toEqual([
    200,
    kept,
    1,
  ]);
  await tenant.deactivate(current);
  expect([await mona.status(), await tenant.idOf(named("new"))]).toEqual([401, "deprovisioned"]);
});

test("a merge lifts no deactivation, and undoes a new member that the IdP made by mistake", async () => {
  const tenant = await company();
  const user = await tenant.user("mona", { externalId: "00u1" });
  const id = await tenant.idOf(named("mona"));
  await tenant.deactivate(user);
  await tenant.act(await tenant.idOf(named("lisa")), "merge", { into: id });
  expect(await tenant.idOf(named("lisa"))).toBe("deprovisioned");
  await tenant.set(user, { externalId: "00u2", active: true });
  await tenant.act(await tenant.idOf(named("mona")), "merge", { into: id });
  expect(await tenant.idOf(named("mona"))).toBe(id);
});

test("a former IdP's member can be the one who stays", async () => {
  const tenant = await company();
  await tenant.user("mona");
  const id = await tenant.idOf(named("mona"));
  await tenant.moveTo(second);
  const user = await tenant.user("lisa");
  await tenant.act(await tenant.idOf(named("lisa")), "merge", { into: id });
  expect([await tenant.idOf(named("lisa")), (await tenant.show(id)).scimUser.id]).toEqual([id, user.id]);
});

test("a merge is the operator's alone, and needs two members", async () => {
  const tenant = await company();
  const [one, other] = [await tenant.idOf(named("a")), await tenant.idOf(named("b"))];
  const { token } = (await tenant.api("POST", "tokens", { kind: "admin", name: "a", scopes: ["read", "members"] }))
    .body;
  const init = { method: "POST", headers: bearer(token), body: JSON.stringify({ into: other }) };
  expect([
    (await send(`${BASE_URL}/api/v1/${tenant.key}/members/${one}/merge`, init)).status,
    await tenant.act(one, "merge", { into: one }),
    await tenant.act(one, "merge", {}),
    await tenant.act(one, "merge", { into: "nobody" }),
    await tenant.act("nobody", "merge", { into: one }),
    (await tenant.members()).length,
  ]).toEqual([403, 400, 400, 404, 404, 2]);
});

test.each([true, false])(
  "scim_unmatched names the setting that then matches people (SCIM first: %s)",
  async (scimFirst) => {
    const tenant = await company();
    if (!scimFirst) await tenant.enter(named("4f2a"));
    expect(await warningsOf(tenant, "scim_unmatched")).toEqual([]);
    await tenant.user("mona", { externalId: "4f2a" });
    const id = await tenant.idOf(named("4f2a"));
    const advice = [{ message: expect.stringContaining('scim.nameIdMatches to "externalId"') }];
    expect([await warningsOf(tenant, "scim_unmatched"), await tenant.events("code=scim_unmatched")]).toMatchObject([
      advice,
      advice,
    ]);
    await tenant.save({ scim: { nameIdMatches: "externalId" } });
    expect([await tenant.idOf(named("4f2a")), await warningsOf(tenant, "scim_unmatched")]).toEqual([id, []]);
    expect((await tenant.show(id)).scimUser).toMatchObject({ userName: "mona", linkedBy: "external_id" });
  },
);

test("with nameIdMatches, a NameID is compared with externalId exactly, and a rename changes no link", async () => {
  const tenant = await company({ scim: { nameIdMatches: "externalId" } });
  const [mona, other] = [await tenant.enter(named("4f2a")), await tenant.enter(named("4F2A"))];
  await tenant.set(await tenant.user("mona", { externalId: "4f2a" }), { userName: "lisa" });
  expect([await mona.status(), await other.status()]).toEqual([200, 200]);
  await tenant.save({ scim: { nameIdMatches: "externalId", requireProvisioning: true } });
  const outcomes = [
    await tenant.idOf(named("4f2a")),
    await tenant.idOf(named("4F2A")),
    await tenant.idOf(named("lisa")),
  ];
  expect(outcomes).toEqual([mona.id, "not_provisioned", "not_provisioned"]);
});

test("a preview says who would be refused if sign-ins were matched in another way", async () => {
  const tenant = await company();
  await tenant.user("mona", { active: false });
  await tenant.moveTo(second);
  const id = await tenant.idOf(named("mona"));
  await tenant.enter(named("hubot"));
  const settings = (await api("GET", tenant.key)).body;
  const { notices } = (await tenant.api("POST", "preview", { ...settings, inheritAccountsFrom: first.entityId })).body;
  expect(notices).toEqual([{ code: "sign_ins_refused", message: expect.stringMatching(`1 member .*${id}`) }]);
});
