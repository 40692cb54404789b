/** The tables by which members are looked up: their NameIDs, their stable IDs and their email addresses. */
import { foldCase } from "../../base/text.ts";
import { IN_LIST, slicesOf, type Tables } from "../../platform/storage.ts";
import { pause } from "../../platform/turns.ts";
import { type StableId, spellingsOf } from "./ids.ts";
import type { LinkedBy, Member } from "./member.ts";
import type { ScimUser } from "./scim-users.ts";

/** Whom an assertion names. */
export interface SamlSubject {
  /** The name of its Member object: a hash of the tenant, the issuer and the NameID. */
  object: string;
  issuer: string;
  nameId: string;
  transient: boolean;
  /** Entra ID's `objectidentifier`, which stays the same when the NameID does not. */
  objectId?: string;
  /** SAML's `subject-id`, likewise, in lower case. */
  subjectId?: string;
}

export interface LinkedIdentity extends Pick<SamlSubject, "issuer" | "transient"> {
  /** These two are null where an earlier release did not keep them. */
  nameId: string | null;
  linkedBy: LinkedBy | null;
}

/**
 * The NameIDs that members sign in with. Each has a Member object of its own, which holds its sessions. One that is
 * `released` no longer finds its member, and its row stays only for as long as those sessions may.
 */
