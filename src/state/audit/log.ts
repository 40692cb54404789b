/** Events, their actors, and the log that keeps them. */
import type { Diagnosis } from "../../base/diagnosis.ts";
import { DAY, iso } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";
import { pause } from "../../platform/turns.ts";

export const EVENT_TYPES = [
  "sign_in",
  "refusal",
  "sign_out",
  "revocation",
  "member",
  "token",
  "setup_link",
  "settings",
  "certificate",
  "warning",
  "backup",
] as const;

export const ACTOR_TYPES = ["operator", "token", "setup_link", "member", "idp", "system"] as const;

/** Who caused an event. The operator and samlgate itself have no ID. */
export interface Actor {
  type: (typeof ACTOR_TYPES)[number];
  id: string | null;
}

export const OPERATOR: Actor = { type: "operator", id: null };
export const SYSTEM: Actor = { type: "system", id: null };

export function memberActor(id: string): Actor {
  return { type: "member", id };
}

export interface NewEvent extends Omit<Diagnosis, "problem"> {
  actor: Actor;
  type: (typeof EVENT_TYPES)[number];
  /** From a closed list for each type. For a refusal, its X-Samlgate-Error. */
  code?: string;
  message: string;
  /** What a refused person saw. */
  reference?: string;
  memberId?: string;
  nameId?: string;
  /** The protected app's URL. */
  app?: string;
  /** The client's IP address. */
  address?: string;
}

export interface AuditEvent extends Omit<NewEvent, "actor"> {
  /** The first format did not store one. */
  actor?: Actor;
  /** Rises with time, across both of a tenant's logs. */
  id: number;
  at: string;
}

/** As in "7F3A-9C21-D4E8". People read a reference out, and whoever takes it down may lose the case or the dashes. */
export function formatReference(digits: string): string {
  return digits
    .toUpperCase()
    .replace(/[\s-]/g, "")
    .replace(/.{4}(?=.)/g, "$&-");
}

// A tenant's audit log, and its daily counts.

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
const SLICE = 2000;

type Condition = [sql: string, value: SqlStorageValue];

