/** A write to a tenant's settings: who makes it, what they had read, and the draft in which it can wait. */

import { Refusal } from "../../platform/refusal.ts";
import type { Store } from "../../platform/storage.ts";
import { changedSettings, digestOf } from "../../policy/diff.ts";
import type { Idp, ResolvedSettings, Settings, TenantRecord } from "../../policy/record.ts";
import type { Actor } from "../audit/log.ts";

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
  /** From the Registry: whether it has this tenant, live or shelved. If the object does not, the tenant is lost. */
  isKnown?: boolean;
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
  /** From the Registry: backups under this name that are no newer have been erased, although KV may still list them. */
  erasedThrough?: number;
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

// Settings that are being tried out. A draft holds only the settings that it changes, and takes the rest from what is live.
// When one of its settings changes in the live record, the draft gives up its own value, so that going live can never undo a
// later save or refresh.

export const DRAFTS_SCHEMA = "CREATE TABLE drafts (owner TEXT PRIMARY KEY, body TEXT NOT NULL);";

/** Operators share this draft. Each set-up link and admin token has its own, under its ID. */
export const OPERATORS_DRAFT = "operator";

/** The name under which this person's draft and test sign-ins are kept. */
export function ownerOf({ actor }: { actor: Actor }): string {
  return actor.id ?? OPERATORS_DRAFT;
}

export interface Draft {
  /** What would be live. */
  resolved: ResolvedSettings;
  /** The names of the settings in which that differs from what is live. */
  changed: string[];
  /** The settings that it gave up, because they were changed elsewhere afterwards. */
  overtaken: string[];
}

interface StoredDraft extends Pick<Draft, "overtaken"> {
  /** By the name of the setting. Null removes it. */
  changes: Record<string, unknown>;
}

export interface DraftValues {
  record: TenantRecord;
}

export class Drafts {
  readonly #store: Store<DraftValues>;

  constructor(store: Store<DraftValues>) {
    this.#store = store;
  }

  get(owner: string): Draft | null {
    const [live, stored] = [this.#store.get("record"), this.#all().get(owner)];
    if (!live || !stored) return null;
    const resolved = withChanges(live, stored.changes);
    return { resolved, changed: changedSettings(live, resolved), overtaken: stored.overtaken };
  }

  put(owner: string, live: ResolvedSettings, resolved: ResolvedSettings): void {
    this.#write(owner, changesBetween(live, resolved), []);
  }

  discard(owner: string): void {
    this.#write(owner, {}, []);
  }

  /** Call this before the live record changes from `before` to `after`. */
  follow(before: ResolvedSettings, after: ResolvedSettings): void {
    const changed = changedSettings(before, after);
    for (const [owner, { changes, overtaken }] of this.#all()) {
      const drafted = withChanges(after, changes);
      // A new certificate of the IdP that is being left does not concern a draft that names another.
      const leaving = before.idp?.entityId === after.idp?.entityId && after.idp?.entityId !== drafted.idp?.entityId;
      const dropped = changed.filter((name) => name in changes && !(name === "idp" && leaving));
      if (dropped.length === 0) continue;
      const lost = changedSettings(after, drafted).filter((name) => dropped.includes(name));
      const kept = Object.entries(changes).filter(([name]) => !dropped.includes(name));
      this.#write(owner, Object.fromEntries(kept), lost.length > 0 || kept.length > 0 ? [...overtaken, ...lost] : []);
    }
  }

  discardUnless(isWanted: (owner: string) => boolean): void {
    for (const owner of this.#all().keys()) if (owner !== OPERATORS_DRAFT && !isWanted(owner)) this.discard(owner);
  }

  clear(): void {
    this.#store.write("DELETE FROM drafts");
  }

  #all(): Map<string, StoredDraft> {
    const rows = this.#store.read<{ owner: string; body: string }>("SELECT owner, body FROM drafts");
    return new Map(rows.map(({ owner, body }) => [owner, JSON.parse(body)]));
  }

  #write(owner: string, changes: StoredDraft["changes"], overtaken: string[]): void {
    if (Object.keys(changes).length + overtaken.length === 0) {
      this.#store.write("DELETE FROM drafts WHERE owner = ?", owner);
    } else {
      const draft: StoredDraft = { changes, overtaken };
      this.#store.write("INSERT OR REPLACE INTO drafts VALUES (?, ?)", owner, JSON.stringify(draft));
    }
  }
}

export function changesBetween(live: ResolvedSettings, { settings, idp }: ResolvedSettings): StoredDraft["changes"] {
  const values: Record<string, unknown> = { ...settings, idp };
  return Object.fromEntries(changedSettings(live, { settings, idp }).map((name) => [name, values[name] ?? null]));
}

export function withChanges(live: ResolvedSettings, changes: StoredDraft["changes"]): ResolvedSettings {
  const { idp, ...settings } = { ...live.settings, idp: live.idp, ...changes };
  const given = Object.entries(settings).filter(([, value]) => value !== null);
  return { settings: Object.fromEntries(given) as unknown as Settings, idp: idp as Idp | null };
}
