/**
 * How many sign-ins and refusals there were on each day, in UTC. The log already numbers the events of each type and
 * code, so a day's count is the distance from its first number to the next day's. Only the first event of a day writes
 * a row here, and counting reads no event, so it also covers refusals that the log has since dropped.
 */
import { DAY } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";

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

export class DailyCounts {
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
