/** The one authority on a tenant's members. Every lookup uses an index. */

import { randomHex } from "../../base/bytes.ts";
import { foldCase } from "../../base/text.ts";
import { slicesOf, type Tables } from "../../platform/storage.ts";
import type { Settings, TenantRecord } from "../../policy/record.ts";
import { Bans, IdChanges, Predecessors } from "./bans.ts";
import { AssertedGroups, WithdrawnGroups } from "./groups.ts";
import { EmailIndex, Identities, StableIds } from "./identities.ts";
import type { Member, MemberState, Profile, Username } from "./member.ts";
import { SCIM_TABLES } from "./schema.ts";
import { groupKeyOf } from "./scim-access.ts";
import { ScimGroups } from "./scim-groups.ts";
import { type ScimUser, ScimUsers } from "./scim-users.ts";

export interface MemberQuery {
  email?: string;
  handle?: string;
  nameId?: string;
  provisioned?: boolean;
  after?: number;
  limit: number;
}

/** Told of a change to a member, in its transaction. */
interface DirectoryListener {
  beforeRemoval(memberId: string): void;
  /** The member with this number may have lost a group or an address. */
  afterLoss(number: number): void;
}

type MemberRow = Omit<Member, "emails" | "suspended" | "wasDeactivated"> & {
  emails: string;
  suspended: number;
  wasDeactivated: number;
};

const MEMBERS = `
  SELECT id, number, issuer, name_id AS nameId, handle, handle_source AS handleSource, suspended,
    revoked_at AS revokedAt, created_at AS createdAt, last_sign_in_at AS lastSignInAt,
    profile ->> 'fullName' AS fullName, profile -> 'emails' AS emails,
    iif(suspended, id, NULL) AS suspendedAs, deactivated AS wasDeactivated,
    coalesce(
      (SELECT iif(active, 'active', 'deactivated') FROM scim_users WHERE member = members.number),
      iif(deactivated, 'deactivated', NULL)
    ) AS provisioning
  FROM members`;

const TABLES = [
  "identities",
  "emails",
  "asserted_groups",
  "predecessors",
  "bans",
  "ban_salts",
  "erased_ids",
  "id_changes",
  "members",
];

/** For a question that no index answers. */
const MEMBERS_IN_SLICE = 5000;

const EMPTY_PROFILE = { fullName: null, emails: [], groupsUnknown: false, publicKeys: [], gpgKeys: [] };

export class Directory {
  readonly identities: Identities;
  readonly stableIds: StableIds;
  readonly emails: EmailIndex;
  readonly assertedGroups: AssertedGroups;
  readonly withdrawnGroups: WithdrawnGroups;
  readonly predecessors: Predecessors;
  readonly bans: Bans;
  readonly idChanges: IdChanges;
  readonly scimUsers: ScimUsers;
  readonly scimGroups: ScimGroups;
  readonly #tables: Tables;
  readonly #settings: () => Settings | undefined;
  readonly #listener: DirectoryListener;

  /** `record` gives the live one. */
  constructor(tables: Tables, record: () => TenantRecord | undefined, listener: DirectoryListener) {
    this.identities = new Identities(tables);
    this.stableIds = new StableIds(tables);
    this.emails = new EmailIndex(tables);
    this.assertedGroups = new AssertedGroups(tables);
    this.withdrawnGroups = new WithdrawnGroups(tables);
    this.predecessors = new Predecessors(tables);
    this.bans = new Bans(tables, () => record()?.instance ?? "");
    this.idChanges = new IdChanges(tables);
    this.scimUsers = new ScimUsers(tables, (member) => listener.afterLoss(member));
    this.scimGroups = new ScimGroups(tables);
    this.#tables = tables;
    this.#settings = () => record()?.settings;
    this.#listener = listener;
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

  /** As `byObject`, unless they have given up its NameID. The first format kept no more than this of some NameIDs. */
  holderOf(object: string): Member | undefined {
    return this.#members("WHERE number = (SELECT member FROM identities WHERE object = ? AND NOT released)", object)[0];
  }

  /** All who have this NameID in any case, or with `exactly` in this one, oldest first. */
  byFoldedNameId(issuer: string, nameId: string, exactly = false): Member[] {
    const numbers =
      "SELECT member FROM identities WHERE folded_name_id = ? AND issuer = ? AND NOT released AND name_id = coalesce(?, name_id)";
    return this.#members(
      `WHERE number IN (${numbers}) ORDER BY number`,
      foldCase(nameId),
      issuer,
      exactly ? nameId : null,
    );
  }

