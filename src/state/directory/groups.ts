/** Members' groups as the IdP asserts them, and those of them that SCIM has since withdrawn. */

import { DAY } from "../../base/time.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { Member } from "./member.ts";
import { inBatches, type ScimGroup } from "./scim-groups.ts";

/** The groups that the IdP last asserted for each member, one row each, in the order in which it sent them. */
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
      `DELETE FROM asserted_groups WHERE member = ? AND name NOT ${IN_LIST} RETURNING name`,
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

/** A row outlives its group, as deleting a group gives nothing back. */
export const WITHDRAWN_GROUPS_SCHEMA = `
  CREATE TABLE withdrawn_groups (
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE, name TEXT NOT NULL, group_id TEXT NOT NULL,
    at INTEGER NOT NULL, PRIMARY KEY (member, name)
  ) WITHOUT ROWID;`;

export const FORMER_GROUP_NAMES_SCHEMA = `
  CREATE TABLE former_group_names (
    in_group INTEGER NOT NULL REFERENCES scim_groups ON DELETE CASCADE, name TEXT NOT NULL, PRIMARY KEY (in_group, name)
  ) WITHOUT ROWID;`;

/** True of a row of `asserted_groups` that still counts. */
export const IS_NOT_WITHDRAWN =
  "NOT EXISTS (SELECT 1 FROM withdrawn_groups w WHERE w.member = asserted_groups.member AND w.name = asserted_groups.name)";

/** Far longer than an assertion can be on its way. */
const MEMORY = 7 * DAY;
const KEEP_LATEST =
  "ON CONFLICT DO UPDATE SET (group_id, at) = (excluded.group_id, excluded.at) WHERE excluded.at > at";

/**
 * The names of the groups that SCIM has taken each member out of. An assertion from before the removal still has them, so
 * they are left out of the member's asserted groups until SCIM or a newer assertion gives them back.
 *
 * Users are given by their numbers.
 */
export class WithdrawnGroups {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  without({ number }: Member, asserted: string[]): string[] {
    const rows = this.#tables.read<{ name: string }>("SELECT name FROM withdrawn_groups WHERE member = ?", number);
    const withdrawn = new Set(rows.map(({ name }) => name));
    return asserted.filter((name) => !withdrawn.has(name));
  }

  /** Call it before a group's `displayName` or `externalId` changes, as assertions from until then have the old one. */
  keepNamesOf(group: ScimGroup): void {
    const query = "INSERT OR IGNORE INTO former_group_names SELECT ?, value FROM json_each(?)";
    this.#tables.write(query, group.number, JSON.stringify(namesOf(group)));
  }

  /**
   * Withdraws every name that the group has had. Another group may have one of them by now: `holdersOf` finds those, and
   * their members keep it. Returns the users who lose a value.
   */
  withdraw(users: readonly number[], group: ScimGroup, holdersOf: (name: string) => ScimGroup[]): number[] {
    if (users.length === 0) return [];
    const query = "SELECT name FROM former_group_names WHERE in_group = ?";
    const former = this.#tables.read<{ name: string }>(query, group.number).map(({ name }) => name);
    const losing = [...new Set([...namesOf(group), ...former])].flatMap((name) => {
      const others = holdersOf(name).flatMap(({ number }) => (number === group.number ? [] : number));
      return inBatches(users, (list) => this.#withdraw(name, group, [list, JSON.stringify(others)]));
    });
    return [...new Set(losing)];
  }

  #withdraw(name: string, { id }: ScimGroup, lists: [users: string, otherGroups: string]): number[] {
    const leaves = `number ${IN_LIST} AND NOT EXISTS (SELECT 1 FROM scim_memberships WHERE user = number AND in_group ${IN_LIST})`;
    const losing = this.#tables.read<{ number: number }>(
      `SELECT number FROM scim_users CROSS JOIN asserted_groups USING (member)
       WHERE ${leaves} AND name = ? AND ${IS_NOT_WITHDRAWN}`,
      ...lists,
      name,
    );
    this.#tables.write(
      `INSERT INTO withdrawn_groups SELECT member, ?, ?, ? FROM scim_users WHERE ${leaves} AND member IS NOT NULL ${KEEP_LATEST}`,
      name,
      id,
      Date.now(),
      ...lists,
    );
    return losing.map(({ number }) => number);
  }

  /** For users whom SCIM has put into the group. Returns those who get a name back. */
  giveBack(users: readonly number[], group: ScimGroup): number[] {
    const query = `DELETE FROM withdrawn_groups
      WHERE member IN (SELECT member FROM scim_users WHERE number ${IN_LIST}) AND (group_id = ? OR name ${IN_LIST})
      RETURNING (SELECT number FROM scim_users u WHERE u.member = withdrawn_groups.member) AS user`;
    const rows = inBatches(users, (list) =>
      this.#tables.write<{ user: number }>(query, list, group.id, JSON.stringify(namesOf(group))),
    );
    return rows.map(({ user }) => user);
  }

  /** An assertion gives back those of its values that were withdrawn before it was issued. */
  reassert({ number }: Member, asserted: string[], issuedAt: number): void {
    const query = `DELETE FROM withdrawn_groups WHERE member = ? AND at < ? AND +name ${IN_LIST}`;
    this.#tables.write(query, number, issuedAt, JSON.stringify(asserted));
  }

  copy(from: Member, to: Member): void {
    const query = `INSERT INTO withdrawn_groups SELECT ?, name, group_id, at FROM withdrawn_groups WHERE member = ? ${KEEP_LATEST}`;
    this.#tables.write(query, to.number, from.number);
  }

  /** Forgets the names that no assertion holds any longer, for the members with these numbers and all between. */
  dropExpired(now: number, [first, last]: [number, number]): void {
    this.#tables.write(
      `DELETE FROM withdrawn_groups WHERE member BETWEEN ? AND ? AND at < ? AND NOT EXISTS
       (SELECT 1 FROM asserted_groups a WHERE a.member = withdrawn_groups.member AND a.name = withdrawn_groups.name)`,
      first,
      last,
      now - MEMORY,
    );
  }
}

function namesOf({ displayName, externalId }: ScimGroup): string[] {
  return externalId ? [displayName, externalId] : [displayName];
}
