/**
 * A deleted tenant is shelved: nothing of it is served, but its object keeps all else for 30 days. A tenant is lost if its
 * object is empty although nobody has purged it. Both keep their name.
 */
import { DAY, readableTime } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { Returning } from "./returning.ts";

export const KEPT_FOR = 30 * DAY;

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
    fix: `Bring it back with ${undeleteCommand(key)}, or ${purgeAdvice(key)}`,
  });
}

export function lostAdvice(key: string): string {
  return `Bring it back with "samlgate restore --automatic ${key}" or from a file, or ${purgeAdvice(key)}`;
}

export function refuseAsLost(code: "conflict" | "not_found", key: string): Refusal {
  return new Refusal(code, { problem: `The Durable Object of ${key} has lost its storage.`, fix: lostAdvice(key) });
}

function purgeAdvice(key: string): string {
  return `erase it and free its name with "samlgate tenants delete ${key} --purge --yes".`;
}
