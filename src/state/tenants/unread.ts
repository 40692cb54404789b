/** Releases up to 0.3.0 told the Registry nothing of origins, so it has to read each of their tenants once. */
import { quoteAll } from "../../base/diagnosis.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Tables } from "../../platform/storage.ts";
import { Mutex } from "../../platform/turns.ts";
import type { TenantKey } from "./names.ts";

export const UNREAD_SCHEMA = `
  CREATE TABLE unread (key TEXT PRIMARY KEY) WITHOUT ROWID;
  INSERT INTO unread SELECT key FROM tenants UNION SELECT key FROM unsettled;`;

/** Each is a call to an object, and the free plan allows an invocation 1,000 of those. */
const BATCH_SIZE = 100;

export class UnreadTenants {
  readonly #tables: Tables;
  readonly #read: (key: TenantKey) => Promise<void>;
  readonly #mutex = new Mutex();

  /** `read` stores what the tenant has, if `take` says that it is still unread by then. It throws if it cannot tell. */
  constructor(tables: Tables, read: (key: TenantKey) => Promise<void>) {
    this.#tables = tables;
    this.#read = read;
  }

  get isEmpty(): boolean {
    return this.#some(1).length === 0;
  }

  /** Says whether the tenant was unread until now. */
  take(key: TenantKey): boolean {
    return this.#tables.write("DELETE FROM unread WHERE key = ? RETURNING key", key).length > 0;
  }

  async readOne(key: TenantKey): Promise<void> {
    if (this.#tables.read("SELECT 1 FROM unread WHERE key = ?", key).length > 0) await this.#read(key);
  }

  /** Says whether any was read. */
  readBatch(): Promise<boolean> {
    return this.#mutex.run(async () => {
      const reads = this.#some(BATCH_SIZE).map((key) => this.#read(key).then(() => true, logRetry));
      return (await Promise.all(reads)).includes(true);
    });
  }

  /** For an answer that any tenant could change. Only the operator is told which tenants are missing. */
  requireNone(forOperator: boolean): void {
    const some = this.#some(3);
    if (some.length === 0) return;
    const named = forOperator ? `, such as ${quoteAll(some)}` : "";
    throw new Refusal("unavailable", {
      problem: `After an upgrade, samlgate has yet to read the origins of some tenants${named}.`,
      fix: "Try again in a minute.",
    });
  }

  /** In no fixed order, so that tenants that cannot be reached do not hold up the others. */
  #some(limit: number): TenantKey[] {
    const query = "SELECT key FROM unread ORDER BY random() LIMIT ?";
    return this.#tables.read<{ key: TenantKey }>(query, limit).map(({ key }) => key);
  }
}
