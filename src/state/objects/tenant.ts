import { DurableObject } from "cloudflare:workers";
import { DAY, HOUR } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import type { Grants } from "../credentials/grants.ts";
import type { TokenStore } from "../credentials/store.ts";
import { TenantScim } from "../scim/status.ts";
import { TenantAudit } from "./tenant-audit.ts";
import { TenantBackups, TenantRestores } from "./tenant-backups.ts";
import { TenantClients } from "./tenant-clients.ts";
import { TenantMembers } from "./tenant-members.ts";
import { type TenantEnv, TenantSettings } from "./tenant-settings.ts";
import { TenantStorage } from "./tenant-storage.ts";

/** What callers may use. */
export interface TenantParts {
  settings: Omit<TenantSettings, "catchUp" | "followAddress" | "maintain" | "exclusively">;
  members: TenantMembers;
  tokens: Pick<TokenStore, "create" | "list" | "verify" | "revoke" | "finishLink" | "appsInUse">;
  grants: Grants;
  scim: TenantScim;
  clients: TenantClients;
  audit: TenantAudit;
  backups: TenantBackups;
  restores: Omit<TenantRestores, "alarm">;
}

/**
 * One tenant's master copy, members, tokens and audit log. Callers use its parts, and the object itself has only the alarm.
 * A proxied request calls it only to check a token.
 */
export class Tenant extends DurableObject<TenantEnv> {
  readonly #storage = new TenantStorage(this.ctx.storage);
  readonly #env = (): TenantEnv => this.env;
  readonly #settings: TenantSettings = new TenantSettings(this.#storage, this.#env, () => this.#restores.cancel());
  readonly #restores = new TenantRestores(this.#storage, this.ctx.storage, this.#settings, this.#env);
  readonly #parts: TenantParts = {
    settings: this.#settings,
    members: new TenantMembers(this.#storage, this.#settings, this.#env),
    tokens: this.#storage.tokens,
    grants: this.#storage.grants,
    scim: new TenantScim(this.#storage, this.#env),
    clients: new TenantClients(this.#storage, this.#env),
    audit: new TenantAudit(this.#storage),
    backups: new TenantBackups(this.#storage, this.ctx.storage.sql),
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

  /** The work that is waiting, and the daily maintenance. */
  async #work(): Promise<void> {
    const { store, master, directory, deliveries, audit, logouts, clientReviews, formerClients } = this.#storage;
    if (this.#storage.hasPendingWork) await store.keepRetrying();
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
    await this.#settings.exclusively(async () => {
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
    const worked = await this.#settings.maintain().catch(logRetry);
    if (store.get("record")) store.set("upkeepAt", Date.now() + (worked ? DAY : HOUR));
  }
}
