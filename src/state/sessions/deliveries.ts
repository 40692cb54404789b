/**
 * The one way in which a change to a member reaches their sessions. It is queued in the transaction that makes it, one
 * row for each Member object, and the row stays until that object has taken it. A row says only that the object is
 * behind: the member's state is read when it is sent, so a delivery that comes late or twice does no harm.
 */

import { client } from "../../platform/rpc.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { ClientSessions } from "../clients/sessions.ts";
import type { Directory } from "../directory/directory.ts";
import type { MemberEnv } from "./lookup.ts";

export const REVOCATIONS_SCHEMA =
  "CREATE TABLE revocations (object TEXT PRIMARY KEY, through INTEGER NOT NULL) WITHOUT ROWID;";

export const DELIVERIES_SCHEMA = `
  ALTER TABLE revocations RENAME TO deliveries;
  ALTER TABLE deliveries ADD COLUMN serial INTEGER NOT NULL DEFAULT 0;`;

interface MemberChange {
  /** The tenant's serial number for the change. */
  serial: number;
  /** Whether it ends every session that began before it. If not, those sessions get the member's new state. */
  endsSessions: boolean;
}

/** A SELECT of member numbers, with its bindings. */
type MemberSelection = [query: string, ...bindings: SqlStorageValue[]];

interface Delivery {
  object: string;
  /** Sessions with this serial number or a lower one are over. */
  through: number;
  serial: number;
}

/** The calls that one run of the alarm makes at once. */
const BATCH = 200;
const UPSERT = "ON CONFLICT DO UPDATE SET through = max(through, excluded.through), serial = excluded.serial";

export class Deliveries {
  readonly #tables: Tables;
  readonly #directory: Directory;
  readonly #clients: ClientSessions;
  /** How far the alarm has come in this pass. It goes round, so objects that keep failing hold up no others. */
  #after = "";
  #failed = false;

  constructor(tables: Tables, directory: Directory, clients: ClientSessions) {
    this.#clients = clients;
    this.#tables = tables;
    this.#directory = directory;
  }

  add(objects: readonly string[], change: MemberChange): void {
    this.#enqueue(change, "SELECT value AS object FROM json_each(?)", JSON.stringify(objects));
  }

  /** For a change to many members, or with no selection to all. Only those who may have a session get a row. */
  addMany(change: MemberChange, [members, ...bindings]: MemberSelection | [] = []): void {
    const live = `SELECT object FROM identities WHERE sessions_until > ? ${members ? `AND member IN (${members})` : ""}`;
    this.#enqueue(change, live, Date.now(), ...bindings);
  }

  get isEmpty(): boolean {
    return this.#tables.read("SELECT 1 FROM deliveries LIMIT 1").length === 0;
  }

  get size(): number {
    return this.#tables.read<{ count: number }>("SELECT count(*) AS count FROM deliveries")[0]?.count ?? 0;
  }

  /** The serial through which this object has yet to be told to end sessions, if that is later than `serial`. */
  endingAfter(object: string, serial: number): number | undefined {
    const query = "SELECT through FROM deliveries WHERE object = ? AND through > ?";
    return this.#tables.read<{ through: number }>(query, object, serial)[0]?.through;
  }

  /** The objects that the latest changes are waiting for. */
  newest(limit: number): string[] {
    const query = "SELECT object FROM deliveries ORDER BY serial DESC LIMIT ?";
    return this.#tables.read<{ object: string }>(query, limit).map(({ object }) => object);
  }

  /** Throws unless every one of these objects is up to date afterwards. */
  async deliver(env: MemberEnv, objects: readonly string[]): Promise<void> {
    const query = `SELECT * FROM deliveries WHERE object ${IN_LIST}`;
    await Promise.all(this.#tables.read<Delivery>(query, JSON.stringify(objects)).map((one) => this.#send(env, one)));
  }

  /** For the alarm. False when a whole pass has ended and left something that failed, so that it is time to wait. */
  async deliverBatch(env: MemberEnv): Promise<boolean> {
    const query = "SELECT * FROM deliveries WHERE object > ? ORDER BY object LIMIT ?";
    const batch = this.#tables.read<Delivery>(query, this.#after, BATCH);
    const results = await Promise.allSettled(batch.map((one) => this.#send(env, one)));
    const failed = this.#failed || results.some(({ status }) => status === "rejected");
    const last = batch[BATCH - 1];
    [this.#after, this.#failed] = last ? [last.object, failed] : ["", false];
    return last !== undefined || !failed;
  }

  #enqueue({ serial, endsSessions }: MemberChange, objects: string, ...bindings: SqlStorageValue[]): void {
    this.#tables.write(
      `INSERT INTO deliveries (object, through, serial) SELECT object, ?, ? FROM (${objects}) WHERE TRUE ${UPSERT}`,
      endsSessions ? serial : 0,
      serial,
      ...bindings,
    );
  }

  async #send(env: MemberEnv, { object, through, serial }: Delivery): Promise<void> {
    if (through > 0) {
      await client(env.MEMBER, object).revokeThrough(through);
      this.#clients.endSessions({ object, through });
    }
    const member = serial > through && this.#directory.byObject(object);
    if (member) await client(env.MEMBER, object).update(this.#directory.stateOf(member, serial));
    this.#tables.write("DELETE FROM deliveries WHERE object = ? AND serial <= ?", object, serial);
  }
}