  /** Those whose NameID has this among its `guestValuesOf`. */
  guestsFrom(issuer: string, value: string): Member[] {
    const start = foldCase(`${value.replace(/#EXT#$/i, "").replace("@", "_")}#EXT#`);
    const numbers =
      "SELECT member FROM identities WHERE folded_name_id BETWEEN ? AND ? AND +issuer = ? AND NOT released";
    return this.#members(`WHERE number IN (${numbers})`, start, `${start}\uffff`, issuer);
  }

  memberOf({ member }: ScimUser): Member | undefined {
    return member === null ? undefined : this.#members("WHERE number = ?", member)[0];
  }

  list({ email, handle, nameId, provisioned, after = 0, limit }: MemberQuery, through?: number): Member[] {
    const filters = Object.entries({
      "number > ?": after,
      "number <= ?": through,
      "number IN (SELECT member FROM emails WHERE email = ?)": email && foldCase(email),
      "handle = ?": handle,
      "name_id = ?": nameId,
      "(provisioning IS NOT NULL) = ?": provisioned === undefined ? undefined : Number(provisioned),
    }).filter(([, value]) => value !== undefined);
    const where = filters.map(([condition]) => condition).join(" AND ");
    return this.#members(`WHERE ${where} ORDER BY number LIMIT ?`, ...filters.map(([, value]) => value ?? null), limit);
  }

