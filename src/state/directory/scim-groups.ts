/** The groups that an IdP has provisioned, with one row for each membership. Changing a member never loads the others. */

import { foldCase } from "../../base/text.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { ScimSettings } from "../../policy/record.ts";
import type { GroupAttributes } from "../../protocol/scim/resources.ts";
import type { Member } from "./member.ts";

export interface ScimGroup {
  number: number;
  id: string;
  displayName: string;
  externalId: string | null;
  createdAt: number;
  modifiedAt: number;
}

/** A group's member or a user's group, as SCIM shows it. */
export type Reference = { value: string; display: string };

/** The most selective first. A `displayName` must be folded. */
export const GROUP_INDEXES = {
  id: "id = ?",
  displayName: "folded_name = ?",
  externalId: "external_id = ?",
  "members.value": "number IN (SELECT in_group FROM scim_memberships JOIN scim_users ON number = user WHERE id = ?)",
};

const COLUMNS = `number, id, display_name AS displayName, external_id AS externalId, created_at AS createdAt,
  modified_at AS modifiedAt`;
const MEMBER = "id AS value, attributes ->> 'userName' AS display";
const MEMBERSHIPS = "scim_memberships JOIN scim_users ON number = user WHERE in_group = ?";
/** A list is bound as one JSON value, and a value may not pass 2 MB. */
const IDS_PER_QUERY = 2000;

export class ScimGroups {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  byNumber(number: number): ScimGroup | undefined {
    return this.#where("number = ?", number)[0];
  }

  find(issuer: string, index: keyof typeof GROUP_INDEXES, value: string, limit: number): ScimGroup[] {
    return this.#where(`${GROUP_INDEXES[index]} AND issuer = ? LIMIT ?`, value, issuer, limit);
  }

  /** Those whose `displayName` or `externalId` is exactly this. */
  named(issuer: string, name: string): ScimGroup[] {
    const condition = "(folded_name = ? AND display_name = ?2 OR external_id = ?2) AND issuer = ?";
    return this.#where(condition, foldCase(name), name, issuer);
  }

  count(issuer: string): number {
    return this.#column<number>("SELECT count(*) AS it FROM scim_groups WHERE issuer = ?", issuer)[0] ?? 0;
  }

  /** Oldest first. */
  page(issuer: string, offset: number, limit: number, after = 0): ScimGroup[] {
    return this.#where("issuer = ? AND number > ? ORDER BY number LIMIT ? OFFSET ?", issuer, after, limit, offset);
  }

  ofUser(user: number): Reference[] {
    const query = `SELECT id AS value, display_name AS display FROM scim_memberships JOIN scim_groups ON number = in_group
      WHERE user = ? ORDER BY in_group`;
    return this.#tables.read(query, user);
  }

