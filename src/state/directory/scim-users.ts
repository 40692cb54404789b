/** The users that an IdP has provisioned. */

import { foldCase } from "../../base/text.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { Settings } from "../../policy/record.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import { guestValuesOf, spellingsOf } from "./ids.ts";
import type { LinkedBy, Member, Profile } from "./member.ts";

export interface ScimUser {
  number: number;
  id: string;
  issuer: string;
  /** The number of their member. */
  member: number | null;
  attributes: UserAttributes;
  createdAt: number;
  modifiedAt: number;
  /** Null where an earlier release did not keep it. */
  linkedBy: LinkedBy | null;
  /** Its member has signed in under its name, and it cannot have been given to someone else since. */
  confirmed: boolean;
  /** A sign-in suggests that it is someone else's. It can still remove its member, but gives them no name, email or group. */
  disputed: boolean;
  /** The operator has had its `externalId` forgotten, which tells nobody apart until the IdP next writes to it. */
  idForgotten: boolean;
  /** The ID of a member with `#EXT#` in their NameID, whom only its former address or nickname would reach. */
  guest: string | null;
  /** Release 0.2.0 may have moved it here from a former IdP, and the present one has not written to it since. */
  moved: boolean;
}

/** The most selective first, after `userName`. The values of the attributes that ignore case must be folded. */
export const USER_INDEXES = {
  id: "id = ?",
  externalId: "external_id = ?",
  "emails.value": "number IN (SELECT user FROM scim_emails WHERE email = ?)",
  displayName: "folded_display_name = ?",
  "groups.value": "number IN (SELECT user FROM scim_memberships JOIN scim_groups ON number = in_group WHERE id = ?)",
};

const BLOCK = 512;
/** `folded_name` is unique, but an inactive user reserves no name. So theirs ends in this, which no name has, and their ID. */
const INACTIVE = "\n";

export function profileFrom({
  displayName,
  name = {},
  emails = [],
}: UserAttributes): Pick<Profile, "fullName" | "emails"> {
  const primaryFirst = emails.toSorted((a, b) => Number(b.primary ?? false) - Number(a.primary ?? false));
  return {
    fullName: displayName || name.formatted || [name.givenName, name.familyName].filter(Boolean).join(" ") || null,
    emails: [...new Set(primaryFirst.flatMap(({ value }) => value?.trim() || []))],
  };
}

/** The NameID that is this user's. */
export function nameIdOf({ attributes }: Pick<ScimUser, "attributes">, { scim }: Settings): string | undefined {
  return attributes[scim?.nameIdMatches ?? "userName"];
}

export function primaryEmailOf(attributes: UserAttributes): string | undefined {
  return profileFrom(attributes).emails[0];
}

export class ScimUsers {
  readonly #tables: Tables;
  readonly #afterLeaving: (member: number) => void;

  /** `afterLeaving` is told the number of a member who may have lost the groups of a user. */
  constructor(tables: Tables, afterLeaving: (member: number) => void) {
    this.#afterLeaving = afterLeaving;
    this.#tables = tables;
  }

  byNumber(number: number): ScimUser | undefined {
    return this.#where("number = ?", number)[0];
  }

  byId(issuer: string, id: string): ScimUser | undefined {
    return this.#where("id = ? AND issuer = ?", id, issuer)[0];
  }

  /** The active one first, and then the latest to have changed. */
  named(issuer: string, userName: string): ScimUser[] {
    const name = foldCase(userName);
    const condition = "folded_name BETWEEN ? AND ? AND +issuer = ? ORDER BY active DESC, modified_at DESC, number DESC";
    return this.#where(`${condition} LIMIT 20`, name, `${name}${INACTIVE}~`, issuer);
  }

  activeNamed(issuer: string, userName: string): ScimUser | undefined {
    return this.#where("folded_name = ? AND issuer = ?", foldCase(userName), issuer)[0];
  }

