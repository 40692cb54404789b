/**
 * What a backup holds of all that a Tenant object stores. Nothing can be left out unnoticed: a test fails for a table
 * that is not named here, and the compiler for a value.
 */

import { IS_OUR_TABLE, SET_ASIDE } from "../../platform/storage.ts";
import type { MasterValues } from "../tenants/master-copy.ts";

/**
 * The tables that are kept, with all of their columns, each after those that it refers to. The number is how many rows
 * Cloudflare counts for restoring one of its rows, as each entry in an index counts too.
 */
const ROWS_WRITTEN: Record<string, number> = {
  members: 4,
  identities: 3,
  emails: 2,
  asserted_groups: 1,
  withdrawn_groups: 1,
  predecessors: 1,
  bans: 2,
  ban_salts: 1,
  erased_ids: 2,
  stable_ids: 2,
  scim_users: 6,
  scim_user_counts: 1,
  scim_emails: 2,
  scim_groups: 4,
  scim_memberships: 2,
  former_group_names: 1,
  scim_sync: 1,
  scim_errors: 1,
  tokens: 6,
  client_users: 1,
  client_reviews: 1,
  events: 4,
  last_warned: 1,
  day_starts: 1,
};

export const KEPT_TABLES: readonly string[] = Object.keys(ROWS_WRITTEN);

/** The name under which the refusal log's events are counted, beside the tables. */
export const REFUSALS = "refusals";

/** An automatic backup leaves these out, and so can a restore. */
export const AUDIT_LOG: readonly string[] = ["events", "last_warned", "day_starts", REFUSALS];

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
  shelf: false,
  upkeepAt: false,
  promptedAt: false,
  lastBackup: false,
  backupSchedule: false,
  isBackedUp: false,
  address: false,
};

export const KEPT_VALUES = (Object.keys(IS_VALUE_KEPT) as (keyof MasterValues)[]).filter((name) => IS_VALUE_KEPT[name]);

/** Making the tables, and the tenant's first events. */
const ROWS_OF_ANY_RESTORE = 300;
/** Each refusal is an event with a code and a reference. A table that only an older release had is of the usual kind. */
const OTHER_ROWS_WRITTEN: Record<string, number> = { [REFUSALS]: 6 };

/** About how many rows a restore writes, given how many each table has. It brings back too few tokens to count. */
export function rowsWrittenFor(counts: Record<string, number>, withAudit: boolean): number {
  const costs = new Map(Object.entries({ ...ROWS_WRITTEN, ...OTHER_ROWS_WRITTEN, tokens: 0 }));
  return Object.entries(counts)
    .filter(([table]) => withAudit || !AUDIT_LOG.includes(table))
    .reduce((sum, [table, count]) => sum + count * (costs.get(table) ?? 2), ROWS_OF_ANY_RESTORE);
}

/** What SQLite itself says of a table. Every name in a backup's SQL comes from here, and none from a backup. */
export interface Table {
  name: string;
  columns: string[];
  /** What tells its rows apart and puts them in order. */
  key: string[];
}

/** Those of these tables that the object has, in the same order. */
export function describeTables(sql: SqlStorage, wanted: readonly string[]): Table[] {
  const query = `SELECT name, sql FROM sqlite_master WHERE ${IS_OUR_TABLE} AND name NOT GLOB '${SET_ASIDE}*'`;
  const tables = sql.exec<{ name: string; sql: string }>(query).toArray();
  return wanted.flatMap((one) => {
    const table = tables.find(({ name }) => name === one);
    if (!table) return [];
    const columns = sql.exec<{ name: string; pk: number }>(`PRAGMA table_info(${table.name})`).toArray();
    const primary = columns.filter(({ pk }) => pk > 0).sort((a, b) => a.pk - b.pk);
    const key = /WITHOUT\s+ROWID/i.test(table.sql) ? primary.map(({ name }) => name) : ["rowid"];
    return { name: table.name, columns: columns.map(({ name }) => name), key };
  });
}

/** As a list for SQL. `row` is a prefix such as "OLD.". */
export function listOf(columns: readonly string[], row = ""): string {
  return columns.map((column) => `${row}"${column}"`).join(", ");
}
