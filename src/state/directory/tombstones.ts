/**
 * What keeps a ban in force once no member has the names that it was under: salted hashes of those names, and the
 * former IdPs whose bans still count.
 */

import { sha256Hex } from "../../base/hash.ts";
import { foldCase } from "../../base/text.ts";
import { MINUTE } from "../../base/time.ts";
import { IN_LIST, type Tables } from "../../platform/storage.ts";
import type { ResolvedSettings } from "../../policy/record.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import type { Identities, StableIds } from "./identities.ts";
import type { Member } from "./member.ts";

interface Tombstone {
  issuer: string;
  /**
   * "unlinked" stops only the sign-ins that were under way at the time. "deprovisioned" holds for whoever matches no
   * active SCIM user, and "suspended" until an operator restores the member that it names.
   */
  reason: "unlinked" | "deprovisioned" | "suspended";
  at: number;
  /** Empty unless it is a suspension. */
  memberId: string;
  /** Whether the person had an object ID, so that someone with another one is not them. */
  identified: boolean;
}

export interface MatchedTombstone extends Tombstone {
  /** Which part of the input matched it. The two that end in "AsExternalId" were a SCIM user's `externalId`. */
  by: "name" | "nameAsExternalId" | "objectId" | "objectIdAsExternalId";
}

/** Far longer than a sign-in can wait between its assertion and its last step. */
const UNLINKED_MEMORY = 15 * MINUTE;

/** The text that is hashed, which is part of the stored format. "object" stands for any `externalId` too. */
export function identifiers(
  kind: "NameID" | "object" | "externalId" | "username",
  ...values: (string | null | undefined)[]
): string[] {
  return values.flatMap((value) => (value ? foldCase(`${kind} ${value}`) : []));
}

export function identifiersOfUser({ userName, externalId }: Partial<UserAttributes>): string[] {
  return [
    ...identifiers("NameID", userName),
    ...identifiers("object", externalId),
    ...identifiers("externalId", externalId),
  ];
}

interface Known {
  identities: Identities;
  stableIds: StableIds;
}

export class Tombstones {
  readonly #tables: Tables;
  readonly #known: Known;
  readonly #salt: () => string | undefined;
  readonly #nextSerial: () => number;

  /** `salt` gives the tenant's instance. Every method takes identifiers as text, and stores only their hashes. */
  constructor(tables: Tables, known: Known, salt: () => string | undefined, nextSerial: () => number) {
    this.#tables = tables;
    this.#known = known;
    this.#salt = salt;
    this.#nextSerial = nextSerial;
  }

  /** All that a person could come back under. Their username is left out, because it is freed for someone else. */
  identifiersOf(member: Member | undefined, user: Partial<UserAttributes> = {}): string[] {
    if (!member) return identifiersOfUser(user);
    const { identities, stableIds } = this.#known;
    // A member whose NameIDs are all transient is known by what their username was made from.
    const source = identities.hasPersistent(member) ? null : member.handleSource;
    const ids = stableIds.of(member).filter(({ kind, issuer }) => kind === "objectId" || issuer === member.issuer);
    return [
      ...identifiersOfUser(user),
      ...identifiers("NameID", source, ...identities.nameIdsOf(member)),
      ...identifiers("object", ...ids.map(({ value }) => value)),
    ];
  }

  /** For the person who is, or was, this member. */
  add(names: string[], reason: Tombstone["reason"], issuer: string, member: Member | undefined): void {
    const identified = member !== undefined && this.#known.stableIds.objectIdsOf(member, issuer).length > 0;
    const memberId = (reason === "suspended" && member?.id) || "";
    const query = `INSERT INTO tombstones SELECT value, ?, ?, ?, ?, ? FROM json_each(?) WHERE TRUE
      ON CONFLICT DO UPDATE SET at = excluded.at, identified = min(identified, excluded.identified)`;
    this.#tables.write(
      query,
      issuer,
      reason,
      memberId,
      this.#nextSerial(),
      Number(identified),
      JSON.stringify(this.#hashesOf(names)),
    );
  }

  matching(names: readonly string[], by: MatchedTombstone["by"]): MatchedTombstone[] {
    const query = "SELECT issuer, reason, at, member_id AS memberId, identified FROM tombstones WHERE hash = ?";
    const rows = this.#hashesOf(names).flatMap((hash) => this.#tables.read<Tombstone>(query, hash));
    return rows.map((row) => ({ ...row, identified: Boolean(row.identified), by }));
  }

  /** Says whether there was one. */
  liftSuspension(memberId: string): boolean {
    const query = "DELETE FROM tombstones WHERE member_id = ? AND member_id != '' RETURNING 1";
    return this.#tables.write(query, memberId).length > 0;
  }

  /** Lifts what every IdP but this one said. */
  liftRemovals(names: readonly string[], issuer: string): void {
    const query = `DELETE FROM tombstones WHERE hash ${IN_LIST} AND reason = 'deprovisioned' AND issuer != ?`;
    this.#tables.write(query, JSON.stringify(this.#hashesOf(names)), issuer);
  }

  /** The members whose bans do not bind this one, who has had a copy of their own or is known to be someone else. */
  exemptionsOf({ number }: Member): string[] {
    const query = "SELECT from_id AS id FROM ban_exemptions WHERE member = ?";
    return this.#tables.read<{ id: string }>(query, number).map(({ id }) => id);
  }

  exempt({ number }: Member, memberIds: string[]): void {
    for (const id of memberIds) this.#tables.write("INSERT OR IGNORE INTO ban_exemptions VALUES (?, ?)", number, id);
  }

  /** For a merge, so that restoring the member who stays lifts the suspensions of both. */
  passOn(from: Member, to: Member): void {
    this.#tables.write(
      "UPDATE OR REPLACE tombstones SET member_id = ? WHERE member_id = ? AND member_id != ''",
      to.id,
      from.id,
    );
    this.#tables.write("UPDATE OR IGNORE ban_exemptions SET from_id = ? WHERE from_id = ?", to.id, from.id);
    this.exempt(to, this.exemptionsOf(from));
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM tombstones WHERE reason = 'unlinked' AND at < ?", now - UNLINKED_MEMORY);
  }

  #hashesOf(names: readonly string[]): string[] {
    const salt = this.#salt();
    return names.map((name) => sha256Hex(`${salt} ${name}`));
  }
}

interface Inheritance {
  /** The former issuers whose members this IdP's people take over, the latest first. */
  claimable: string[];
  /** Those, and any whose members they once could. Whoever was shut out under one of these stays out. */
  binding: string[];
}

/**
 * The IdPs that each IdP has inherited accounts from. `inheritAccountsFrom` names only the latest and can be taken
 * away, but a suspension has to hold for someone who has not signed in since an earlier one.
 */
export class Predecessors {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  /** `setup` need not be live. */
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
