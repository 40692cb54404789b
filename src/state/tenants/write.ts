/** What comes with every write to a tenant: who makes it, and what they had read. */

import { Refusal } from "../../platform/refusal.ts";
import { digestOf } from "../../policy/diff.ts";
import type { Idp, ResolvedSettings, Settings, TenantRecord } from "../../policy/record.ts";
import type { Actor } from "../audit/log.ts";
import type { Draft } from "./drafts.ts";

export interface Precondition {
  /** If-Match and If-None-Match (RFC 9110, section 13.1). A tenant's entity tag is its revision. */
  ifMatch?: "*" | string[];
  ifNoneMatch?: "*" | string[];
  /** The digest of the settings that a person saw. Unlike the revision, it covers their draft and leaves out the keys. */
  seen?: string;
  /** The one setting that `seen` covers, where the person saw no other. */
  only?: keyof Settings;
}

export interface Write extends Precondition {
  actor: Actor;
}

/** A preview passes the same checks as the others, and is stored nowhere. */
export type Target = "live" | "draft" | "preview";

export interface SettingsWrite extends Write {
  target: Target;
  resolved: ResolvedSettings;
  /** Whether it was given as a whole. That discards the operators' draft. */
  replacesAll?: boolean;
  /** The IdP that was live when this write began. If a refresh has replaced it since, the refreshed one stays. */
  idpRead?: Idp | null;
  /** Whether this write has just fetched the IdP's metadata. */
  idpFetched?: boolean;
}

/**
 * The one check for a stale write. `record` is undefined when there is no such tenant, and `draft` is given when the
 * writer saw the settings through it.
 */
export function requirePrecondition(
  { ifMatch, ifNoneMatch, seen, only }: Precondition,
  record: TenantRecord | undefined,
  draft?: Draft | null,
): void {
  if (!record) {
    if (ifMatch || seen !== undefined) throw stale("There is no such tenant.");
    return;
  }
  const { revision } = record;
  const matches = (tags: "*" | string[]): boolean => tags === "*" || tags.includes(String(revision));
  if (ifMatch && !matches(ifMatch)) throw stale(`The tenant has changed, and is now at revision ${revision}.`);
  if (ifNoneMatch && matches(ifNoneMatch)) throw stale(`The tenant already exists, at revision ${revision}.`);
  if (seen !== undefined && seen !== digestOf(draft?.resolved ?? record, only)) {
    const changes = draft?.changed.length ? ` The draft now changes ${draft.changed.join(", ")}.` : "";
    throw stale(`The settings have changed since you saw or tested them.${changes}`);
  }
}

function stale(problem: string): Refusal {
  return new Refusal("stale", { problem, fix: "Nothing was saved. Look at what is there now, and then try again." });
}