  /** As `list`, which for `provisioned` may have to read every member to fill a page. */
  async search(query: MemberQuery): Promise<Member[]> {
    if (query.provisioned === undefined) return this.list(query);
    const found: Member[] = [];
    for await (const [first, last] of slicesOf(this.#tables, "members", MEMBERS_IN_SLICE, (query.after ?? 0) + 1)) {
      found.push(...this.list({ ...query, after: first - 1, limit: query.limit - found.length }, last));
      if (found.length >= query.limit) break;
    }
    return found;
  }

  /** How many rows of `members` meet the condition. */
  async count(condition: string, ...bindings: SqlStorageValue[]): Promise<number> {
    const query = `SELECT count(*) AS count FROM members WHERE number BETWEEN ? AND ? AND ${condition}`;
    let total = 0;
    for await (const slice of slicesOf(this.#tables, "members", MEMBERS_IN_SLICE)) {
      total += this.#tables.read<{ count: number }>(query, ...slice, ...bindings)[0]?.count ?? 0;
    }
    return total;
  }

  /** With no `key`, its groups are the asserted ones that SCIM has not withdrawn. */
  profileOf(member: Member, key = groupKeyOf(this.#settings())): Profile {
    if (key)
      return { ...this.#storedProfile(member), groups: this.scimGroups.keysOf(member, key), groupsUnknown: false };
    const asserted = this.assertedProfileOf(member);
    return { ...asserted, groups: this.withdrawnGroups.without(member, asserted.groups) };
  }

  /** As `setProfile` was given it. */
  assertedProfileOf(member: Member): Profile {
    return { ...this.#storedProfile(member), groups: this.assertedGroups.of(member) };
  }

  stateOf(member: Member, serial: number): MemberState {
    return { memberId: member.id, handle: member.handle, profile: this.profileOf(member), serial };
  }

  /** A new member has an empty profile, and has not signed in. One who was deleted comes back under their ID and their bans. */
  create(issuer: string, now: number, deleted?: { id?: string; isSuspended: boolean; hasLeft: boolean }): Member {
    const id = deleted?.id ?? randomHex(16);
    this.#tables.write(
      `INSERT INTO members (id, issuer, name_id, created_at, last_sign_in_at, profile, suspended, deactivated)
       VALUES (?, ?, '', ?, 0, ?, ?, ?)`,
      id,
      issuer,
      now,
      JSON.stringify(EMPTY_PROFILE),
      Number(deleted?.isSuspended ?? false),
      Number(deleted?.hasLeft ?? false),
    );
    return this.byId(id) as Member;
  }

  /** A member belongs to one issuer at a time, so nothing that the former one asserted comes along. */
  moveTo(issuer: string, member: Member): void {
    this.identities.unlinkAll(member);
    this.setProfile(member, { ...EMPTY_PROFILE, groups: [] });
    const query = "UPDATE members SET (issuer, name_id) = (?, '') WHERE number = ?";
    this.#tables.write(query, issuer, member.number);
  }

  /** The one who stays gets the other's NameIDs, IDs, bans and withdrawn groups, and their profile if it `isNewer`. */
  absorb(duplicate: Member, into: Member, isNewer: boolean): void {
    if (duplicate.issuer === into.issuer) this.identities.move(duplicate, into);
    if (duplicate.suspended) this.setSuspended(into, true);
    if (isNewer) this.setProfile(into, this.assertedProfileOf(duplicate));
    if (isNewer && duplicate.nameId) this.setSignIn(into, duplicate.nameId, duplicate.lastSignInAt);
    this.withdrawnGroups.copy(duplicate, into);
    this.stableIds.move(duplicate, into);
    this.bans.passOn(duplicate.id, into.id, true);
    this.remove(duplicate);
    if (!into.handle && duplicate.handle) this.setUsername(into, duplicate);
  }

  setSignIn({ number }: Member, nameId: string, at: number): void {
    const query = "UPDATE members SET (name_id, last_sign_in_at) = (?, max(last_sign_in_at, ?)) WHERE number = ?";
    this.#tables.write(query, nameId, at, number);
  }

  setUsername({ number }: Member, { handle, handleSource }: Username): void {
    this.#tables.write(
      "UPDATE members SET (handle, handle_source) = (?, ?) WHERE number = ?",
      handle,
      handleSource,
      number,
    );
  }

  setProfile(member: Member, { groups, ...others }: Profile): void {
    this.#tables.write(
      "UPDATE members SET profile = ?1 WHERE number = ?2 AND profile != ?1",
      JSON.stringify(others),
      member.number,
    );
    const changes = [this.assertedGroups.replace(member, groups), this.emails.replace(member, others.emails)];
    if (changes.includes(true)) this.#listener.afterLoss(member.number);
  }

  setNameAndEmails(member: Member, { fullName, emails }: Pick<Profile, "fullName" | "emails">): void {
    const query =
      "UPDATE members SET profile = json_set(profile, '$.fullName', ?, '$.emails', json(?)) WHERE number = ?";
    this.#tables.write(query, fullName, JSON.stringify(emails), member.number);
    if (this.emails.replace(member, emails)) this.#listener.afterLoss(member.number);
  }

  setSuspended({ number }: Member, suspended: boolean): void {
    this.#tables.write("UPDATE members SET suspended = ? WHERE number = ?", Number(suspended), number);
  }

  /** While they have a SCIM user, that says whether they are out. */
  setDeactivated({ number }: Member, deactivated: boolean): void {
    const query = "UPDATE members SET deactivated = ?1 WHERE number = ?2 AND deactivated != ?1";
    this.#tables.write(query, Number(deactivated), number);
  }

  setRevoked({ number }: Member, at: number): void {
    this.#tables.write("UPDATE members SET revoked_at = ? WHERE number = ?", at, number);
  }

  remove({ id, number }: Member): void {
    this.#listener.beforeRemoval(id);
    this.#tables.write("DELETE FROM members WHERE number = ?", number);
  }

  get size(): number {
    return this.#tables.read<{ count: number }>("SELECT count(*) AS count FROM members")[0]?.count ?? 0;
  }

  async dropExpired(now: number): Promise<void> {
    await this.identities.dropExpired(now);
    this.bans.dropExpired(now);
    this.idChanges.dropExpired(now);
    for await (const slice of slicesOf(this.#tables, "members", MEMBERS_IN_SLICE))
      this.withdrawnGroups.dropExpired(now, slice);
  }

  clear(): void {
    for (const table of [...SCIM_TABLES, ...TABLES]) this.#tables.write(`DELETE FROM ${table}`);
  }

  #storedProfile({ number }: Member): Omit<Profile, "groups"> {
    const [row] = this.#tables.read<{ profile: string }>("SELECT profile FROM members WHERE number = ?", number);
    return JSON.parse(row?.profile as string);
  }

  #members(clause: string, ...bindings: SqlStorageValue[]): Member[] {
    return this.#tables.read<MemberRow>(`${MEMBERS} ${clause}`, ...bindings).map((row) => ({
      ...row,
      emails: JSON.parse(row.emails),
      suspended: row.suspended === 1,
      wasDeactivated: row.wasDeactivated === 1,
    }));
  }
}
