import { DurableObject } from "cloudflare:workers";
import { DAY, HOUR } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import type { Grants } from "../credentials/grants.ts";
import type { TokenStore } from "../credentials/store.ts";
import { TenantScim } from "../scim/status.ts";
import { erasedAt } from "../tenants/shelf.ts";
import { TenantAudit } from "./tenant-audit.ts";
import { TenantBackups } from "./tenant-backups.ts";
import { TenantClients } from "./tenant-clients.ts";
import { TenantMembers } from "./tenant-members.ts";
import { TenantRestores } from "./tenant-restores.ts";
import { type TenantEnv, TenantSettings } from "./tenant-settings.ts";
import { TenantShelf } from "./tenant-shelf.ts";
import { TenantStorage } from "./tenant-storage.ts";

/** What callers may use. */
export interface TenantParts {
  settings: Omit<TenantSettings, "catchUp" | "followAddress" | "maintain" | "exclusively" | "publish">;
  shelf: Omit<TenantShelf, "eraseIfExpired">;
  members: TenantMembers;
  tokens: Pick<TokenStore, "create" | "list" | "verify" | "revoke" | "finishLink" | "appsInUse">;
  grants: Grants;
  scim: TenantScim;
  clients: TenantClients;
  audit: TenantAudit;
  backups: Omit<TenantBackups, "exclusively">;
  restores: Omit<TenantRestores, "alarm">;
}

/**
 * One tenant's master copy, members, tokens and audit log. Callers use its parts, and the object itself has only the alarm.
 * A proxied request calls it only to check a token.
 */
export class Tenant extends DurableObject<TenantEnv> {
  readonly #storage = new TenantStorage(this.ctx.storage);
  readonly #env = (): TenantEnv => this.env;
  readonly #settings: TenantSettings = new TenantSettings(this.#storage, this.#env, async () => {
    await this.#endRestore();
    await this.#shelf.eraseIfExpired();
  });
  readonly #backups = new TenantBackups(this.#storage, this.ctx.storage, this.#settings, this.#env);
  readonly #shelf: TenantShelf = new TenantShelf(
    this.#storage,
    { settings: this.#settings, backups: this.#backups, endRestore: () => this.#endRestore() },
    this.#env,
  );
  readonly #restores = new TenantRestores(
    this.#storage,
    this.ctx.storage,
    { settings: this.#settings, backups: this.#backups, shelf: this.#shelf },
    this.#env,
  );
  readonly #parts: TenantParts = {
    settings: this.#settings,
    shelf: this.#shelf,
    members: new TenantMembers(this.#storage, this.#settings, this.#env),
    tokens: this.#storage.tokens,
    grants: this.#storage.grants,
    scim: new TenantScim(this.#storage, this.#env),
    clients: new TenantClients(this.#storage, this.#env),
    audit: new TenantAudit(this.#storage),
    backups: this.#backups,
    restores: this.#restores,
  };

  /**
   * What `client` makes of `members.search(query)`. Getters for `RpcTarget`s would do the same, but Cloudflare's Vitest
   * plugin cannot call through one, and it runs our tests and those of users' own Workers.
   */
  callPart(name: keyof TenantParts, method: string, args: unknown[]): unknown {
    const part = this.#parts[name];
    return Reflect.apply(Reflect.get(part, method), part, args);
  }

  override alarm(): Promise<void> {
    this.#storage.snapshots.dropExpired();
    return this.#restores.alarm(() => this.#work());
  }

  /** A restore that has not ended holds no name, so whoever creates, undeletes or purges the tenant ends it. */
  async #endRestore(): Promise<void> {
    if (this.#storage.store.isStaged) await this.#restores.cancel();
  }

  /** The work that is waiting, and the daily maintenance. */
  async #work(): Promise<void> {
    const { store, master, directory, deliveries, audit, logouts, clientReviews, formerClients } = this.#storage;
    if (this.#storage.hasPendingWork || this.#storage.backupDueAt <= Date.now()) await store.keepRetrying();
    if (store.get("record")) master.backups.startIfNew();
    await this.#shelf.eraseIfExpired().catch(logRetry);
    await this.#settings.followAddress();
    const progressing = await deliveries.deliverBatch(this.env);
    if (!clientReviews.isEmpty) store.transaction(() => clientReviews.reviewSome(directory, master.record.settings));
    // Maintenance can wait on an IdP for seconds, so a queue that is moving goes first.
    const busy = progressing && !deliveries.isEmpty;
    if (!busy && (store.get("upkeepAt") ?? 0) <= Date.now()) await this.#maintain();
    formerClients.dropFinished(Date.now());
    await master.outbox.flush(this.env.PUBLISHED);
    if (!busy && logouts.dueAt <= Date.now()) {
      const { sendLogoutTokens } = await import("../clients/back-channel.ts");
      await sendLogoutTokens(this.env, this.#storage);
      formerClients.dropFinished(Date.now());
    }
    await this.#backups.advance();
    await this.#settings.exclusively(async () => {
      const [forClients, shelf] = [Math.min(logouts.dueAt, formerClients.dueAt), store.get("shelf")];
      const dueAt = Math.min(forClients, this.#storage.backupDueAt, shelf ? erasedAt(shelf) : Infinity);
      if ((progressing && !deliveries.isEmpty) || !clientReviews.isEmpty) await store.wakeAt(Date.now() + 1);
      else if (!progressing || !master.outbox.isEmpty || (shelf && !this.#storage.shelf)) await store.retryLater();
      else if (this.#storage.hasPendingWork) await store.wakeAt(Date.now() + 1);
      else if (master.held || audit.count(0) > 0 || forClients < Infinity)
        await store.wakeAt(Math.max(Date.now() + 1, Math.min(store.get("upkeepAt") ?? Date.now() + DAY, dueAt)));
      else await store.destroy();
    });
  }

  async #maintain(): Promise<void> {
    const { store, master, audit, directory } = this.#storage;
    await audit.dropExpired(Date.now());
    await directory.dropExpired(Date.now());
    this.#storage.tokens.dropExpired(Date.now());
    if (!master.held) return;
    this.#storage.clientSessions.dropExpired(Date.now());
    this.#storage.dropOrphanedDrafts();
    const record = store.get("record");
    if (record) master.warn([...expiryWarnings(record, Date.now()), ...this.#storage.tokens.warnings(Date.now())]);
    const worked = await this.#settings.maintain().catch(logRetry);
    if (master.held) store.set("upkeepAt", Date.now() + (worked ? DAY : HOUR));
  }
}