  /** A few, the active ones first: an `externalId` that many users share identifies none of them. */
  withExternalId(issuer: string, value: string): ScimUser[] {
    return spellingsOf(value)
      .flatMap((spelling) =>
        this.#where("external_id = ? AND +issuer = ? ORDER BY active DESC, number DESC LIMIT 5", spelling, issuer),
      )
      .sort((a, b) => Number(b.attributes.active) - Number(a.attributes.active));
  }

  /** A few of the active users who have one of these values as their `userName`, their `externalId` or an email. */
  activeWith(issuer: string, values: (string | null | undefined)[]): ScimUser[] {
    const exact = [...new Set(values.flatMap((value) => value || []))];
    const [list, folded] = [JSON.stringify(exact), JSON.stringify(exact.map(foldCase))];
    const numbers = `SELECT number FROM scim_users WHERE folded_name ${IN_LIST}
      UNION SELECT number FROM scim_users WHERE external_id ${IN_LIST} UNION SELECT user FROM scim_emails WHERE email ${IN_LIST}`;
    return this.#where(`number IN (${numbers}) AND +issuer = ? AND active LIMIT 20`, folded, list, folded, issuer);
  }

  hasAny(issuer: string): boolean {
    return (
      this.#tables.read("SELECT 1 FROM scim_user_counts WHERE issuer = ? AND count > 0 LIMIT 1", issuer).length > 0
    );
  }

  of({ number, provisioning }: Member): ScimUser | undefined {
    return provisioning ? this.#where("member = ?", number)[0] : undefined;
  }

  find(issuer: string, index: keyof typeof USER_INDEXES, value: string, limit: number): number[] {
    return this.#numbers(`${USER_INDEXES[index]} AND issuer = ? LIMIT ?`, value, issuer, limit);
  }

  count(issuer: string): number {
    const query = "SELECT sum(count) AS total FROM scim_user_counts WHERE issuer = ?";
    return this.#tables.read<{ total: number | null }>(query, issuer)[0]?.total ?? 0;
  }

