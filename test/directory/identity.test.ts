/** A member is never handed to someone else, a person keeps theirs, and whoever is removed is out. */
import { describe, expect, test } from "vitest";
import { company, entra, first, MANAGED, MEMBER_ID, named, second, third, transient } from "./company.ts";

const VOUCHED = { scim: { externalIdIsStable: true } };
const another = (id) => expect.toSatisfy((other) => other !== id && /^[0-9a-f]{32}$/.test(other));

describe("a stable ID outranks every name", () => {
  test.each([
    ["", {}],
    [" and username", MANAGED],
  ])(
    "a NameID that comes back with another object ID is another person, who takes the name%s",
    async (_what, settings) => {
      const tenant = await company(settings);
      const leaver = await tenant.enter(entra("mona", "one", { groups: "admins" }));
      const token = await tenant.tokenOf(entra("mona", "one", { groups: "admins" }));
      const hire = await tenant.enter(entra("mona", "two"));
      expect(hire.id).toEqual(another(leaver.id));
      expect([await leaver.status(), await token(), await hire.status()]).toEqual([401, 401, 200]);
      expect(await tenant.who(hire.browser)).toMatchObject({
        groups: [],
        username: settings.managedUsers ? "mona_acme" : null,
      });
      expect(await tenant.idOf(entra("lisa", "one"))).toBe(leaver.id);
      expect(await tenant.events("code=displaced")).toMatchObject([{ memberId: leaver.id }]);
    },
  );

  test("two people who swap names keep their members", async () => {
    const tenant = await company();
    const ids = [await tenant.idOf(entra("a", "one")), await tenant.idOf(entra("b", "two"))];
    expect([await tenant.idOf(entra("b", "one")), await tenant.idOf(entra("a", "two"))]).toEqual(ids);
  });

  test("a username passes on only with the value that it was made from", async () => {
    const tenant = await company(MANAGED);
    const id = await tenant.idOf(entra("x", "one", { username: "mona@a.example" }));
    expect(await tenant.idOf(entra("y", "two", { username: "mona@b.example" }))).toBe("username_taken");
    expect(await tenant.idOf(entra("y", "two", { username: "mona@a.example" }))).toEqual(another(id));
  });

  test("a newcomer takes the name, but not the user that its former holder has signed in with", async () => {
    const tenant = await company({ scim: { groupsFrom: "scim" } });
    const user = await tenant.user("mona", { externalId: "nickname" });
    await tenant.group("admins", [user]);
    const holder = await tenant.enter(entra("mona", "one"));
    const newcomer = await tenant.enter(entra("mona", "two"));
    expect([newcomer.id, await holder.status()]).toEqual([another(holder.id), 401]);
    expect((await tenant.who(newcomer.browser)).groups).toEqual([]);
    expect(await tenant.show(holder.id)).toMatchObject({ scimUser: { disputed: true }, groups: [] });
    await tenant.deactivate(user);
    const outcomes = [await tenant.idOf(entra("mona", "two")), await tenant.idOf(entra("lisa", "one"))];
    expect([await newcomer.status(), ...outcomes]).toEqual([401, "deprovisioned", "deprovisioned"]);
  });

  test("a user that a name linked goes to whoever has its object ID", async () => {
    const tenant = await company({ ...MANAGED, scim: { groupsFrom: "scim" } });
    const leaver = await tenant.enter(entra("mona", "one"));
    const token = await tenant.tokenOf(entra("mona", "one"));
    await tenant.group("new", [await tenant.user("mona", { externalId: "two" })]);
    const hire = await tenant.enter(entra("opaque", "two"));
    expect(hire.id).toEqual(another(leaver.id));
    expect(await tenant.who(hire.browser)).toMatchObject({ groups: ["new"], username: "mona_acme" });
    expect([await leaver.status(), await token(), (await tenant.show(leaver.id)).scimUser]).toEqual([401, 401, null]);
  });

  test("a deleted person cannot claim a new hire's user by its name", async () => {
    const tenant = await company();
    await tenant.remove(await tenant.user("mona", { externalId: "one" }));
    await tenant.user("mona", { externalId: "two" });
    expect([await tenant.idOf(entra("mona", "one")), await tenant.idOf(entra("mona", "two"))]).toEqual([
      "deprovisioned",
      MEMBER_ID,
    ]);
  });

  test("a second user with a member's object ID is refused", async () => {
    const tenant = await company();
    await tenant.user("mona", { externalId: "one" });
    const id = await tenant.idOf(entra("mona", "one"));
    expect((await tenant.scim("POST", "Users", { userName: "lisa", externalId: "one" }, 409)).detail).toContain(id);
    const other = await tenant.user("lisa");
    await tenant.scim("PUT", `Users/${other.id}`, { userName: "lisa", externalId: "one" }, 409);
  });

  test("a user that only a name linked gives way to one with the member's object ID", async () => {
    const tenant = await company();
    await tenant.user("mona", { externalId: "nickname" });
    const id = await tenant.idOf(entra("mona", "one"));
    const user = await tenant.user("lisa", { externalId: "one" });
    expect((await tenant.show(id)).scimUser).toMatchObject({ id: user.id, linkedBy: "object_id" });
  });

  test("a second user that gets a member's object ID as it is deactivated puts them out", async () => {
    const tenant = await company();
    await tenant.user("mona", { externalId: "one" });
    const mona = await tenant.enter(entra("mona", "one"));
    await tenant.set(await tenant.user("lisa"), { externalId: "one", active: false });
    expect([await mona.status(), await tenant.idOf(entra("mona", "one"))]).toEqual([401, "deprovisioned"]);
  });

  test.each([
    ["an object ID", {}, (name) => entra(name, "one")],
    ["an externalId that is vouched for", VOUCHED, named],
  ])("a POST with %s revives the inactive user under any userName", async (_what, settings, as) => {
    const tenant = await company({ ...MANAGED, ...settings });
    const user = await tenant.user("mona", { externalId: "one" });
    const id = await tenant.idOf(as("mona"));
    await tenant.scim("POST", "Users", { userName: "lisa", externalId: "one" }, 409);
    await tenant.deactivate(user);
    expect(await tenant.user("lisa", { externalId: "one" })).toMatchObject({ id: user.id, active: true });
    expect(await tenant.who((await tenant.enter(as("lisa"))).browser)).toMatchObject({
      memberId: id,
      username: "lisa_acme",
    });
  });

  test("an externalId that nothing vouches for is neither unique nor a link", async () => {
    const tenant = await company();
    await tenant.deactivate(await tenant.user("mona@a", { externalId: "mona" }));
    await tenant.user("mona@b", { externalId: "mona" });
    await tenant.user("mona@c", { externalId: "mona" });
    expect(await tenant.members()).toHaveLength(3);
  });
});

