import { expect, test } from "vitest";
import { newBrowser } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { OBJECT_ID, scimTenant } from "./client.ts";

const TRANSIENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
const MANAGED = { managedUsers: { shortcode: "acme" } };
const entra = (nameId, objectId = "oid", more = {}) => ({ nameId, attributes: { [OBJECT_ID]: objectId }, ...more });
const idOf = async (tenant, facts) => (await tenant.who(await tenant.signedIn(facts))).memberId;

test.each([
  ["the NameID, in any case", { userName: "MONA" }, { nameId: "mona" }],
  ["the object ID", { userName: "mona@example.com", externalId: "oid" }, entra("opaque")],
])("%s links, whichever comes first, and a member keeps their ID and session", async (_how, user, facts) => {
  const early = await scimTenant();
  await early.scim("POST", "Users", user);
  const [provisioned] = await early.members();
  expect(provisioned).toMatchObject({ nameId: null, lastSignInAt: null, provisioning: "active" });
  expect(await idOf(early, facts)).toBe(provisioned.id);

  const late = await scimTenant();
  const browser = await late.signedIn(facts);
  const { memberId } = await late.who(browser);
  expect((await late.api("GET", "members?provisioned=false")).body.items).toMatchObject([{ id: memberId }]);
  await late.scim("POST", "Users", { ...user, displayName: "From SCIM" });
  expect(await late.who(browser)).toMatchObject({ memberId, fullName: "From SCIM" });
  expect((await late.api("GET", "members?provisioned=false")).body.items).toEqual([]);
});

test("an email attribute never links", async () => {
  const tenant = await scimTenant({ scim: { requireProvisioning: true } });
  await tenant.user("mona@example.com", { emails: [{ value: "mona@example.com" }] });
  expect(await tenant.refusal({ nameId: "other", attributes: { emails: "mona@example.com" } })).toBe("not_provisioned");
});

test("a user takes their name from a member who has it only as a NameID, and an object ID still finds that member", async () => {
  const tenant = await scimTenant();
  await tenant.user("a", { externalId: "oid" });
  const id = await idOf(tenant, entra("opaque"));
  await tenant.user("opaque", { externalId: "other" });
  expect(await idOf(tenant, { nameId: "opaque" })).not.toBe(id);
  expect(await idOf(tenant, entra("opaque"))).toBe(id);
});

test("a userName finds its member whatever NameID they last had, until they are unlinked", async () => {
  const tenant = await scimTenant({ scim: { requireProvisioning: true } });
  await tenant.user("mona", { externalId: "oid" });
  const id = await idOf(tenant, entra("opaque"));
  expect([await idOf(tenant, { nameId: "mona" }), await idOf(tenant, entra("another"))]).toEqual([id, id]);
  await tenant.api("DELETE", `members/${id}`);
  expect(await idOf(tenant, { nameId: "mona" })).not.toBe(id);
});

test("a member whose object ID is learnt late keeps their ID, and so does one whose externalId is remapped", async () => {
  const tenant = await scimTenant(MANAGED);
  const ids = [await idOf(tenant, { nameId: "one" }), await idOf(tenant, entra("two", "oid-2"))];
  await tenant.user("a@example.com", { externalId: "oid-1" });
  await tenant.set(await tenant.user("b@example.com", { externalId: "nickname" }), { externalId: "oid-2" });
  await tenant.signedIn(entra("one", "oid-1"));
  expect((await tenant.members()).map(({ id, username }) => [id, username])).toEqual([
    [ids[0], "a_acme"],
    [ids[1], "b_acme"],
  ]);
});

test("deactivation reaches every session that transient NameIDs began before provisioning", async () => {
  const tenant = await scimTenant();
  const signIn = (nameId) => tenant.signedIn(entra(nameId, "oid", { nameIdFormat: TRANSIENT }));
  const browsers = [await signIn("_1"), await signIn("_2")];
  const user = await tenant.user("mona", { externalId: "oid" });
  browsers.push(await signIn("_3"));
  const [{ id }] = await tenant.members();
  for (const browser of browsers) expect((await tenant.who(browser)).memberId).toBe(id);
  await tenant.set(user, { active: false });
  for (const browser of browsers) expect(await browser.status(tenant.url)).toBe(401);
});

test("of two members whose NameIDs differ in case, the one who is not linked keeps no session", async () => {
  const tenant = await scimTenant();
  await tenant.save({ scim: undefined });
  const [upper, lower] = [await tenant.signedIn({ nameId: "Mona" }), await tenant.signedIn()];
  await tenant.save();
  await tenant.user("mona");
  expect([await upper.status(tenant.url), await lower.status(tenant.url)]).toEqual([401, 200]);
  expect(await idOf(tenant, { nameId: "Mona" })).toBe((await tenant.who(lower)).memberId);
});

test.each([
  ["deactivating", (tenant, user) => tenant.set(user, { active: false })],
  ["deleting", (tenant, user) => tenant.scim("DELETE", `Users/${user.id}`)],
])("%s a user shuts out the members who are the same person but were never linked", async (_how, remove) => {
  const tenant = await scimTenant();
  const user = await tenant.user("mona", { externalId: "nickname" });
  await tenant.signedIn(entra("mona"));
  const browsers = [await tenant.signedIn(entra("renamed")), await tenant.signedIn(entra("hubot", "other"))];
  await tenant.save({ scim: undefined });
  browsers.push(await tenant.signedIn({ nameId: "MONA" }));
  await tenant.save();
  await remove(tenant, user);
  expect(await Promise.all(browsers.map((browser) => browser.status(tenant.url)))).toEqual([401, 200, 401]);
  for (const facts of [entra("renamed"), { nameId: "MONA" }]) expect(await tenant.refusal(facts)).toBe("deprovisioned");
});

