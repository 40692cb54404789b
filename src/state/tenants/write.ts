/** What comes with every write to a tenant: who makes it, and what they had read. */

import { Refusal } from "../../platform/refusal.ts";
import type { Actor } from "../audit/event.ts";
import type { Idp, TenantRecord } from "./record.ts";

/** If-Match and If-None-Match (RFC 9110, section 13.1). A tenant's entity tag is its revision. */
export interface Precondition {
  ifMatch?: "*" | string[];
  ifNoneMatch?: "*" | string[];
}

export interface Write extends Precondition {
  actor: Actor;
}

/** A write that replaces the settings. */
export interface Save extends Write {
  /** The IdP that was live when this save began. If a refresh has replaced it since, the refreshed one stays. */
  idpRead?: Idp | null;
  /** Whether this save has just fetched the IdP's metadata. */
  idpFetched?: boolean;
  /** Whether it changes only some settings. One that replaces them all discards the operator's draft. */
  partial?: boolean;
}

export function atRevision({ revision }: TenantRecord): Precondition {
  return { ifMatch: [String(revision)] };
}

/** `record` is undefined when there is no such tenant. */
export function requirePrecondition({ ifMatch, ifNoneMatch }: Precondition, record: TenantRecord | undefined): void {
  const matches = (tags: "*" | string[]): boolean =>
    record !== undefined && (tags === "*" || tags.includes(String(record.revision)));
  if (ifMatch && !matches(ifMatch)) {
    throw stale(
      record ? `The tenant has changed, and is now at revision ${record.revision}.` : "There is no such tenant.",
    );
  }
  if (ifNoneMatch && matches(ifNoneMatch)) throw stale(`The tenant already exists, at revision ${record?.revision}.`);
}

export function stale(problem: string): Refusal {
  return new Refusal("stale", { problem, fix: "Nothing was saved. Look at what is there now, and then try again." });
}
