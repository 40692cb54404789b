/** Changes to a tenant's record. They run one at a time, and each is on its way to KV before it is acknowledged. */

import { MINUTE } from "../../base/time.ts";
import { type Config, configOf } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { Mutex } from "../../platform/mutex.ts";
import { type Outcome, outcomeOf, unwrap } from "../../platform/refusal.ts";
import { SYSTEM } from "../audit/event.ts";
import { clientsLeaving } from "../clients/former-clients.ts";
import { issuerOf } from "../tenants/address.ts";
import { isSameIdp } from "../tenants/changes.ts";
import { OPERATORS_DRAFT } from "../tenants/drafts.ts";
import { haveOneSource } from "../tenants/idp-values.ts";
import { createCookieSecret, createKeys, isSealedUnderCurrentKey } from "../tenants/keys.ts";
import { addKey, applyRefresh, fetchAgain, type KeyUse, removeKey, reseal } from "../tenants/maintenance.ts";
import type { TenantKey } from "../tenants/names.ts";
import type { OwnHostsEnv } from "../tenants/own-hosts.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";
import { type Precondition, requirePrecondition, type Save, stale, type Write } from "../tenants/write.ts";
import { removedApps } from "../tokens/apps.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export type Changed = Promise<Outcome<TenantRecord>>;

/** The changes to a record that leave its settings, and so the Registry, alone. */
export type Change =
  | { kind: "refresh" }
  | { kind: "addKey"; use: KeyUse }
  | { kind: "removeKey"; id: string }
  /** `losesIdp` is for an organization whose enterprise takes over its sign-ins. */
  | { kind: "revokeAll"; reason: string; losesIdp?: true };

export interface DraftWrite extends Precondition, Pick<Save, "idpFetched"> {
  /** Of the draft that was read. Undefined if there was none. */
  version: string | undefined;
}

/** Anyone can send a message with an unknown signer. */
const PROMPT_INTERVAL = 5 * MINUTE;

export class TenantChanges {
  readonly #storage: TenantStorage;
  readonly #env: () => OwnHostsEnv;
  readonly #mutex = new Mutex();
  #prompted: Promise<unknown> | undefined;

  constructor(storage: TenantStorage, env: () => OwnHostsEnv) {
    this.#storage = storage;
    this.#env = env;
  }

  save(key: TenantKey, given: Setup, save: Save): Changed {
    const { store, master } = this.#storage;
    return this.#change(save, async (config) => {
      const live = store.get("record")?.idp;
      if (live === undefined)
        return master.create(key, given, await createKeys(config.vault, key, given.settings), save.actor);
      if (given.settings.oidc && !master.record.oidcKeys) {
        // A save that will be refused must not add a key.
        this.#storage.requireLive(save.actor);
        this.#storage.check(given);
        await addKey(master, config, "oidc", save.actor);
      }
      const leaving = await clientsLeaving({ env: this.#env(), config }, master.record, given.settings);
      const refreshed = save.idpRead !== undefined && haveOneSource(live, given.idp) && !isSameIdp(live, save.idpRead);
      store.transaction(() => {
        this.#storage.tokens.dropApps(removedApps(config, master.record, given), save.actor);
        this.#storage.replace(refreshed ? { ...given, idp: live } : given, save.actor, leaving);
        if (save.idpFetched) store.set("refreshFailure", undefined);
        if (!save.partial) master.drafts.discard(OPERATORS_DRAFT);
      });
    });
  }

