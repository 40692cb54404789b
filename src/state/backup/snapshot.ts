/**
 * A tenant's tables as they were at one moment, read a page at a time while they go on changing.
 *
 * Pages that were simply read at different moments would not fit together: a username could stand in two rows, and a
 * member who was merged into an earlier row would be in neither. So each table gets a shadow. Before a row first
 * changes, a trigger copies it there, and for a new row it notes that there was none. A page is then the unchanged rows
 * and the copies. Only a row that changes while the backup is being taken costs a write.
 */
import { describeTable, KEPT_ROWS, KEPT_TABLES, listOf, type Table } from "./contents.ts";
import { MAX_PART_ROWS, type Rows } from "./format.ts";
import { prefixOf } from "./open-snapshots.ts";

type Cell = Rows["rows"][number][number];

export interface Position {
  /** An index into KEPT_TABLES. */
  table: number;
  /** The key of the last row that was read from it. */
  after?: Cell[];
}

export interface SnapshotPage {
  page: Rows;
  next: Position;
}

/** A page ends with the row that passes this. */
const PAGE_CHARACTERS = 128 * 1024;
const STEP = 50;

export class Snapshot {
  readonly #sql: SqlStorage;
  readonly #prefix: string;

  constructor(sql: SqlStorage, id: string) {
    this.#sql = sql;
    this.#prefix = prefixOf(id);
  }

  /** Call it in a transaction. */
  begin(): void {
    for (const table of KEPT_TABLES) this.#shadow(describeTable(this.#sql, table) as Table);
  }

  /** The next rows, all of one table, and where they end. Null after the last. */
  read(from: Position): SnapshotPage | null {
    for (const [index, name] of KEPT_TABLES.entries()) {
      if (index < from.table) continue;
      const table = describeTable(this.#sql, name) as Table;
      const rows = this.#rows(table, index === from.table ? from.after : undefined);
      const after = rows.at(-1)?.slice(0, table.key.length);
      if (!after) continue;
      const page = { table: name, columns: table.columns, rows: rows.map((row) => row.slice(table.key.length)) };
      return { page, next: { table: index, after } };
    }
    return null;
  }

  #shadow(table: Table): void {
    const { name, columns, key } = table;
    const [shadow, shadowKey] = [this.#prefix + name, listOf(shadowKeyOf(table))];
    const isFirstChange = (row: string): string =>
      `NOT EXISTS (SELECT 1 FROM ${shadow} WHERE (${shadowKey}) = (${listOf(key, `+${row}`)}))`;
    const copy = `INSERT INTO ${shadow} SELECT ${listOf([...key, ...columns], "OLD.")}, TRUE WHERE ${isFirstChange("OLD.")};`;
    const noteNew = `INSERT INTO ${shadow} (${shadowKey}) SELECT ${listOf(key, "NEW.")} WHERE ${isFirstChange("NEW.")};`;
    this.#sql.exec(`
      CREATE TABLE ${shadow} (${shadowKey}, ${listOf(columns)}, _existed, PRIMARY KEY (${shadowKey})) WITHOUT ROWID;
      CREATE TRIGGER ${shadow}_insert AFTER INSERT ON ${name} BEGIN ${noteNew} END;
      CREATE TRIGGER ${shadow}_update AFTER UPDATE ON ${name} BEGIN ${copy} ${noteNew} END;
      CREATE TRIGGER ${shadow}_delete AFTER DELETE ON ${name} BEGIN ${copy} END`);
  }

  /** Each begins with its key. Rows can be large, so they are fetched a few at a time. */
  #rows(table: Table, after: Cell[] | undefined): Cell[][] {
    // A restore writes each row to a place of its own in every index, and that sets how long it holds the object.
    const most = Math.max(STEP, MAX_PART_ROWS / Math.max(1, table.indexes));
    const rows: Cell[][] = [];
    for (let size = 0; size < PAGE_CHARACTERS && rows.length + STEP <= most; ) {
      const some = this.#step(table, rows.at(-1)?.slice(0, table.key.length) ?? after);
      for (const row of some) {
        if (size >= PAGE_CHARACTERS) break;
        size += JSON.stringify(row).length;
        rows.push(row);
      }
      if (some.length < STEP) break;
    }
    return rows;
  }

  #step(table: Table, after: Cell[] = []): Cell[][] {
    const { name, columns, key } = table;
    const [shadow, shadowKey] = [this.#prefix + name, shadowKeyOf(table)];
    const isPast = (these: string[]): string =>
      after.length > 0 ? `(${listOf(these)}) > (${after.map((_, index) => `?${index + 1}`)})` : "TRUE";
    const isKept = KEPT_ROWS[name] ?? "TRUE";
    const query = `SELECT ${listOf([...key, ...columns])} FROM ${name} AS live WHERE ${isPast(key)} AND ${isKept}
        AND NOT EXISTS (SELECT 1 FROM ${shadow} WHERE (${listOf(shadowKey)}) = (${listOf(key, "+live.")}))
      UNION ALL SELECT ${listOf([...shadowKey, ...columns])} FROM ${shadow} WHERE ${isPast(shadowKey)} AND _existed AND ${isKept}
      ORDER BY ${key.map((_, index) => index + 1)} LIMIT ${STEP}`;
    return [...this.#sql.exec(query, ...after).raw<Cell[]>()];
  }
}

/** These columns have no type. SQLite uses their index only against a value that has none either, hence each `+` above. */
function shadowKeyOf({ key }: Table): string[] {
  return key.map((_, index) => `_key${index}`);
}
