/** Changes to a tenant's record. They run one at a time, and each is on its way to KV before it is acknowledged. */
import { type Actor, SYSTEM } from "../audit/event.ts";
import { type Config, configOf, type PlatformEnv } from "../platform/config.ts";
import { Mutex } from "../platform/mutex.ts";
import { type Outcome, outcomeOf } from "../platform/refusal.ts";
import { createCookieSecret, createKeys, isSealedUnderCurrentKey } from "../tenants/keys.ts";
import { addKey, type KeyUse, refreshMetadata, removeKey, reseal } from "../tenants/maintenance.ts";
import type { TenantKey } from "../tenants/names.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export type Changed = Promise<Outcome<TenantRecord>>;

export class TenantChanges {
  readonly #storage: TenantStorage;
  readonly #env: () => PlatformEnv;
  readonly #mutex = new Mutex();

  constructor(storage: TenantStorage, env: () => PlatformEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  save(key: TenantKey, setup: Setup, actor: Actor): Changed {
    const { store, master } = this.#storage;
    return this.#change(async ({ vault }) => {
      if (store.get("record")) this.#storage.replace(setup, actor);
      else master.create(key, setup, await createKeys(vault, key), actor);
      // A draft is a copy of what was live, and going live with it now would undo this save.
      store.set("draft", undefined);
    });
  }

  /** Returns the record that it deleted. */
  remove(): Changed {
    return this.#locked(async () => {
      const { record } = this.#storage.master;
      this.#storage.remove();
      await this.#publish();
      return record;
    });
  }

  refreshMetadata(actor: Actor): Changed {
    return this.#change((config) => refreshMetadata(this.#storage.master, config, actor));
  }

  addKey(use: KeyUse, actor: Actor): Changed {
    return this.#change((config) => addKey(this.#storage.master, config, use, actor));
  }

  removeKey(id: string, actor: Actor): Changed {
    return this.#change(() => removeKey(this.#storage.master, id, actor));
  }

  /** No session survives, so this is also when the secret that seals their cookies can be replaced. */
  revokeAll(reason: string, actor: Actor): Changed {
    return this.#change(async ({ vault }) => {
      const cookieSecret = await createCookieSecret(vault, this.#storage.master.record.key);
      this.#storage.revokeAll(reason, actor, { cookieSecret });
    });
  }

  /** Does nothing unless MASTER_KEY is being changed. */
  async reseal(): Promise<void> {
    const { vault, hasPreviousMasterKey } = await configOf(this.#env());
    const record = hasPreviousMasterKey && this.#storage.store.get("record");
    if (record && !isSealedUnderCurrentKey(vault, record)) {
      await this.#change((config) => reseal(this.#storage.master, config));
    }
  }

  /** The daily part. Says whether it all worked. */
  async maintain(): Promise<boolean> {
    await this.reseal();
    return !this.#storage.master.record.idp?.metadataUrl || "value" in (await this.refreshMetadata(SYSTEM));
  }

  /** For what must not happen in the middle of a change. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#mutex.run(work);
  }

  #change(work: (config: Config) => unknown): Changed {
    return this.#locked(async () => {
      await work(await configOf(this.#env()));
      await this.#publish();
      return this.#storage.master.record;
    });
  }

  #locked<T>(work: () => Promise<T>): Promise<Outcome<T>> {
    return this.#mutex.run(() => outcomeOf(work));
  }

  async #publish(): Promise<void> {
    await this.#storage.store.retrySoon();
    await this.#storage.master.outbox.flush(this.#env().PUBLISHED);
  }
}
