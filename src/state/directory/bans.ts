/**
 * The tables that keep people out. A ban is the salted hash of a name or an ID of someone who is shut out. It has the
 * member's ID, and outlasts the member's row, their hold on that name and their IdP.
 */

import { sha256Hex } from "../../base/hash.ts";
import { foldCase } from "../../base/text.ts";
import { DAY, MINUTE } from "../../base/time.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { ResolvedSettings } from "../../policy/record.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import { guestValuesOf, type StableId, spellingsOf, valuesOf } from "./ids.ts";
import type { BanReason, Member } from "./member.ts";
import { primaryEmailOf } from "./scim-users.ts";

export interface StoredBan {
  hash: string;
  issuer: string;
  /** "unlinked" is on a name that has left its holder, and stops only the sign-ins that were under way at the time. */
  reason: BanReason | "unlinked";
  /** For a SCIM user who has no member, it is the user's ID. */
  memberId: string;
  at: number;
  identified: number;
}

/** The hash of an ID of a deleted member, and whether they had ever signed in. */
type KeptId = StableId & { signedIn: number };

/** The suspensions of one tenant, for another that is about to sign its people in. */
export interface Suspensions {
  salts: string[];
  bans: StoredBan[];
  ids: (KeptId & { memberId: string })[];
}

/** Far longer than a sign-in can wait between its assertion and its last step. */
const UNLINKED_MEMORY = 15 * MINUTE;
const COLUMNS = "hash, issuer, reason, member_id AS memberId, at, identified";
/** SQLite uses the index of `member_id` only when told this. */
const OWNED = "member_id = ? AND member_id != ''";

/** The text that is hashed, which is part of the stored format. "object" stands for any ID and any `externalId`. */
export function keysOf(kind: "NameID" | "object" | "username", ...values: (string | null | undefined)[]): string[] {
  return values.flatMap((value) => (value ? foldCase(`${kind} ${value}`) : []));
}

/** All that someone who has this NameID can be banned under. */
export function keysOfNameId(nameId: string): string[] {
  const { address, nickname } = guestValuesOf(nameId);
  return [...keysOf("NameID", nameId, address), ...keysOf("object", nameId, nickname)];
}

/** The values by which a removal reaches someone whom nothing has linked to the user. */
export function valuesOfUser(attributes: UserAttributes): string[] {
  return [attributes.userName, primaryEmailOf(attributes), attributes.externalId].flatMap((value) => value || []);
}

export function keysOfUser(attributes: UserAttributes): string[] {
  return [
    ...keysOf("NameID", attributes.userName, primaryEmailOf(attributes)),
    ...keysOf("object", attributes.externalId),
  ];
}

/** An `externalId` keeps its case, as two that differ only in that can be two people's. */
export function keysOfIds(ids: StableId[]): string[] {
  return ids.flatMap(({ kind, value, isHash }) =>
    isHash ? [] : kind === "externalId" ? keyOfId(value) : keysOf("object", value),
  );
}

/** Under both of the keys that an ID can be banned by. A NameID that stands for an `externalId` is one too. */
export function keysOfAnyId(ids: StableId[], nameId?: string): string[] {
  return [...keysOfIds(ids), ...keysOf("object", ...valuesOf(ids), nameId)];
}

const keyOfId = (value: string): string => `ID ${spellingsOf(value)[0]}`;

export class Bans {
  readonly #tables: Tables;
  readonly #salt: () => string;

  /** `salt` gives the tenant's instance. */
  constructor(tables: Tables, salt: () => string) {
    this.#tables = tables;
    this.#salt = salt;
  }

  get isEmpty(): boolean {
    return this.#tables.read("SELECT 1 FROM bans LIMIT 1").length === 0;
  }

