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

interface Scanned {
  page: Rows;
  /** In characters of JSON. */
  size: number;
  after: Position["after"];
  isLast: boolean;
}

/** A page ends with the row that passes its `characters`. */
const PAGE = { rows: MAX_PART_ROWS, characters: 256 * 1024 };
/** A table is small if it is within this. Finding that out for all of them is one step, in which nothing else runs. */
const SMALL = { rows: 1000, characters: 128 * 1024 };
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
      const { page, size, isLast } = this.#scan(table, undefined, false);
      if (isLast && page.rows.length === 0) continue;
      const isCopied = isLast && size <= room;
      if (isCopied) room -= size;
      else this.#shadow(table);
      sources.push(isCopied ? page : table);
    }
    this.#storage.kv.put(this.#prefix, sources);
  }

  /** The next rows, all of one table, and where they end. Null after the last. */
  read(from: Position): SnapshotPage | null {
    for (const [index, source] of (this.#storage.kv.get(this.#prefix) as Source[]).entries()) {
      if (index < from.table) continue;
      if ("rows" in source) return { page: source, next: { table: index + 1 } };
      const { page, after, isLast } = this.#scan(source, index === from.table ? from.after : undefined, true);
      if (!isLast || page.rows.length > 0)
        return { page, next: isLast ? { table: index + 1 } : { table: index, after } };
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

  /**
   * A page is bounded by the rows that it looks at, and not only by those that it keeps, since any number may have been
   * added after the snapshot. So it can be empty. Rows can be large, so they are fetched a few at a time.
   */
  #scan(table: Table, from: Cell[] | undefined, hasShadow: boolean): Scanned {
    const { name, columns, key } = table;
    const most = hasShadow ? PAGE : SMALL;
    const scanned: Scanned = { page: { table: name, columns, rows: [] }, size: 0, after: from, isLast: false };
    for (let seen = 0; seen < most.rows && !scanned.isLast; seen += STEP) {
      const some = this.#step(table, hasShadow, scanned.after);
      for (const row of some) {
        if (scanned.size >= most.characters) return scanned;
        // A row's copy comes just before it, and stands for it.
        if (key.every((_, index) => row[index] === scanned.after?.[index])) continue;
        scanned.after = row.slice(0, key.length);
        const [_isLive, isWanted, ...cells] = row.slice(key.length);
        if (!isWanted) continue;
        scanned.size += JSON.stringify(cells).length;
        scanned.page.rows.push(cells);
      }
      scanned.isLast = some.length < STEP;
    }
    return scanned;
  }

  /** Each row has its key, whether it is live, whether it belongs in the backup, and its columns. */
  #step(table: Table, hasShadow: boolean, after: Cell[] = []): Cell[][] {
    const { name, columns, key } = table;
    const isKept = KEPT_ROWS[name] ?? "TRUE";
    const select = (from: string, by: string[], flags: string): string => {
      const isPast = after.length > 0 ? `(${listOf(by)}) > (${after.map((_, index) => `?${index + 1}`)})` : "TRUE";
      return `SELECT ${listOf(by)}, ${flags}, ${listOf(columns)} FROM ${from} WHERE ${isPast}`;
    };
    const copies = `UNION ALL ${select(this.#prefix + name, shadowKeyOf(table), `FALSE, _existed AND ${isKept}`)}`;
    const order = Array.from({ length: key.length + Number(hasShadow) }, (_, index) => index + 1);
    const query = `${select(name, key, `TRUE, ${isKept}`)} ${hasShadow ? copies : ""} ORDER BY ${order} LIMIT ${STEP}`;
    return [...this.#storage.sql.exec(query, ...after).raw<Cell[]>()];
  }
}

/** These columns have no type. SQLite uses their index only against a value that has none either, hence each `+` above. */
function shadowKeyOf({ key }: Table): string[] {
  return key.map((_, index) => `_key${index}`);
}
