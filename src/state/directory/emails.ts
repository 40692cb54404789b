/** The index of members by their email addresses, without case. The addresses themselves are in each profile. */

import { foldCase } from "../../base/case.ts";
import type { Tables } from "../../platform/storage.ts";
import type { Member } from "./member.ts";

export class EmailIndex {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  replace(member: Member, emails: string[]): void {
    if (JSON.stringify(member.emails) === JSON.stringify(emails)) return;
    this.#tables.write("DELETE FROM emails WHERE member = ?", member.number);
    const folded = JSON.stringify(emails.map(foldCase));
    this.#tables.write("INSERT OR IGNORE INTO emails SELECT value, ? FROM json_each(?)", member.number, folded);
  }

  /** For each of these folded addresses, and each that members share, the IDs of the members who have it. */
  holdersOf(emails: readonly string[]): Map<string, string[]> {
    const holders = new Map<string, string[]>();
    const collect = (condition: string, ...bindings: string[]): void => {
      const query = `SELECT email, json_group_array(id) AS ids FROM emails JOIN members ON number = member ${condition}`;
      for (const row of this.#tables.read<{ email: string; ids: string }>(query, ...bindings)) {
        holders.set(row.email, JSON.parse(row.ids));
      }
    };
    collect("GROUP BY email HAVING count(*) > 1");
    for (let start = 0; start < emails.length; start += 1000) {
      collect(
        "WHERE email IN (SELECT value FROM json_each(?)) GROUP BY email",
        JSON.stringify(emails.slice(start, start + 1000)),
      );
    }
    return holders;
  }
}
