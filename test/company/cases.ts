/**
 * Ordinary histories that release 0.3.0 got wrong under default settings. Each is played over HTTP alone, against today's
 * code, where it must pass, and against that release, where it must not.
 */
import { expect } from "vitest";
import { asMembers, patchOf } from "../support/scim.ts";
import { OBJECT_ID, SUBJECT_ID } from "./idp.ts";

const [A, B] = ["6f1c2a9e-5b0d-4c7a-9e31-0a8b7c6d5e4f", "b2d4e6f8-1a3c-4e5f-8a7b-9c0d1e2f3a4b"];
const [OKTA_A, OKTA_B] = ["00uA1b2C3d4E5f6G7h8I", "00uZ9y8X7w6V5u4T3s2R"];
const another = (member) => expect.toSatisfy((other) => /^[0-9a-f]{32}$/.test(other) && other !== member);

async function open(deployment, settings = {}, kind = undefined) {
  const tenant = deployment.newTenant(kind);
  let issuer;
  const it = {
    tenant,
    async connect(entityId, more = {}) {
      issuer = entityId;
      it.scim = await tenant.connect(entityId, { scim: {}, ...settings, ...more });
    },
    signIn: (nameId, objectId, more = {}) =>
      tenant.signIn({ issuer, nameId, attributes: { ...(objectId && { [OBJECT_ID]: objectId }), ...more } }),
    outcome: (...facts) => it.signIn(...facts).then(({ refusal, member }) => refusal ?? member),
    post: (userName, externalId, more) => it.scim("POST", "Users", { userName, externalId, ...more }),
    set: ({ id }, value) => it.scim("PATCH", `Users/${id}`, { Operations: [{ op: "replace", value }] }),
    find: async (name) =>
      (await it.scim("GET", `Users?filter=${encodeURIComponent(`userName eq "${name}"`)}`)).Resources,
    act: (member, action, body) => tenant.api("POST", `/members/${member}/${action}`, body),
  };
  await it.connect("urn:first");
  return it;
}

