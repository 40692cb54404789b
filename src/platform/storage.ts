import { messageOf } from "../base/diagnosis.ts";
import { DAY, MINUTE, SECOND } from "../base/time.ts";
import { log } from "./log.ts";
import { Mutex, pause } from "./turns.ts";

/** The platform refuses an alarm in the far future, and an IdP may assert any year. */
const LONGEST_SLEEP = 30 * DAY;
/** KV takes one write a second for a key. */
const FIRST_RETRY = 2 * SECOND;
const SLOWEST_RETRY = MINUTE;

/** How the names of an object's own tables begin while a restore is filling others. */
export const SET_ASIDE = "set_aside_";
/** True of a row of `sqlite_master` for a table that is neither SQLite's nor the platform's. */
export const IS_OUR_TABLE = "type = 'table' AND name NOT GLOB '*_cf_*' AND name NOT GLOB 'sqlite_*'";

/** What it takes to bring those tables back. */
interface SetAside {
  version: number;
  indexes: string[];
}

interface StoreOptions<Values> {
  /** A value that is large and often read. It is parsed once and kept in memory, frozen because its readers share it. */
  keeps?: keyof Values;
  /** Called after each `write` that has changed a row, in its transaction. */
  onChange?(): void;
}

/** SQL, or a function for what SQL alone cannot do. */
type Migration = string | ((storage: DurableObjectStorage) => void);

/**
 * A Durable Object's SQLite storage. The schema's version is the number of migrations applied. Nothing is stored
 * until the first write, so asking an object that does not exist leaves no trace.
 */
export class Store<Values> {
  readonly #storage: DurableObjectStorage;
  readonly #migrations: readonly Migration[];
  readonly #keeps: PropertyKey | undefined;
  readonly #onChange: (() => void) | undefined;
  #kept: unknown;
  #version: number;

  /** The same tables, for writes that `onChange` need not hear of. */
  readonly unwatched: Tables = {
    read: (query, ...bindings) => this.read(query, ...bindings),
    write: (query, ...bindings) => {
      this.#migrate();
      return this.read(query, ...bindings);
    },
  };

