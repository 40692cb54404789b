import { DurableObject } from "cloudflare:workers";
import { type Actor, type AuditEvent, memberActor, type NewEvent, OPERATOR, SYSTEM } from "../audit/event.ts";
import type { EventQuery } from "../audit/log.ts";
import { quote } from "../base/diagnosis.ts";
import { DAY, HOUR, iso } from "../base/time.ts";
import { admit, type VerifiedSignIn } from "../directory/admission.ts";
import type { Member, MemberQuery, Profile } from "../directory/directory.ts";
import { type Config, configOf, type PlatformEnv } from "../platform/config.ts";
import { log } from "../platform/log.ts";
import { Mutex } from "../platform/mutex.ts";
import { type Outcome, outcomeOf, toRefusal } from "../platform/refusal.ts";
import type { Namespace } from "../platform/rpc.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import { createCookieSecret, createKeys, isSealedUnderCurrentKey } from "../tenants/keys.ts";
import { addKey, type KeyUse, refreshMetadata, removeKey, reseal } from "../tenants/maintenance.ts";
import type { TenantKey } from "../tenants/names.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";
import { expiryWarnings } from "../tenants/warnings.ts";
import { actOnMember, type MemberAction } from "./member-actions.ts";
import { TenantStorage } from "./tenant-storage.ts";

interface TenantEnv extends PlatformEnv, MemberEnv {
  TENANT: Namespace<{ erase(): void }>;
}

export function refusalLogName({ key, instance }: Pick<TenantRecord, "key" | "instance">): string {
  return `${key}/refusals/${instance}`;
}

export interface TenantState {
  record: TenantRecord;
  draft: Setup | null;
  refreshFailure: string | null;
  lastSignInAt: string | null;
  /** Whether KV has taken the latest revision. */
  published: boolean;
}

export interface MemberDetails {
  account: Member;
  profile: Profile;
  /** The names of its Member objects. */
  objects: string[];
}

/**
 * One tenant's master copy, members and audit log. Sign-ins and the admin API call it; a proxied request never does.
 */
export class Tenant extends DurableObject<TenantEnv> {
  readonly #storage = new TenantStorage(this.ctx.storage);
  readonly #mutex = new Mutex();

  async state(): Promise<TenantState | null> {
    const { store, audit, master } = this.#storage;
    await this.#catchUp();
    const record = store.get("record");
    if (!record) return null;
    return {
      record,
      draft: store.get("draft") ?? null,
      refreshFailure: store.get("refreshFailure") ?? null,
      lastSignInAt: audit.list({ type: "sign_in", limit: 1 }, Date.now())[0]?.at ?? null,
      published: master.outbox.isEmpty,
    };
  }