const cases = {
  async "a colleague takes a leaver's name, and can be deactivated under it"(start) {
    const { post, set, scim, signIn, outcome } = await start();
    await set(await post("sam", OKTA_A), { active: false });
    const [colleague, kim] = [await post("kim", OKTA_B), await signIn("kim")];
    await set(colleague, { userName: "sam" });
    expect(await outcome("sam")).toBe(kim.member);
    await scim("PUT", `Users/${colleague.id}`, { userName: "sam", externalId: OKTA_B, active: false });
    expect([await kim.token(), await outcome("sam")]).toEqual([null, "deprovisioned"]);
  },

  async "a new hire who gets a leaver's user from Entra ID gets in, with nothing of the leaver's"(start) {
    const { post, set, scim, signIn, outcome } = await start({ scim: { groupsFrom: "scim" } });
    const user = await post("sam", "sam", { displayName: "Leaver" });
    await scim("POST", "Groups", { displayName: "admins", members: asMembers([user.id]) });
    const leaver = await signIn("sam", A);
    await set(user, { active: false });
    await set(user, { active: true, displayName: "Hire" });
    await scim("POST", "Groups", { displayName: "sales", members: asMembers([user.id]) });
    expect(await leaver.token()).toBe(null);
    expect(await signIn("sam", B)).toMatchObject({ member: another(leaver.member), name: "Hire", groups: ["sales"] });
    expect(await outcome("sam", A)).toBe("deprovisioned");
  },

  async "each has their own user when SCIM comes late, and sends the new holder of a name first"(start) {
    for (const [ben, ann] of [
      [B, A],
      ["kim", "lee"],
    ]) {
      const { post, signIn, outcome } = await start();
      const member = await outcome("kim", A);
      await post("kim", ben, { displayName: "Ben" });
      await post("lee", ann, { displayName: "Ann" });
      expect([await signIn("lee", A), await signIn("kim", B)]).toMatchObject([
        { member, name: "Ann" },
        { member: another(member), name: "Ben" },
      ]);
    }
  },

  async "a user whose generated externalId changes is another person"(start) {
    const { post, set, signIn, outcome } = await start();
    const [user, leaver] = [await post("sam", OKTA_A), await signIn("sam")];
    await set(user, { externalId: OKTA_B });
    expect([await outcome("sam"), await leaver.session()]).toEqual([another(leaver.member), null]);
  },

  async "someone whom Okta rehires under a new name has their member, and its suspension"(start) {
    const { post, set, act, outcome } = await start();
    const [user, member] = [await post("kim", OKTA_A), await outcome("kim")];
    await act(member, "suspend");
    await set(user, { active: false });
    await post("lee", OKTA_A);
    expect(await outcome("lee")).toBe("suspended");
    await act(member, "restore");
    expect(await outcome("lee")).toBe(member);
  },

  async "a merge frees the name that someone had before they left"(start) {
    const { post, set, act, outcome } = await start();
    const [user, member] = [await post("mlisa"), await outcome("mlisa")];
    await set(user, { active: false });
    await post("mona");
    await act(await outcome("mona"), "merge", { into: member });
    expect([await outcome("mlisa"), await outcome("mona")]).toEqual([another(member), member]);
  },

  async "a new IdP's hire does not inherit a leaver's member"(start) {
    const it = await start();
    const [user, member] = [await it.post("sam"), await it.outcome("sam")];
    await it.set(user, { active: false });
    await it.connect("urn:second", { inheritAccountsFrom: "urn:first" });
    await it.post("sam");
    expect(await it.outcome("sam")).toEqual(another(member));
  },

  async "a suspension holds when only the IdP changes"(start) {
    const { connect, act, outcome } = await start();
    await act(await outcome("sam"), "suspend");
    await connect("urn:second");
    expect(await outcome("sam")).toBe("suspended");
  },

  async "a suspension holds when its organization joins an enterprise"(start) {
    const [enterprise, { connect, act, outcome }] = [await start(), await start({}, "orgs")];
    await act(await outcome("sam"), "suspend");
    await connect("urn:first", { enterprise: enterprise.tenant.slug, scim: undefined });
    expect([await outcome("sam"), await outcome("kim")]).toEqual(["suspended", another()]);
  },

  async "the operator can let in someone who was deactivated, once SCIM is off or has gone with its IdP"(start) {
    for (const [entityId, inheritAccountsFrom] of [["urn:first"], ["urn:second", "urn:first"]]) {
      const { post, set, connect, act, outcome } = await start();
      const [user, member] = [await post("sam", OKTA_A), await outcome("sam")];
      await set(user, { active: false });
      await connect(entityId, { scim: undefined, inheritAccountsFrom });
      expect(await outcome("sam")).toBe("deprovisioned");
      await act(member, "restore");
      expect(await outcome("sam")).toBe(member);
    }
  },

  async "a removal reaches an Entra ID guest, until they are back"(start) {
    const { post, set, signIn, outcome } = await start();
    const emails = [{ value: "sam@home.example", primary: true }];
    const user = await post("sam_home.example#EXT#@corp.example", "sam", { emails });
    const guest = await signIn("sam@home.example", A);
    await set(user, { active: false });
    expect([await guest.session(), await guest.token()]).toEqual([null, null]);
    expect([await outcome("sam@home.example", A), await outcome("moved@home.example", A)]).toEqual([
      "deprovisioned",
      "deprovisioned",
    ]);
    await set(user, { active: true });
    expect(await outcome("sam@home.example", A)).toBe(guest.member);
  },

  async "a new hire with another object ID is not bound by a deleted namesake's suspension"(start) {
    for (const [leavers, hires] of [
      [A, B],
      ["sam", "sam"],
    ]) {
      const { post, scim, act, outcome } = await start();
      const [user, member] = [await post("sam", leavers), await outcome("sam", A)];
      await act(member, "suspend");
      await scim("DELETE", `Users/${user.id}`);
      await post("sam", hires);
      expect([await outcome("sam", B), await outcome("other", A)]).toEqual([another(member), "suspended"]);
    }
  },

  async "someone who returns from leave under a new name keeps their SCIM groups"(start) {
    const { post, set, scim, signIn, outcome } = await start({ scim: { groupsFrom: "scim" } });
    const [user, member] = [await post("kim", "kim"), await outcome("kim", A)];
    const group = await scim("POST", "Groups", { displayName: "admins" });
    await scim("PATCH", `Groups/${group.id}`, patchOf("add", "members", asMembers([user.id])));
    await set(user, { active: false });
    await set(user, { userName: "lee", externalId: "lee", active: true });
    expect(await signIn("lee", A)).toMatchObject({ member, groups: ["admins"] });
  },

  async "a provisioned name that changes only in case is the same member"(start) {
    const { post, set, outcome } = await start();
    const [user, member] = [await post("sam"), await outcome("sam")];
    await set(user, { userName: "Sam" });
    expect(await outcome("Sam")).toBe(member);
  },

  async "someone who is deleted and provisioned again under their object ID has their member"(start) {
    const { post, scim, outcome } = await start();
    const [user, member] = [await post("kim", A), await outcome("kim", A)];
    await scim("DELETE", `Users/${user.id}`);
    await post("lee", A);
    expect(await outcome("lee", A)).toBe(member);
  },

  async "one NameID with two subject IDs is two people"(start) {
    const { outcome } = await start();
    const as = (id) => outcome("sam", undefined, { [SUBJECT_ID]: id });
    const member = await as("one@example.com");
    expect([await as("two@example.com"), await as("ONE@example.com")]).toEqual([another(member), member]);
  },

  async "Okta cannot give a new hire a leaver's user by putting back what it has read"(start) {
    const { post, set, scim, find, signIn, outcome } = await start();
    const [user, leaver] = [await post("sam", OKTA_A), await signIn("sam")];
    await set(user, { active: false });
    const [found] = await find("sam");
    await (found ? scim("PUT", `Users/${found.id}`, { ...found, active: true }) : post("sam", OKTA_B));
    expect([await outcome("sam"), await leaver.token()]).toEqual([another(leaver.member), null]);
  },
};

export const CASES = Object.entries(cases).map(([name, play]) => ({
  name,
  play: (deployment) => play((...options) => open(deployment, ...options)),
}));
