import { beforeAll, expect, test } from "vitest";
import { KEPT_TABLES, LEFT_OUT_TABLES } from "../../src/state/backup/contents.ts";
import { createTenant } from "../support/gateway.ts";
import { inStorage, tenantObject } from "../support/objects.ts";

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