  /** The values that `allow` matches and origins get. A group that lacks the key counts for nothing. */
  keysOf({ number }: Member, key: ScimSettings["groupKey"]): string[] {
    const query = `SELECT ${key === "externalId" ? "external_id" : "display_name"} AS it
      FROM scim_memberships JOIN scim_groups ON number = in_group
      WHERE user = (SELECT number FROM scim_users WHERE member = ? AND NOT disputed) ORDER BY in_group`;
    return [...new Set(this.#column<string>(query, number).filter(Boolean))];
  }

  /** All of its members, a slice at a time. */
  *memberSlices(group: number): Generator<Reference[]> {
    const query = `SELECT user, ${MEMBER} FROM ${MEMBERSHIPS} AND user > ? ORDER BY user LIMIT ?`;
    for (let after: number | undefined = 0; after !== undefined; ) {
      const slice: (Reference & { user: number })[] = this.#tables.read(query, group, after, IDS_PER_QUERY);
      yield slice;
      after = slice[IDS_PER_QUERY - 1]?.user;
    }
  }

  /** Those of its members who are among `ids`. */
  members({ number }: ScimGroup, ids: readonly string[]): Reference[] {
    const query = `SELECT ${MEMBER} FROM scim_users CROSS JOIN scim_memberships ON user = number WHERE in_group = ? AND id ${IN_LIST}`;
    return this.#tables.read(query, number, JSON.stringify(ids));
  }

  size({ number }: ScimGroup): number {
    return this.#column<number>("SELECT count(*) AS it FROM scim_memberships WHERE in_group = ?", number)[0] ?? 0;
  }

  /** The numbers of its users, in order. A negative limit is none. */
  users({ number }: ScimGroup, after = 0, limit = -1): number[] {
    const query = "SELECT user AS it FROM scim_memberships WHERE in_group = ? AND user > ? ORDER BY user LIMIT ?";
    return this.#column(query, number, after, limit);
  }

  /** The numbers of those of these users that exist, by their IDs. */
  userNumbers(issuer: string, ids: readonly string[]): Map<string, number> {
    const query = `SELECT id, number FROM scim_users WHERE issuer = ? AND id ${IN_LIST}`;
    const rows = inBatches(ids, (list) => this.#tables.read<{ id: string; number: number }>(query, issuer, list));
    return new Map(rows.map(({ id, number }) => [id, number]));
  }

  /** Makes the group if `before` is undefined. */
  save(issuer: string, before: ScimGroup | undefined, attributes: GroupAttributes, now: number): ScimGroup {
    const { displayName, externalId = null } = attributes;
    const columns = "display_name, folded_name, external_id, modified_at";
    const query = before
      ? `UPDATE scim_groups SET (${columns}) = (?, ?, ?, ?) WHERE id = ? AND issuer = ?`
      : `INSERT INTO scim_groups (${columns}, id, issuer, created_at) VALUES (?, ?, ?, ?, ?, ?, ?4)`;
    const values = [displayName, foldCase(displayName), externalId, now, before?.id ?? crypto.randomUUID(), issuer];
    return this.#tables.write<ScimGroup>(`${query} RETURNING ${COLUMNS}`, ...values)[0] as ScimGroup;
  }

  /** Returns the users who were not in it before, or whose membership was stale. */
  addUsers({ number }: ScimGroup, users: readonly number[]): number[] {
    const query = `INSERT INTO scim_memberships SELECT ?, value, 0 FROM json_each(?) WHERE TRUE
      ON CONFLICT DO UPDATE SET stale = 0 WHERE stale RETURNING user AS it`;
    return inBatches(users, (list) => this.#column(query, number, list));
  }

  /** Returns the users who were in it. */
  removeUsers({ number }: ScimGroup, users: readonly number[]): number[] {
    const query = `DELETE FROM scim_memberships WHERE in_group = ? AND user ${IN_LIST} RETURNING user AS it`;
    return inBatches(users, (list) => this.#column(query, number, list));
  }

  /** The Member objects in which these users may have a session. */
  liveObjectsOf(users: readonly number[]): string[] {
    const query = `SELECT object AS it FROM scim_users CROSS JOIN identities USING (member)
      WHERE sessions_until > ? AND number ${IN_LIST}`;
    return inBatches(users, (list) => this.#column(query, Date.now(), list));
  }

  remove({ number }: ScimGroup): void {
    this.#tables.write("DELETE FROM scim_groups WHERE number = ?", number);
  }

  #column<T>(query: string, ...bindings: SqlStorageValue[]): T[] {
    return this.#tables.read<{ it: T }>(query, ...bindings).map(({ it }) => it);
  }

  #where(condition: string, ...bindings: SqlStorageValue[]): ScimGroup[] {
    return this.#tables.read(`SELECT ${COLUMNS} FROM scim_groups WHERE ${condition}`, ...bindings);
  }
}

export function inBatches<Row>(values: readonly (string | number)[], run: (jsonList: string) => Row[]): Row[] {
  const starts = Array.from({ length: Math.ceil(values.length / IDS_PER_QUERY) }, (_, index) => index * IDS_PER_QUERY);
  return starts.flatMap((start) => run(JSON.stringify(values.slice(start, start + IDS_PER_QUERY))));
}
