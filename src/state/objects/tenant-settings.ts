/** A tenant's record and its drafts. Changes to the record run one at a time, and each is on its way to KV before it is acknowledged. */

import { DiagnosedError } from "../../base/diagnosis.ts";
import { MINUTE } from "../../base/time.ts";
import { type Config, configOf } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { client, type Namespace } from "../../platform/rpc.ts";
import { Mutex } from "../../platform/turns.ts";
import { isSameIdp } from "../../policy/diff.ts";
import { haveOneSource } from "../../policy/idp.ts";
import { issuerOf, type TenantKey } from "../../policy/names.ts";
import type { EnterpriseRef, TenantRecord } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { SYSTEM } from "../audit/log.ts";
import { loadCode } from "../backup/code.ts";
import { clientsLeaving } from "../clients/former-clients.ts";
import { removedApps } from "../credentials/apps.ts";
import type { TokenRef, TokenVerdict } from "../credentials/verify.ts";
import { directoryWarnings } from "../directory/warnings.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import type { AutomaticBackup } from "../tenants/backup-schedule.ts";
import { createCookieSecret, createKeys, isSealedUnderCurrentKey } from "../tenants/keys.ts";
import { addKey, applyRefresh, fetchAgain, type KeyUse, removeKey, reseal } from "../tenants/master-copy.ts";
import type { OwnHostsEnv } from "../tenants/own-hosts.ts";
import { publishedTenant } from "../tenants/published.ts";
import { refuseAsLost, refuseAsShelved } from "../tenants/shelf.ts";
import {
  type Draft,
  OPERATORS_DRAFT,
  ownerOf,
  type Precondition,
  requirePrecondition,
  type SettingsWrite,
  type Write,
} from "../tenants/write.ts";
import type { TenantAudit } from "./tenant-audit.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export interface TenantEnv extends OwnHostsEnv, MemberEnv {
  /** For the tenant's refusal log, and its enterprise. */
  TENANT: Namespace<{ audit: TenantAudit; settings: { record(): TenantRecord | null } }>;
}

/** Undefined for a tenant in no enterprise, or in one whose object has been lost. */
export async function enterpriseOf(
  env: Pick<TenantEnv, "TENANT">,
  { settings }: TenantRecord,
): Promise<EnterpriseRef | undefined> {
  const { enterprise } = settings;
  return enterprise ? refTo(await client(env.TENANT, `enterprises/${enterprise}`).settings.record()) : undefined;
}

/** For an organization that is live. If its enterprise is lost, KV still says which one that is. */
export async function lastKnownEnterprise(env: TenantEnv, record: TenantRecord): Promise<EnterpriseRef | undefined> {
  const { enterprise } = record.settings;
  if (!enterprise) return undefined;
  return (await enterpriseOf(env, record)) ?? refTo(await publishedTenant(env, `enterprises/${enterprise}`));
}

function refTo(enterprise: TenantRecord | null): EnterpriseRef | undefined {
  return enterprise ? { instance: enterprise.instance, hasIdp: enterprise.idp !== null } : undefined;
}

export interface TenantState {
  record: TenantRecord;
  refreshFailure: string | null;
  lastSignInAt: string | null;
  tokenWarnings: Warning[];
  /** The moment that the last backup shows which was saved through the API. */
  lastBackupAt?: number;
  lastAutomatic?: AutomaticBackup;
  backupWarnings: Warning[];
  memberWarnings: Warning[];
  /** Whether KV has taken the latest revision. */
  published: boolean;
  /** On the token that the caller named. */
  verdict?: TokenVerdict;
}

/** The changes to a record that leave its settings, and so the Registry, alone. */
export type Change =
  | { kind: "refresh" }
  | { kind: "addKey"; use: KeyUse }
  | { kind: "removeKey"; id: string }
  | { kind: "dismissRestored" }
  /** `losesIdp` is for an organization whose enterprise takes over its sign-ins. */
  | { kind: "revokeAll"; reason: string; losesIdp?: true };

/** Anyone can send a message with an unknown signer. */
const PROMPT_INTERVAL = 5 * MINUTE;
/** How many of the latest sign-ins the warnings look at, so that their cost does not grow with the tenant. */
const SIGN_INS_FOR_WARNINGS = 20;

export class TenantSettings {
  readonly #storage: TenantStorage;
  readonly #env: () => TenantEnv;
  readonly #makeRoom: () => Promise<void>;
  readonly #mutex = new Mutex();
  #prompted: Promise<unknown> | undefined;