  /** For the Registry alone, which has checked the set-up against other tenants. */
  async save(key: TenantKey, setup: Setup, actor: Actor = OPERATOR): Promise<Outcome<TenantRecord>> {
    await this.#catchUp();
    return this.#change(async ({ vault }) => {
      if (this.#storage.store.get("record")) this.#storage.replace(setup, actor);
      else this.#storage.master.create(key, setup, await createKeys(vault, key), actor);
      // A draft is a copy of what was live, and going live with it now would undo this save.
      this.#storage.store.set("draft", undefined);
    });
  }

  /** For the Registry alone. */
  remove(): Promise<Outcome<TenantRecord>> {
    return this.#locked(async () => {
      const { record } = this.#storage.master;
      this.#storage.remove();
      await this.#send();
      // If this fails, those refusals end with their retention.
      await this.env.TENANT.getByName(refusalLogName(record)).erase().catch(logFailure);
      return record;
    });
  }

  saveDraft(draft: Setup | null): void {
    if (this.#storage.store.get("record")) this.#storage.store.set("draft", draft ?? undefined);
  }

  refreshMetadata(actor: Actor = OPERATOR): Promise<Outcome<TenantRecord>> {
    return this.#change((config) => refreshMetadata(this.#storage.master, config, actor));
  }

  addKey(use: KeyUse): Promise<Outcome<TenantRecord>> {
    return this.#change((config) => addKey(this.#storage.master, config, use, OPERATOR));
  }

  removeKey(id: string): Promise<Outcome<TenantRecord>> {
    return this.#change(() => removeKey(this.#storage.master, id, OPERATOR));
  }

  /** No session survives, so this is also when the secret that seals their cookies can be replaced. */
  revokeAll(reason: string): Promise<Outcome<TenantRecord>> {
    return this.#change(async ({ vault }) => {
      const cookieSecret = await createCookieSecret(vault, this.#storage.master.record.key);
      this.#storage.revokeAll(reason, OPERATOR, { cookieSecret });
    });
  }

  /** Gives a verified sign-in its account and its serial number, in one transaction. */
  async admit(
    signIn: VerifiedSignIn,
    browser: string,
    address?: string,
  ): Promise<Outcome<{ account: Member; newerProfile: Profile | null; serial: number }>> {
    await this.#catchUp();
    const storage = this.#storage;
    return outcomeOf(() => {
      const { record } = storage.master;
      return storage.store.transaction(() => {
        const { member: account, newerProfile, warnings } = admit(storage.directory, record, signIn, browser);
        const about = { memberId: account.id, nameId: account.nameId };
        const message = `${quote(account.nameId)} signed in until ${iso(signIn.sessionEnd)}.`;
        storage.master.note({ type: "sign_in", actor: memberActor(account.id), message, ...about, address });
        storage.master.warn(warnings, about);
        return { account, newerProfile, serial: storage.master.nextSerial() };
      });
    });
  }

  members(query: MemberQuery): Member[] {
    return this.#storage.directory.list(query);
  }

  member(by: { id: string } | { handle: string }): MemberDetails | null {
    const { directory } = this.#storage;
    const account = "id" in by ? directory.byId(by.id) : directory.byHandle(by.handle);
    if (!account) return null;
    return { account, profile: directory.profileOf(account), objects: directory.objectsOf(account) };
  }

  transientObjectsIn(browser: string): string[] {
    return this.#storage.directory.transientObjectsIn(browser);
  }

  actOnMember(id: string, action: MemberAction, actor: Actor = OPERATOR): Promise<Outcome<string[]>> {
    return outcomeOf(() => actOnMember(this.#storage, this.env, id, action, actor));
  }

  emailHolders(emails: string[]): { holders: Map<string, string[]>; members: number } {
    const { directory } = this.#storage;
    return { holders: directory.holdersOf(emails), members: directory.size };
  }

  /** Keeps an event that the edge has already logged. */
  async record(event: NewEvent): Promise<void> {
    const { store, audit } = this.#storage;
    if (event.type !== "refusal" && !store.get("record")) return;
    audit.add(event, Date.now());
    await store.wakeBy(Date.now() + DAY);
  }

  events(query: EventQuery): AuditEvent[] {
    return this.#storage.audit.list(query, Date.now());
  }

  countEvents(since: number): number {
    return this.#storage.audit.count(since);
  }

  /** For a refusal log, when its tenant is deleted. */
  erase(): Promise<void> {
    return this.#storage.store.destroy();
  }

  override async alarm(): Promise<void> {
    const { store, master, revocations, audit } = this.#storage;
    const delivered = await revocations.deliverBatch(this.env);
    await this.#mutex.run(async () => {
      if ((store.get("upkeepAt") ?? 0) <= Date.now()) await this.#maintain();
      await master.outbox.flush(this.env.PUBLISHED);
      if (!master.outbox.isEmpty || !delivered) await store.retryLater();
      else if (!revocations.isEmpty) await store.wakeAt(Date.now() + 1);
      else if (store.get("record") || audit.count(0) > 0) await store.wakeAt(store.get("upkeepAt") ?? Date.now() + DAY);
      else await store.destroy();
    });
  }

  async #maintain(): Promise<void> {
    const storage = this.#storage;
    storage.audit.dropExpired(Date.now());
    storage.directory.dropExpired(Date.now());
    const record = storage.store.get("record");
    if (!record) return;
    storage.master.warn(expiryWarnings(record, Date.now()));
    try {
      const config = await configOf(this.env);
      await reseal(storage.master, config);
      if (record.idp?.metadataUrl) await refreshMetadata(storage.master, config, SYSTEM);
      storage.store.set("upkeepAt", Date.now() + DAY);
    } catch (error) {
      logFailure(error);
      storage.store.set("upkeepAt", Date.now() + HOUR);
    }
  }

  /** Whenever the tenant is used. The platform drops an alarm that has failed six times, so this sets it again. */
  async #catchUp(): Promise<void> {
    const { store } = this.#storage;
    const upkeepAt = store.get("upkeepAt");
    if (upkeepAt !== undefined) await store.wakeBy(upkeepAt);
    const { vault, hasPreviousMasterKey } = await configOf(this.env);
    const record = hasPreviousMasterKey && store.get("record");
    if (record && !isSealedUnderCurrentKey(vault, record))
      await this.#change((config) => reseal(this.#storage.master, config));
  }

  #change(work: (config: Config) => unknown): Promise<Outcome<TenantRecord>> {
    return this.#locked(async () => {
      await work(await configOf(this.env));
      await this.#send();
      return this.#storage.master.record;
    });
  }

  #locked<T>(work: () => Promise<T>): Promise<Outcome<T>> {
    return this.#mutex.run(() => outcomeOf(work));
  }

  async #send(): Promise<void> {
    await this.#storage.store.retrySoon();
    await this.#storage.master.outbox.flush(this.env.PUBLISHED);
  }
}

function logFailure(error: unknown): void {
  log({ event: "retry", message: toRefusal(error).message });
}
