/** The way to a Tenant object's backups and restores. Their code is loaded on first use, so a sign-in never evaluates it. */
import { Mutex } from "../../platform/mutex.ts";
import { type Outcome, outcomeOf, unwrap } from "../../platform/refusal.ts";
import type { TenantBackups } from "./tenant-backups.ts";
import type { TenantChanges } from "./tenant-changes.ts";
import type { RestoreEnv, TenantRestores } from "./tenant-restores.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export class TenantArchive {
  readonly #storage: TenantStorage;
  readonly #durable: DurableObjectStorage;
  readonly #changes: TenantChanges;
  readonly #env: () => RestoreEnv;
  /** The alarm erases an object that has no tenant, so no step of a restore may overlap it. */
  readonly #mutex = new Mutex();

  constructor(storage: TenantStorage, durable: DurableObjectStorage, changes: TenantChanges, env: () => RestoreEnv) {
    this.#storage = storage;
    this.#durable = durable;
    this.#changes = changes;
    this.#env = env;
  }

  async backUp<T>(step: (backups: TenantBackups) => T): Promise<Outcome<T>> {
    const { TenantBackups } = await import("./tenant-backups.ts");
    return outcomeOf(() => step(new TenantBackups(this.#storage, this.#durable.sql)));
  }

  async restore<T>(step: (restores: TenantRestores) => T | Promise<T>): Promise<Outcome<T>> {
    const { TenantRestores } = await import("./tenant-restores.ts");
    const restores = new TenantRestores(this.#storage, this.#durable, this.#env);
    return this.#mutex.run(() => this.#changes.exclusively(() => outcomeOf(() => step(restores))));
  }

  /** A restore that has not ended holds no name: whoever creates the tenant meanwhile ends it. */
  async giveWay(): Promise<void> {
    if (this.#storage.store.isStaged) unwrap(await this.restore((restores) => restores.cancel()));
  }

  /** `usual` is the alarm's work in an object that is not being restored. */
  async alarm(usual: () => Promise<void>): Promise<void> {
    const { store, snapshots } = this.#storage;
    snapshots.dropExpired();
    await this.#mutex.run(async () => store.isStaged || usual());
    if (store.isStaged) unwrap(await this.restore((restores) => restores.cancelIfIdle()));
  }
}
