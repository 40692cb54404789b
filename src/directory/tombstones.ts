/** What is remembered of a member who has been erased: salted hashes of the names that they would come back under. */
import { sha256Hex } from "../base/bytes.ts";
import { foldCase } from "../base/case.ts";
import { MINUTE } from "../base/time.ts";
import type { Tables } from "../platform/storage.ts";
import type { TenantRecord } from "../tenants/record.ts";

/** "unlinked" stops only the sign-ins that were under way at the time. */
type Reason = "unlinked";

export interface Tombstone {
  issuer: string;
  reason: Reason;
  at: number;
}

/** Far longer than a sign-in can wait between its assertion and its last step. */
const UNLINKED_MEMORY = 15 * MINUTE;

/** Hashing cannot happen inside a transaction, so these are made before one. */
export function hashIdentifiers(
  { instance }: TenantRecord,
  { nameIds, handle }: { nameIds: string[]; handle: string | null },
): Promise<string[]> {
  const identifiers = [...nameIds.map((nameId) => `NameID ${nameId}`), ...(handle ? [`username ${handle}`] : [])];
  return Promise.all(identifiers.map((identifier) => sha256Hex(`${instance} ${foldCase(identifier)}`)));
}

export class Tombstones {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  add(hashes: readonly string[], { issuer, reason, at }: Tombstone): void {
    const query = "INSERT OR REPLACE INTO tombstones SELECT value, ?, ?, ? FROM json_each(?)";
    this.#tables.write(query, issuer, reason, at, JSON.stringify(hashes));
  }

  matching(hashes: readonly string[]): Tombstone[] {
    const query = "SELECT issuer, reason, at FROM tombstones WHERE hash IN (SELECT value FROM json_each(?))";
    return this.#tables.read(query, JSON.stringify(hashes));
  }

  dropExpired(now: number): void {
    this.#tables.write("DELETE FROM tombstones WHERE reason = 'unlinked' AND at < ?", now - UNLINKED_MEMORY);
  }
}