  /** A row with no hash goes with them, so that a deleted member stays out once others have taken all of their names. */
  add(
    keys: string[],
    ban: Pick<StoredBan, "issuer" | "reason" | "memberId">,
    isIdentified = (_key: string): boolean => true,
  ): void {
    const rows = [...new Set(keys)].map((key) => ({ hash: this.#hash(key), identified: Number(isIdentified(key)) }));
    const at = Date.now();
    this.#insert([{ hash: "", identified: 1 }, ...rows].map((row) => ({ ...ban, ...row, at })));
  }

  /** Stops the sign-ins with these keys that arrived before `at`. */
  stopSignIns(keys: string[], issuer: string, at = Date.now()): void {
    const ban = { issuer, reason: "unlinked", memberId: "", at, identified: 1 } as const;
    this.#insert([...new Set(keys)].map((key) => ({ ...ban, hash: this.#hash(key) })));
  }

  /** For when IDs have changed in bulk, so that another ID no longer shows someone to be another person. */
  forgetIdentified(issuer: string): void {
    this.#tables.write("UPDATE bans SET identified = 0 WHERE issuer = ? AND identified", issuer);
  }

  matching(keys: string[]): (StoredBan & { key: string })[] {
    if (this.isEmpty) return [];
    const hashes = this.#hashesOf(keys);
    const rows = this.#tables.read<StoredBan>(
      `SELECT ${COLUMNS} FROM bans WHERE hash ${IN_LIST}`,
      JSON.stringify([...hashes.keys()]),
    );
    return rows.map((row) => ({ ...row, key: hashes.get(row.hash) as string }));
  }

  of(memberId: string): StoredBan[] {
    return this.#tables.read(`SELECT ${COLUMNS} FROM bans WHERE ${OWNED}`, memberId);
  }

  /** Those that are on something, as against the row that only says that the member is out. */
  namesOf(memberId: string): StoredBan[] {
    return this.of(memberId).filter(({ hash }) => hash !== "");
  }

  /** The bans of others on what this member's are on. */
  sharedWith(memberId: string): StoredBan[] {
    const hashes = JSON.stringify(this.namesOf(memberId).map(({ hash }) => hash));
    return this.#tables.read(`SELECT ${COLUMNS} FROM bans WHERE hash ${IN_LIST} AND member_id != ?`, hashes, memberId);
  }

  lift(bans: { owner: { id: string }; reason: BanReason; hash: string }[]): void {
    const query = "DELETE FROM bans WHERE hash = ? AND reason = ? AND +member_id = ?";
    for (const { hash, reason, owner } of bans) this.#tables.write(query, hash, reason, owner.id);
  }

  liftAll(memberId: string, reason: BanReason): void {
    this.#tables.write(`DELETE FROM bans WHERE ${OWNED} AND reason = ?`, memberId, reason);
  }

  /** Lifts those that were not renewed along with the rest. */
  keepLatest(memberId: string, reason: BanReason): void {
    const own = `FROM bans WHERE ${OWNED} AND reason = ?`;
    this.#tables.write(`DELETE ${own} AND at < (SELECT max(at) ${own})`, memberId, reason, memberId, reason);
  }

  passOn(fromId: string, toId: string, withIds = false): void {
    if (withIds) this.passOnIds(fromId, toId);
    this.#tables.write(`UPDATE OR REPLACE bans SET member_id = ? WHERE ${OWNED}`, toId, fromId);
  }

  /** For a member who is being deleted. */
  keepIds({ id: memberId, lastSignInAt }: Member, ids: StableId[]): void {
    this.#insertIds(ids.map((id) => ({ ...this.#hashed(id), memberId, signedIn: Number(lastSignInAt > 0) })));
  }

  keptIdsOf(memberId: string): KeptId[] {
    return this.#tables.read(
      "SELECT issuer, kind, hash AS value, signed_in AS signedIn FROM erased_ids WHERE member_id = ?",
      memberId,
    );
  }

  keptIdsLike(value: string): (Omit<StableId, "value"> & { memberId: string })[] {
    const query = `SELECT member_id AS memberId, issuer, kind FROM erased_ids WHERE hash ${IN_LIST}`;
    return this.#tables.read(query, JSON.stringify([...this.#hashesOf([keyOfId(value)]).keys()]));
  }

  /** With no `toId`, they are freed. */
  passOnIds(fromId: string, toId?: string): void {
    if (toId) this.#tables.write("UPDATE OR IGNORE erased_ids SET member_id = ? WHERE member_id = ?", toId, fromId);
    this.#tables.write("DELETE FROM erased_ids WHERE member_id = ?", fromId);
  }

  /** `idsOf` gives the IDs of a member that are not hashed yet. */
  suspensions(idsOf: (memberId: string) => StableId[]): Suspensions {
    const bans = this.#tables.read<StoredBan>(`SELECT ${COLUMNS} FROM bans WHERE reason = 'suspended'`);
    const ids = [...new Set(bans.map(({ memberId }) => memberId))].flatMap((memberId) =>
      [...this.keptIdsOf(memberId), ...idsOf(memberId).map((id) => this.#hashed(id))].map((id) => ({
        ...id,
        memberId,
        signedIn: 0,
      })),
    );
    // The other tenant may have a member of its own with such an externalId, which is hashed alike in both tables.
    const onIds = ids.filter(({ kind }) => kind === "externalId");
    bans.push(
      ...onIds.map(({ value, issuer, memberId }) => ({
        ...(bans.find((one) => one.memberId === memberId) as StoredBan),
        hash: value,
        issuer,
        identified: 0,
      })),
    );
    return { salts: this.#salts, bans, ids };
  }

  addSuspensions({ salts, bans, ids }: Suspensions): void {
    const others = JSON.stringify(salts.filter((salt) => salt !== this.#salt()));
    this.#tables.write("INSERT OR IGNORE INTO ban_salts SELECT value FROM json_each(?)", others);
    this.#insert(bans);
    this.#insertIds(ids);
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM bans WHERE reason = 'unlinked' AND at < ?", now - UNLINKED_MEMORY);
  }

  /** A ban that holds against any ID still does when it is repeated. */
  #insert(bans: StoredBan[]): void {
    const query = `INSERT INTO bans VALUES (?, ?, ?, ?, ?, ?)
      ON CONFLICT DO UPDATE SET at = excluded.at, identified = min(identified, excluded.identified)`;
    for (const { hash, issuer, reason, memberId, at, identified } of bans) {
      this.#tables.write(query, hash, issuer, reason, memberId, at, identified);
    }
  }

  #insertIds(ids: Suspensions["ids"]): void {
    for (const { memberId, issuer, kind, value, signedIn } of ids) {
      this.#tables.write(
        "INSERT OR IGNORE INTO erased_ids VALUES (?, ?, ?, ?, ?)",
        memberId,
        issuer,
        kind,
        value,
        signedIn,
      );
    }
  }

