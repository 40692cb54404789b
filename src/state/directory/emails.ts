/** The index of members by their email addresses, without case. The addresses themselves are in each profile. */

import { foldCase } from "../../base/text.ts";
import type { Tables } from "../../platform/storage.ts";
import { pause } from "../../platform/turns.ts";
import type { Member } from "./member.ts";

const EMAILS_IN_SLICE = 1000;

export class EmailIndex {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** Says whether they have changed. */
  replace(member: Member, emails: string[]): boolean {
    if (JSON.stringify(member.emails) === JSON.stringify(emails)) return false;
    this.#tables.write("DELETE FROM emails WHERE member = ?", member.number);
    const folded = JSON.stringify(emails.map(foldCase));
    this.#tables.write("INSERT OR IGNORE INTO emails SELECT value, ? FROM json_each(?)", member.number, folded);
    return true;
  }

  /** For each of these folded addresses that a member has, the IDs of all who have it. */
  async holdersOf(emails: readonly string[]): Promise<Map<string, string[]>> {
    const query = `SELECT email, json_group_array(id) AS ids FROM emails JOIN members ON number = member
      WHERE email IN (SELECT value FROM json_each(?)) GROUP BY email`;
    const holders = new Map<string, string[]>();
    for (let start = 0; start < emails.length; start += EMAILS_IN_SLICE) {
      if (start > 0) await pause();
      const slice = JSON.stringify(emails.slice(start, start + EMAILS_IN_SLICE));
      for (const row of this.#tables.read<{ email: string; ids: string }>(query, slice)) {
        holders.set(row.email, JSON.parse(row.ids));
      }
    }
    return holders;
  }

  /** The addresses that several members have. */
  get shared(): string[] {
    const query = "SELECT email FROM emails GROUP BY email HAVING count(*) > 1";
    return this.#tables.read<{ email: string }>(query).map(({ email }) => email);
  }
}
