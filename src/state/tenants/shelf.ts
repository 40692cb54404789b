/** A deleted tenant is shelved: nothing of it is served, but its object keeps all else for 30 days. */
import { DAY, readableTime } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { EnterpriseRef, TenantRecord } from "../../policy/record.ts";

export const KEPT_FOR = 30 * DAY;

/** A tenant that is about to come back, from the shelf or from a backup. */
export interface Returning {
  record: TenantRecord;
  enterprise?: EnterpriseRef;
}

/** No migration rewrites its record, which is therefore read as one in KV is. */
export interface Shelf extends Returning {
  deletedAt: number;
}

export function erasedAt({ deletedAt }: Pick<Shelf, "deletedAt">): number {
  return deletedAt + KEPT_FOR;
}

export const undeleteCommand = (key: TenantKey): string => `"samlgate tenants undelete ${key}"`;

/** `conflict` is for whoever wants its name, and `not_found` for whoever wants the tenant. */
export function refuseAsShelved(code: "conflict" | "not_found", shelf: Shelf): Refusal {
  const { key } = shelf.record;
  return new Refusal(code, {
    problem: `The tenant ${key} was deleted, and is shelved until ${readableTime(erasedAt(shelf))}.`,
    fix: `Bring it back with ${undeleteCommand(key)}, or erase it and free its name with "samlgate tenants delete ${key} --purge --yes".`,
  });
}