  #hashed(id: StableId): StableId {
    return { ...id, value: this.#hash(keyOfId(id.value)) };
  }

  #hash(key: string, salt = this.#salt()): string {
    return sha256Hex(`${salt} ${key}`);
  }

  /** Ours, and those of the tenants whose suspensions have come here. */
  get #salts(): string[] {
    return [this.#salt(), ...this.#tables.read<{ salt: string }>("SELECT salt FROM ban_salts").map(({ salt }) => salt)];
  }

  /** Each with the key that it is of. */
  #hashesOf(keys: string[]): Map<string, string> {
    return new Map(
      this.#salts.flatMap((salt) => [...new Set(keys)].map((key) => [this.#hash(key, salt), key] as const)),
    );
  }
}

export interface Inheritance {
  /** The former issuers whose members this IdP's people take over, the latest first. */
  claimable: string[];
  /** Those, and any whose members they once could. Whoever was removed by one of these stays out. */
  binding: string[];
}

/**
 * The IdPs that each IdP has inherited accounts from. `inheritAccountsFrom` names only the latest and can be taken
 * away, but a removal has to hold for someone who has not signed in since an earlier one.
 */
export class Predecessors {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** The settings need not be live. */
  under({ idp, settings }: ResolvedSettings): Inheritance {
    const former = settings.inheritAccountsFrom;
    const claimable = former === undefined || former === idp?.entityId ? [] : [former, ...this.#of(former)];
    const others = (issuers: string[]): string[] => [...new Set(issuers)].filter((one) => one !== idp?.entityId);
    return { claimable: others(claimable), binding: others([...claimable, ...(idp ? this.#of(idp.entityId) : [])]) };
  }

  remember(resolved: ResolvedSettings): void {
    if (!resolved.idp) return;
    for (const former of this.under(resolved).claimable) {
      this.#tables.write("INSERT OR IGNORE INTO predecessors VALUES (?, ?)", resolved.idp.entityId, former);
    }
  }

  #of(issuer: string): string[] {
    return this.#tables
      .read<{ former: string }>("SELECT former FROM predecessors WHERE issuer = ?", issuer)
      .map(({ former }) => former);
  }
}

export const MOST_ID_CHANGES = 5;

/** The active members whose name has come with another ID in the last day, whether that was accepted or refused. */
export class IdChanges {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  recent(): { memberId: string; refused: number }[] {
    const query = "SELECT member_id AS memberId, refused FROM id_changes WHERE at > ? ORDER BY refused, at LIMIT 20";
    return this.#tables.read(query, Date.now() - DAY);
  }

  allows(memberId: string): boolean {
    return this.recent().filter((one) => one.memberId !== memberId).length < MOST_ID_CHANGES;
  }

  add(memberId: string, refused: boolean): void {
    this.#tables.write("INSERT OR REPLACE INTO id_changes VALUES (?, ?, ?)", memberId, Date.now(), Number(refused));
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM id_changes WHERE at <= ?", now - DAY);
  }
}