  /** Oldest first. SCIM pages by offset, so whole blocks are skipped by their counts and not row by row. */
  page(issuer: string, offset: number, limit: number): number[] {
    const query = "SELECT block, count FROM scim_user_counts WHERE issuer = ? ORDER BY block";
    let skip = offset;
    for (const { block, count } of this.#tables.read<{ block: number; count: number }>(query, issuer)) {
      if (skip < count) {
        return this.#numbers(
          "number >= ? AND issuer = ? ORDER BY number LIMIT ? OFFSET ?",
          block * BLOCK,
          issuer,
          limit,
          skip,
        );
      }
      skip -= count;
    }
    return [];
  }

  /** Makes the user if `before` is undefined. */
  save(issuer: string, before: ScimUser | undefined, attributes: UserAttributes, now: number): ScimUser {
    const { userName, displayName, externalId, active, emails = [] } = attributes;
    const id = before?.id ?? crypto.randomUUID();
    const columns = "active, folded_name, folded_display_name, external_id, attributes, modified_at";
    this.#tables.write(
      before
        ? `UPDATE scim_users SET (${columns}) = (?, ?, ?, ?, ?, ?), moved = 0, id_forgotten = 0 WHERE id = ? AND issuer = ?`
        : `INSERT INTO scim_users (${columns}, id, issuer, created_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?6)`,
      Number(active),
      foldCase(userName) + (active ? "" : INACTIVE + id),
      displayName === undefined ? null : foldCase(displayName),
      externalId ?? null,
      JSON.stringify(attributes),
      now,

      id,
      issuer,
    );
    const user = this.byId(issuer, id) as ScimUser;
    if (!before) this.#tally(user, 1);
    if (JSON.stringify(before?.attributes.emails ?? []) === JSON.stringify(emails)) return user;
    const addresses = JSON.stringify(emails.flatMap(({ value }) => (value === undefined ? [] : foldCase(value))));
    this.#tables.write("DELETE FROM scim_emails WHERE user = ?", user.number);
    this.#tables.write("INSERT OR IGNORE INTO scim_emails SELECT value, ? FROM json_each(?)", user.number, addresses);
    return user;
  }

  /** Any other user of that member is left without one. The link begins neither confirmed nor disputed. */
  attach({ number }: ScimUser, member: Member, linkedBy: LinkedBy): void {
    this.#tables.write("UPDATE scim_users SET member = NULL WHERE member = ?", member.number);
    const query = "UPDATE scim_users SET (member, linked_by, confirmed, disputed) = (?, ?, 0, 0) WHERE number = ?";
    this.#tables.write(query, member.number, linkedBy, number);
    this.#afterLeaving(member.number);
  }

  detach({ number, member }: ScimUser): void {
    const query =
      "UPDATE scim_users SET (member, linked_by, confirmed, disputed) = (NULL, NULL, 0, 0) WHERE number = ?";
    this.#tables.write(query, number);
    if (member !== null) this.#afterLeaving(member);
  }

  setLink(user: ScimUser, change: Partial<Pick<ScimUser, "confirmed" | "disputed">>): void {
    for (const [column, value] of Object.entries(change)) {
      const query = `UPDATE scim_users SET ${column} = ?1 WHERE number = ?2 AND ${column} != ?1 RETURNING member`;
      const [changed] = this.#tables.write<{ member: number | null }>(query, Number(value), user.number);
      if (changed?.member && column === "disputed" && value) this.#afterLeaving(changed.member);
    }
  }

  /** An active user, other than `except`, that leads to a guest: by the nickname in their NameID, or by values that it had. */
  ofGuest({ id, issuer, nameId }: Member, except?: ScimUser): ScimUser | undefined {
    const condition = "(guest = ? OR external_id = ?) AND +issuer = ? AND active AND +id != ? LIMIT 1";
    return this.#where(condition, id, guestValuesOf(nameId).nickname ?? null, issuer, except?.id ?? "")[0];
  }

  setGuest({ number }: ScimUser, { id }: Member): void {
    this.#tables.write("UPDATE scim_users SET guest = ? WHERE number = ?", id, number);
  }

  /** A membership is stale once its user may have passed to someone else, until the IdP repeats it or the same person signs in. */
  setGroupsStale({ number }: ScimUser, stale: boolean): void {
    this.#tables.write("UPDATE scim_memberships SET stale = ?1 WHERE user = ?2 AND stale != ?1", Number(stale), number);
  }

  leaveGroups({ number }: ScimUser, which: "all" | "stale"): void {
    this.#tables.write(`DELETE FROM scim_memberships WHERE user = ? ${which === "all" ? "" : "AND stale"}`, number);
  }

  remove(user: ScimUser): void {
    this.#tally(user, -1);
    this.#tables.write("DELETE FROM scim_users WHERE number = ?", user.number);
    if (user.member !== null) this.#afterLeaving(user.member);
  }

  #tally({ issuer, number }: ScimUser, change: number): void {
    const query = "INSERT INTO scim_user_counts VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET count = count + ?3";
    this.#tables.write(query, issuer, Math.floor(number / BLOCK), change);
  }

  #numbers(condition: string, ...bindings: SqlStorageValue[]): number[] {
    return this.#tables
      .read<{ number: number }>(`SELECT number FROM scim_users WHERE ${condition}`, ...bindings)
      .map(({ number }) => number);
  }

  #where(condition: string, ...bindings: SqlStorageValue[]): ScimUser[] {
    const columns = `number, id, issuer, member, attributes, created_at AS createdAt, modified_at AS modifiedAt,
      linked_by AS linkedBy, confirmed, disputed, id_forgotten AS idForgotten, guest, moved`;
    return this.#tables
      .read<Omit<ScimUser, "attributes"> & { attributes: string }>(
        `SELECT ${columns} FROM scim_users WHERE ${condition}`,
        ...bindings,
      )
      .map((row) => ({
        ...row,
        attributes: JSON.parse(row.attributes),
        confirmed: Boolean(row.confirmed),
        disputed: Boolean(row.disputed),
        idForgotten: Boolean(row.idForgotten),
        moved: Boolean(row.moved),
      }));
  }
}