  /** `makeRoom` clears away what holds no name, for a tenant that is being created. */
  constructor(storage: TenantStorage, env: () => TenantEnv, makeRoom: () => Promise<void>) {
    this.#storage = storage;
    this.#env = env;
    this.#makeRoom = makeRoom;
  }

  async record(): Promise<TenantRecord | null> {
    await this.catchUp();
    return this.#storage.store.get("record") ?? null;
  }

  /** An admin token or a set-up link is checked in the same call, so that the verdict and the record are of one moment. */
  async state(token?: TokenRef): Promise<TenantState | null> {
    await this.catchUp();
    const { store, tokens } = this.#storage;
    return store.get("record") ? { verdict: token && tokens.verify(token), ...this.#state() } : null;
  }

  /** For the Registry alone, which has checked the settings against other tenants. Only a live write gives the state. */
  async write(key: TenantKey, write: SettingsWrite): Promise<TenantState | null> {
    const { store, master, shelf } = this.#storage;
    const { target, resolved, actor } = write;
    if (shelf) throw refuseAsShelved("conflict", shelf);
    if (!store.get("record")) await this.#requireNotLost(key, write);
    if (target === "live") {
      if (!store.get("record")) await this.#makeRoom();
      await this.catchUp();
      await this.#change(write, (config) => this.#goLive(config, key, write));
      return this.#state();
    }
    const live = store.get("record");
    requirePrecondition(write, live, target === "draft" ? this.draft(ownerOf(write)) : null);
    if (live) this.#storage.check(resolved, actor);
    if (target === "draft") {
      master.drafts.put(ownerOf(write), master.record, resolved);
      this.#noteFetch(write);
    }
    return null;
  }

  /** A script that applies its settings every night would otherwise make a lost tenant anew, with nobody shut out. */
  async #requireNotLost(key: TenantKey, { erasedThrough = 0, isKnown }: SettingsWrite): Promise<void> {
    if (isKnown) throw refuseAsLost("conflict", key);
    // The Registry may have been lost too. That is too rare for KV's being down to stop every creation.
    const { listBackups } = await loadCode();
    const backups = await listBackups(this.#env().PUBLISHED, key).catch(() => []);
    if (backups.some(({ takenAt }) => takenAt > erasedThrough)) throw refuseAsLost("conflict", key);
  }

  async #goLive(config: Config, key: TenantKey, write: SettingsWrite): Promise<unknown> {
    const { store, master } = this.#storage;
    const { resolved, actor, idpRead } = write;
    const live = store.get("record")?.idp;
    if (live === undefined)
      return master.create(key, resolved, await createKeys(config.vault, key, resolved.settings), actor);
    if (resolved.settings.oidc && !master.record.oidcKeys) {
      // A save that will be refused must not add a key.
      this.#storage.check(resolved, actor);
      await addKey(master, config, "oidc", actor);
    }
    const leaving = await clientsLeaving({ env: this.#env(), config }, master.record, resolved.settings);
    const refreshed = idpRead !== undefined && haveOneSource(live, resolved.idp) && !isSameIdp(live, idpRead);
    return store.transaction(() => {
      this.#storage.tokens.dropApps(removedApps(config, master.record, resolved), actor);
      this.#storage.replace(refreshed ? { ...resolved, idp: live } : resolved, actor, leaving);
      this.#noteFetch(write);
      if (write.replacesAll) master.drafts.discard(OPERATORS_DRAFT);
    });
  }

  /** Fetching the metadata that is live shows that its URL works again. */
  #noteFetch({ resolved, idpFetched }: SettingsWrite): void {
    const { store, master } = this.#storage;
    if (idpFetched && isSameIdp(master.record.idp, resolved.idp)) store.set("refreshFailure", undefined);
  }

  async change(change: Change, write: Write): Promise<TenantState> {
    await this.#apply(change, write);
    return this.#state();
  }

  #apply(change: Change, write: Write): Promise<TenantRecord> {
    const { store, master, formerClients } = this.#storage;
    switch (change.kind) {
      case "refresh":
        return this.#refreshMetadata(write);
      case "addKey":
        return this.#change(write, (config) => addKey(master, config, change.use, write.actor));
      case "removeKey":
        return this.#change(write, () => removeKey(master, change.id, write.actor));
      case "dismissRestored":
        return this.#change(write, () => master.dismissRestored(write.actor));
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

  draft(owner: string): Draft | null {
    return this.#storage.master.drafts.get(owner);
  }

  discardDraft(write: Write): void {
    const { master } = this.#storage;
    requirePrecondition(write, master.record, this.draft(ownerOf(write)));
    master.drafts.discard(ownerOf(write));
  }

  /** Returns the record as it is afterwards. Callers who come while the metadata is being read wait for it. */
  async refreshForUnknownSigner(): Promise<TenantRecord | null> {
    const { store } = this.#storage;
    if (store.get("record")?.idp?.metadataUrl && Date.now() >= (store.get("promptedAt") ?? 0) + PROMPT_INTERVAL) {
      store.set("promptedAt", Date.now());
      this.#prompted = this.#tryRefresh();
    }
    await this.#prompted;
    return store.get("record") ?? null;
  }

  /** Whenever the tenant is used. The platform drops an alarm that has failed six times, so this sets it again. */
  async catchUp(): Promise<void> {
    const { store } = this.#storage;
    if (store.isStaged) return;
    if (store.get("record")) this.#storage.master.backups.startIfNew();
    const due = store.get("upkeepAt");
    if (this.#storage.hasPendingWork) await store.keepRetrying();
    else if (due !== undefined)
      await store.wakeBy(Math.min(due, this.#storage.logouts.dueAt, this.#storage.backupDueAt));
    await this.followAddress();
    await this.#reseal();
  }

  /** Does nothing unless MASTER_KEY is being changed. */
  async #reseal(): Promise<void> {
    const { vault, hasPreviousMasterKey } = await configOf(this.#env());
    const record = hasPreviousMasterKey && this.#storage.master.held;
    if (!record || isSealedUnderCurrentKey(vault, record)) return;
    await this.#mutex.run(async () => {
      await reseal(this.#storage.master, vault);
      await this.publish();
    });
  }

  /**
   * BASE_URL and TENANT_DOMAIN are part of the issuer, and change without a word to the tenant. So it compares them with
   * those that it last saw, and its clients get their last logout tokens under the issuer that they know.
   */
  async followAddress(): Promise<void> {
    const { store, master, formerClients } = this.#storage;
    const config = await configOf(this.#env());
    const address = { base: config.base.origin, tenantDomain: config.tenantDomain };
    const isCurrent = JSON.stringify(store.get("address")) === JSON.stringify(address);
    if (isCurrent || !store.get("record")) return;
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
      if (!master.outbox.isEmpty) await this.publish();
    });
  }

  /** The daily part. Says whether it all worked. */
  async maintain(): Promise<boolean> {
    await this.#reseal();
    if (!this.#storage.store.get("record")?.idp?.metadataUrl) return true;
    return this.#tryRefresh();
  }

  /** For what must not happen in the middle of a change. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#mutex.run(work);
  }

  #state(): TenantState {
    const { store, audit, master, tokens, directory } = this.#storage;
    const { record } = master;
    return {
      record,
      refreshFailure: store.get("refreshFailure") ?? null,
      lastSignInAt: audit.list({ type: "sign_in", limit: 1 }, Date.now())[0]?.at ?? null,
      tokenWarnings: tokens.warnings(Date.now()),
      lastBackupAt: store.get("lastBackup")?.takenAt,
      lastAutomatic: master.backups.state.last,
      backupWarnings: master.backups.warnings(Date.now()),
      memberWarnings: directoryWarnings(directory, record, () => this.#storage.latestToSignIn(SIGN_INS_FOR_WARNINGS)),
      published: master.outbox.isEmpty,
    };
  }

  /** Says whether it worked. A refusal has been noted as the tenant's `refreshFailure`, so only a fault is logged. */
  async #tryRefresh(): Promise<boolean> {
    try {
      await this.#refreshMetadata({ actor: SYSTEM });
      return true;
    } catch (error) {
      if (!(error instanceof DiagnosedError)) logRetry(error);
      return false;
    }
  }

  async #refreshMetadata(write: Write): Promise<TenantRecord> {
    const { master } = this.#storage;
    requirePrecondition(write, master.record);
    const refreshed = await fetchAgain(this.#env(), master.record);
    return this.#change(write, () => applyRefresh(master, refreshed, write.actor));
  }

  #change(precondition: Precondition, work: (config: Config) => unknown): Promise<TenantRecord> {
    return this.#mutex.run(async () => {
      const config = await configOf(this.#env());
      requirePrecondition(precondition, this.#storage.store.get("record"));
      await work(config);
      await this.publish();
      return this.#storage.master.record;
    });
  }

  /** After a change, from within `exclusively`. */
  async publish(): Promise<void> {
    await this.#storage.store.retrySoon();
    await this.#storage.master.outbox.flush(this.#env().PUBLISHED);
  }
}
