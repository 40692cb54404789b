/**
 * A tenant's tables as they were at one moment, read a page at a time while they go on changing.
 *
 * Pages that were simply read at different moments would not fit together: a username could stand in two rows, and a
 * member who was merged into an earlier row would be in neither. So the small tables are copied at once, all into one
 * value, and each large one gets a shadow. Before a row first changes, a trigger copies it there, and for a new row it
 * notes that there was none. A page is then the unchanged rows and the copies. Only a row that changes while the backup
 * is being taken costs a write.
 */
import { describeTables, KEPT_ROWS, listOf, type Table } from "./contents.ts";
import { type Cell, MAX_PART_ROWS, type Rows } from "./format.ts";
import { prefixOf } from "./open-snapshots.ts";

export interface Position {
  /** An index into the snapshot's sources. */
  table: number;
  /** The key of the last row that was read from it. */
  after?: Cell[];
}

export interface SnapshotPage {
  page: Rows;
  next: Position;
}

/** A table that had rows: its only page, or else what it takes to read it with its shadow. */
type Source = Rows | Table;

/** A page ends with the row that passes this. */
const PAGE_CHARACTERS = 128 * 1024;
/** They share one value, which can have 2 MB. */
const COPIED_CHARACTERS = 512 * 1024;
const STEP = 50;

export class Snapshot {
  readonly #storage: DurableObjectStorage;
  readonly #prefix: string;

  constructor(storage: DurableObjectStorage, id: string) {
    this.#storage = storage;
    this.#prefix = prefixOf(id);
  }

  /** Call it in a transaction. */
  begin(tables: readonly string[]): void {
    const sources: Source[] = [];
    let room = COPIED_CHARACTERS;
    for (const table of describeTables(this.#storage.sql, tables)) {
      const { rows, size, isLast } = this.#rows(table, undefined, false);
      if (rows.length === 0) continue;
      const isCopied = isLast && size <= room;
      if (isCopied) room -= size;
      else this.#shadow(table);
      sources.push(isCopied ? pageOf(table, rows) : table);
    }
    this.#storage.kv.put(this.#prefix, sources);
  }

  /** The next rows, all of one table, and where they end. Null after the last. */
  read(from: Position): SnapshotPage | null {
    for (const [index, source] of (this.#storage.kv.get(this.#prefix) as Source[]).entries()) {
      if (index < from.table) continue;
      if ("rows" in source) return { page: source, next: { table: index + 1 } };
      const { rows } = this.#rows(source, index === from.table ? from.after : undefined, true);
      const after = rows.at(-1)?.slice(0, source.key.length);
      if (after) return { page: pageOf(source, rows), next: { table: index, after } };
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
    this.#storage.sql.exec(`
      CREATE TABLE ${shadow} (${shadowKey}, ${listOf(columns)}, _existed, PRIMARY KEY (${shadowKey})) WITHOUT ROWID;
      CREATE TRIGGER ${shadow}_insert AFTER INSERT ON ${name} BEGIN ${noteNew} END;
      CREATE TRIGGER ${shadow}_update AFTER UPDATE ON ${name} BEGIN ${copy} ${noteNew} END;
      CREATE TRIGGER ${shadow}_delete AFTER DELETE ON ${name} BEGIN ${copy} END`);
  }

  /** Each begins with its key. Rows can be large, so they are fetched a few at a time. */
  #rows(
    table: Table,
    after: Cell[] | undefined,
    hasShadow: boolean,
  ): { rows: Cell[][]; size: number; isLast: boolean } {
    const rows: Cell[][] = [];
    let size = 0;
    while (rows.length + STEP <= MAX_PART_ROWS) {
      const some = this.#step(table, hasShadow, rows.at(-1)?.slice(0, table.key.length) ?? after);
      for (const row of some) {
        if (size >= PAGE_CHARACTERS) return { rows, size, isLast: false };
        size += JSON.stringify(row).length;
        rows.push(row);
      }
      if (some.length < STEP) return { rows, size, isLast: true };
    }
    return { rows, size, isLast: false };
  }

  #step(table: Table, hasShadow: boolean, after: Cell[] = []): Cell[][] {
    const { name, columns, key } = table;
    const [shadow, shadowKey] = [this.#prefix + name, shadowKeyOf(table)];
    const isPast = (these: string[]): string =>
      after.length > 0 ? `(${listOf(these)}) > (${after.map((_, index) => `?${index + 1}`)})` : "TRUE";
    const isKept = KEPT_ROWS[name] ?? "TRUE";
    const live = `SELECT ${listOf([...key, ...columns])} FROM ${name} AS live WHERE ${isPast(key)} AND ${isKept}`;
    const orCopies = `AND NOT EXISTS (SELECT 1 FROM ${shadow} WHERE (${listOf(shadowKey)}) = (${listOf(key, "+live.")}))
      UNION ALL SELECT ${listOf([...shadowKey, ...columns])} FROM ${shadow} WHERE ${isPast(shadowKey)} AND _existed AND ${isKept}`;
    const query = `${live} ${hasShadow ? orCopies : ""} ORDER BY ${key.map((_, index) => index + 1)} LIMIT ${STEP}`;
    return [...this.#storage.sql.exec(query, ...after).raw<Cell[]>()];
  }
}

function pageOf({ name, columns, key }: Table, rows: Cell[][]): Rows {
  return { table: name, columns, rows: rows.map((row) => row.slice(key.length)) };
}

/** These columns have no type. SQLite uses their index only against a value that has none either, hence each `+` above. */
function shadowKeyOf({ key }: Table): string[] {
  return key.map((_, index) => `_key${index}`);
}
