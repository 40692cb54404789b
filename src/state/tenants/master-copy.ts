/** A tenant's own record, as its Tenant object keeps it. Every change is queued for KV in the same transaction. */

import { randomHex } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { DAY } from "../../base/time.ts";
import { type Config, configOf } from "../../platform/config.ts";
import { log } from "../../platform/log.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { Outbox, type Store } from "../../platform/storage.ts";
import { describeChange, isSameIdp } from "../../policy/diff.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import type { TenantKey } from "../../policy/names.ts";
import {
  appsAddedAt,
  type BackupRef,
  type Idp,
  RECORD_VERSION,
  type ResolvedSettings,
  type TenantKeys,
  type TenantRecord,
} from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { type Actor, type AuditLog, type NewEvent, SYSTEM } from "../audit/log.ts";
import { createOidcKey, createSamlKey, createTokenKey, isSealedUnderCurrentKey, sealAnew } from "./keys.ts";
import type { OwnHostsEnv } from "./own-hosts.ts";
import { tenantKvKey } from "./published.ts";
import { Drafts, type DraftValues } from "./write.ts";

export interface MasterValues extends DraftValues {
  serial: number;
  /** Why the last metadata refresh failed. */
  refreshFailure: string;
  /** When the daily maintenance is next due. */
  upkeepAt: number;
  /** When an unknown signer last prompted a refresh. */
  promptedAt: number;
  /** The latest backup that was saved, or that the tenant was restored from. */
  lastBackup: BackupRef;
  /** BASE_URL and TENANT_DOMAIN, as the tenant's OpenID Connect clients know them from its issuer. */
  address: { base: string; tenantDomain: string | null };
}

export class MasterCopy {
  readonly store: Store<MasterValues>;
  readonly outbox: Outbox;
  readonly drafts: Drafts;
  readonly #audit: AuditLog;

  constructor(store: Store<MasterValues>, audit: AuditLog) {
    this.store = store;
    this.outbox = new Outbox(store);
    this.drafts = new Drafts(store);
    this.#audit = audit;
  }

  get record(): TenantRecord {
    const record = this.store.get("record");
    if (!record) throw new Refusal("not_found", { problem: "There is no such tenant." });
    return record;
  }

  /**
   * Orders changes, sign-ins and revocations. It follows the clock, so it goes on rising when a tenant is made again.
   */
  nextSerial(): number {
    const serial = Math.max((this.store.get("serial") ?? 0) + 1, Date.now());
    this.store.set("serial", serial);
    return serial;
  }

  create(key: TenantKey, resolved: ResolvedSettings, keys: TenantKeys, actor: Actor): TenantRecord {
    return this.store.transaction(() => {
      this.store.set("upkeepAt", Date.now() + DAY);
      const identity = {
        key,
        instance: randomHex(16),
        revokedThrough: this.nextSerial(),
        createdAt: Date.now(),
      } as const;
      return this.#publish(
        { ...identity, ...resolved, ...keys, appsAddedAt: appsAddedAt(undefined, resolved.settings, Date.now()) },
        describeChange(undefined, resolved).map((event) => ({ ...event, actor })),
      );
    });
  }

  /** For a record that has just come from a backup. Its IdP's metadata may be old, so the maintenance is due at once. */
  restore(id: string, backup: BackupRef, event: NewEvent): TenantRecord {
    this.store.set("upkeepAt", Date.now());
    this.store.set("lastBackup", backup);
    return this.update({ revokedThrough: this.nextSerial(), restored: { id, at: Date.now(), backup } }, event);
  }

  replace(resolved: ResolvedSettings, actor: Actor): TenantRecord {
    return this.store.transaction(() => {
      const before = this.record;
      if (!isSameIdp(before.idp, resolved.idp)) this.store.set("refreshFailure", undefined);
      this.drafts.follow(before, resolved);
      return this.#publish(
        { ...before, ...resolved, appsAddedAt: appsAddedAt(before, resolved.settings, Date.now()) },
        describeChange(before, resolved).map((event) => ({ ...event, actor })),
      );
    });
  }

  update(change: Partial<TenantRecord>, event: NewEvent): TenantRecord {
    return this.store.transaction(() => this.#publish({ ...this.record, ...change }, [event]));
  }

  /** Leaves only the deletion that KV must still be told of. */
  remove(): void {
    this.outbox.add(tenantKvKey(this.record.key), null);
    this.drafts.clear();
    for (const name of ["record", "refreshFailure", "upkeepAt", "promptedAt", "lastBackup", "address"] as const)
      this.store.set(name, undefined);
  }

  note(event: NewEvent): void {
    const { type, ...fields } = event;
    const id = this.#audit.add(event, Date.now());
    log({ event: type, tenant: this.record.key, id, ...fields });
  }

  /** The same warning is given at most once a day. */
  warn(warnings: readonly Warning[], about: Pick<NewEvent, "memberId" | "nameId"> = {}): void {
    for (const { code, message } of warnings) {
      if (this.#audit.hasWarned(code, message, Date.now())) continue;
      this.note({ type: "warning", actor: SYSTEM, code, message, ...about });
    }
  }

  #publish(next: Omit<TenantRecord, "v" | "revision" | "updatedAt">, events: NewEvent[]): TenantRecord {
    const record = { ...next, v: RECORD_VERSION, revision: this.nextSerial(), updatedAt: Date.now() };
    this.store.set("record", record);
    this.outbox.add(tenantKvKey(record.key), record);
    for (const event of events) this.note(event);
    this.warn(expiryWarnings(record, Date.now()));
    return record;
  }
}

