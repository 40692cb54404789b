/** What a Tenant object does by itself: the work that is waiting, and the daily maintenance. */
import { DAY, HOUR } from "../../base/time.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import { expiryWarnings } from "../tenants/warnings.ts";
import type { TenantChanges } from "./tenant-changes.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export class TenantAlarm {
  readonly #storage: TenantStorage;
  readonly #changes: TenantChanges;
  readonly #env: () => PlatformEnv & MemberEnv;

  constructor(storage: TenantStorage, changes: TenantChanges, env: () => PlatformEnv & MemberEnv) {
    this.#storage = storage;
    this.#changes = changes;
    this.#env = env;
  }

  async run(): Promise<void> {
    const { store, master, directory, deliveries, audit, logouts, clientReviews, formerClients } = this.#storage;
    if (this.#storage.hasPendingWork) await store.keepRetrying();
    await this.#changes.followAddress();
    const progressing = await deliveries.deliverBatch(this.#env());
    if (!clientReviews.isEmpty) store.transaction(() => clientReviews.reviewSome(directory, master.record.settings));
    // Maintenance can wait on an IdP for seconds, so a queue that is moving goes first.
    const busy = progressing && !deliveries.isEmpty;
    if (!busy && (store.get("upkeepAt") ?? 0) <= Date.now()) await this.#maintain();
    formerClients.dropFinished(Date.now());
    await master.outbox.flush(this.#env().PUBLISHED);
    if (!busy && logouts.dueAt <= Date.now()) {
      const { sendLogoutTokens } = await import("../clients/back-channel.ts");
      await sendLogoutTokens(this.#env(), this.#storage);
      formerClients.dropFinished(Date.now());
    }
    await this.#changes.exclusively(async () => {
      const forClients = Math.min(logouts.dueAt, formerClients.dueAt);
      if ((progressing && !deliveries.isEmpty) || !clientReviews.isEmpty) await store.wakeAt(Date.now() + 1);
      else if (!progressing || !master.outbox.isEmpty) await store.retryLater();
      else if (this.#storage.hasPendingWork) await store.wakeAt(Date.now() + 1);
      else if (store.get("record") || audit.count(0) > 0 || forClients < Infinity)
        await store.wakeAt(Math.min(store.get("upkeepAt") ?? Date.now() + DAY, forClients));
      else await store.destroy();
    });
  }

  async #maintain(): Promise<void> {
    const { store, master, audit, directory } = this.#storage;
    await audit.dropExpired(Date.now());
    await directory.dropExpired(Date.now());
    this.#storage.tokens.dropExpired(Date.now());
    const record = store.get("record");
    if (!record) return;
    this.#storage.clientSessions.dropExpired(Date.now());
    this.#storage.dropOrphanedDrafts();
    master.warn([...expiryWarnings(record, Date.now()), ...this.#storage.tokens.warnings(Date.now())]);
    const worked = await this.#changes.maintain().catch(logRetry);
    if (store.get("record")) store.set("upkeepAt", Date.now() + (worked ? DAY : HOUR));
  }

  /** Whenever the tenant is used. The platform drops an alarm that has failed six times, so this sets it again. */
  async catchUp(): Promise<void> {
    const { store } = this.#storage;
    const due = store.get("upkeepAt");
    if (this.#storage.hasPendingWork) await store.keepRetrying();
    else if (due !== undefined) await store.wakeBy(Math.min(due, this.#storage.logouts.dueAt));
    await this.#changes.followAddress();
    await this.#changes.reseal();
  }
}
