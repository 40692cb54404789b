import { env } from "cloudflare:workers";
import { expect, test, vi } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { ENTERPRISE_SCHEMA } from "../../src/protocol/scim/schema.ts";
import { Directory } from "../../src/state/directory/directory.ts";
import { advance, api, BASE_URL, createTenant, idp, send, unique } from "../support/gateway.ts";
import { inStorage, storedIn, tenantObject } from "../support/objects.ts";
import { filtered, listed, scimTenant } from "./client.ts";

/** Straight into the tables, past the rate limit. */
function inDirectory(tenant, work) {
  return inStorage(tenantObject(tenant), (storage) => {
    const run = (query, ...bindings) => storage.sql.exec(query, ...bindings).toArray();
    return work(new Directory({ read: run, write: run }, () => undefined));
  });
}

const fill = (tenant, count) =>
  inDirectory(tenant, ({ scimUsers }) =>
    Array.from({ length: count }, (_, index) =>
      scimUsers.save(idp.entityId, undefined, { userName: `u${index}`, active: true }, 0),
    ),
  );

test("the SCIM URL is in GitHub's shape on the tenant's own host, and is ours only while scim is set", async () => {
  const [org, enterprise] = [await scimTenant(), await scimTenant({ subdomain: true })];
  expect(org.scimUrl).toBe(`${BASE_URL}/scim/v2/organizations/${org.slug}`);
  expect(enterprise.scimUrl).toBe(`https://${enterprise.slug}.ghe.com/scim/v2/enterprises/${enterprise.slug}`);
  expect((await send(`${BASE_URL}/scim/v2/enterprises/${enterprise.slug}/Users`)).status).toBe(404);
  const browser = await enterprise.signedIn();
  const paths = [
    `${enterprise.scimUrl}/Users`,
    `https://${enterprise.slug}.ghe.com/scim/v2/organizations/${org.slug}/Users`,
  ];
  expect([await browser.status(paths[0]), await browser.status(paths[1])]).toEqual([401, 200]);
  expect((await enterprise.save({ scim: undefined })).serviceProvider.scimUrl).toBeUndefined();
  expect(await browser.status(paths[0])).toBe(200);
});

test("only a tenant with its own IdP can have SCIM, and an organization's stops when its enterprise gets one", async () => {
  expect((await api("PUT", `orgs/${unique()}`, { scim: {} })).body.errors).toMatchObject([{ field: "scim" }]);
  const enterprise = await createTenant({ idp: undefined }, "enterprises");
  const org = await scimTenant({ enterprise: enterprise.slug });
  await org.user("mona");
  await enterprise.save({ idp: idp.settings });
  expect((await org.scim("GET", "Users", undefined, 401)).detail).toContain("through its enterprise");
});

test("two tokens work at once, and no other credential does", async () => {
  const [tenant, other] = [await scimTenant({ tokens: {} }), await scimTenant()];
  const [second, brief] = [await tenant.newToken(), await tenant.newToken({ expiresInDays: 1 })];
  const admin = await tenant.newToken({ kind: "admin", scopes: ["idp"] });
  const statusWith = async ({ token }) =>
    (await tenant.raw("GET", "Users", undefined, { Authorization: `Bearer ${token}` })).status;
  const statuses = (...tokens) => Promise.all(tokens.map(statusWith));
  expect(await statuses(tenant.token, second, brief)).toEqual([200, 200, 200]);
  expect(await statuses(other.token, admin, { token: env.ADMIN_TOKEN }, { token: "" })).toEqual([401, 401, 401, 401]);
  await tenant.api("DELETE", `tokens/${tenant.token.id}`);
  advance(2 * DAY);
  expect(await statuses(tenant.token, second, brief)).toEqual([401, 200, 401]);
  expect((await tenant.api("GET", "scim")).body.errors.map(({ problem }) => problem).join()).toContain("expired");
});

