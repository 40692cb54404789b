/** The backups that are being taken of one tenant. Each has a snapshot of its own, which `snapshot.ts` explains. */
import { HOUR } from "../../base/time.ts";

export interface OpenSnapshot {
  /** Hex that we made, so it can stand in the name of a table. */
  id: string;
  takenAt: number;
  /** The number of migrations that its triggers were written for. */
  schema: number;
  /** The tenant's own, which leaves out the audit log. There is one at most, and it gives way to no other. */
  isAutomatic?: boolean;
}

const VALUE = "snapshots";
const MOST_AT_ONCE = 3;
const LIFETIME = 6 * HOUR;

/** It begins the names of its tables and triggers, and is the name of its value. */
export const prefixOf = (id: string): string => `snapshot_${id}_`;

export class OpenSnapshots {
  readonly #storage: DurableObjectStorage;

  /** Make this before the object migrates, since a trigger would stand in the way of a change to its table. */
  constructor(storage: DurableObjectStorage, schema: number) {
    this.#storage = storage;
    this.#dropWhere((snapshot) => snapshot.schema !== schema);
    if (this.#all.length > 0) this.#seeReplacedRows();
  }

  find(id: string): OpenSnapshot | undefined {
    return this.#all.find((snapshot) => snapshot.id === id && !hasExpired(snapshot));
  }

  /** The oldest gives way, as it has most likely been abandoned. */
  add(snapshot: OpenSnapshot): void {
    const alike = this.#all.filter(({ isAutomatic }) => isAutomatic === snapshot.isAutomatic).map(({ id }) => id);
    const over = snapshot.isAutomatic ? alike : alike.slice(0, 1 - MOST_AT_ONCE);
    this.#dropWhere((one) => hasExpired(one) || over.includes(one.id));
    this.#storage.kv.put(VALUE, [...this.#all, snapshot]);
    this.#seeReplacedRows();
  }

  drop(id: string): void {
    this.#dropWhere((snapshot) => snapshot.id === id);
  }

  dropExpired(): void {
    this.#dropWhere(hasExpired);
  }

  clear(): void {
    this.#dropWhere(() => true);
  }

  get #all(): OpenSnapshot[] {
    return this.#storage.kv.get<OpenSnapshot[]>(VALUE) ?? [];
  }

  /** Without this, a row that INSERT OR REPLACE removes fires no trigger. It lasts only as long as the connection. */
  #seeReplacedRows(): void {
    this.#storage.sql.exec("PRAGMA recursive_triggers = ON");
  }

  #dropWhere(isOver: (snapshot: OpenSnapshot) => boolean): void {
    const { sql, kv } = this.#storage;
    for (const { id } of this.#all.filter(isOver)) {
      this.#storage.transactionSync(() => {
        const query = "SELECT type, name FROM sqlite_master WHERE name GLOB ? ORDER BY type = 'table'";
        for (const { type, name } of sql.exec(query, `${prefixOf(id)}*`).toArray()) sql.exec(`DROP ${type} ${name}`);
        kv.delete(prefixOf(id));
        const others = this.#all.filter((snapshot) => snapshot.id !== id);
        if (others.length > 0) kv.put(VALUE, others);
        else kv.delete(VALUE);
      });
    }
  }
}

function hasExpired({ takenAt }: OpenSnapshot): boolean {
  return Date.now() >= takenAt + LIFETIME;
}