describe("a user who comes back under another ID", () => {
  const hire = { userName: "mona", externalId: "00u2", active: true };
  test.each([
    ["in one PUT", (tenant, user) => tenant.scim("PUT", `Users/${user.id}`, hire)],
    ["reactivated first", (tenant, user) => tenant.set(user, { active: true }).then(() => tenant.set(user, hire))],
    ["changed first", (tenant, user) => tenant.set(user, { externalId: "00u2" }).then(() => tenant.set(user, hire))],
  ])("is a new member without the old groups: %s", async (_how, comeBack) => {
    const tenant = await company({ ...MANAGED, scim: { groupsFrom: "scim" } });
    const user = await tenant.user("mona", { externalId: "00u1" });
    await tenant.group("admins", [user]);
    const [id, token] = [await tenant.idOf(named("mona")), await tenant.tokenOf(named("mona"))];
    await tenant.deactivate(user);
    await comeBack(tenant, user);
    expect(await token()).toBe(401);
    const { browser } = await tenant.enter(named("mona"));
    expect(await tenant.who(browser)).toMatchObject({ memberId: another(id), groups: [], username: "mona_acme" });
    expect(await tenant.show(id)).toMatchObject({ provisioning: "deactivated", scimUser: null });
  });

  test("leaves the leaver out, even under the name that they had", async () => {
    const tenant = await company();
    const user = await tenant.user("mona", { externalId: "nickname" });
    await tenant.enter(entra("mona", "one"));
    await tenant.deactivate(user);
    await tenant.set(user, hire);
    expect([await tenant.idOf(entra("mona", "one")), await tenant.idOf(entra("mona", "other"))]).toEqual([
      "deprovisioned",
      MEMBER_ID,
    ]);
  });

  test("is merged by the operator, if the IdP made them a new user and their sign-in finds the old member", async () => {
    const tenant = await company(MANAGED);
    const user = await tenant.user("kim", { externalId: "kim" });
    const id = await tenant.idOf(entra("kim", "one"));
    await tenant.deactivate(user);
    const back = await tenant.user("lee", { externalId: "lee" });
    expect(await tenant.idOf(entra("lee", "one"))).toBe("deprovisioned");
    await tenant.act((await tenant.members())[1].id, "merge", { into: id });
    const lee = await tenant.enter(entra("lee", "one"));
    expect(await tenant.members()).toMatchObject([{ id, username: "lee_acme", provisioning: "active" }]);
    await tenant.deactivate(back);
    expect([lee.id, await lee.status()]).toEqual([id, 401]);
  });

  test("is the same member once they have signed in, or if the new value is their object ID", async () => {
    const tenant = await company();
    const user = await tenant.user("mona", { externalId: "nickname" });
    const id = await tenant.idOf(entra("mona", "one"));
    await tenant.deactivate(user);
    await tenant.set(user, { externalId: "one", active: true });
    expect(await tenant.idOf(entra("mona", "one"))).toBe(id);
    await tenant.set(user, { externalId: "remapped" });
    expect(await tenant.idOf(entra("mona", "one"))).toBe(id);
  });

  test("need not have been deactivated when externalIds are vouched for", async () => {
    const tenant = await company(VOUCHED);
    const user = await tenant.user("mona", { externalId: "one" });
    const leaver = await tenant.enter(named("mona"));
    await tenant.set(user, { externalId: "two" });
    expect([await leaver.status(), await tenant.idOf(named("mona"))]).toEqual([401, another(leaver.id)]);
    await tenant.user("lisa", { externalId: "one" });
    expect(await tenant.idOf(named("lisa"))).toBe(leaver.id);
  });
});

