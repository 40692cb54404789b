/** A tenant's own record, as its Tenant object keeps it. Every change is queued for KV in the same transaction. */

import { randomHex } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { DAY, readableTime } from "../../base/time.ts";
import { type Config, configOf } from "../../platform/config.ts";
import { log } from "../../platform/log.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import type { Keyring } from "../../platform/seal.ts";
import { Outbox, type Store } from "../../platform/storage.ts";
import { describeChange, isSameIdp } from "../../policy/diff.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import type { TenantKey } from "../../policy/names.ts";
import {
  appsAddedAt,
  type BackupRef,
  type EnterpriseRef,
  type Idp,
  RECORD_VERSION,
  type ResolvedSettings,
  type Return,
  type TenantKeys,
  type TenantRecord,
} from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { type Actor, type AuditLog, type NewEvent, SYSTEM } from "../audit/log.ts";
import { BackupSchedule, type ScheduleValues } from "./backup-schedule.ts";
import { createOidcKey, createSamlKey, createTokenKey, isSealedUnderCurrentKey, sealAnew } from "./keys.ts";
import { readRecord } from "./old-formats.ts";
import type { OwnHostsEnv } from "./own-hosts.ts";
import { tenantKvKey } from "./published.ts";
import { KEPT_FOR, type Shelf } from "./shelf.ts";
import { Drafts, type DraftValues } from "./write.ts";

export interface MasterValues extends DraftValues, ScheduleValues {
  /** In place of `record`, for a tenant that has been deleted. */
  shelf: Shelf;
  serial: number;
  /** Why the last metadata refresh failed. */
  refreshFailure: string;
  /** When the daily maintenance is next due. */
  upkeepAt: number;
  /** When an unknown signer last prompted a refresh. */
  promptedAt: number;
  /** The latest backup that was saved through the API. */
  lastBackup: BackupRef;
  /** BASE_URL and TENANT_DOMAIN, as the tenant's OpenID Connect clients know them from its issuer. */
  address: { base: string; tenantDomain: string | null };
}

export class MasterCopy {
  readonly store: Store<MasterValues>;
  readonly outbox: Outbox;
  readonly drafts: Drafts;
  readonly backups: BackupSchedule;
  readonly #audit: AuditLog;

  constructor(store: Store<MasterValues>, audit: AuditLog) {
    this.store = store;
    this.outbox = new Outbox(store.unwatched);
    this.backups = new BackupSchedule(store);
    this.drafts = new Drafts(store);
    this.#audit = audit;
  }

  get record(): TenantRecord {
    const record = this.store.get("record");
    if (!record) throw new Refusal("not_found", { problem: "There is no such tenant." });
    return record;
  }

  /** The record of a tenant that is live or shelved. */
  get held(): TenantRecord | undefined {
    const shelf = this.store.get("shelf");
    return shelf ? readRecord(shelf.record) : this.store.get("record");
  }

  /** As `record`, for the little that is also done to a shelved tenant. */
  get liveOrShelved(): TenantRecord {
    return this.held ?? this.record;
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
      this.backups.bringForward();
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

  /** Publishes a record from a backup or the shelf. Its IdP's metadata may be old, so the maintenance is due at once. */
  bringBack(record: TenantRecord, restored: Return, event: NewEvent): TenantRecord {
    this.store.set("shelf", undefined);
    this.store.set("upkeepAt", Date.now());
    this.backups.bringForward();
    return this.#publish({ ...record, revokedThrough: this.nextSerial(), restored }, [event]);
  }

  /** It may be repeated. */
  dismissRestored(actor: Actor): void {
    const { restored } = this.record;
    if (!restored || restored.isDismissed) return;
    const event = { type: "backup", code: "dismissed", actor, message: "The warning restored was dismissed." } as const;
    this.update({ restored: { ...restored, isDismissed: true } }, event);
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

  /** Takes the record out of KV, and out of reach of all that serves a tenant. */
  shelve(enterprise: EnterpriseRef | undefined, actor: Actor): void {
    const { record } = this;
    const message = `The tenant was deleted. It can be undeleted until ${readableTime(Date.now() + KEPT_FOR)}.`;
    this.note({ type: "settings", code: "deleted", actor, message });
    this.outbox.add(tenantKvKey(record.key), null);
    this.store.set("shelf", { record, deletedAt: Date.now(), enterprise });
    for (const name of ["record", "address"] as const) this.store.set(name, undefined);
    this.backups.bringForward(0);
  }

  /** Leaves only the deletion that KV must still be told of. */
  erase(key: TenantKey): void {
    this.outbox.add(tenantKvKey(key), null);
    this.drafts.clear();
    this.backups.clear();
    const values = ["record", "shelf", "refreshFailure", "upkeepAt", "promptedAt", "lastBackup", "address"] as const;
    for (const name of values) this.store.set(name, undefined);
  }

  note(event: NewEvent): void {
    const { type, ...fields } = event;
    const id = this.#audit.add(event, Date.now());
    log({ event: type, tenant: this.liveOrShelved.key, id, ...fields });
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
    this.backups.noteChange();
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

/**
 * Moves the keys of a live or shelved tenant from MASTER_KEY_PREVIOUS to MASTER_KEY. Its backups so far open only with
 * the old key, so a new one is due at once.
 */
export async function reseal(master: MasterCopy, vault: Keyring): Promise<void> {
  const { store, held } = master;
  if (!held || store.isStaged || isSealedUnderCurrentKey(vault, held)) return;
  const keys = await sealAnew(vault, held);
  const message = "The keys were sealed under the current MASTER_KEY.";
  const event = { type: "settings", code: "resealed", actor: SYSTEM, message } as const;
  const shelf = store.get("shelf");
  store.transaction(() => {
    master.backups.bringForward(0);
    if (!shelf) return master.update(keys, event);
    store.set("shelf", { ...shelf, record: { ...held, ...keys } });
    return master.note(event);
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
