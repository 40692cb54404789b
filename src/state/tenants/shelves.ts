/**
 * The Registry's table of deleted tenants. A row says that whatever had its name until then is erased at that time: for
 * a shelved tenant that is in the future, and for a purged one it is when it was purged.
 *
 * A tenant's own object erases its backups, but KV may not have listed the newest yet, and the object may have been lost.
 * So a row stays until the Registry has swept KV once more.
 */
import { MINUTE } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";
import type { TenantKey } from "../../policy/names.ts";

export const SHELVES_SCHEMA = `
  CREATE TABLE shelves (key TEXT NOT NULL, until INTEGER NOT NULL, PRIMARY KEY (key, until)) WITHOUT ROWID;
  CREATE INDEX shelves_by_time ON shelves (until);`;

const KV_LAG = 2 * MINUTE;
const SWEPT_AT_ONCE = 5;

interface Row {
  key: TenantKey;
  until: number;
}

export class Shelves {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** Those that can be undeleted. */
  list(after: string, limit: number): TenantKey[] {
    const query = "SELECT key FROM shelves WHERE key > ? AND +until > ? ORDER BY key LIMIT ?";
    return this.#tables.read<Row>(query, after, Date.now(), limit).map(({ key }) => key);
  }

  has(key: TenantKey): boolean {
    return this.#tables.read("SELECT 1 FROM shelves WHERE key = ? AND until > ?", key, Date.now()).length > 0;
  }

  /** With no `until`, the tenant is live. */
  set(key: TenantKey, until: number | undefined): void {
    this.#tables.write("DELETE FROM shelves WHERE key = ? AND until > ?", key, Date.now());
    if (until !== undefined) this.#tables.write("INSERT OR IGNORE INTO shelves VALUES (?, ?)", key, until);
  }

  /** A backup under this name that is no newer has been erased, whatever KV still lists. */
  erasedThrough(key: TenantKey): number {
    const query = "SELECT max(until) AS until FROM shelves WHERE key = ? AND until <= ?";
    return this.#tables.read<Partial<Row>>(query, key, Date.now())[0]?.until ?? 0;
  }

  get sweepAt(): number {
    return (this.#tables.read<Partial<Row>>("SELECT min(until) AS until FROM shelves")[0]?.until ?? Infinity) + KV_LAG;
  }

  /** Sweeps a few of those that are due. */
  async sweep(erase: (key: TenantKey, through: number) => Promise<void>): Promise<void> {
    const due = "SELECT * FROM shelves WHERE until <= ? ORDER BY until LIMIT ?";
    for (const { key, until } of this.#tables.read<Row>(due, Date.now() - KV_LAG, SWEPT_AT_ONCE)) {
      await erase(key, until);
      this.#tables.write("DELETE FROM shelves WHERE key = ? AND until = ?", key, until);
    }
  }
}