describe("order does not matter", () => {
  test("when a rename merges two members, the newest assertion's profile wins", async () => {
    const tenant = await company();
    const user = await tenant.user("mona");
    const id = await tenant.idOf(named("mona", { groups: "admins" }));
    const { browser } = await tenant.enter(named("lisa", { groups: "sales" }));
    await tenant.set(user, { userName: "lisa" });
    expect(await tenant.who(browser)).toMatchObject({ memberId: id, groups: ["sales"] });
  });

  test.each([
    ["the NameID", entra("mona", "new"), "m.cat"],
    ["the userName", entra("opaque", "new"), "mona"],
    [
      "the userName, when the NameID is the externalId",
      named("new"),
      "mona",
      { scim: { nameIdMatches: "externalId" } },
    ],
  ])("an account that is inherited by %s, with the sign-in before SCIM", async (_how, facts, userName, settings) => {
    const tenant = await company();
    await tenant.user("mona");
    const id = await tenant.idOf(named("mona"));
    await tenant.moveTo(second, first, settings);
    const mona = await tenant.enter(facts);
    const user = await tenant.user(userName, { externalId: "new" });
    expect([await tenant.idOf(facts), (await tenant.scim("GET", "Users")).totalResults]).toEqual([id, 1]);
    await tenant.deactivate(user);
    expect([await mona.status(), await tenant.idOf(facts)]).toEqual([401, "deprovisioned"]);
  });

  test("an unlinked managed user with transient NameIDs is matched by userName again", async () => {
    const tenant = await company(MANAGED);
    const user = await tenant.user("mona@example.com");
    const facts = () => transient({ username: "mona@example.com" });
    await tenant.api("DELETE", `members/${await tenant.idOf(facts())}`);
    const mona = await tenant.enter(facts());
    expect((await tenant.show(mona.id)).scimUser).toMatchObject({ id: user.id });
    await tenant.deactivate(user);
    expect([await mona.status(), await tenant.idOf(facts())]).toEqual([401, "deprovisioned"]);
  });
});