// What a tenant needs done from time to time, by its alarm or on request. Each step is safe to run late or twice.

const KEY_USES = {
  saml: { field: "samlKeys", create: createSamlKey, name: "A saml key" },
  token: { field: "tokenKeys", create: createTokenKey, name: "A token key" },
  oidc: { field: "oidcKeys", create: createOidcKey, name: "An oidc key" },
} as const;

export type KeyUse = keyof typeof KEY_USES;

const MAX_KEYS_OF_A_USE = 3;

/** What came of reading an IdP's metadata again. */
type Refreshed = { from: TenantRecord } & ({ idp: Idp } | { failure: string });

/** This can take seconds, so no lock may be held meanwhile. */
export async function fetchAgain(env: OwnHostsEnv, from: TenantRecord): Promise<Refreshed> {
  if (!from.idp?.metadataUrl) throw refuseField("conflict", "idp.metadataUrl", "This tenant has none to refresh from.");
  const { metadataUrl, entityId, fromCustomer } = from.idp;
  const config = await configOf(env);
  try {
    const { resolveIdpFrom } = await import("./idp-source.ts");
    // Naming the entity ID is what refuses metadata in which it has changed.
    return { from, idp: await resolveIdpFrom({ env, config }, { metadataUrl, entityId }, fromCustomer) };
  } catch (error) {
    const failure = `The metadata of ${quote(entityId)} could not be refreshed, so the last good copy stays. ${toRefusal(error).message}`;
    return { from, failure };
  }
}

/**
 * Does nothing if the IdP has changed since the fetch began. After a failed fetch the last good copy stays, and the
 * reason is logged and thrown.
 */
export function applyRefresh(master: MasterCopy, refreshed: Refreshed, actor: Actor): void {
  const { instance, settings, idp } = master.record;
  if (instance !== refreshed.from.instance || !isSameIdp(idp, refreshed.from.idp)) return;
  if ("failure" in refreshed) {
    master.store.set("refreshFailure", refreshed.failure);
    master.warn([{ code: "metadata_refresh_failed", message: refreshed.failure }]);
    throw new Refusal("metadata", { problem: refreshed.failure });
  }
  if (!isSameIdp(idp, refreshed.idp)) master.replace({ settings, idp: refreshed.idp }, actor);
  master.store.set("refreshFailure", undefined);
}

/** Moves the tenant's keys from MASTER_KEY_PREVIOUS to MASTER_KEY. */
export async function reseal(master: MasterCopy, { vault }: Config): Promise<void> {
  if (isSealedUnderCurrentKey(vault, master.record)) return;
  const keys = await sealAnew(vault, master.record);
  master.update(keys, {
    type: "settings",
    code: "resealed",
    actor: SYSTEM,
    message: "The keys were sealed under the current MASTER_KEY.",
  });
}

export async function addKey(master: MasterCopy, { vault }: Config, use: KeyUse, actor: Actor): Promise<void> {
  const { field, create, name } = KEY_USES[use];
  const keys = master.record[field] ?? [];
  if (keys.length >= MAX_KEYS_OF_A_USE) {
    throw refuseField("conflict", "use", `There are already ${MAX_KEYS_OF_A_USE} such keys. Delete the oldest first.`);
  }
  master.update(
    { [field]: [...keys, await create(vault, master.record.key)] },
    { type: "certificate", code: "key_added", actor, message: `${name} of ours was added.` },
  );
}

export function removeKey(master: MasterCopy, id: string, actor: Actor): void {
  const { record } = master;
  const use = Object.values(KEY_USES).find(({ field }) => record[field]?.some((key) => key.id === id));
  if (!use) throw new Refusal("not_found", { problem: "This tenant has no such key." });
  const left = (record[use.field] ?? []).filter((key) => key.id !== id);
  if (left.length === 0) {
    throw new Refusal("conflict", { problem: "This is the only key for its use. Add its successor first." });
  }
  master.update(
    { [use.field]: left },
    { type: "certificate", code: "key_removed", actor, message: `Our key ${id} was removed.` },
  );
}
