import { messageOf } from "../base/diagnosis.ts";
import { log } from "./log.ts";
import type { Tables } from "./storage.ts";
import { Mutex } from "./turns.ts";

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
