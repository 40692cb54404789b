/** A tenant's own record, as its Tenant object keeps it. Every change is queued for KV in the same transaction. */

import { randomHex } from "../../base/bytes.ts";
import { DAY } from "../../base/time.ts";
import { log } from "../../platform/log.ts";
import { Outbox } from "../../platform/outbox.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Store } from "../../platform/storage.ts";
import { describeChange, isSameIdp } from "../../policy/diff.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import type { TenantKey } from "../../policy/names.ts";
import {
  appsAddedAt,
  type BackupRef,
  RECORD_VERSION,
  type ResolvedSettings,
  type TenantKeys,
  type TenantRecord,
} from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { type Actor, type AuditLog, type NewEvent, SYSTEM } from "../audit/log.ts";
import { Drafts, type DraftValues } from "./drafts.ts";
import { tenantKvKey } from "./published.ts";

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