test("a rename drops the link that the old name made, and the name can go to someone else", async () => {
  const tenant = await scimTenant(MANAGED);
  const user = await tenant.user("mona");
  const old = await tenant.signedIn();
  const { memberId } = await tenant.who(old);
  const early = await tenant.signedIn({ nameId: "lisa" });
  await tenant.set(user, { userName: "lisa" });
  expect(await old.status(tenant.url)).toBe(401);
  expect(await tenant.who(early)).toMatchObject({ memberId, username: "lisa_acme" });
  expect(await idOf(tenant, { nameId: "mona" })).not.toBe(memberId);
});

test("a rename reaches the sessions of a link that the object ID made", async () => {
  const tenant = await scimTenant(MANAGED);
  const user = await tenant.user("mona@example.com", { externalId: "oid" });
  const browser = await tenant.signedIn(entra("--not a username--"));
  await tenant.set(user, { userName: "lisa@example.com" });
  expect((await tenant.who(browser)).username).toBe("lisa_acme");
});

test("a managed user with transient NameIDs is known by their present userName, in any case", async () => {
  const tenant = await scimTenant(MANAGED);
  const as = (username) => ({ nameId: crypto.randomUUID(), nameIdFormat: TRANSIENT, attributes: { username } });
  const id = await idOf(tenant, as("Mona@example.com"));
  const user = await tenant.user("mona@example.com");
  expect(await idOf(tenant, as("Mona@example.com"))).toBe(id);
  await tenant.set(user, { userName: "mona@example.org" });
  expect(await tenant.refusal(as("mona@example.com"))).toBe("username_taken");
  expect(await idOf(tenant, as("mona@example.org"))).toBe(id);
});

test("a managed username that is taken is 409 and an invalid one 400, but neither stops a deactivation", async () => {
  const tenant = await scimTenant(MANAGED);
  const user = await tenant.user("mona.cat@example.com");
  await tenant.signedIn({ nameId: "mona.cat@example.com" });
  expect((await tenant.scim("POST", "Users", { userName: "mona_cat@example.org" }, 409)).scimType).toBe("uniqueness");
  await tenant.scim("PUT", `Users/${user.id}`, { userName: "-mona" }, 400);
  expect((await tenant.scim("GET", "Users")).Resources).toEqual([user]);
  await tenant.set(user, { userName: `${"0".repeat(32)}mona.cat@example.com`, active: false });
  expect(await tenant.refusal({ nameId: "mona.cat@example.com" })).toBe("deprovisioned");
});

const next = await createIdp("https://next.example.com/saml");

test("a new IdP loses the tokens, and starts with no users, groups or bans", async () => {
  const tenant = await scimTenant();
  await tenant.group("Staff", [await tenant.user("mona", { active: false })]);
  await tenant.save({ idp: next.settings });
  await tenant.scim("GET", "Users", undefined, 401);
  tenant.token = await tenant.newToken();
  expect([await tenant.scim("GET", "Users"), await tenant.scim("GET", "Groups")]).toMatchObject([
    { totalResults: 0 },
    { totalResults: 0 },
  ]);
  expect(await tenant.refusal({}, next)).toBe(null);
  await tenant.user("mona");
});

test("a new IdP that inherits accounts takes over the members who have not left, and no users", async () => {
  const tenant = await scimTenant();
  const users = [
    await tenant.user("signs-in"),
    await tenant.user("posted"),
    await tenant.user("left"),
    await tenant.user("deleted"),
  ];
  await tenant.user("never", { active: false });
  const ids = [];
  for (const { userName } of users) ids.push(await idOf(tenant, { nameId: userName }));
  await tenant.set(users[2], { active: false });
  await tenant.scim("DELETE", `Users/${users[3].id}`);
  await tenant.save({
    idp: next.settings,
    inheritAccountsFrom: "https://idp.example.com/saml",
    scim: { requireProvisioning: true },
  });
  tenant.token = await tenant.newToken();
  for (const nameId of ["left", "deleted", "never"])
    expect(await tenant.refusal({ nameId }, next)).toBe("deprovisioned");

  expect(await tenant.refusal({ nameId: "signs-in" }, next)).toBe("not_provisioned");
  for (const userName of ["signs-in", "posted", "left"]) await tenant.user(userName);
  for (const [index, nameId] of ["signs-in", "posted", "left"].entries()) {
    const browser = newBrowser();
    await browser.signIn(tenant.url, next, { nameId });
    expect([nameId, (await tenant.who(browser)).memberId === ids[index]]).toEqual([nameId, nameId !== "left"]);
  }
  const { totalResults, Resources } = await tenant.scim("GET", "Users");
  expect([totalResults, Resources.map(({ userName }) => userName)]).toEqual([3, ["signs-in", "posted", "left"]]);
});

test("a new IdP that inherits accounts does not lift a suspension by provisioning the same userName", async () => {
  const tenant = await scimTenant();
  await tenant.user("mona", { externalId: "oid" });
  const id = await idOf(tenant, entra("opaque"));
  await tenant.api("POST", `members/${id}/suspend`);
  await tenant.save({ idp: next.settings, inheritAccountsFrom: "https://idp.example.com/saml" });
  tenant.token = await tenant.newToken();
  await tenant.user("mona");
  expect(await tenant.refusal({}, next)).toBe("suspended");
  await tenant.api("POST", `members/${id}/restore`);
  expect(await tenant.refusal({}, next)).toBe(null);
});
