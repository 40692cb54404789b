/** A backup shows one moment, whatever is written while its parts are read. */
import { evictDurableObject } from "cloudflare:test";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { HOUR } from "../../src/base/time.ts";
import { KEPT_TABLES } from "../../src/state/backup/contents.ts";
import { MAX_PART_ROWS } from "../../src/state/backup/format.ts";
import { scimTenant } from "../scim/client.ts";
import { readEverything, restoreBackup, rowsOf, takeBackup } from "../support/backup.ts";
import { advance, api, createTenant } from "../support/gateway.ts";
import { inStorage, rowsCountedIn, runAlarm, storedIn, tenantObject } from "../support/objects.ts";
import { testProperty } from "../support/property.ts";

const run = (tenant, work) => inStorage(tenantObject(tenant), (storage) => work(storage.sql));
const leftovers = (tenant) =>
  inStorage(tenantObject(tenant), ({ sql, kv }) => [
    ...sql.exec("SELECT name FROM sqlite_master WHERE name GLOB 'snapshot*'"),
    ...kv.list({ prefix: "snapshot" }),
  ]);

const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const everyTable = (read) => Object.fromEntries(KEPT_TABLES.map((table) => [table, sorted(read(table))]));
const stored = (tenant) => run(tenant, (sql) => everyTable((table) => [...sql.exec(`SELECT * FROM ${table}`).raw()]));
const backedUp = (parts) => everyTable((table) => rowsOf(parts, table));

/** Their profiles are large, so that they fill several parts. */
const MEMBERS = 120;
const ADD = `INSERT OR REPLACE INTO members (number, id, issuer, name_id, handle, created_at, last_sign_in_at, profile)
  VALUES (?1, 'id-' || ?1, 'idp', '', 'name-' || ?2, 0, 0, json_object('emails', json_array(), 'padding', hex(zeroblob(4000))))`;
const GROUP = "INSERT OR REPLACE INTO asserted_groups SELECT number, 'g' || ?2, ?2 FROM members WHERE number = ?1";

/** Every way in which SQLite can change a row, on two numbers that may or may not be members'. */
const WRITES = [
  ADD,
  GROUP,
  "DELETE FROM members WHERE number IN (?1, ?2)",
  "UPDATE OR REPLACE members SET handle = 'name-' || ?2 WHERE number = ?1",
  "UPDATE OR IGNORE members SET suspended = ?2 WHERE number > ?1",
  "UPDATE OR REPLACE asserted_groups SET member = ?2 WHERE member = ?1 AND ?2 IN (SELECT number FROM members)",
  "INSERT INTO asserted_groups SELECT number, 'g1', 0 FROM members WHERE number = ?1 ON CONFLICT DO UPDATE SET position = ?2",
  "INSERT OR REPLACE INTO last_warned VALUES ('a code', ?1 % 3, ?2)",
];
const number = fc.integer({ min: 1, max: MEMBERS + 10 });
const step = fc.oneof(
  { weight: 20, arbitrary: fc.tuple(fc.constantFrom(...WRITES), number, number) },
  fc.constant("restart"),
);

testProperty(
  "a backup has exactly the rows that were stored when it began",
  6,
  fc.asyncProperty(fc.array(fc.array(step, { minLength: 8 }), { minLength: 8 }), async (rounds) => {
    const tenant = await createTenant();
    await run(tenant, (sql) => {
      for (let one = 1; one <= MEMBERS; one++) {
        for (const statement of [ADD, GROUP, WRITES.at(-1)]) sql.exec(statement, one, statement === GROUP ? 1 : one);
      }
    });
    const before = await stored(tenant);
    const parts = await takeBackup(api, tenant.key, async ({ length }) => {
      for (const one of rounds[length - 1] ?? []) {
        await (one === "restart"
          ? evictDurableObject(tenantObject(tenant))
          : run(tenant, (sql) => void sql.exec(...one)));
      }
    });
    expect(parts.filter(({ table }) => table === "members").length).toBeGreaterThan(3);
    expect(backedUp(parts)).toEqual(before);
    expect(await leftovers(tenant)).toEqual([]);
  }),
);

