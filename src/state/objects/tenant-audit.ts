/** A tenant's audit log as the Worker uses it. A refusal log is a Tenant object that has only this part in use. */
import { DAY } from "../../base/time.ts";
import type { AuditEvent, CountedType, DailyCount, EventQuery, NewEvent } from "../audit/log.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export class TenantAudit {
  readonly #storage: TenantStorage;

  constructor(storage: TenantStorage) {
    this.#storage = storage;
  }

  /** Keeps an event that the edge will log. Returns its ID, unless it was not kept. */
  async record(event: NewEvent): Promise<number | undefined> {
    const { store, audit } = this.#storage;
    if (event.type !== "refusal" && !store.get("record")) return;
    // Every isolate reports what it sees, and the log keeps a warning once a day.
    if (event.type === "warning" && audit.hasWarned(event.code ?? "", event.message, Date.now())) return;
    const id = audit.add(event, Date.now());
    await (this.#storage.hasPendingWork ? store.keepRetrying() : store.wakeBy(Date.now() + DAY));
    return id;
  }

  events(query: EventQuery): Promise<AuditEvent[]> {
    return this.#storage.audit.search(query, Date.now());
  }

  dailyCounts(type: CountedType): DailyCount[] {
    return this.#storage.audit.daily.list(type, Date.now());
  }

  countEvents(since: number): number {
    return this.#storage.audit.count(since);
  }

  /** For a refusal log, when its tenant is deleted. */
  erase(): Promise<void> {
    return this.#storage.store.destroy();
  }

  /** For a refusal log, when its tenant is restored. */
  async restoreRefusals(events: AuditEvent[]): Promise<void> {
    const { store, audit } = this.#storage;
    store.transaction(() => audit.addEarlier(events));
    await store.wakeBy(Date.now() + DAY);
  }
}
