/** The users that an IdP has provisioned. */

import { foldCase } from "../../base/text.ts";
import type { Tables } from "../../platform/storage.ts";
import type { Settings } from "../../policy/record.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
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
  /** The `externalId` under which they were deactivated, until their member next signs in. */
  deactivatedAs: string | null;
  /** A merge has left it over. It is inactive, and matches nobody until the IdP reactivates it. */
  detached: boolean;
  /** An earlier release may have moved it here from a former IdP, and the present one has not written to it since. */
  unconfirmed: boolean;
}

/** The most selective first. The values of the attributes that ignore case must be folded. */
export const USER_INDEXES = {
  id: "id = ?",
  userName: "folded_name = ?",
  externalId: "external_id = ?",
  "emails.value": "number IN (SELECT user FROM scim_emails WHERE email = ?)",
  displayName: "folded_display_name = ?",
  "groups.value": "number IN (SELECT user FROM scim_memberships JOIN scim_groups ON number = in_group WHERE id = ?)",
};

const BLOCK = 512;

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
export function nameIdOf({ attributes }: ScimUser, { scim }: Settings): string | undefined {
  return attributes[scim?.nameIdMatches ?? "userName"];
}

/** Of two users of one person, the one with their object ID counts. Otherwise the newer does, until the older is reactivated. */
export function takesPrecedence(one: ScimUser, other: ScimUser, objectId: string | undefined): boolean {
  const [first, second] = [one, other].map(({ attributes }) => attributes.externalId === objectId);
  if (first !== second) return Boolean(first);
  const [older, newer] = one.number < other.number ? [one, other] : [other, one];
  return (
    one === (older.attributes.active && !newer.attributes.active && older.modifiedAt > newer.modifiedAt ? older : newer)
  );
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

  byUserName(issuer: string, userName: string): ScimUser | undefined {
    return this.#where("folded_name = ? AND issuer = ?", foldCase(userName), issuer)[0];
  }

  /** This and the next are for matching, so they leave out a detached user. */
  named(issuer: string, userName: string): ScimUser | undefined {
    return this.#where("folded_name = ? AND issuer = ? AND NOT detached", foldCase(userName), issuer)[0];
  }

  /** The newest few. An `externalId` that many users share identifies none of them. */
  byExternalId(issuer: string, externalId: string): ScimUser[] {
    return this.#where(
      "external_id = ? AND issuer = ? AND NOT detached ORDER BY number DESC LIMIT 5",
      externalId,
      issuer,
    );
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
    const columns =
      "active, folded_name, folded_display_name, external_id, attributes, modified_at, deactivated_as, detached";
    const isLeaving = before?.attributes.active && !active;
    this.#tables.write(
      before
        ? `UPDATE scim_users SET (${columns}) = (?, ?, ?, ?, ?, ?, ?, ?), unconfirmed = 0 WHERE id = ? AND issuer = ?`
        : `INSERT INTO scim_users (${columns}, id, issuer, created_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?6)`,
      Number(active),
      foldCase(userName),
      displayName === undefined ? null : foldCase(displayName),
      externalId ?? null,
      JSON.stringify(attributes),
      now,
      before?.deactivatedAs ?? ((isLeaving && before.attributes.externalId) || null),
      Number(Boolean(before?.detached && !active)),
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

  /** Any other user of that member is left without one. */
  attach({ number }: ScimUser, member: Member, linkedBy: LinkedBy): void {
    this.#tables.write("UPDATE scim_users SET member = NULL WHERE member = ?", member.number);
    this.#tables.write(
      "UPDATE scim_users SET (member, linked_by) = (?, ?) WHERE number = ?",
      member.number,
      linkedBy,
      number,
    );
    this.#afterLeaving(member.number);
  }

  detach({ number }: ScimUser): void {
    this.#tables.write("UPDATE scim_users SET (member, detached) = (NULL, 1) WHERE number = ?", number);
  }

  forgetDeactivation({ number }: ScimUser): void {
    this.#tables.write("UPDATE scim_users SET deactivated_as = NULL WHERE number = ?", number);
  }

  leaveGroups({ number }: ScimUser): void {
    this.#tables.write("DELETE FROM scim_memberships WHERE user = ?", number);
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
      linked_by AS linkedBy, deactivated_as AS deactivatedAs, detached, unconfirmed`;
    return this.#tables
      .read<Omit<ScimUser, "attributes"> & { attributes: string }>(
        `SELECT ${columns} FROM scim_users WHERE ${condition}`,
        ...bindings,
      )
      .map((row) => ({
        ...row,
        attributes: JSON.parse(row.attributes),
        detached: Boolean(row.detached),
        unconfirmed: Boolean(row.unconfirmed),
      }));
  }
}
