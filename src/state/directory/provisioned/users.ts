/** The users that an IdP has provisioned. */

import { foldCase } from "../../../base/case.ts";
import type { Tables } from "../../../platform/storage.ts";
import type { UserAttributes } from "../../../protocol/scim/resources.ts";
import type { Member, Profile } from "../member.ts";

export interface ScimUser {
  number: number;
  id: string;
  issuer: string;
  /** The number of their member. */
  member: number | null;
  attributes: UserAttributes;
  createdAt: number;
  modifiedAt: number;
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

export class ScimUsers {
  readonly #tables: Tables;

  constructor(tables: Tables) {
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

  /** At most two, which is enough to tell that it is ambiguous. */
  byExternalId(issuer: string, externalId: string): ScimUser[] {
    return this.#where("external_id = ? AND issuer = ? LIMIT 2", externalId, issuer);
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
        ? `UPDATE scim_users SET (${columns}) = (?, ?, ?, ?, ?, ?) WHERE id = ? AND issuer = ?`
        : `INSERT INTO scim_users (${columns}, id, issuer, created_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?6)`,
      Number(active),
      foldCase(userName),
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

  attach({ number }: ScimUser, member: Member): void {
    this.#tables.write(
      "UPDATE scim_users SET member = ?1 WHERE number = ?2 AND member IS NOT ?1",
      member.number,
      number,
    );
  }

  /** Groups stay with the issuer that made them. */
  moveTo(issuer: string, user: ScimUser): void {
    this.#tally(user, -1);
    this.#tally({ ...user, issuer }, 1);
    this.#tables.write("UPDATE scim_users SET issuer = ? WHERE number = ?", issuer, user.number);
    this.#tables.write("DELETE FROM scim_memberships WHERE user = ?", user.number);
  }

  remove(user: ScimUser): void {
    this.#tally(user, -1);
    this.#tables.write("DELETE FROM scim_users WHERE number = ?", user.number);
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
    const columns = "number, id, issuer, member, attributes, created_at AS createdAt, modified_at AS modifiedAt";
    return this.#tables
      .read<Omit<ScimUser, "attributes"> & { attributes: string }>(
        `SELECT ${columns} FROM scim_users WHERE ${condition}`,
        ...bindings,
      )
      .map((row) => ({ ...row, attributes: JSON.parse(row.attributes) }));
  }
}
