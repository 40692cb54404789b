/** People whose NameID is not their user's `userName`: Entra ID's guests, and those who sign in with an email. */
import { expect, test } from "vitest";
import { company, entra, first, MANAGED, MEMBER_ID, named, second, transient } from "./company.ts";

const email = (value) => ({ emails: [{ value, primary: true }] });
const GUEST = "sam_example.com#EXT#@acme.onmicrosoft.com";
const [OLD, NEW] = ["sam@example.com", "lee@example.com"];
const GROUPS = { scim: { groupsFrom: "scim" } };
const SAM = { externalId: "sam", ...email(OLD) };
const VISITOR = { ...SAM, externalId: "sam_example.com#EXT#" };

/** The member and their groups, or the code of the refusal. */
async function seen(tenant, facts) {
  const { id, browser } = await tenant.enter(facts);
  return id.length === 32 ? [id, (await tenant.who(browser)).groups] : [id];
}

test("a removal reaches a guest with #EXT# in their NameID after their address has changed", async () => {
  const tenant = await company();
  const user = await tenant.user(OLD, { externalId: "sam_example.com#EXT#", ...email(OLD) });
  const token = await tenant.tokenOf(entra(GUEST, "one"));
  await tenant.set(user, { userName: NEW, ...email(NEW) });
  await tenant.deactivate(user);
  expect([await token(), await tenant.idOf(entra(GUEST, "one"))]).toEqual([401, "deprovisioned"]);
});

test("a removal reaches someone with no ID whose NameID is their email, after that has changed", async () => {
  const tenant = await company();
  const user = await tenant.user("sam", { externalId: "00u1", ...email(OLD) });
  const [{ status }, token] = [await tenant.enter(named(OLD)), await tenant.tokenOf(named(OLD))];
  await tenant.set(user, email(NEW));
  await tenant.deactivate(user);
  expect([await status(), await token()]).toEqual([401, 401]);
});

test("a new hire does not get the member of someone whose email SCIM has moved to the new hire", async () => {
  const tenant = await company();
  const user = await tenant.user("e100", { externalId: "00u1", ...email(OLD) });
  const id = await tenant.idOf(named(OLD));
  await tenant.set(user, email(NEW));
  await tenant.user("e200", { externalId: "00u2", ...email(OLD) });
  expect(await tenant.idOf(named(OLD))).not.toBe(id);
});

test("restoring a deleted guest under their #EXT# NameID lets them in, as it does with no name", async () => {
  const tenant = await company();
  const user = await tenant.user(OLD, { externalId: "sam_example.com#EXT#", ...email(OLD) });
  const id = await tenant.idOf(entra(GUEST, "one"));
  await tenant.remove(user);
  expect(await tenant.idOf(entra(GUEST, "one"))).toBe("deprovisioned");
  expect(await tenant.act(id, "restore", { name: GUEST })).toBe(204);
  expect(await tenant.idOf(entra(GUEST, "one"))).toBe(id);
});

test("restoring under their name lets in someone whom a removal did not mean, as it does with no name", async () => {
  const tenant = await company();
  const user = await tenant.user("team", email(OLD));
  const id = await tenant.idOf(entra(OLD, "one"));
  await tenant.deactivate(user);
  expect(await tenant.idOf(entra(OLD, "one"))).toBe("deprovisioned");
  expect(await tenant.act(id, "restore", { name: OLD })).toBe(204);
  expect(await tenant.idOf(entra(OLD, "one"))).toBe(id);
});

test("a repeated deactivation reaches a guest whom the operator had restored", async () => {
  const tenant = await company();
  const user = await tenant.user(GUEST, email(OLD));
  const id = await tenant.idOf(entra(OLD, "one"));
  await tenant.deactivate(user);
  await tenant.act(id, "restore");
  const token = await tenant.tokenOf(entra(OLD, "one"));
  await tenant.deactivate(user);
  expect([await token(), await tenant.idOf(entra(OLD, "one"))]).toEqual([401, "deprovisioned"]);
});

test("a guest who was restored under their new user's name stays in when the old user is deleted", async () => {
  const tenant = await company();
  const user = await tenant.user(GUEST, email(OLD));
  const id = await tenant.idOf(entra(OLD, "one"));
  await tenant.deactivate(user);
  await tenant.user("lee_example.com#EXT#@acme.onmicrosoft.com", email(NEW));
  await tenant.act(id, "restore", { name: NEW });
  await tenant.remove(user);
  expect(await tenant.idOf(entra(NEW, "one"))).toBe(id);
});