describe("through changes of IdP", () => {
  test("a member is kept there and back, without a sign-in in between", async () => {
    const tenant = await company();
    await tenant.user("mona");
    const id = await tenant.idOf(named("mona"));
    for (const [to, from] of [
      [second, first],
      [first, second],
    ]) {
      await tenant.moveTo(to, from);
      await tenant.user("mona");
    }
    expect(await tenant.idOf(named("mona"))).toBe(id);
  });

  test("an object ID still tells people apart on the way back", async () => {
    const tenant = await company();
    const id = await tenant.idOf(entra("mona", "one"));
    await tenant.moveTo(second, first);
    await tenant.enter(named("mona"));
    await tenant.moveTo(first, second);
    expect([await tenant.idOf(entra("mona", "two")), await tenant.idOf(entra("lisa", "one"))]).toEqual([
      another(id),
      id,
    ]);
  });

  test("a suspension holds for someone who has another member", async () => {
    const tenant = await company();
    const id = await tenant.idOf(named("mona"));
    await tenant.moveTo(second);
    const other = await tenant.idOf(named("mona"));
    await tenant.act(other, "suspend");
    await tenant.moveTo(first, second);
    expect(await tenant.idOf(named("mona"))).toBe("suspended");
    await tenant.act(other, "restore");
    const [mona, token] = [await tenant.enter(named("mona")), await tenant.tokenOf(named("mona"))];
    await tenant.act(other, "suspend");
    expect([mona.id, await mona.status(), await token()]).toEqual([id, 401, 401]);
  });

  test("a suspension of a former IdP's member reaches whoever has their name now", async () => {
    const tenant = await company();
    const id = await tenant.idOf(named("mona"));
    await tenant.moveTo(second);
    const token = await tenant.tokenOf(named("mona"));
    await tenant.act(id, "suspend");
    expect([await token(), await tenant.idOf(named("mona"))]).toEqual([401, "suspended"]);
  });

  test.each([
    ["suspended", (tenant, id) => tenant.act(id, "suspend")],
    ["deprovisioned", (tenant, _id, user) => tenant.deactivate(user)],
  ])("whoever was %s stays so at the IdP that they were inherited from", async (code, ban) => {
    const tenant = await company();
    const user = await tenant.user("mona");
    await ban(tenant, await tenant.idOf(named("mona")), user);
    await tenant.moveTo(second, first);
    await tenant.user("mona");
    await tenant.moveTo(first);
    expect(await tenant.idOf(named("mona"))).toBe(code);
  });

  test("someone who was deleted and provisioned again is not shut out at the next IdP", async () => {
    const tenant = await company();
    await tenant.remove(await tenant.user("mona"));
    await tenant.user("mona");
    const id = await tenant.idOf(named("mona"));
    for (const [to, from] of [
      [second, first],
      [third, second],
    ]) {
      await tenant.moveTo(to, from);
      expect([await tenant.idOf(named("mona")), await tenant.idOf(named("mona"))]).toEqual([id, id]);
    }
  });
});