export class Identities {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** `sessionEnd` and `browser` are those of the session that is about to begin. */
  link(
    { number }: Member,
    { object, issuer, nameId, transient }: SamlSubject,
    sessionEnd: number,
    browser: string,
    linkedBy: LinkedBy,
  ): void {
    this.#tables.write(
      `INSERT INTO identities (object, member, sessions_until, transient_in, issuer, name_id, folded_name_id, linked_by)
       VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
       ON CONFLICT DO UPDATE SET sessions_until = max(sessions_until, ?3), transient_in = ?4, released = 0`,
      object,
      number,
      sessionEnd,
      transient ? browser : null,
      issuer,
      nameId,
      foldCase(nameId),
      linkedBy,
    );
    this.#tables.write(
      "UPDATE identities SET (issuer, name_id, folded_name_id) = (?, ?, ?) WHERE object = ? AND name_id IS NULL",
      issuer,
      nameId,
      foldCase(nameId),
      object,
    );
  }

  unlinkAll({ number }: Member): void {
    this.#tables.write("DELETE FROM identities WHERE member = ?", number);
  }

  /** Drops the NameID of this object, if it is another member's. Says whether it was. */
  takeObject({ number }: Member, object: string): boolean {
    const query = "DELETE FROM identities WHERE object = ? AND member != ? RETURNING member";
    const rows = this.#tables.write<{ member: number }>(query, object, number);
    for (const { member } of rows) this.#showLatest(member);
    return rows.length > 0;
  }

  /** Releases this NameID in any case, and returns its objects. */
  release({ number }: Member, nameId: string): string[] {
    return this.#release(number, "folded_name_id = ?", foldCase(nameId));
  }

  /** Releases every lasting NameID of the member's, but for this one in any case. Returns their objects. */
  releaseAllBut({ number }: Member, nameId = ""): string[] {
    return this.#release(number, "transient_in IS NULL AND folded_name_id IS NOT ?", foldCase(nameId));
  }

  move(from: Member, to: Member): void {
    this.#tables.write(
      "UPDATE identities SET (member, linked_by) = (?, 'merge') WHERE member = ?",
      to.number,
      from.number,
    );
    if (!to.nameId) this.#showLatest(to.number);
  }

  /** The most recently used first. */
  of({ number, issuer }: Member): LinkedIdentity[] {
    const query = `SELECT name_id AS nameId, transient_in IS NOT NULL AS transient, linked_by AS linkedBy
      FROM identities WHERE member = ? AND NOT released ORDER BY sessions_until DESC`;
    const rows = this.#tables.read<Omit<LinkedIdentity, "issuer">>(query, number);
    return rows.map((row) => ({ issuer, ...row, transient: Boolean(row.transient) }));
  }

  hasPersistent({ number }: Member): boolean {
    return this.#objects("member = ? AND transient_in IS NULL AND NOT released LIMIT 1", number).length > 0;
  }

  nameIdsOf({ number, nameId }: Member): string[] {
    const query =
      "SELECT name_id FROM identities WHERE member = ? AND name_id IS NOT NULL AND transient_in IS NULL AND NOT released";
    return [...new Set([nameId, ...this.#tables.read<{ name_id: string }>(query, number).map((row) => row.name_id)])];
  }

  objectsOf({ number }: Member): string[] {
    return this.#objects("member = ?", number);
  }

  /** Those in which the member may still have a session. */
  liveObjectsOf({ number }: Member): string[] {
    return this.#objects("member = ? AND sessions_until > ?", number, Date.now());
  }

  /** Under this NameID in any case. */
  objectsNamed(issuer: string, nameId: string): string[] {
    return this.#objects("folded_name_id = ? AND issuer = ?", foldCase(nameId), issuer);
  }

  /** The NameIDs of two members that differ only in case, if there are any. */
  caseCollision(issuer: string): string[] {
    // A save cannot pause for this, so the names that occur twice are first found in the index alone.
    const repeated =
      "SELECT folded_name_id FROM identities WHERE +issuer = ?1 GROUP BY folded_name_id HAVING count(*) > 1";
    const query = `SELECT min(name_id) AS one, max(name_id) AS other FROM identities
      WHERE issuer = ?1 AND NOT released AND folded_name_id IN (${repeated}) GROUP BY folded_name_id HAVING count(DISTINCT member) > 1 LIMIT 1`;
    return this.#tables.read<{ one: string; other: string }>(query, issuer).flatMap(({ one, other }) => [one, other]);
  }

  /** One browser can have sessions under several transient NameIDs. */
  transientObjectsIn(browser: string): string[] {
    return this.#objects("transient_in = ?", browser);
  }

  /**
   * A transient NameID never comes back. Once its sessions are over it goes, and so does a member whom nothing else can find,
   * unless an OpenID Connect client may still have to be told about them.
   */
  async dropExpired(now: number): Promise<void> {
    this.#tables.write("DELETE FROM identities WHERE released AND sessions_until <= ?", now);
    if (this.#tables.read("SELECT 1 FROM identities WHERE transient_in IS NOT NULL LIMIT 1").length === 0) return;
    // A member who goes takes a row for each of their groups along.
    for await (const [first, last] of slicesOf(this.#tables, "members", 100)) this.#dropExpired(now, first, last);
  }

  #dropExpired(now: number, first: number, last: number): void {
    const lasting = `handle IS NOT NULL OR EXISTS (SELECT 1 FROM scim_users WHERE scim_users.member = members.number)
      OR EXISTS (SELECT 1 FROM stable_ids WHERE stable_ids.member = members.number)
      OR EXISTS (SELECT 1 FROM erased_ids WHERE member_id = members.id)`;
    const expired = `FROM identities WHERE member BETWEEN ${first} AND ${last} AND +transient_in IS NOT NULL AND sessions_until <= ?`;
    this.#tables.write(
      `DELETE FROM members WHERE NOT (${lasting}) AND NOT suspended AND number IN (SELECT member ${expired})
         AND id NOT IN (SELECT member_id FROM client_users)
         AND NOT EXISTS (SELECT 1 FROM identities WHERE member = number AND (transient_in IS NULL OR sessions_until > ?))`,
      now,
      now,
    );
    this.#tables.write(`DELETE ${expired} AND (SELECT ${lasting} FROM members WHERE number = identities.member)`, now);
  }

  #release(member: number, condition: string, binding: string): string[] {
    const query = `UPDATE identities SET released = 1 WHERE member = ? AND NOT released AND ${condition} RETURNING object`;
    const objects = this.#tables.write<{ object: string }>(query, member, binding).map(({ object }) => object);
    if (objects.length > 0) this.#showLatest(member);
    return objects;
  }

  /** Makes the member's own `name_id` one that they still hold. */
  #showLatest(member: number): void {
    const latest = `SELECT name_id FROM identities WHERE member = ?1 AND NOT released
      ORDER BY identities.name_id = (SELECT name_id FROM members WHERE number = ?1) DESC, sessions_until DESC LIMIT 1`;
    this.#tables.write(`UPDATE members SET name_id = coalesce((${latest}), '') WHERE number = ?1`, member);
  }

  #objects(condition: string, ...bindings: SqlStorageValue[]): string[] {
    return this.#tables
      .read<{ object: string }>(`SELECT object FROM identities WHERE ${condition}`, ...bindings)
      .map((row) => row.object);
  }
}

