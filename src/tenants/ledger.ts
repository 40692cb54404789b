/**
 * What a Tenant object stores, and the changes to it that must happen together. No method here waits on the network.
 */
import { randomHex } from "../base/bytes.ts";
import { DAY } from "../base/time.ts";
import { log } from "../runtime/log.ts";
import { OUTBOX_SCHEMA, Outbox } from "../runtime/outbox.ts";
import { Refusal } from "../runtime/refusal.ts";
import { Store } from "../runtime/store.ts";
import type { Warning } from "../saml/errors.ts";
import type { NewEvent } from "./audit-event.ts";
import { AUDIT_SCHEMA, AuditLog } from "./audit-log.ts";
import { describeChange, endsAllSessions } from "./changes.ts";
import { DIRECTORY_SCHEMA, Directory } from "./directory.ts";
import type { TenantKey } from "./names.ts";
import { tenantKvKey } from "./published.ts";
import type { Setup, TenantKeys, TenantRecord } from "./record.ts";
import { REVOCATIONS_SCHEMA, Revocations } from "./revocations.ts";
import { expiryWarnings } from "./warnings.ts";

const MIGRATIONS = [OUTBOX_SCHEMA + AUDIT_SCHEMA + DIRECTORY_SCHEMA + REVOCATIONS_SCHEMA];

interface Values {
  record: TenantRecord;
  serial: number;
  /** Settings that the console is trying out. */
  draft: Setup;
  /** Why the last metadata refresh failed. */
  refreshFailure: string;
  /** When the daily upkeep is next due. */
  upkeepAt: number;
}

export class Ledger {
  readonly store: Store<Values>;
  readonly outbox: Outbox;
  readonly audit: AuditLog;
  readonly directory: Directory;
  readonly revocations: Revocations;

  constructor(storage: DurableObjectStorage) {
    this.store = new Store(storage, MIGRATIONS);
    this.outbox = new Outbox(this.store);
    this.audit = new AuditLog(this.store);
    this.directory = new Directory(this.store);
    this.revocations = new Revocations(this.store);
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

  create(key: TenantKey, setup: Setup, keys: TenantKeys): TenantRecord {
    return this.store.transaction(() => {
      this.store.set("upkeepAt", Date.now() + DAY);
      const identity = {
        v: 1,
        key,
        instance: randomHex(16),
        revokedThrough: this.nextSerial(),
        createdAt: Date.now(),
      } as const;
      return this.#publish({ ...identity, ...setup, ...keys }, describeChange(undefined, setup));
    });
  }

  replace(setup: Setup): TenantRecord {
    return this.store.transaction(() => {
      const before = this.record;
      if (setup.idp?.metadataUrl !== before.idp?.metadataUrl) this.store.set("refreshFailure", undefined);
      if (endsAllSessions(before, setup)) this.revokeAll("The IdP, the enterprise or our entity ID changed.");
      return this.#publish({ ...this.record, ...setup }, describeChange(before, setup));
    });
  }

  update(change: Partial<TenantRecord>, event: NewEvent): TenantRecord {
    return this.store.transaction(() => this.#publish({ ...this.record, ...change }, [event]));
  }

  /** The record tells every edge at once. The queue then ends each session in its own object too. */
  revokeAll(reason: string, change: Partial<TenantRecord> = {}): TenantRecord {
    return this.store.transaction(() => {
      const revokedThrough = this.nextSerial();
      this.revocations.addEveryone(revokedThrough, Date.now());
      return this.update(
        { ...change, revokedThrough },
        { type: "revocation", code: "tenant", message: `All sessions were ended. ${reason}` },
      );
    });
  }

  /** Leaves only what must still be told to KV and to Member objects. */
  remove(): void {
    const { key } = this.record;
    this.store.transaction(() => {
      this.revocations.addEveryone(this.nextSerial(), Date.now());
      this.outbox.add(tenantKvKey(key), null);
      this.directory.clear();
      this.audit.clear();
      for (const name of ["record", "draft", "refreshFailure", "upkeepAt"] as const) this.store.set(name, undefined);
    });
    log({ event: "settings", tenant: key, code: "deleted", message: "The tenant was deleted." });
  }

  note(event: NewEvent): void {
    const { type, ...fields } = event;
    this.audit.add(event, Date.now());
    log({ event: type, tenant: this.record.key, ...fields });
  }

  /** The same warning is given at most once a day. */
  warn(warnings: readonly Warning[], about: Pick<NewEvent, "memberId" | "nameId"> = {}): void {
    for (const { code, message } of warnings) {
      if (!this.audit.hasWarned(code, message, Date.now())) this.note({ type: "warning", code, message, ...about });
    }
  }

  #publish(next: Omit<TenantRecord, "revision" | "updatedAt">, events: NewEvent[]): TenantRecord {
    const record = { ...next, revision: this.nextSerial(), updatedAt: Date.now() };
    this.store.set("record", record);
    this.outbox.add(tenantKvKey(record.key), record);
    for (const event of events) this.note(event);
    this.warn(expiryWarnings(record, Date.now()));
    return record;
  }
}
