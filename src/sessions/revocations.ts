import type { Tables } from "../platform/storage.ts";
import type { MemberEnv } from "./lookup.ts";

export const REVOCATIONS_SCHEMA =
  "CREATE TABLE revocations (object TEXT PRIMARY KEY, through INTEGER NOT NULL) WITHOUT ROWID;";

const BATCH = 200;
const UPSERT = "ON CONFLICT DO UPDATE SET through = excluded.through";

/**
 * Revocations on their way to Member objects. Each is saved with the change that caused it and kept until its object
 * has taken it. It ends only sessions up to a serial number, so arriving late or twice harms no newer one.
 */
export class Revocations {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  add(objects: readonly string[], through: number): void {
    for (const object of objects) {
      this.#tables.write(`INSERT INTO revocations VALUES (?, ?) ${UPSERT}`, object, through);
    }
  }

  addEveryone(through: number, now: number): void {
    this.#tables.write(
      `INSERT INTO revocations SELECT object, ? FROM links WHERE sessions_until > ? ${UPSERT}`,
      through,
      now,
    );
  }

  get isEmpty(): boolean {
    return this.#tables.read("SELECT 1 FROM revocations LIMIT 1").length === 0;
  }

  /** Throws unless every one of these objects took it. */
  async deliver(env: MemberEnv, objects: readonly string[], through: number): Promise<void> {
    await Promise.all(objects.map((object) => this.#deliverTo(env, object, through)));
  }

  /** True when the whole batch arrived. */
  async deliverBatch(env: MemberEnv): Promise<boolean> {
    const batch = this.#tables.read<{ object: string; through: number }>("SELECT * FROM revocations LIMIT ?", BATCH);
    const results = await Promise.allSettled(batch.map(({ object, through }) => this.#deliverTo(env, object, through)));
    return results.every(({ status }) => status === "fulfilled");
  }

  async #deliverTo(env: MemberEnv, object: string, through: number): Promise<void> {
    await env.MEMBER.getByName(object).revokeThrough(through);
    this.#tables.write("DELETE FROM revocations WHERE object = ? AND through <= ?", object, through);
  }
}
