/** The groups that the IdP last asserted for each member, one row each, in the order in which it sent them. */
import type { Tables } from "../../platform/storage.ts";
import type { Member } from "./member.ts";

export class AssertedGroups {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  of({ number }: Member): string[] {
    return this.#tables
      .read<{ name: string }>("SELECT name FROM asserted_groups WHERE member = ? ORDER BY position", number)
      .map(({ name }) => name);
  }

  /** Writes only the rows that differ, and says whether a group has gone. */
  replace({ number }: Member, groups: readonly string[]): boolean {
    const names = JSON.stringify(groups);
    const gone = this.#tables.write(
      "DELETE FROM asserted_groups WHERE member = ? AND name NOT IN (SELECT value FROM json_each(?)) RETURNING name",
      number,
      names,
    );
    this.#tables.write(
      `INSERT INTO asserted_groups SELECT ?, value, key FROM json_each(?) WHERE TRUE
       ON CONFLICT DO UPDATE SET position = excluded.position WHERE position != excluded.position`,
      number,
      names,
    );
    return gone.length > 0;
  }
}