test("discovery describes what is served", async () => {
  const { scim, scimUrl } = await scimTenant();
  const { Resources: types } = await scim("GET", "ResourceTypes");
  const { Resources: schemas } = await scim("GET", "Schemas/");
  expect(
    types.flatMap(({ schema, schemaExtensions }) => [schema, ...schemaExtensions.map((one) => one.schema)]),
  ).toEqual(schemas.map(({ id }) => id));
  for (const one of [...types, ...schemas])
    expect(await scim("GET", one.meta.location.slice(scimUrl.length + 1))).toEqual(one);
  expect((await scim("GET", `Schemas/${encodeURIComponent(ENTERPRISE_SCHEMA)}`)).name).toBe("EnterpriseUser");
});

test("a new resource has a Location, and a password is never stored", async () => {
  const tenant = await scimTenant();
  const { headers, body } = await tenant.raw("POST", "Users", '\uFEFF{"userName":"mona","password":"hunter2"}');
  expect([headers.get("Location"), headers.get("Content-Type")]).toEqual([body.meta.location, "application/scim+json"]);
  expect(await storedIn(tenantObject(tenant))).not.toContain("hunter2");
});

test("bad input gets a SCIM error that names the cause, changes nothing, and is shown to the operator", async () => {
  const tenant = await scimTenant();
  const [mona, other] = [await tenant.user("mona"), await tenant.user("other")];
  const group = await tenant.group("Staff", [mona]);
  const patch = (...Operations) => ({ Operations });
  const before = [await tenant.scim("GET", "Users"), await tenant.scim("GET", "Groups")];
  const retitle = { op: "add", path: "title", value: "T" };
  for (const [method, path, body, status, scimType, cause] of [
    ["POST", "Users", "{", 400, "invalidSyntax", "not JSON"],
    ["POST", "Users", [], 400, "invalidSyntax", "JSON object"],
    ["POST", "Users", {}, 400, "invalidValue", "userName"],
    ["POST", "Users", " ".repeat(300_000), 413, undefined, "262144 bytes"],
    [
      "PATCH",
      `Users/${mona.id}`,
      patch(retitle, { op: "add", path: "active", value: 2 }),
      400,
      "invalidValue",
      "active",
    ],
    [
      "PATCH",
      `Users/${mona.id}`,
      patch(retitle, { op: "add", path: "userName", value: "OTHER" }),
      409,
      "uniqueness",
      other.id,
    ],
    [
      "PATCH",
      `Groups/${group.id}`,
      patch({ op: "add", path: "members", value: listed(other, { id: "unheard-of" }) }),
      400,
      "invalidValue",
      "unheard-of",
    ],
    ["GET", filtered("Users", "userName eq"), undefined, 400, "invalidFilter", "ends too soon"],
    ["GET", "Users?count=many", undefined, 400, "invalidValue", "count"],
    ["DELETE", "Users", undefined, 405, undefined, "GET, POST"],
    ["PUT", "Users/nobody", mona, 404, undefined, "nobody"],
    ["POST", "Bulk", {}, 501, undefined, "Bulk"],
    ["GET", "scim/Users", undefined, 404, undefined, tenant.scimUrl],
  ]) {
    expect(await tenant.scim(method, path, body, status)).toEqual({
      schemas: ["urn:ietf:params:scim:api:messages:2.0:Error"],
      status: String(status),
      scimType,
      detail: expect.stringContaining(cause),
    });
  }
  expect([await tenant.scim("GET", "Users"), await tenant.scim("GET", "Groups")]).toEqual(before);
  const status = (await tenant.api("GET", "scim")).body;
  expect(status).toMatchObject({ users: 2, groups: 1, lastSyncAt: expect.any(String) });
  expect(status.errors[0]).toMatchObject({
    request: "GET /scim/Users",
    status: 404,
    fix: expect.stringContaining("SCIM URL"),
  });
});