test("a changed email ends the access of someone whose NameID it is, and their ID keeps their member", async () => {
  const tenant = await company();
  const user = await tenant.user("e100", email(OLD));
  const [id, token] = [await tenant.idOf(entra(OLD, "one")), await tenant.tokenOf(entra(OLD, "one"))];
  await tenant.set(user, email(NEW));
  expect([await token(), await tenant.idOf(entra(NEW, "one"))]).toEqual([401, id]);
});

test("a removal reaches a guest whose address changed before they first signed in", async () => {
  const tenant = await company();
  const user = await tenant.user(OLD, VISITOR);
  await tenant.set(user, { userName: NEW, ...email(NEW) });
  const token = await tenant.tokenOf(entra(GUEST, "one"));
  await tenant.deactivate(user);
  expect([await token(), await tenant.idOf(entra(GUEST, "one"))]).toEqual([401, "deprovisioned"]);
});

test("an address with #EXT# in it, from an IdP that sends no object ID, does not get another's member", async () => {
  const tenant = await company(GROUPS);
  await tenant.group("admins", [await tenant.user(OLD, { externalId: "00u1" })]);
  const id = await tenant.idOf(named(OLD));
  const [other, groups] = await seen(tenant, named("sam_example.com#EXT#@other.example"));
  expect([other, other === id, groups]).toEqual([MEMBER_ID, false, []]);
});

test("a removal reaches a guest who has something between #EXT# and the @", async () => {
  const tenant = await company();
  const user = await tenant.user(OLD, VISITOR);
  const facts = entra("sam_example.com#EXT#fabrikamcom@contoso.com", "one");
  const token = await tenant.tokenOf(facts);
  await tenant.deactivate(user);
  expect([await token(), await tenant.idOf(facts)]).toEqual([401, "deprovisioned"]);
});

test("an employee's session keeps its groups when a guest account of their address signs in", async () => {
  const tenant = await company(GROUPS);
  await tenant.group("admins", [await tenant.user(OLD, SAM)]);
  const { browser } = await tenant.enter(entra(OLD, "employee"));
  expect((await seen(tenant, entra(GUEST, "guest")))[1]).toEqual([]);
  expect((await tenant.who(browser)).groups).toEqual(["admins"]);
});

test("a new hire does not get the member of a transient managed user whose email SCIM has moved to them", async () => {
  const tenant = await company(MANAGED);
  const user = await tenant.user("e100", { externalId: "00u1", ...email(OLD) });
  const id = await tenant.idOf(transient({ username: OLD }));
  await tenant.set(user, email(NEW));
  await tenant.user("e200", { externalId: "00u2", ...email(OLD) });
  expect(await tenant.idOf(transient({ username: OLD }))).not.toBe(id);
});

test("a new hire does not get the member of a transient managed leaver whose email they have", async () => {
  const tenant = await company(MANAGED);
  const user = await tenant.user("e100", { externalId: "00u1", ...email(OLD) });
  const id = await tenant.idOf(transient({ username: OLD }));
  await tenant.deactivate(user);
  await tenant.user("e200", { externalId: "00u2", ...email(OLD) });
  const hire = await tenant.idOf(transient({ username: OLD }));
  expect([hire, hire === id]).toEqual([MEMBER_ID, false]);
});

test("a removal reaches an unprovisioned guest with #EXT# by the user's email after it has changed", async () => {
  const tenant = await company();
  const user = await tenant.user("e100", VISITOR);
  await tenant.idOf(entra(GUEST, "one"));
  await tenant.set(user, email(NEW));
  const token = await tenant.tokenOf(entra(GUEST, "one"));
  await tenant.deactivate(user);
  expect([await token(), await tenant.idOf(entra(GUEST, "one"))]).toEqual([401, "deprovisioned"]);
});

test("someone whose NameID is their email keeps their member when one write leaves the emails out", async () => {
  const tenant = await company();
  const user = await tenant.user("e100", { externalId: "00u1", ...email(OLD) });
  const id = await tenant.idOf(named(OLD));
  await tenant.scim("PUT", `Users/${user.id}`, { userName: "e100", externalId: "00u1", active: true });
  expect(await tenant.idOf(named(OLD))).toBe(id);
});

