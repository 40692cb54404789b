import { DAY, iso } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";
import { DailyCounts } from "./daily-counts.ts";
import type { Actor, AuditEvent, NewEvent } from "./event.ts";

export interface EventQuery {
  type?: NewEvent["type"];
  code?: string;
  reference?: string;
  memberId?: string;
  actor?: Actor["type"];
  actorId?: string;
  since?: number;
  until?: number;
  /** An event's ID. */
  before?: number;
  limit: number;
}

export const AUDIT_SCHEMA = `
  CREATE TABLE events (
    id INTEGER PRIMARY KEY, type TEXT NOT NULL, code TEXT, number INTEGER NOT NULL,
    reference TEXT, member_id TEXT, body TEXT NOT NULL
  );
  CREATE UNIQUE INDEX events_by_kind ON events (type, code, number);
  CREATE INDEX events_by_type ON events (type);
  CREATE INDEX events_by_code ON events (code) WHERE code IS NOT NULL;
  CREATE INDEX events_by_reference ON events (reference) WHERE reference IS NOT NULL;
  CREATE INDEX events_by_member ON events (member_id) WHERE member_id IS NOT NULL;`;

/** Most events are members' own sign-ins. The index leaves them out, so that it costs a sign-in no write. */
export const ACTORS_SCHEMA = `
  ALTER TABLE events ADD COLUMN actor_type TEXT;
  ALTER TABLE events ADD COLUMN actor_id TEXT;
  CREATE INDEX events_by_actor ON events (actor_type) WHERE actor_type <> 'member';
  CREATE TABLE last_warned (code TEXT NOT NULL, message TEXT NOT NULL, id INTEGER NOT NULL, PRIMARY KEY (code, message)) WITHOUT ROWID;
  INSERT OR REPLACE INTO last_warned
    SELECT code, body ->> 'message', id FROM (SELECT * FROM events WHERE type = 'warning' ORDER BY id DESC LIMIT 1000) ORDER BY id;`;

const RETENTION = 90 * DAY;
/** Each type and code has its own allowance, so that many events of one kind never push out those of another. */
const MAX_OF_A_KIND = 1_000_000;
const MAX_REFUSALS_OF_A_CODE = 2000;
const IDS_PER_MILLISECOND = 1000;

export class AuditLog {
  readonly daily: DailyCounts;
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.daily = new DailyCounts(tables);
    this.#tables = tables;
  }

  /** Returns its ID. For a few minutes after a deploy, an edge with older code can still send one that has no actor. */
  add(event: Omit<AuditEvent, "id" | "at">, now: number): number {
    const { type, code = null } = event;
    const [last] = this.#tables.read<{ id: number | null; number: number | null }>(
      "SELECT (SELECT max(id) FROM events) AS id, (SELECT max(number) FROM events WHERE type = ? AND code IS ?) AS number",
      type,
      code,
    );
    // Refusals have a log of their own. Their IDs are odd and all others even, so the two logs merge without a tie.
    const id = Math.max((last?.id ?? 0) + 2, now * IDS_PER_MILLISECOND + Number(type === "refusal"));
    const number = (last?.number ?? 0) + 1;
    const kept = type === "refusal" ? MAX_REFUSALS_OF_A_CODE : MAX_OF_A_KIND;
    this.#insert(id, number, { at: iso(now), ...event });
    if (type === "warning")
      this.#tables.write("INSERT OR REPLACE INTO last_warned VALUES (?, ?, ?)", code ?? "", event.message, id);
    this.#tables.write("DELETE FROM events WHERE type = ? AND code IS ? AND number <= ?", type, code, number - kept);
    return id;
  }

  /** Takes events from a backup, newest first, and skips those that it has. */
  addEarlier(events: AuditEvent[]): void {
    for (const { id, ...event } of events) {
      if (this.#tables.read("SELECT 1 FROM events WHERE id = ?", id).length > 0) continue;
      const query = "SELECT min(number) AS number FROM events WHERE type = ? AND code IS ?";
      const [first] = this.#tables.read<{ number: number | null }>(query, event.type, event.code ?? null);
      this.#insert(id, (first?.number ?? 1) - 1, event);
    }
  }

  /** Whether this very warning was given in the last day. */
  hasWarned(code: string, message: string, now: number): boolean {
    const query = "SELECT 1 FROM last_warned WHERE code = ? AND message = ? AND id > ?";
    return this.#tables.read(query, code, message, (now - DAY) * IDS_PER_MILLISECOND).length > 0;
  }

  /** Newest first. */
  list(query: EventQuery, now: number): AuditEvent[] {
    const { type, code, reference, memberId, actor, actorId } = query;
    const { since = 0, until = Infinity, before = Number.MAX_SAFE_INTEGER } = query;
    const columns = { type, code, reference, member_id: memberId, actor_type: actor, actor_id: actorId };
    const filters = Object.entries(columns).filter(([, value]) => value !== undefined);
    // SQLite uses a partial index only for a query that repeats its condition.
    const indexed = actor && actor !== "member" ? "AND actor_type <> 'member'" : "";
    const rows = this.#tables.read<{ id: number; body: string }>(
      `SELECT id, body FROM events WHERE id >= ? AND id < ? ${filters.map(([column]) => `AND ${column} = ?`).join(" ")}
       ${indexed} ORDER BY id DESC LIMIT ?`,
      Math.max(since, now - RETENTION) * IDS_PER_MILLISECOND,
      Math.min(before, until * IDS_PER_MILLISECOND),
      ...filters.map(([, value]) => value ?? null),
      query.limit,
    );
    return rows.map(({ id, body }) => ({ id, ...JSON.parse(body) }));
  }

  count(since: number): number {
    const query = "SELECT count(*) AS count FROM events WHERE id >= ?";
    return this.#tables.read<{ count: number }>(query, since * IDS_PER_MILLISECOND)[0]?.count ?? 0;
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM events WHERE id < ?", (now - RETENTION) * IDS_PER_MILLISECOND);
    this.#tables.write("DELETE FROM last_warned WHERE id < ?", (now - DAY) * IDS_PER_MILLISECOND);
    this.daily.dropExpired(now);
  }

  clear(): void {
    this.#tables.write("DELETE FROM events; DELETE FROM last_warned; DELETE FROM day_starts");
  }

  #insert(id: number, number: number, event: Omit<AuditEvent, "id">): void {
    const { type, code = null, reference = null, memberId = null, actor } = event;
    const values = [id, type, code, number, reference, memberId, JSON.stringify(event)];
    const insert = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)";
    this.#tables.write(insert, ...values, actor?.type ?? null, actor?.id ?? null);
    this.daily.note(type, code, number, Date.parse(event.at));
  }
}
