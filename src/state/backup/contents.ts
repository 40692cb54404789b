/**
 * What a backup holds of all that a Tenant object stores. Nothing can be left out unnoticed: a test fails for a table
 * that is not named here, and the compiler for a value.
 */

import { IS_OUR_TABLE, SET_ASIDE } from "../../platform/storage.ts";
import type { MasterValues } from "../tenants/master-copy.ts";

/** With all of their columns. A table comes after those that it refers to. */
export const KEPT_TABLES: readonly string[] = [
  "members",
  "identities",
  "emails",
  "asserted_groups",
  "withdrawn_groups",
  "predecessors",
  "bans",
  "ban_salts",
  "erased_ids",
  "stable_ids",
  "scim_users",
  "scim_user_counts",
  "scim_emails",
  "scim_groups",
  "scim_memberships",
  "former_group_names",
  "scim_sync",
  "scim_errors",
  "tokens",
  "client_users",
  "client_reviews",
  "events",
  "last_warned",
  "day_starts",
];

/** Of other tables every row is kept. A set-up link that has ended since the backup must not open again. */
export const KEPT_ROWS: Record<string, string> = { tokens: "kind != 'setup'" };

/** Each with the reason. */
export const LEFT_OUT_TABLES: Record<string, string> = {
  outbox: "A restore publishes the record anew.",
  deliveries: "They are for sessions, and a restore ends all of those.",
  client_sessions: "A backup holds no session.",
  client_logouts: "They would be late, and would end sessions that began since.",
  former_clients: "They are kept only for their logout tokens.",
  id_changes: "They count for only a day.",
  drafts: "They were never live.",
  refresh_tokens: "OAuth grants are not restored.",
  access_tokens: "OAuth grants are not restored.",
};

const IS_VALUE_KEPT: Record<keyof MasterValues, boolean> = {
  record: true,
  serial: true,
  refreshFailure: true,
  upkeepAt: false,
  promptedAt: false,
  lastBackup: false,
  address: false,
};

export const KEPT_VALUES = (Object.keys(IS_VALUE_KEPT) as (keyof MasterValues)[]).filter((name) => IS_VALUE_KEPT[name]);

/** What SQLite itself says of a table. Every name in a backup's SQL comes from here, and none from a backup. */
export interface Table {
  name: string;
  columns: string[];
  /** What tells its rows apart and puts them in order. */
  key: string[];
  indexes: number;
}

/** Undefined if the object has no such table of ours. */
export function describeTable(sql: SqlStorage, wanted: string): Table | undefined {
  const query = `SELECT name, sql FROM sqlite_master WHERE ${IS_OUR_TABLE} AND name = ? AND name NOT GLOB '${SET_ASIDE}*'`;
  const [table] = sql.exec<{ name: string; sql: string }>(query, wanted).toArray();
  if (!table) return undefined;
  const columns = sql.exec<{ name: string; pk: number }>(`PRAGMA table_info(${table.name})`).toArray();
  const primary = columns.filter(({ pk }) => pk > 0).sort((a, b) => a.pk - b.pk);
  return {
    name: table.name,
    columns: columns.map(({ name }) => name),
    key: /WITHOUT\s+ROWID/i.test(table.sql) ? primary.map(({ name }) => name) : ["rowid"],
    indexes: sql.exec(`PRAGMA index_list(${table.name})`).toArray().length,
  };
}

/** As a list for SQL. `row` is a prefix such as "OLD.". */
export function listOf(columns: readonly string[], row = ""): string {
  return columns.map((column) => `${row}"${column}"`).join(", ");
}
