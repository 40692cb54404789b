/** What SQLite itself says of a table. Every name in a backup's SQL comes from here, and none from a backup. */
import { IS_OUR_TABLE, SET_ASIDE } from "../../platform/storage.ts";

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