test("a guest whose address has changed does not get the user of its next holder", async () => {
  const tenant = await company(GROUPS);
  const user = await tenant.user(OLD, VISITOR);
  await tenant.idOf(entra(GUEST, "one"));
  await tenant.set(user, { userName: NEW, ...email(NEW) });
  await tenant.group("admins", [await tenant.user(OLD, SAM)]);
  const groups = (await seen(tenant, entra(GUEST, "one")))[1];
  await tenant.deactivate(user);
  expect([groups, await tenant.idOf(entra(GUEST, "one"))]).toEqual([[], "deprovisioned"]);
});

test.each([
  ["and nickname have", VISITOR, { externalId: "lee" }],
  ["has, and no nickname matches", SAM, {}],
])("a removal reaches a guest with #EXT# in their NameID after their address %s changed", async (_what, was, is) => {
  const tenant = await company();
  const user = await tenant.user(OLD, was);
  const token = await tenant.tokenOf(entra(GUEST, "one"));
  await tenant.set(user, { userName: NEW, ...email(NEW), ...is });
  expect(await token()).toBe(200);
  await tenant.deactivate(user);
  expect([await token(), await tenant.idOf(entra(GUEST, "one"))]).toEqual([401, "deprovisioned"]);
  await tenant.set(user, { active: true });
  expect(await tenant.idOf(entra(GUEST, "one"))).toEqual(MEMBER_ID);
});

test("a removal reaches a guest whose email is also that of a colleague who signs in under another name", async () => {
  const tenant = await company();
  const guest = await tenant.user(GUEST, VISITOR);
  const token = await tenant.tokenOf(entra(OLD, "one"));
  await tenant.user(NEW, SAM);
  const colleague = await tenant.tokenOf(entra(NEW, "two"));
  await tenant.deactivate(guest);
  expect([await token(), await tenant.idOf(entra(OLD, "one")), await colleague()]).toEqual([401, "deprovisioned", 200]);
});

test("a suspended guest with #EXT# in their NameID stays out under their address at the next IdP", async () => {
  const tenant = await company();
  await tenant.user(OLD, VISITOR);
  const id = await tenant.idOf(entra(GUEST, "one"));
  await tenant.act(id, "suspend");
  await tenant.moveTo(second, first);
  await tenant.user(OLD, { externalId: "00u1" });
  expect(await tenant.idOf(named(OLD))).toBe("suspended");
  await tenant.act(id, "restore");
  expect(await tenant.idOf(named(OLD))).toEqual(MEMBER_ID);
});

test.each([
  ["before", OLD, GUEST],
  ["after", OLD, GUEST],
  ["after", GUEST, OLD],
])("a guest whose address changes %s a suspension stays out under it (%s, %s)", async (when, userName, nameId) => {
  const tenant = await company();
  const user = await tenant.user(userName, VISITOR);
  const id = await tenant.idOf(entra(nameId, "one"));
  const move = () => tenant.set(user, { userName: userName === OLD ? NEW : GUEST, ...email(NEW) });
  if (when === "before") await move();
  await tenant.act(id, "suspend");
  if (when === "after") await move();
  await tenant.moveTo(second, first);
  expect(await tenant.idOf(named(NEW))).toBe("suspended");
});

test.each([
  ["her address changes", (tenant, user) => tenant.set(user, email(NEW)), NEW],
  [
    "she is deleted and provisioned again",
    (tenant, user) => tenant.remove(user).then(() => tenant.user(GUEST, VISITOR)),
    OLD,
  ],
])("a guest who is suspended before her first sign-in stays out when %s", async (_what, change, nameId) => {
  const tenant = await company();
  const user = await tenant.user(GUEST, VISITOR);
  await tenant.act((await tenant.members())[0].id, "suspend");
  await change(tenant, user);
  expect(await tenant.idOf(entra(nameId, "one"))).toBe("suspended");
});

test("suspending someone who signs in under their userName does not reach whoever signs in with their email", async () => {
  const tenant = await company();
  await tenant.user("sam-admin", { externalId: "00u1", ...email(OLD) });
  const token = await tenant.tokenOf(named(OLD));
  await tenant.act(await tenant.idOf(named("sam-admin")), "suspend");
  expect(await token()).toBe(200);
});

test("a removal reaches a guest with #EXT# in their NameID whose address changed while they were on leave", async () => {
  const tenant = await company();
  const user = await tenant.user(OLD, SAM);
  await tenant.enter(entra(GUEST, "one"));
  await tenant.deactivate(user);
  await tenant.set(user, { userName: NEW, ...email(NEW), active: true });
  const token = await tenant.tokenOf(entra(GUEST, "one"));
  await tenant.deactivate(user);
  expect(await token()).toBe(401);
});
