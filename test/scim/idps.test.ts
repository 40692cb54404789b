/** The requests that each IdP makes, in its order and in its own forms. */
import { expect, test } from "vitest";
import { ENTERPRISE_SCHEMA as EXT, GROUP_SCHEMA, USER_SCHEMA } from "../../src/protocol/scim/schema.ts";
import { filtered, listed, OBJECT_ID, scimTenant } from "./client.ts";

const NOTHING = { totalResults: 0, Resources: [] };
const work = (value) => ({ type: "work", value, primary: true });
const idsOf = ({ Resources }) => Resources.map(({ id }) => id);

const ENTRA_FORMS = {
  default: {
    update: (values) => Object.entries(values).map(([path, value]) => ({ op: "Replace", path, value })),
    disable: { op: "Replace", path: "active", value: "False" },
    remove: ({ id }) => ({ op: "Remove", path: "members", value: [{ $ref: null, value: id }] }),
  },
  compliant: {
    update: (value) => [{ op: "replace", value }],
    disable: { op: "replace", path: "active", value: false },
    remove: ({ id }) => ({ op: "remove", path: `members[value eq "${id}"]` }),
  },
};

test.each(Object.keys(ENTRA_FORMS))("Entra ID, in its %s forms", async (name) => {
  const forms = ENTRA_FORMS[name];
  const tenant = await scimTenant({ scim: { groupsFrom: "scim" }, allow: { groups: ["Staff"] } });
  const { scim, patch, read } = tenant;
  const oid = crypto.randomUUID();
  expect(await scim("GET", filtered("Users", `userName eq "${oid}"`, { aadOptscim062020: "" }))).toMatchObject(NOTHING);
  expect(await scim("GET", filtered("Groups", `displayName eq "${oid}"`))).toMatchObject(NOTHING);

  const boss = await tenant.user("boss@example.com");
  const user = await tenant.user("Guest@Home.example", {
    schemas: [USER_SCHEMA, EXT],
    externalId: oid,
    active: true,
    addresses: null,
    meta: { resourceType: "User" },
    name: { givenName: "G", familyName: "Uest" },
    roles: [],
  });
  await patch(
    user,
    ...forms.update({
      'emails[type eq "work"].value': "G@example.com",
      "name.givenName": "Gee",
      [`${EXT}:employeeNumber`]: "7",
    }),
  );
  await patch(user, { op: "Add", path: "manager", value: [{ $ref: null, value: boss.id }] });
  expect(await read(user)).toMatchObject({
    schemas: [USER_SCHEMA, EXT],
    name: { givenName: "Gee", familyName: "Uest" },
    emails: [{ type: "work", value: "G@example.com" }],
    [EXT]: { employeeNumber: "7", manager: { value: boss.id } },
  });
  for (const filter of [
    `externalId eq ${oid}`,
    'emails[type eq "work"].Value eq "g@example.com"',
    `id eq "${user.id}" and manager eq "${boss.id}"`,
  ]) {
    expect(idsOf(await scim("GET", filtered("Users", filter)))).toEqual([user.id]);
  }

  const schemas = [GROUP_SCHEMA, "http://schemas.microsoft.com/2006/11/ResourceManagement/ADSCIM/2.0/Group"];
  const group = await scim("POST", "Groups", { schemas, externalId: crypto.randomUUID(), displayName: "Staff" });
  await patch(group, { op: "Add", path: "members", value: listed(user, boss) });
  const { Resources } = await scim(
    "GET",
    filtered("Groups", 'displayName eq "staff"', { excludedAttributes: "members" }),
  );
  expect(Resources.map(({ id, members }) => [id, members])).toEqual([[group.id, undefined]]);
  const membership = filtered("Groups", `id eq "${group.id}" and members[value eq "${user.id}"]`);
  expect(idsOf(await scim("GET", membership))).toEqual([group.id]);

  const facts = { nameId: "guest_home.example#EXT#@tenant.example", attributes: { [OBJECT_ID]: oid } };
  const browser = await tenant.signedIn(facts);
  await patch(group, forms.remove(user));
  expect(await scim("GET", membership)).toMatchObject(NOTHING);
  expect([await browser.status(tenant.url), await tenant.membersOf(group)]).toEqual([403, ["boss@example.com"]]);

  expect(await patch(user, forms.disable)).toMatchObject({ active: false });
  expect([await browser.status(tenant.url), await tenant.refusal(facts)]).toEqual([401, "deprovisioned"]);
  expect(idsOf(await scim("GET", "Users"))).toContain(user.id);
  await scim("DELETE", `Users/${user.id}`);
  await scim("GET", `Users/${user.id}`, undefined, 404);
});

