/** Ordinary actions of IdPs and operators, in orders that the simulated company does not play. */
import { describe, expect, test } from "vitest";
import { company, entra, first, MANAGED, MEMBER_ID, named, second, transient } from "./company.ts";

const as = (username) => transient({ username });

describe("a merge lasts", () => {
  test.each(["old", "new"])(
    "when the person has yet to sign in with a new object ID, into the %s member",
    async (into) => {
      const tenant = await company();
      const former = await tenant.user("mona", { externalId: "one" });
      const ids = { old: await tenant.idOf(entra("mona", "one")) };
      await tenant.set(former, { userName: "gone", active: false });
      const user = await tenant.user("mona", { externalId: "two" });
      ids.new = (await tenant.members()).find(({ id }) => id !== ids.old).id;
      await tenant.act(into === "old" ? ids.new : ids.old, "merge", { into: ids[into] });
      expect(await tenant.idOf(entra("mona", "two"))).toBe(ids[into]);
      await tenant.deactivate(user);
      expect(await tenant.idOf(entra("mona", "two"))).toBe("deprovisioned");
    },
  );

  test("but vouches for no link that a name had made before it", async () => {
    const tenant = await company();
    const [id, other] = [await tenant.idOf(entra("mona", "one")), await tenant.idOf(named("other"))];
    await tenant.user("mona", { externalId: "two" });
    await tenant.act(other, "merge", { into: id });
    const hire = await tenant.idOf(entra("mona", "two"));
    expect([hire, hire === id]).toEqual([MEMBER_ID, false]);
  });

  test("when only a username tells who signs in", async () => {
    const tenant = await company(MANAGED);
    const [old, renamed] = [await tenant.idOf(as("kim")), await tenant.idOf(as("lee"))];
    await tenant.act(renamed, "merge", { into: old });
    expect([await tenant.idOf(as("lee")), (await tenant.show(old)).username]).toEqual([old, "lee_acme"]);
  });
});

describe("a merge keeps a suspension", () => {
  test.each(["kim", "lee"])("of %s on the username that it frees, until the member is restored", async (name) => {
    const tenant = await company(MANAGED);
    const ids = { kim: await tenant.idOf(as("kim")), lee: await tenant.idOf(as("lee")) };
    await tenant.act(ids[name], "suspend");
    await tenant.act(ids.lee, "merge", { into: ids.kim });
    expect([await tenant.idOf(as("kim")), await tenant.idOf(as("lee"))]).toEqual(["suspended", "suspended"]);
    await tenant.act(ids.kim, "restore");
    expect([await tenant.idOf(as("kim")), await tenant.idOf(as("lee"))]).toEqual([MEMBER_ID, ids.kim]);
  });

  test("and puts out whoever else it binds from then on", async () => {
    const tenant = await company();
    const [mona, alias] = [await tenant.idOf(named("mona")), await tenant.idOf(named("alias"))];
    await tenant.act(alias, "suspend");
    await tenant.moveTo(second);
    const present = await tenant.enter(named("mona"));
    await tenant.moveTo(second, first);
    expect(await present.status()).toBe(200);
    await tenant.act(alias, "merge", { into: mona });
    expect([await tenant.idOf(named("mona")), await present.status()]).toEqual(["suspended", 401]);
  });
});

test.each([
  ["", {}, "00u"],
  [", with vouched externalIds", { scim: { externalIdIsStable: true } }, ""],
])(
  "a leaver's late deactivation costs a new hire nothing once the IdP repeats itself%s",
  async (_what, settings, prefix) => {
    const tenant = await company({ ...MANAGED, ...settings });
    const user = await tenant.user("mona", { externalId: `${prefix}one` });
    const put = (externalId, active) =>
      tenant.scim("PUT", `Users/${user.id}`, { userName: "mona", externalId: prefix + externalId, active });
    const leaver = await tenant.idOf(named("mona"));
    await put("one", false);
    await put("two", true);
    const hire = await tenant.idOf(named("mona"));
    await put("one", false);
    await put("two", true);
    await put("two", true);
    expect([await tenant.idOf(named("mona")), hire, hire === leaver]).toEqual([hire, MEMBER_ID, false]);
  },
);

test("members and removals outlast turning SCIM off and on", async () => {
  const scim = { nameIdMatches: "externalId", externalIdIsStable: true };
  const tenant = await company({ scim });
  const [mona, lisa] = [await tenant.user("mona", { externalId: "a" }), await tenant.user("lisa", { externalId: "b" })];
  await tenant.deactivate(lisa);
  await tenant.save({ scim: undefined });
  const early = await tenant.enter(named("a"));
  expect([early.id, await tenant.idOf(named("b"))]).toEqual([MEMBER_ID, "deprovisioned"]);
  await tenant.save({ scim });
  tenant.token = await tenant.newToken();
  expect(await tenant.idOf(named("a"))).toBe(early.id);
  await tenant.deactivate(mona);
  expect([await early.status(), await tenant.idOf(named("a"))]).toEqual([401, "deprovisioned"]);
});

test("with ignoreCase, a name in another case is still lost to another object ID, and still carries a ban", async () => {
  const tenant = await company({ nameId: { ignoreCase: true } });
  const leaver = await tenant.enter(entra("Mona", "one"));
  const hire = await tenant.idOf(entra("mona", "two"));
  expect([hire === leaver.id, await leaver.status(), await tenant.idOf(named("MONA"))]).toEqual([false, 401, hire]);
  await tenant.act(hire, "suspend");
  expect(await tenant.idOf(named("MoNa"))).toBe("suspended");
});

test("unlinking a deactivated member does not let them in, or give a new hire their groups", async () => {
  const tenant = await company({ ...MANAGED, scim: { groupsFrom: "scim" } });
  const user = await tenant.user("mona", { externalId: "one" });
  await tenant.group("admins", [user]);
  const id = await tenant.idOf(as("mona"));
  await tenant.deactivate(user);
  await tenant.api("DELETE", `members/${id}`);
  expect(await tenant.idOf(as("mona"))).toBe("deprovisioned");
  await tenant.set(user, { externalId: "two", active: true });
  expect(await tenant.who((await tenant.enter(as("mona"))).browser)).toMatchObject({ groups: [] });
});

test("an outdated name that a new hire has signed in under is refused, and the IdP's next writes settle it", async () => {
  const tenant = await company({ ...MANAGED, scim: { nameIdMatches: "externalId" } });
  const ann = await tenant.user("max", { externalId: "ann" });
  const ben = await tenant.enter(named("ben", { username: "pat" }));
  await tenant.scim("PUT", `Users/${ann.id}`, { userName: "pat", externalId: "ann" }, 409);
  await tenant.scim("POST", "Users", { userName: "pat", externalId: "cat" }, 409);
  await tenant.set(ann, { userName: "val" });
  await tenant.user("pat", { externalId: "ben" });
  expect(await tenant.members()).toMatchObject([
    { username: "val_acme", provisioning: "active" },
    { id: ben.id, username: "pat_acme", provisioning: "active" },
  ]);
  expect(await ben.status()).toBe(200);
});