/**
 * The IDs that members have signed in with, and the `externalId` of each user that they have had before. A member keeps
 * them through a merge and a change of IdP.
 */
export class StableIds {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  of({ number }: Member): StableId[] {
    return this.#tables.read("SELECT issuer, kind, value FROM stable_ids WHERE member = ?", number);
  }

  /** Who has this ID, at which IdP and of what kind. The `externalId` of a user at any IdP but `issuer` counts too. */
  like(value: string, issuer: string): (Omit<StableId, "value"> & { memberId: string })[] {
    const query = `SELECT m.id AS memberId, s.issuer, kind FROM stable_ids s JOIN members m ON m.number = member WHERE value ${IN_LIST}
      UNION ALL SELECT m.id, u.issuer, 'externalId' FROM scim_users u JOIN members m ON m.number = member
      WHERE external_id ${IN_LIST} AND +u.issuer != ? AND NOT disputed AND NOT id_forgotten LIMIT 20`;
    const spellings = JSON.stringify(spellingsOf(value));
    return this.#tables.read(query, spellings, spellings, issuer);
  }

  /** Forgets the IDs that this IdP has given its members, but for those who are shut out and for duplicates. */
  forgetActive(issuer: string): void {
    const active = `FROM members WHERE issuer = ?1 AND NOT suspended AND NOT deactivated
      AND coalesce((SELECT active FROM scim_users WHERE member = members.number), 1)`;
    this.#tables.write(
      `DELETE FROM stable_ids WHERE issuer = ?1 AND NOT shared AND member IN (SELECT number ${active})`,
      issuer,
    );
    this.#tables.write(`DELETE FROM erased_ids WHERE issuer = ?1 AND member_id IN (SELECT id ${active})`, issuer);
    this.#tables.write(
      `UPDATE scim_users SET id_forgotten = 1 WHERE issuer = ?1 AND active AND external_id IS NOT NULL
         AND (member IS NULL OR member IN (SELECT number ${active}))`,
      issuer,
    );
    this.#tables.write("DELETE FROM id_changes");
  }

  /** For a member who is losing this user. */
  keepExternalId(member: Member, { issuer, attributes: { externalId }, idForgotten }: ScimUser): void {
    if (externalId && !idForgotten) this.add(member, { issuer, kind: "externalId", value: externalId });
  }

  add({ number }: Member, { issuer, kind, value }: StableId): void {
    this.#tables.write("INSERT OR IGNORE INTO stable_ids VALUES (?, ?, ?, ?, 0)", number, issuer, kind, value);
  }

  move(from: Member, to: Member): void {
    this.#tables.write("UPDATE OR IGNORE stable_ids SET member = ? WHERE member = ?", to.number, from.number);
  }

  /** The IDs of members who share an object ID, in sets, the latest to have signed in first. */
  duplicates(issuer: string, limit: number): string[][] {
    const query = `SELECT json_group_array(id ORDER BY last_sign_in_at DESC) AS ids
      FROM stable_ids s INDEXED BY shared_stable_ids JOIN members m ON number = member
      WHERE shared AND s.issuer = ?1 AND m.issuer = ?1 GROUP BY value HAVING count(*) > 1 LIMIT ?2`;
    return this.#tables.read<{ ids: string }>(query, issuer, limit).map(({ ids }) => JSON.parse(ids));
  }
}

const EMAILS_IN_SLICE = 1000;

/** The index of members by their email addresses, without case. The addresses themselves are in each profile. */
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
      WHERE email ${IN_LIST} GROUP BY email`;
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