describe("removal reaches widely", () => {
  test.each(["deactivate", "remove"])(
    "%s holds by externalId only until that is provisioned again",
    async (removal) => {
      const tenant = await company();
      const id = await tenant.idOf(named("4f2a"));
      await tenant[removal](await tenant.user("mona", { externalId: "4f2a" }));
      const again = await tenant.user("lisa", { externalId: "4f2a" });
      expect(await tenant.idOf(named("4f2a"))).toBe(id);
      await tenant[removal](again);
      expect(await tenant.idOf(named("4f2a"))).toBe("deprovisioned");
    },
  );

  test.each(["deactivate", "remove"])("%s puts out a member whose NameID is the user's externalId", async (removal) => {
    const tenant = await company();
    const user = await tenant.user("mona", { externalId: "4f2a" });
    const [mona, token] = [await tenant.enter(named("4f2a")), await tenant.tokenOf(named("4f2a"))];
    await tenant[removal](user);
    expect([await mona.status(), await token(), await tenant.idOf(named("4f2a"))]).toEqual([401, 401, "deprovisioned"]);
  });

  test.each(["deactivate", "remove"])(
    "%s spares a member whose object ID shows them to be someone else",
    async (removal) => {
      const tenant = await company();
      const user = await tenant.user("mona", { externalId: "lisa" });
      await tenant.enter(entra("mona", "one"));
      const lisa = await tenant.enter(entra("lisa", "two"));
      await tenant[removal](user);
      expect([await lisa.status(), await tenant.idOf(entra("lisa", "two"))]).toEqual([200, lisa.id]);
    },
  );
});

describe("groups and lists", () => {
  const change = (add, remove) => ({
    Operations: [
      { op: "Add", path: "members", value: add.map(({ id }) => ({ value: id })) },
      ...remove.map(({ id }) => ({ op: "Remove", path: "members", value: [{ value: id }] })),
    ],
  });

  test("a removal from a group holds although the request also adds an ID that is no user's", async () => {
    const tenant = await company();
    const [mona, lisa, gone] = [await tenant.user("mona"), await tenant.user("lisa"), await tenant.user("gone")];
    const [group, nested] = [await tenant.group("admins", [mona, lisa]), await tenant.group("nested")];
    await tenant.remove(gone);
    await tenant.scim("PATCH", `Groups/${group.id}`, change([nested], [mona]), 204);
    await tenant.scim("PATCH", `Groups/${group.id}`, change([nested, mona], []), 204);
    await tenant.scim("PATCH", `Groups/${group.id}`, change([gone], [lisa]), 204);
    expect(await tenant.membersOf(group)).toEqual(["mona"]);
    const { errors } = (await tenant.api("GET", "scim")).body;
    expect(errors.map(({ problem }) => problem)).toEqual([gone, nested].map(({ id }) => expect.stringContaining(id)));
    await tenant.scim("PATCH", `Groups/${group.id}`, change([gone, lisa], []), 400);
    await tenant.scim("PUT", `Groups/${group.id}`, { displayName: "admins", members: [{ value: gone.id }] });
    expect(await tenant.membersOf(group)).toEqual([]);
  });

  test("the last primary value stands", async () => {
    const tenant = await company();
    const two = ["a@example.com", "b@example.com"].map((value) => ({ value, primary: true }));
    const user = await tenant.user("mona", { emails: two });
    expect((await tenant.members())[0].emails).toEqual(["b@example.com", "a@example.com"]);
    const patched = await tenant.patch(
      user,
      { op: "add", path: "phoneNumbers", value: two },
      { op: "replace", path: "emails.primary", value: true },
    );
    for (const list of [user.emails, patched.emails, patched.phoneNumbers]) {
      expect(list.map(({ primary }) => primary)).toEqual([false, true]);
    }
  });

  test("a group's members have $ref and type, as its schema says", async () => {
    const tenant = await company();
    const user = await tenant.user("mona");
    const group = await tenant.group("admins", [user]);
    expect(group.members).toEqual([{ value: user.id, $ref: user.meta.location, type: "User", display: "mona" }]);
    expect((await tenant.read(user)).groups).toMatchObject([{ $ref: group.meta.location, type: "direct" }]);
    const { attributes } = await tenant.scim("GET", "Schemas/urn:ietf:params:scim:schemas:core:2.0:Group");
    const { subAttributes } = attributes.find(({ name }) => name === "members");
    expect(subAttributes.map(({ name }) => name)).toEqual(["value", "$ref", "type", "display"]);
  });
});
