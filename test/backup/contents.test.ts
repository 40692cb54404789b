import { beforeAll, expect, test } from "vitest";
import { KEPT_TABLES, LEFT_OUT_TABLES, rowsWrittenFor } from "../../src/state/backup/contents.ts";
import { OBJECT_ID, scimTenant } from "../scim/client.ts";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { api, createTenant } from "../support/gateway.ts";
import { inStorage, loseStorage, rowsCountedIn, tenantObject } from "../support/objects.ts";

let query;
beforeAll(async () => {
  const { key } = await createTenant();
  query = (text) => inStorage(tenantObject({ key }), (storage) => storage.sql.exec(text).toArray());
});

test("every table is declared as kept or as left out, once", async () => {
  const tables = await query(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '*_cf_*' AND name NOT GLOB 'sqlite_*'",
  );
  expect([...KEPT_TABLES, ...Object.keys(LEFT_OUT_TABLES)].sort()).toEqual(tables.map(({ name }) => name).sort());
});

test.each(KEPT_TABLES)("%s can be carried by a backup", async (table) => {
  const parents = (await query(`PRAGMA foreign_key_list(${table})`)).map((key) => key.table);
  expect(KEPT_TABLES.slice(0, KEPT_TABLES.indexOf(table)), "the tables before it").toEqual(
    expect.arrayContaining(parents),
  );
  for (const { name, type, hidden } of await query(`PRAGMA table_xinfo(${table})`)) {
    expect([name, type, hidden], "JSON has no bytes").toEqual([name, expect.stringMatching(/^(TEXT|INTEGER)$/), 0]);
  }
  for (const { name } of (await query(`PRAGMA index_list(${table})`)).filter(({ origin }) => origin === "pk")) {
    const collations = (await query(`PRAGMA index_xinfo(${name})`)).filter(({ key }) => key).map(({ coll }) => coll);
    expect(new Set(collations), "pages follow the key's bytes").toEqual(new Set(["BINARY"]));
  }
  expect(await query(`SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = '${table}'`)).toEqual([]);
});

test.each([true, false])("a restore writes about as many rows as it says (with the audit log: %s)", async (audit) => {
  const tenant = await scimTenant({ managedUsers: {}, subdomain: true });
  const users = [];
  for (let one = 0; one < 60; one++) {
    const [nameId, id] = [`person-${one}`, crypto.randomUUID()];
    users.push(await tenant.user(nameId, { externalId: id, emails: [{ value: `${nameId}@example.com` }] }));
    await tenant.signedIn({ nameId, attributes: { groups: ["a", "b"], [OBJECT_ID]: id } });
  }
  await tenant.group("staff", users);
  for (const user of users.slice(40)) await tenant.scim("DELETE", `Users/${user.id}`);
  const parts = await takeBackup(api, tenant.key);
  await loseStorage(tenantObject(tenant));
  const { written } = await rowsCountedIn(tenantObject(tenant), () =>
    restoreBackup(api, parts, { audit, older: true }),
  );
  const ratio = rowsWrittenFor(parts.at(-1).counts, audit) / written;
  expect([ratio > 0.95 && ratio < 1.2, (await tenant.events("type=sign_in")).length], `${ratio}`).toEqual([
    true,
    audit ? 60 : 0,
  ]);
});