  /** Returns the record that it deleted. */
  remove(write: Write): Changed {
    return this.#locked(async () => {
      const { record } = this.#storage.master;
      requirePrecondition(write, record);
      const env = this.#env();
      this.#storage.remove(await clientsLeaving({ env, config: await configOf(env) }, record));
      await this.#publish();
      return record;
    });
  }

  apply(change: Change, write: Write): Changed {
    const { store, master, formerClients } = this.#storage;
    switch (change.kind) {
      case "refresh":
        return this.#refreshMetadata(write);
      case "addKey":
        return this.#change(write, (config) => addKey(master, config, change.use, write.actor));
      case "removeKey":
        return this.#change(write, () => removeKey(master, change.id, write.actor));
      case "revokeAll":
        // No session survives, so this is also when the secret that seals their cookies can be replaced.
        return this.#change(write, async (config) => {
          const cookieSecret = await createCookieSecret(config.vault, master.record.key);
          const leaving = change.losesIdp ? await clientsLeaving({ env: this.#env(), config }, master.record) : [];
          store.transaction(() => {
            formerClients.add(leaving);
            this.#storage.revokeAll(change.reason, write.actor, { cookieSecret });
          });
        });
    }
  }

  /** It is refused unless both the record and the draft are still those that `setup` was made from. */
  putDraft(owner: string, setup: Setup, read: DraftWrite): Promise<Outcome<void>> {
    const { store, master } = this.#storage;
    return outcomeOf(() => {
      requirePrecondition(read, master.record);
      if (master.drafts.get(owner)?.version !== read.version) throw stale("Someone else has just changed the draft.");
      this.#storage.check(setup);
      master.drafts.put(owner, master.record, setup);
      if (read.idpFetched && isSameIdp(master.record.idp, setup.idp)) store.set("refreshFailure", undefined);
    });
  }

  /** Returns the record as it is afterwards. Callers who come while the metadata is being read wait for it. */
  async refreshForUnknownSigner(): Promise<TenantRecord | null> {
    const { store } = this.#storage;
    if (store.get("record")?.idp?.metadataUrl && Date.now() >= (store.get("promptedAt") ?? 0) + PROMPT_INTERVAL) {
      store.set("promptedAt", Date.now());
      this.#prompted = this.#refreshMetadata({ actor: SYSTEM }).catch(logRetry);
    }
    await this.#prompted;
    return store.get("record") ?? null;
  }

  /** Does nothing unless MASTER_KEY is being changed. */
  async reseal(): Promise<void> {
    const { vault, hasPreviousMasterKey } = await configOf(this.#env());
    const record = hasPreviousMasterKey && this.#storage.store.get("record");
    if (record && !isSealedUnderCurrentKey(vault, record)) {
      await this.#change({}, (config) => reseal(this.#storage.master, config));
    }
  }

  /**
   * BASE_URL and TENANT_DOMAIN are part of the issuer, and change without a word to the tenant. So it compares them with
   * those that it last saw, and its clients get their last logout tokens under the issuer that they know.
   */
  async followAddress(): Promise<void> {
    const { store, master, formerClients } = this.#storage;
    const config = await configOf(this.#env());
    const address = { base: config.base.origin, tenantDomain: config.tenantDomain };
    const isCurrent = (): boolean => JSON.stringify(store.get("address")) === JSON.stringify(address);
    if (isCurrent() || !store.get("record")) return;
    await this.#mutex.run(async () => {
      const [record, known = address] = [store.get("record"), store.get("address")];
      if (!record) return;
      const before = { ...config, ...known, base: new URL(known.base) };
      const hasMoved = issuerOf(before, record) !== issuerOf(config, record);
      const leaving = hasMoved ? await clientsLeaving({ env: this.#env(), config: before }, record) : [];
      store.transaction(() => {
        formerClients.addWithoutForgetting(leaving);
        store.set("address", address);
      });
      if (!master.outbox.isEmpty) await this.#publish();
    });
  }

  /** The daily part. Says whether it all worked. */
  async maintain(): Promise<boolean> {
    await this.reseal();
    return !this.#storage.master.record.idp?.metadataUrl || "value" in (await this.#refreshMetadata({ actor: SYSTEM }));
  }

  /** For what must not happen in the middle of a change. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#mutex.run(work);
  }

  #refreshMetadata(write: Write): Changed {
    const { master } = this.#storage;
    return outcomeOf(async () => {
      requirePrecondition(write, master.record);
      const refreshed = await fetchAgain(this.#env(), master.record);
      return unwrap(await this.#change(write, () => applyRefresh(master, refreshed, write.actor)));
    });
  }

  #change(precondition: Precondition, work: (config: Config) => unknown): Changed {
    return this.#locked(async () => {
      const config = await configOf(this.#env());
      requirePrecondition(precondition, this.#storage.store.get("record"));
      await work(config);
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
