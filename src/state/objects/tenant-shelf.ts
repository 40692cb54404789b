/** Deleting a tenant, which shelves it, bringing it back, and erasing it. The Registry alone asks for each. */
import { configOf } from "../../platform/config.ts";
import { log, logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { client } from "../../platform/rpc.ts";
import { refusalLogName, type TenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { type Actor, SYSTEM } from "../audit/log.ts";
import { loadCode } from "../backup/code.ts";
import { clientsLeaving } from "../clients/former-clients.ts";
import type { Recipient } from "../clients/recipient.ts";
import type { AutomaticBackup } from "../tenants/backup-schedule.ts";
import { readRecord } from "../tenants/old-formats.ts";
import { tenantKvKey } from "../tenants/published.ts";
import { erasedAt, type Shelf } from "../tenants/shelf.ts";
import { requirePrecondition, type Write } from "../tenants/write.ts";
import type { TenantBackups } from "./tenant-backups.ts";
import { lastKnownEnterprise, type TenantEnv, type TenantSettings } from "./tenant-settings.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export interface ShelfState extends Shelf {
  lastAutomatic?: AutomaticBackup;
}

interface Neighbours {
  settings: TenantSettings;
  backups: TenantBackups;
  endRestore(): Promise<void>;
}

export class TenantShelf {
  readonly #storage: TenantStorage;
  readonly #settings: TenantSettings;
  readonly #backups: TenantBackups;
  readonly #endRestore: () => Promise<void>;
  readonly #env: () => TenantEnv;

  constructor(storage: TenantStorage, { settings, backups, endRestore }: Neighbours, env: () => TenantEnv) {
    this.#storage = storage;
    this.#settings = settings;
    this.#backups = backups;
    this.#endRestore = endRestore;
    this.#env = env;
  }

  /** Null unless the tenant can be undeleted. */
  async state(): Promise<ShelfState | null> {
    // One that cannot be sealed anew must not hide the others, and can still be purged.
    await this.#settings.catchUp().catch(logRetry);
    const { shelf, master } = this.#storage;
    const lastAutomatic = master.backups.state.last;
    return shelf ? { ...shelf, record: readRecord(shelf.record), lastAutomatic } : null;
  }

  /** Returns the record that it has shelved. */
  async shelve(write: Write): Promise<TenantRecord> {
    await this.#settings.followAddress();
    return this.#settings.exclusively(async () => {
      const { record } = this.#storage.master;
      requirePrecondition(write, record);
      this.#storage.shelve(await this.#leaving(record), await lastKnownEnterprise(this.#env(), record), write.actor);
      await this.#settings.publish();
      return record;
    });
  }

  async undelete(actor: Actor): Promise<TenantRecord> {
    await this.#endRestore();
    return this.#settings.exclusively(async () => {
      const { shelf } = this.#storage;
      if (!shelf) throw new Refusal("not_found", { problem: "There is no such shelved tenant." });
      const record = this.#storage.undelete(shelf, actor);
      await this.#settings.publish();
      return record;
    });
  }

  /** Erases a live, shelved or lost tenant with its automatic backups. Returns its record, if that is known. */
  async purge(key: TenantKey, write: Write): Promise<TenantRecord | null> {
    await this.#endRestore();
    await this.#settings.followAddress();
    return this.#alone(() => this.#purge(key, write));
  }

  eraseIfExpired(): Promise<unknown> {
    const expired = (): Shelf | undefined => {
      const shelf = this.#storage.store.get("shelf");
      return shelf && !this.#storage.store.isStaged && erasedAt(shelf) <= Date.now() ? shelf : undefined;
    };
    if (!expired()) return Promise.resolve();
    return this.#alone(async () => {
      const shelf = expired();
      return shelf && this.#purge(shelf.record.key, { actor: SYSTEM });
    });
  }

  async #purge(key: TenantKey, write: Write): Promise<TenantRecord | null> {
    const { keysOfBackups } = await loadCode();
    const { store, master } = this.#storage;
    const [env, live] = [this.#env(), store.get("record")];
    requirePrecondition(write, live);
    const held = master.held ?? (await env.PUBLISHED.get<TenantRecord>(tenantKvKey(key), "json"));
    const isKnown = held !== null || write.isKnown;
    // If KV cannot list them now, the Registry's sweep erases them.
    const backups = await keysOfBackups(env.PUBLISHED, key).catch((error) => (isKnown ? [] : Promise.reject(error)));
    if (!isKnown && backups.length === 0) throw new Refusal("not_found", { problem: "There is no such tenant." });
    this.#storage.purge(key, live ? await this.#leaving(live) : [], backups);
    const message = "The tenant was erased, with its automatic backups.";
    log({ event: "settings", tenant: key, code: "purged", actor: write.actor, message });
    await this.#settings.publish();
    // If this fails, those refusals end with their retention.
    if (held) await client(env.TENANT, refusalLogName(held)).audit.erase().catch(logRetry);
    return held;
  }

  /** With no chunk of a backup on its way to KV, and no change under way. */
  #alone<T>(work: () => Promise<T>): Promise<T> {
    return this.#backups.exclusively(() => this.#settings.exclusively(work));
  }

  async #leaving(record: TenantRecord): Promise<Recipient[]> {
    const env = this.#env();
    return clientsLeaving({ env, config: await configOf(env) }, record);
  }
}
