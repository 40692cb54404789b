/** All that a Tenant object stores, and the changes that span its parts. No method here waits on the network. */
import type { Actor } from "../audit/event.ts";
import { AUDIT_SCHEMA, AuditLog } from "../audit/log.ts";
import { DIRECTORY_SCHEMA, Directory } from "../directory/directory.ts";
import { log } from "../platform/log.ts";
import { OUTBOX_SCHEMA } from "../platform/outbox.ts";
import { Store } from "../platform/storage.ts";
import { REVOCATIONS_SCHEMA, Revocations } from "../sessions/revocations.ts";
import { endsAllSessions } from "../tenants/changes.ts";
import { MasterCopy, type MasterValues } from "../tenants/master-copy.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";

const MIGRATIONS = [OUTBOX_SCHEMA + AUDIT_SCHEMA + DIRECTORY_SCHEMA + REVOCATIONS_SCHEMA];

export class TenantStorage {
  readonly store: Store<MasterValues>;
  readonly audit: AuditLog;
  readonly master: MasterCopy;
  readonly directory: Directory;
  readonly revocations: Revocations;

  constructor(storage: DurableObjectStorage) {
    this.store = new Store(storage, MIGRATIONS);
    this.audit = new AuditLog(this.store);
    this.master = new MasterCopy(this.store, this.audit);
    this.directory = new Directory(this.store);
    this.revocations = new Revocations(this.store);
  }

  replace(setup: Setup, actor: Actor): TenantRecord {
    return this.store.transaction(() => {
      if (endsAllSessions(this.master.record, setup))
        this.revokeAll("The IdP, the enterprise or our entity ID changed.", actor);
      return this.master.replace(setup, actor);
    });
  }

  /** The record tells every edge at once. The queue then ends each session in its own object too. */
  revokeAll(reason: string, actor: Actor, change: Partial<TenantRecord> = {}): TenantRecord {
    return this.store.transaction(() => {
      const revokedThrough = this.master.nextSerial();
      this.revocations.addEveryone(revokedThrough, Date.now());
      return this.master.update(
        { ...change, revokedThrough },
        { type: "revocation", code: "tenant", actor, message: `All sessions were ended. ${reason}` },
      );
    });
  }

  /** Leaves only what must still be told to KV and to Member objects. */
  remove(): void {
    const { key } = this.master.record;
    this.store.transaction(() => {
      this.revocations.addEveryone(this.master.nextSerial(), Date.now());
      this.directory.clear();
      this.audit.clear();
      this.master.remove();
    });
    log({ event: "settings", tenant: key, code: "deleted", message: "The tenant was deleted." });
  }
}