test("a renamed group's old name is free, and users may share an email", async () => {
  const tenant = await scimTenant();
  await tenant.set(await tenant.group("Old"), { displayName: "New" });
  await tenant.group("old");
  await tenant.scim("POST", "Groups", { displayName: "NEW" }, 409);
  for (const name of ["a", "b"]) await tenant.user(name, { emails: [{ value: "shared@example.com" }] });
  const search = { filter: 'emails.value eq "Shared@example.com"', attributes: ["userName"], startIndex: 2 };
  expect(await tenant.scim("POST", "Users/.search", search, 200)).toMatchObject({
    totalResults: 2,
    Resources: [{ userName: "b" }],
  });
});

test("in a large tenant, pages are stable and whole, lookups work, and a scan is refused", async () => {
  const tenant = await scimTenant();
  const users = await fill(tenant, 10_003);
  for (const gone of users.splice(511, 2)) await tenant.scim("DELETE", `Users/${gone.id}`);
  const paged = [];
  while (paged.length < users.length) {
    const page = await tenant.scim("GET", `Users?count=5000&attributes=id&startIndex=${paged.length + 1}`);
    expect([page.totalResults, page.itemsPerPage]).toEqual([10_001, Math.min(1000, users.length - paged.length)]);
    paged.push(...page.Resources.map(({ id }) => id));
  }
  expect(paged).toEqual(users.map(({ id }) => id));
  expect(await tenant.scim("GET", "Users?count=0&startIndex=-4")).toMatchObject({
    totalResults: 10_001,
    startIndex: 1,
    Resources: [],
  });
  expect((await tenant.scim("GET", filtered("Users", 'userName eq "U9000" and active eq true'))).totalResults).toBe(1);
  expect((await tenant.scim("GET", filtered("Users", 'userName sw "u900"'), undefined, 400)).scimType).toBe("tooMany");
  await tenant.scim("DELETE", `Users/${users.pop().id}`);
  expect((await tenant.scim("GET", filtered("Users", 'userName sw "u900"'))).totalResults).toBe(11);
});

test("one member of a large group changes without the rest being read or lost", async () => {
  const tenant = await scimTenant({ scim: { groupsFrom: "scim" } });
  const [first, ...others] = await fill(tenant, 2500);
  const group = await tenant.group("All", others);
  const cursors = [];
  await inStorage(tenantObject(tenant), ({ sql }) => {
    const exec = sql.exec.bind(sql);
    vi.spyOn(sql, "exec").mockImplementation((...call) => cursors[cursors.push(exec(...call)) - 1]);
  });
  await tenant.patch(group, { op: "add", path: "members", value: listed(first, others[1]) });
  await tenant.patch(group, { op: "remove", path: "members", value: [...listed(others[0]), { value: "nobody" }] });
  await tenant.scim("GET", filtered("Groups", `members[value eq "${first.id}"]`, { excludedAttributes: "members" }));
  await tenant.user("new", { externalId: "x", emails: [{ value: "new@example.com" }] });
  for (const name of ["userName", "externalId", "displayName", "id", "emails"])
    await tenant.scim("GET", filtered("Users", `${name} eq "x"`));
  const rowsRead = await inDirectory(tenant, () => cursors.reduce((sum, { rowsRead }) => sum + rowsRead, 0));
  expect(rowsRead).toSatisfy((rows) => rows > 0 && rows < 500);
  expect(await tenant.membersOf(group)).toEqual(
    [first, ...others.slice(1)].map(({ attributes }) => attributes.userName),
  );
});

test("a sync gets 25 requests a second, then 429 with Retry-After, while sign-ins go on", async () => {
  const tenant = await scimTenant();
  vi.useFakeTimers({ toFake: ["Date"] });
  const untilRefused = async () => {
    for (let served = 0; served < 200; served++) {
      const { status, headers } = await tenant.raw("GET", "Users?count=0");
      if (status !== 200) return [served, status, headers.get("Retry-After")];
    }
  };
  expect(await untilRefused()).toEqual([100, 429, "1"]);
  vi.setSystemTime(Date.now() + 1000);
  expect(await untilRefused()).toEqual([25, 429, "1"]);
  expect(await tenant.refusal()).toBe(null);
});