  /** Released migrations never change. A new format is one more at the end. */
  constructor(storage: DurableObjectStorage, migrations: readonly Migration[], options: StoreOptions<Values> = {}) {
    this.#storage = storage;
    this.#keeps = options.keeps;
    this.#onChange = options.onChange;
    this.#migrations = migrations;
    this.#version = storage.kv.get<number>("version") ?? 0;
    if (this.#version > migrations.length) throw new Error("This object's data is from a later release of samlgate.");
    if (this.#version > 0) this.#migrate();
  }

  get<Name extends keyof Values & string>(name: Name): Values[Name] | undefined {
    if (name !== this.#keeps) return this.#storage.kv.get(name);
    this.#kept ??= frozen(this.#storage.kv.get(name));
    return this.#kept as Values[Name] | undefined;
  }

  set<Name extends keyof Values & string>(name: Name, value: Values[Name] | undefined): void {
    this.#migrate();
    if (name === this.#keeps) this.#kept = undefined;
    if (value === undefined) this.#storage.kv.delete(name);
    else this.#storage.kv.put(name, value);
  }

  read<Row>(query: string, ...bindings: SqlStorageValue[]): Row[] {
    return this.#version === 0 ? [] : (this.#storage.sql.exec(query, ...bindings).toArray() as Row[]);
  }

  /** Returns the rows of a RETURNING clause. */
  write<Row>(query: string, ...bindings: SqlStorageValue[]): Row[] {
    this.#migrate();
    const cursor = this.#storage.sql.exec(query, ...bindings);
    const rows = cursor.toArray() as Row[];
    if (cursor.rowsWritten > 0) this.#onChange?.();
    return rows;
  }

  /** A DELETE. Unlike `write`, it leaves an object that does not exist as it is. */
  delete<Row>(query: string, ...bindings: SqlStorageValue[]): Row[] {
    return this.read(query, ...bindings);
  }

  /** All of `work`'s writes, or none if it throws. */
  transaction<T>(work: () => T): T {
    this.#migrate();
    return this.#atomically(work);
  }

  /** Brings the alarm forward to `time`, but never puts it back. */
  async wakeBy(time: number): Promise<void> {
    const due = Math.min(time, Date.now() + LONGEST_SLEEP);
    const set = await this.#storage.getAlarm();
    if (set === null || set > due) await this.#storage.setAlarm(due);
  }

  /** For an alarm handler, which knows all that is due. */
  async wakeAt(time: number): Promise<void> {
    await this.#storage.setAlarm(Math.min(time, Date.now() + LONGEST_SLEEP));
  }

  /** Before work that must be done in the end, so that the alarm takes over even if this object stops in the middle. */
  async retrySoon(): Promise<void> {
    this.#storage.kv.delete("retries");
    await this.wakeBy(Date.now() + FIRST_RETRY);
  }

  /**
   * For work that is still waiting. While an alarm handler runs, the object seems to have no alarm, and whatever is set
   * meanwhile replaces the platform's own retry. So a handler calls this first, in case it never finishes.
   */
  async keepRetrying(): Promise<void> {
    const set = await this.#storage.getAlarm();
    if (set === null || set > Date.now() + SLOWEST_RETRY) await this.#storage.setAlarm(Date.now() + FIRST_RETRY);
  }

  /** For an alarm handler that has failed at such work. Each wait is twice the last. */
  async retryLater(): Promise<void> {
    const retries = (this.#storage.kv.get<number>("retries") ?? 0) + 1;
    this.#storage.kv.put("retries", retries);
    await this.wakeAt(Date.now() + Math.min(FIRST_RETRY * 2 ** retries, SLOWEST_RETRY));
  }

  get latestVersion(): number {
    return this.#migrations.length;
  }

  get isStaged(): boolean {
    return this.#version === 0 && this.#storage.kv.get("staged") !== undefined;
  }

  /**
   * Gives the object empty tables of this version for a restore to fill, and sets its own aside. Until `adopt` or
   * `unstage`, every query finds nothing, and every write fails on making tables that exist. Its values stay.
   */
  stage(version: number, work: () => void): void {
    const { kv } = this.#storage;
    this.#atomically(() => {
      if (this.isStaged) this.#dropTables((name) => !name.startsWith(SET_ASIDE));
      else this.#setAside();
      this.#apply(this.#migrations.slice(0, version));
      kv.put("staged", version);
      work();
    });
    this.#version = 0;
  }

  /** Drops the staged tables, and leaves the object as it was before them. */
  unstage(work: () => void): void {
    const { kv, sql } = this.#storage;
    const { version = 0, indexes = [] } = kv.get<SetAside>("setAside") ?? {};
    this.#atomically(() => {
      this.#dropTables((name) => !name.startsWith(SET_ASIDE));
      for (const name of this.#tableNames()) sql.exec(`ALTER TABLE ${name} RENAME TO ${name.slice(SET_ASIDE.length)}`);
      for (const index of indexes) sql.exec(index);
      for (const name of ["staged", "setAside"]) kv.delete(name);
      if (version > 0) kv.put("version", version);
      work();
    });
    this.#version = version;
    if (version > 0) this.#migrate();
  }

  /**
   * Takes the staged tables and these values as if an earlier release had stored them, migrates them, and does `work`.
   * Of all that was there before, only the rows of the `carried` tables stay.
   */
  adopt(values: Partial<Values>, carried: readonly string[], work: () => void): void {
    const { kv, sql } = this.#storage;
    try {
      this.#atomically(() => {
        this.#version = kv.get<number>("staged") as number;
        for (const [name] of [...kv.list()]) kv.delete(name);
        for (const [name, value] of Object.entries({ ...values, version: this.#version })) kv.put(name, value);
        this.#migrate();
        const tables = this.#tableNames();
        for (const name of carried.filter((one) => tables.includes(SET_ASIDE + one))) {
          sql.exec(`INSERT INTO ${name} SELECT * FROM ${SET_ASIDE + name}`);
        }
        this.#dropTables((name) => name.startsWith(SET_ASIDE));
        work();
      });
    } catch (error) {
      this.#version = 0;
      throw error;
    }
  }

  async destroy(): Promise<void> {
    this.#version = 0;
    this.#kept = undefined;
    await Promise.all([this.#storage.deleteAlarm(), this.#storage.deleteAll()]);
  }

  #atomically<T>(work: () => T): T {
    try {
      return this.#storage.transactionSync(work);
    } catch (error) {
      // The kept value may be one that has just been rolled back.
      this.#kept = undefined;
      throw error;
    }
  }

  /** An index cannot be renamed, and the staged tables need its name, so it is dropped. */
  #setAside(): void {
    const { kv, sql } = this.#storage;
    const indexes = dropIndexes(sql);
    for (const name of this.#tableNames()) sql.exec(`ALTER TABLE ${name} RENAME TO ${SET_ASIDE + name}`);
    kv.put<SetAside>("setAside", { version: this.#version, indexes });
    kv.delete("version");
  }

  #dropTables(isDropped: (name: string) => boolean): void {
    const { sql } = this.#storage;
    sql.exec("PRAGMA defer_foreign_keys = ON");
    for (const name of this.#tableNames().filter(isDropped)) sql.exec(`DROP TABLE ${name}`);
  }

  /** The newest first, so that a table is dropped before those that it refers to. */
  #tableNames(): string[] {
    const query = `SELECT name FROM sqlite_master WHERE ${IS_OUR_TABLE} ORDER BY rowid DESC`;
    return Array.from(this.#storage.sql.exec<{ name: string }>(query), ({ name }) => name);
  }

  #migrate(): void {
    if (this.#version === this.#migrations.length) return;
    this.#atomically(() => {
      this.#apply(this.#migrations.slice(this.#version));
      this.#storage.kv.put("version", this.#migrations.length);
    });
    this.#version = this.#migrations.length;
  }

  #apply(migrations: readonly Migration[]): void {
    // Migrations, and the staging that runs them, write to storage directly.
    this.#kept = undefined;
    for (const migration of migrations) {
      if (typeof migration === "function") migration(this.#storage);
      else if (migration) this.#storage.sql.exec(migration);
    }
  }
}

/** Drops every index that has a name of its own. Returns the statements that make them again. */
export function dropIndexes(sql: SqlStorage): string[] {
  const query = "SELECT name, sql FROM sqlite_master WHERE type = 'index' AND sql IS NOT NULL ORDER BY rowid";
  const indexes = sql.exec<{ name: string; sql: string }>(query).toArray();
  for (const { name } of indexes) sql.exec(`DROP INDEX ${name}`);
  return indexes.map((index) => index.sql);
}

function frozen<T>(value: T): T {
  if (typeof value === "object" && value !== null) Object.values(value).forEach(frozen);
  return Object.freeze(value);
}

/** A store's tables, for a part of an object that keeps no named values. */
export interface Tables {
  read<Row>(query: string, ...bindings: SqlStorageValue[]): Row[];
  write<Row>(query: string, ...bindings: SqlStorageValue[]): Row[];
}

/** Its binding is a list as JSON. */
export const IN_LIST = "IN (SELECT value FROM json_each(?))";

export const OUTBOX_SCHEMA = "CREATE TABLE outbox (key TEXT PRIMARY KEY, value TEXT);";

/**
 * Writes that must reach KV. Each is saved with the change that caused it and removed only once KV has taken it,
 * because KV can fail, and takes one write a second for a key. The owner's alarm flushes what is left.
 */
export class Outbox {
  readonly #tables: Tables;
  readonly #mutex = new Mutex();

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** Null deletes the key. */
  add(key: string, value: object | null): void {
    this.#tables.write("INSERT OR REPLACE INTO outbox VALUES (?, ?)", key, value && JSON.stringify(value));
  }

  get isEmpty(): boolean {
    return this.#tables.read("SELECT 1 FROM outbox LIMIT 1").length === 0;
  }

  /** One flush at a time, so that an older value cannot overtake a newer one on its way. */
  flush(kv: KVNamespace): Promise<void> {
    return this.#mutex.run(async () => {
      for (const { key, value } of this.#tables.read<{ key: string; value: string | null }>("SELECT * FROM outbox")) {
        try {
          await (value === null ? kv.delete(key) : kv.put(key, value));
          this.#tables.write("DELETE FROM outbox WHERE key = ? AND value IS ?", key, value);
        } catch (error) {
          log({ event: "retry", message: `KV did not take ${key}: ${messageOf(error)}` });
        }
      }
    });
  }
}

/** Covers a table's row IDs with ranges for BETWEEN, each of up to `size` rows. A small table takes no pause. */
export async function* slicesOf(
  tables: Tables,
  table: string,
  size: number,
  from = 0,
): AsyncGenerator<[number, number]> {
  const query = `SELECT rowid AS next FROM ${table} WHERE rowid >= ? ORDER BY rowid LIMIT 1 OFFSET ?`;
  for (let first = from; ; await pause()) {
    const next = tables.read<{ next: number }>(query, first, size)[0]?.next;
    yield [first, next === undefined ? Number.MAX_SAFE_INTEGER : next - 1];
    if (next === undefined) return;
    first = next;
  }
}
