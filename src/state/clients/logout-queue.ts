/** The logout tokens that clients have not taken yet. A row says whom it is about, and the token is signed for each try. */
import { DAY, MINUTE, SECOND } from "../../base/time.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";

/**
 * A row outlives a member who is erased. An empty `sid` stands for all of their sessions. `client` is a client's ID, or a
 * former client's name.
 */
export const LOGOUT_QUEUE_SCHEMA = `
  CREATE TABLE client_logouts (
    number INTEGER PRIMARY KEY AUTOINCREMENT, client TEXT NOT NULL, member_id TEXT NOT NULL, sid TEXT NOT NULL,
    queued_at INTEGER NOT NULL, due_at INTEGER NOT NULL, tries INTEGER NOT NULL DEFAULT 0, UNIQUE (client, member_id, sid)
  );
  CREATE INDEX client_logouts_by_time ON client_logouts (due_at);
  CREATE INDEX client_logouts_in_turn ON client_logouts (client, due_at, sid);`;

export const LOGOUT_TOKEN_LIFETIME = 2 * MINUTE;
const RETRIED_FOR = DAY;
const FIRST_WAIT = 2 * SECOND;
const LONGEST_WAIT = 15 * MINUTE;

export interface QueuedLogout {
  number: number;
  client: string;
  memberId: string;
  sid: string;
}

const COLUMNS = "number, client, member_id AS memberId, sid";

export class LogoutQueue {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** `rows` is a SELECT of `client`, `member_id` and `sid`. Only those for `clients` are queued. */
  add(clients: string[], rows: string, ...bindings: SqlStorageValue[]): void {
    if (clients.length === 0) return;
    this.#tables.write(
      `INSERT OR REPLACE INTO client_logouts (client, member_id, sid, queued_at, due_at)
       SELECT client, member_id, sid, ?, ? FROM (${rows}) WHERE client ${IN_LIST}`,
      Date.now(),
      Date.now(),
      ...bindings,
      JSON.stringify(clients),
    );
  }

  /** When the next one is due. */
  get dueAt(): number {
    return this.#tables.read<{ at: number | null }>("SELECT min(due_at) AS at FROM client_logouts")[0]?.at ?? Infinity;
  }

  /** The one that this client has waited longest for. */
  next(client: string): (QueuedLogout & { dueAt: number }) | undefined {
    const query = `SELECT ${COLUMNS}, due_at AS dueAt FROM client_logouts WHERE client = ? AND due_at <= ? ORDER BY due_at, sid LIMIT 1`;
    return this.#tables.read<QueuedLogout & { dueAt: number }>(query, client, Date.now())[0];
  }

  remove({ number }: QueuedLogout): void {
    this.#tables.write("DELETE FROM client_logouts WHERE number = ?", number);
  }

  /**
   * After a failed try. Each wait is twice the last. With `allDue`, the try counts for all that the client is due, so
   * that one which does not answer costs one wait however many there are. Returns those whose day is over.
   */
  postpone({ number, client }: QueuedLogout, allDue: boolean): QueuedLogout[] {
    const now = Date.now();
    const [which, ...bindings] = allDue ? ["client = ? AND due_at <= ?", client, now] : ["number = ?", number];
    const abandon = `DELETE FROM client_logouts WHERE ${which} AND queued_at <= ? RETURNING ${COLUMNS}`;
    const abandoned = this.#tables.write<QueuedLogout>(abandon, ...bindings, now - RETRIED_FOR);
    // The one that failed goes behind the others, in case it was at fault.
    const dueAt = `? + min(${FIRST_WAIT} << min(tries, 20), ${LONGEST_WAIT}) + (number = ?)`;
    this.#tables.write(
      `UPDATE client_logouts SET due_at = ${dueAt}, tries = tries + 1 WHERE ${which}`,
      now,
      number,
      ...bindings,
    );
    return abandoned;
  }

  has(client: string): boolean {
    return this.#tables.read("SELECT 1 FROM client_logouts WHERE client = ? LIMIT 1", client).length > 0;
  }

  rename(from: string, to: string): void {
    this.#tables.write("UPDATE client_logouts SET client = ? WHERE client = ?", to, from);
  }

  forgetClient(id: string): void {
    this.#tables.write("DELETE FROM client_logouts WHERE client = ?", id);
  }
}
