/** The one authority on a tenant's members. Every lookup uses an index. */
import { randomHex } from "../base/bytes.ts";
import { foldCase } from "../base/case.ts";
import type { Tables } from "../platform/storage.ts";
import { AssertedGroups } from "./asserted-groups.ts";
import { Identities, type Identity } from "./identities.ts";
import type { Member, MemberState, Profile, Username } from "./member.ts";
import { Predecessors } from "./predecessors.ts";
import { Tombstones } from "./tombstones.ts";

export interface MemberQuery {
  email?: string;
  handle?: string;
  nameId?: string;
  after?: number;
  limit: number;
}

type MemberRow = Omit<Member, "emails" | "suspended"> & { emails: string; suspended: number };

const MEMBERS = `
  SELECT id, number, issuer, name_id AS nameId, handle, handle_source AS handleSource, suspended,
    revoked_at AS revokedAt, created_at AS createdAt, last_sign_in_at AS lastSignInAt,
    profile ->> 'fullName' AS fullName, profile -> 'emails' AS emails
  FROM members`;

const TABLES = ["identities", "emails", "asserted_groups", "groups_to_move", "predecessors", "tombstones", "members"];

export class Directory {
  readonly identities: Identities;
  readonly assertedGroups: AssertedGroups;
  readonly predecessors: Predecessors;
  readonly tombstones: Tombstones;
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.identities = new Identities(tables);
    this.assertedGroups = new AssertedGroups(tables);
    this.predecessors = new Predecessors(tables);
    this.tombstones = new Tombstones(tables);
    this.#tables = tables;
  }

  byId(id: string): Member | undefined {
    return this.#members("WHERE id = ?", id)[0];
  }

  /** By the name of one of their Member objects. */
  byObject(object: string): Member | undefined {
    return this.#members("WHERE number = (SELECT member FROM identities WHERE object = ?)", object)[0];
  }

  byHandle(handle: string): Member | undefined {
    return this.#members("WHERE handle = ?", handle)[0];
  }

  /** By the identity that they last signed in with. */
  byNameId(issuer: string, nameId: string): Member | undefined {
    return this.#members("WHERE name_id = ? AND issuer = ?", nameId, issuer)[0];
  }

  /** All who have this NameID in any case, oldest first. */
  byFoldedNameId(issuer: string, nameId: string): Member[] {
    const numbers = "SELECT member FROM identities WHERE folded_name_id = ? AND issuer = ?";
    return this.#members(`WHERE number IN (${numbers}) ORDER BY number`, foldCase(nameId), issuer);
  }

  list({ email, handle, nameId, after = 0, limit }: MemberQuery): Member[] {
    const filters = Object.entries({
      "number > ?": after,
      "number IN (SELECT member FROM emails WHERE email = ?)": email && foldCase(email),
      "handle = ?": handle,
      "name_id = ?": nameId,
    }).filter(([, value]) => value !== undefined);
    const where = filters.map(([condition]) => condition).join(" AND ");
    return this.#members(`WHERE ${where} ORDER BY number LIMIT ?`, ...filters.map(([, value]) => value ?? null), limit);
  }

  profileOf(member: Member): Profile {
    const [row] = this.#tables.read<{ profile: string }>("SELECT profile FROM members WHERE number = ?", member.number);
    const stored: Omit<Profile, "groups"> & Partial<Profile> = JSON.parse(row?.profile as string);
    return { ...stored, groups: stored.groups ?? this.assertedGroups.of(member) };
  }

  stateOf(member: Member, serial: number): MemberState {
    return { memberId: member.id, handle: member.handle, profile: this.profileOf(member), serial };
  }

  /** A new member has an empty profile, and has not signed in. */
  create(issuer: string, now: number): Member {
    const id = randomHex(16);
    const profile = { fullName: null, emails: [], groupsUnknown: false, publicKeys: [], gpgKeys: [] };
    this.#tables.write(
      "INSERT INTO members (id, issuer, name_id, created_at, last_sign_in_at, profile) VALUES (?, ?, '', ?, 0, ?)",
      id,
      issuer,
      now,
      JSON.stringify(profile),
    );
    return this.byId(id) as Member;
  }

  /** A member belongs to one issuer at a time, so a sign-in under another drops the identities that they had. */
  setSignIn(member: Member, { issuer, nameId }: Identity, { handle, handleSource }: Username, at: number): void {
    if (member.issuer !== issuer) this.identities.unlinkAll(member);
    this.#tables.write(
      `UPDATE members SET (issuer, name_id, handle, handle_source, last_sign_in_at) = (?, ?, ?, ?, max(last_sign_in_at, ?))
       WHERE number = ?`,
      issuer,
      nameId,
      handle,
      handleSource,
      at,
      member.number,
    );
  }

  setProfile(member: Member, { groups, ...others }: Profile): void {
    this.#tables.write(
      "UPDATE members SET profile = ?1 WHERE number = ?2 AND profile != ?1",
      JSON.stringify(others),
      member.number,
    );
    this.assertedGroups.replace(member, groups);
    if (JSON.stringify(member.emails) === JSON.stringify(others.emails)) return;
    this.#tables.write("DELETE FROM emails WHERE member = ?", member.number);
    const emails = JSON.stringify(others.emails.map(foldCase));
    this.#tables.write("INSERT OR IGNORE INTO emails SELECT value, ? FROM json_each(?)", member.number, emails);
  }

  setSuspended({ number }: Member, suspended: boolean): void {
    this.#tables.write("UPDATE members SET suspended = ? WHERE number = ?", Number(suspended), number);
  }

  setRevoked({ number }: Member, at: number): void {
    this.#tables.write("UPDATE members SET revoked_at = ? WHERE number = ?", at, number);
  }

  remove({ number }: Member): void {
    this.#tables.write("DELETE FROM members WHERE number = ?", number);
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

  get size(): number {
    return this.#tables.read<{ count: number }>("SELECT count(*) AS count FROM members")[0]?.count ?? 0;
  }

  dropExpired(now: number): void {
    this.identities.dropExpired(now);
    this.tombstones.dropExpired(now);
  }

  clear(): void {
    for (const table of TABLES) this.#tables.write(`DELETE FROM ${table}`);
  }

  #members(clause: string, ...bindings: SqlStorageValue[]): Member[] {
    return this.#tables
      .read<MemberRow>(`${MEMBERS} ${clause}`, ...bindings)
      .map((row) => ({ ...row, emails: JSON.parse(row.emails), suspended: row.suspended === 1 }));
  }
}