test("Okta", async () => {
  const tenant = await scimTenant();
  const { scim, patch, set, read, membersOf } = tenant;
  expect(await scim("GET", "Users?startIndex=1&count=2")).toMatchObject({ ...NOTHING, startIndex: 1, itemsPerPage: 0 });
  const user = await tenant.user("Mona@Example.com", {
    password: "dummy",
    groups: [],
    emails: [work("m@example.com")],
  });
  expect(user).toMatchObject({ userName: "Mona@Example.com", active: true });
  expect(idsOf(await scim("GET", filtered("Users", 'userName eq "MONA@EXAMPLE.COM"', { count: 100 })))).toEqual([
    user.id,
  ]);

  const other = await tenant.user("other");
  const group = await tenant.group("Staff");
  await patch(group, { op: "add", path: "members", value: [{ value: user.id, display: "Mona" }, ...listed(other)] });
  await set(group, { id: group.id, displayName: "Crew" });
  expect(await membersOf(group)).toEqual(["Mona@Example.com", "other"]);
  const replaced = await scim("PUT", `Users/${user.id}`, { ...(await read(user)), title: "Chief", emails: undefined });
  expect(replaced).toMatchObject({ id: user.id, title: "Chief", groups: [{ value: group.id, display: "Crew" }] });
  expect(replaced.emails).toBeUndefined();
  await patch(group, { op: "remove", path: `members[value eq "${other.id}"]` });
  expect(await membersOf(group)).toEqual(["Mona@Example.com"]);
  await scim("PUT", `Groups/${group.id}`, { displayName: "Crew", members: listed(other) });
  expect(await membersOf(group)).toEqual(["other"]);
  await patch(group, { op: "replace", path: "members", value: [] });
  expect(await membersOf(group)).toEqual([]);

  for (const write of [
    (active) => set(user, { active }),
    (active) => scim("PUT", `Users/${user.id}`, { ...user, active }),
  ]) {
    const browser = await tenant.signedIn({ nameId: "mona@example.com" });
    await write(false);
    expect(await browser.status(tenant.url)).toBe(401);
    await write(true);
  }
});

test("authentik", async () => {
  const tenant = await scimTenant();
  const { scim, patch } = tenant;
  expect(await scim("GET", "ServiceProviderConfig")).toMatchObject({
    patch: { supported: true },
    filter: { supported: true, maxResults: 1000 },
    bulk: { supported: false, maxOperations: 0 },
    authenticationSchemes: [{ name: expect.any(String), description: expect.any(String) }],
  });
  const users = [await tenant.user("a"), await tenant.user("b")];
  expect(await scim("POST", "Users", { userName: "A" }, 409)).toMatchObject({ scimType: "uniqueness", status: "409" });
  const group = await scim("POST", "Groups", { displayName: "Staff" });
  await scim("POST", "Groups", { displayName: "staff" }, 409);
  expect((await tenant.read(group)).members).toEqual([]);
  await tenant.set(group, { id: group.id, schemas: [GROUP_SCHEMA], displayName: "Staff", externalId: "7" });
  await patch(group, ...users.map((user) => ({ op: "add", path: "members", value: listed(user) })));
  await patch(group, { op: "remove", path: "members", value: listed(users[0]) });
  expect(await tenant.membersOf(group)).toEqual(["b"]);
  await scim("DELETE", `Users/${users[1].id}`);
  expect(await tenant.membersOf(group)).toEqual([]);
});

test("OneLogin", async () => {
  const tenant = await scimTenant();
  const plain = { Accept: "application/json", "Content-Type": "application/json; charset=utf-8" };
  const call = async (method, path, body, status) => {
    const reply = await tenant.raw(method, path, body, plain);
    expect([reply.status, reply.headers.get("Content-Type")]).toEqual([status, "application/json"]);
    return reply.body;
  };
  expect(await call("GET", filtered("Users", 'userName eq "nobody"'), undefined, 200)).toMatchObject(NOTHING);
  const { id } = await call("POST", "Users", { schemas: ["urn:scim:schemas:core:2.0"], userName: "mona" }, 201);
  expect(await call("PUT", `Users/${id}`, { userName: "mona", title: "T" }, 200)).toMatchObject({ title: "T" });
  const group = await call("POST", "Groups", { displayName: "Staff" }, 201);
  expect(idsOf(await call("GET", "Groups", undefined, 200))).toEqual([group.id]);
  await call(
    "PATCH",
    `Groups/${group.id}`,
    { Operations: [{ op: "add", path: "members", value: [{ value: id }] }] },
    204,
  );
  await call("DELETE", `Users/${id}`, undefined, 204);
  await call("GET", `Users/${id}`, undefined, 404);
});

test("JumpCloud", async () => {
  const tenant = await scimTenant();
  for (const _activation of [1, 2]) {
    const user = await tenant.user("test@example.com");
    const group = await tenant.group("test", [user]);
    await tenant.scim("PUT", `Users/${user.id}`, { userName: "test@example.com", displayName: "Test" });
    await tenant.scim("DELETE", `Groups/${group.id}`);
    await tenant.scim("DELETE", `Users/${user.id}`);
  }
  expect([await tenant.members(), await tenant.scim("GET", "Groups")]).toMatchObject([[], NOTHING]);
});

test("PingFederate", async () => {
  const tenant = await scimTenant();
  const emails = [work("a@example.com"), { ...work("b@example.com"), type: "home" }];
  const user = await tenant.user("mona", { emails });
  expect((await tenant.scim("GET", filtered("Users", 'emails eq "b@example.com"'))).Resources).toMatchObject([
    { emails: [{ ...emails[0], primary: false }, emails[1]] },
  ]);
  const group = await tenant.group("Staff", [user]);
  await tenant.scim("PUT", `Groups/${group.id}`, { displayName: "Staff" });
  expect(await tenant.membersOf(group)).toEqual([]);
  await tenant.scim("PUT", `Users/${user.id}`, { userName: "mona", active: false });
  expect(await tenant.scim("PUT", `Users/${user.id}`, { userName: "mona" })).toMatchObject({ active: false });
  expect(await tenant.refusal()).toBe("deprovisioned");
});