test("it restores as it began, although a name passes to someone else between any two parts", async () => {
  const tenant = await scimTenant({ subdomain: true, managedUsers: {}, scim: { groupsFrom: "scim" } });
  let holder = await tenant.user("mona");
  const group = await tenant.group("staff", [holder]);
  await tenant.signedIn();
  const scim = (path) => tenant.scim("GET", path);
  const before = await readEverything(api, tenant.key, scim);
  const parts = await takeBackup(api, tenant.key, async ({ length }) => {
    if (length % 2) await tenant.set(holder, { userName: `former-${length}` });
    else await tenant.scim("DELETE", `Users/${holder.id}`);
    holder = await tenant.user("mona");
    await tenant.patch(group, { op: "add", path: "members", value: [{ value: holder.id }] });
    await tenant.signedIn();
  });
  await api("DELETE", `${tenant.key}?purge=true`);
  await restoreBackup(api, parts, { tokens: true });
  expect(await readEverything(api, tenant.key, scim)).toEqual(before);
});

test("rows that are added meanwhile are passed over once, and a bounded number in each call", async () => {
  const tenant = await createTenant();
  const addGroups = (from, count) =>
    run(tenant, (sql) => {
      const numbers = "WITH RECURSIVE n(i) AS (SELECT ?1 UNION ALL SELECT i + 1 FROM n WHERE i < ?1 + ?2 - 1)";
      sql.exec(`${numbers} INSERT INTO asserted_groups SELECT 1, printf('%06d', i), 0 FROM n`, from, count);
    });
  await tenant.signedIn();
  await addGroups(0, 6000);
  let { id, cursor } = (await tenant.api("POST", "backups")).body;
  await addGroups(6000, 20_000);
  const [parts, reads] = [[], []];
  const next = async () => {
    const { body } = await tenant.api("POST", `backups/${id}/parts`, { cursor });
    parts.push(body.part);
    cursor = body.cursor;
  };
  while (cursor) reads.push((await rowsCountedIn(tenantObject(tenant), next)).read);
  expect(rowsOf(parts, "asserted_groups")).toHaveLength(6000);
  expect(Math.max(...reads)).toBeLessThanOrEqual(2 * MAX_PART_ROWS);
});

test("two at once each show their own moment", async () => {
  const tenant = await createTenant();
  await tenant.signedIn();
  let later;
  const earlier = await takeBackup(api, tenant.key, async ({ length }) => {
    if (length > 1) return;
    await tenant.signedIn({ nameId: "hubot" });
    later = await takeBackup(api, tenant.key, () => tenant.signedIn({ nameId: "third" }));
  });
  expect([earlier, later].map((parts) => rowsOf(parts, "members").length)).toEqual([1, 2]);
});

test("reading writes nothing, and a part can be asked for again", async () => {
  const tenant = await createTenant();
  await tenant.signedIn();
  const { id, cursor } = (await tenant.api("POST", "backups")).body;
  const before = await storedIn(tenantObject(tenant));
  const read = async (text = cursor) => (await tenant.api("POST", `backups/${id}/parts`, { cursor: text })).body;
  expect((await read()).part).toMatchObject({ table: "members", ...(await read()).part });
  expect(await storedIn(tenantObject(tenant))).toBe(before);
  expect((await read(`${cursor}x`)).errors).toMatchObject([{ field: "cursor" }]);
});

test.each([
  ["cancelled", (tenant, id) => tenant.api("DELETE", `backups/${id}`)],
  ["of a tenant that is deleted", (tenant) => api("DELETE", tenant.key)],
  [
    "abandoned",
    (tenant) => {
      advance(6 * HOUR);
      return runAlarm(tenant);
    },
  ],
  [
    "from before a migration",
    async (tenant) => {
      await inStorage(tenantObject(tenant), ({ kv }) =>
        kv.put("snapshots", [{ ...kv.get("snapshots")[0], schema: 1 }]),
      );
      await evictDurableObject(tenantObject(tenant));
    },
  ],
])("a backup that is %s is over, and leaves nothing", async (_, end) => {
  const tenant = await createTenant();
  await run(tenant, (sql) => {
    for (let one = 1; one <= MEMBERS; one++) sql.exec(ADD, one, one);
  });
  const { id, cursor } = (await tenant.api("POST", "backups")).body;
  expect(await leftovers(tenant)).toContainEqual({ name: `snapshot_${id}_members` });
  await end(tenant, id);
  for (const [path, body] of [["parts", { cursor }], ["finish"]]) {
    expect((await tenant.api("POST", `backups/${id}/${path}`, body)).body.code).toBe("conflict");
  }
  expect(await leftovers(tenant)).toEqual([]);
});

test("the oldest of four gives way", async () => {
  const tenant = await createTenant();
  const ids = [];
  while (ids.length < 4) ids.push((await tenant.api("POST", "backups")).body.id);
  const statuses = [];
  for (const id of ids) statuses.push((await tenant.api("POST", `backups/${id}/finish`)).status);
  expect(statuses).toEqual([409, 204, 204, 204]);
});