export class AuditLog {
  readonly daily: DailyCounts;
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.daily = new DailyCounts(tables);
    this.#tables = tables;
  }

  /** Returns its ID. */
  add(event: NewEvent, now: number): number {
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

  /** Newest first. It reads until it has enough, so use `search` unless one index answers the whole query. */
  list(query: EventQuery, now: number, oldest = 0): AuditEvent[] {
    const { indexed, others } = conditionsOf(query, now, oldest);
    const conditions = [...indexed, ...others];
    const rows = this.#select<{ id: number; body: string }>("id, body", conditions, "LIMIT ?", query.limit);
    return rows.map(({ id, body }) => ({ id, ...JSON.parse(body) }));
  }

  /** As `list`, for any query. What the index cannot answer is tested on a slice of its events at a time. */
  async search(query: EventQuery, now: number): Promise<AuditEvent[]> {
    const found: AuditEvent[] = [];
    for (let { before } = query; ; await pause()) {
      const rest = { ...query, before, limit: query.limit - found.length };
      const { indexed, others } = conditionsOf(rest, now, 0);
      const [oldest] = others.length > 0 ? this.#select<{ id: number }>("id", indexed, "LIMIT 1 OFFSET ?", SLICE) : [];
      found.push(...this.list(rest, now, oldest?.id));
      if (!oldest || found.length >= query.limit) return found;
      before = oldest.id;
    }
  }

  count(since: number): number {
    const query = "SELECT count(*) AS count FROM events WHERE id >= ?";
    return this.#tables.read<{ count: number }>(query, since * IDS_PER_MILLISECOND)[0]?.count ?? 0;
  }

  async dropExpired(now: number): Promise<void> {
    const drop = "DELETE FROM events WHERE id IN (SELECT id FROM events WHERE id < ? LIMIT ?) RETURNING 1";
    while (this.#tables.write(drop, (now - RETENTION) * IDS_PER_MILLISECOND, SLICE).length === SLICE) await pause();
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

  #select<Row>(columns: string, conditions: Condition[], limit: string, count: number): Row[] {
    const where = conditions.map(([sql]) => sql).join(" AND ");
    const query = `SELECT ${columns} FROM events WHERE ${where} ORDER BY id DESC ${limit}`;
    return this.#tables.read(query, ...conditions.map(([, value]) => value), count);
  }
}

/** Splits a query into what the narrowest of its indexes can answer, and the rest. */
function conditionsOf(query: EventQuery, now: number, oldest: number): { indexed: Condition[]; others: Condition[] } {
  const { type, code, reference, memberId, actor, actorId } = query;
  const { since = 0, until = Infinity, before = Number.MAX_SAFE_INTEGER } = query;
  const columns = { reference, member_id: memberId, code, actor_type: actor, type, actor_id: actorId };
  const filters = Object.entries(columns).filter((filter): filter is [string, string] => filter[1] !== undefined);
  const first = filters.find(([column]) => column !== "actor_id" && !(column === "actor_type" && actor === "member"));
  const indexed: Condition[] = [
    ["id >= ?", Math.max(oldest, Math.max(since, now - RETENTION) * IDS_PER_MILLISECOND)],
    ["id < ?", Math.min(before, until * IDS_PER_MILLISECOND)],
  ];
  // SQLite uses a partial index only for a query that repeats its condition, and none for a column with a plus sign.
  if (first)
    indexed.push([`${first[0]} = ?${first[0] === "actor_type" ? " AND actor_type <> 'member'" : ""}`, first[1]]);
  const others = filters
    .filter((filter) => filter !== first)
    .map(([column, value]): Condition => [`+${column} = ?`, value]);
  return { indexed, others };
}

export const COUNTED_DAYS = 14;

export type CountedType = "sign_in" | "refusal";

export interface DailyCount {
  /** Days since 1970. */
  day: number;
  /** Empty for a sign-in. */
  code: string;
  count: number;
}

export const dayOf = (time: number): number => Math.floor(time / DAY);

/** It begins with the two weeks that the log already has. An event's ID is its time in microseconds. */
export function addDailyCounts({ sql }: DurableObjectStorage): void {
  sql.exec(`CREATE TABLE day_starts (
    type TEXT NOT NULL, code TEXT NOT NULL, day INTEGER NOT NULL, number INTEGER NOT NULL, PRIMARY KEY (type, code, day)
  ) WITHOUT ROWID`);
  const firsts = `INSERT OR IGNORE INTO day_starts SELECT type, coalesce(code, ''), ?1, number FROM events
    WHERE type = ?2 AND id >= ?1 * 86400000000 AND id < (?1 + 1) * 86400000000 ORDER BY id LIMIT ?3`;
  for (let ago = 0; ago < 14; ago++) {
    sql.exec(firsts, dayOf(Date.now()) - ago, "sign_in", 1);
    sql.exec(firsts, dayOf(Date.now()) - ago, "refusal", -1);
  }
}

/**
 * How many sign-ins and refusals there were on each day, in UTC. The log already numbers the events of each type and
 * code, so a day's count is the distance from its first number to the next day's. Only the first event of a day writes
 * a row here, and counting reads no event, so it also covers refusals that the log has since dropped.
 */
class DailyCounts {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** A restore adds events newest first, so a day's start can also move back. */
  note(type: string, code: string | null, number: number, at: number): void {
    if (type !== "sign_in" && type !== "refusal") return;
    const upsert = `INSERT INTO day_starts VALUES (?1, ?2, ?3, ?4)
      ON CONFLICT DO UPDATE SET number = ?4 WHERE ?4 < number`;
    this.#tables.write(upsert, type, code ?? "", dayOf(at), number);
  }

  /** A day with no event of a code has no entry for it. */
  list(type: CountedType, now: number): DailyCount[] {
    return this.#tables.read<DailyCount & Record<string, string | number>>(
      `SELECT day, code, coalesce(
         lead(number) OVER (PARTITION BY code ORDER BY day),
         (SELECT max(number) + 1 FROM events WHERE type = starts.type AND code IS nullif(starts.code, '')),
         number
       ) - number AS count FROM day_starts AS starts WHERE type = ? AND day > ?`,
      type,
      dayOf(now) - COUNTED_DAYS,
    );
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM day_starts WHERE day <= ?", dayOf(now) - COUNTED_DAYS);
  }
}
