/** What is remembered of a member who has been erased: salted hashes of the names that they would come back under. */
import { sha256Hex } from "../../base/bytes.ts";
import { foldCase } from "../../base/case.ts";
import { MINUTE } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";
import type { TenantRecord } from "../tenants/record.ts";

/**
 * "unlinked" stops only the sign-ins that were under way at the time. "deprovisioned" holds for whoever matches no active
 * SCIM user, and "suspended" until an operator restores the member that it names.
 */
type Reason = "unlinked" | "deprovisioned" | "suspended";

export interface Tombstone {
  issuer: string;
  reason: Reason;
  at: number;
  memberId?: string;
}

export interface Identifiers {
  nameIds: string[];
  objectIds?: string[];
  handle: string | null;
}

/** Far longer than a sign-in can wait between its assertion and its last step. */
const UNLINKED_MEMORY = 15 * MINUTE;

/** Hashing cannot happen inside a transaction, so these are made before one. */
export function hashIdentifiers(
  { instance }: TenantRecord,
  { nameIds, objectIds = [], handle }: Identifiers,
): Promise<string[]> {
  const identifiers = [
    ...nameIds.map((nameId) => `NameID ${nameId}`),
    ...objectIds.map((objectId) => `object ${objectId}`),
    ...(handle ? [`username ${handle}`] : []),
  ];
  return Promise.all(identifiers.map((identifier) => sha256Hex(`${instance} ${foldCase(identifier)}`)));
}

export class Tombstones {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  add(hashes: readonly string[], { issuer, reason, at, memberId }: Tombstone): void {
    const query = "INSERT OR REPLACE INTO tombstones SELECT value, ?, ?, ?, ? FROM json_each(?)";
    this.#tables.write(query, issuer, reason, at, memberId ?? null, JSON.stringify(hashes));
  }

  matching(hashes: readonly string[]): Tombstone[] {
    const query =
      "SELECT issuer, reason, at, member_id AS memberId FROM tombstones WHERE hash IN (SELECT value FROM json_each(?))";
    return this.#tables.read(query, JSON.stringify(hashes));
  }

  /** Makes a suspension another member's, so that restoring that one lifts it. */
  passOn(from: string, to: string): void {
    this.#tables.write("UPDATE tombstones SET member_id = ? WHERE member_id = ?", to, from);
  }

  /** Says whether there was one. */
  liftSuspension(memberId: string): boolean {
    return this.#tables.write("DELETE FROM tombstones WHERE member_id = ? RETURNING 1", memberId).length > 0;
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM tombstones WHERE reason = 'unlinked' AND at < ?", now - UNLINKED_MEMORY);
  }
}
