import { DurableObject } from "cloudflare:workers";
import { quote } from "../base/diagnosis.ts";
import { DAY, HOUR, iso } from "../base/time.ts";
import { type Config, configOf } from "../runtime/config.ts";
import { log } from "../runtime/log.ts";
import { type Outcome, outcomeOf, toRefusal } from "../runtime/refusal.ts";
import { Turns } from "../runtime/turns.ts";
import { admit, type Candidate } from "./admission.ts";
import type { AuditEvent, NewEvent } from "./audit-event.ts";
import type { EventQuery } from "./audit-log.ts";
import type { Account, MemberQuery, Profile } from "./directory.ts";
import { refusalLog, type TenantEnv } from "./env.ts";
import { createCookieSecret, createKeys, isSealedUnderCurrentKey } from "./keys.ts";
import { Ledger } from "./ledger.ts";
import { actOnMember, type MemberAction } from "./member-actions.ts";
import type { TenantKey } from "./names.ts";
import type { Setup, TenantRecord } from "./record.ts";
import { addKey, type KeyUse, refreshMetadata, removeKey, reseal } from "./upkeep.ts";
import { expiryWarnings } from "./warnings.ts";

export interface TenantState {
  record: TenantRecord;
  draft: Setup | null;
  refreshFailure: string | null;
  lastSignInAt: string | null;
  /** Whether KV has taken the latest revision. */
  published: boolean;
}

export interface MemberFile {
  account: Account;
  profile: Profile;
  /** The names of its Member objects. */
  objects: string[];
}

/**
 * One tenant's master copy, members and audit log. Sign-ins and the admin API call it; a proxied request never does.
 */
export class Tenant extends DurableObject<TenantEnv> {
  readonly #ledger = new Ledger(this.ctx.storage);
  readonly #turns = new Turns();

  async state(): Promise<TenantState | null> {
    const { store, audit, outbox } = this.#ledger;
    await this.#catchUp();
    const record = store.get("record");
    if (!record) return null;
    return {
      record,
      draft: store.get("draft") ?? null,
      refreshFailure: store.get("refreshFailure") ?? null,
      lastSignInAt: audit.list({ type: "sign_in", limit: 1 }, Date.now())[0]?.at ?? null,
      published: outbox.isEmpty,
    };
  }

  /** For the Registry alone, which has checked the set-up against other tenants. */
  async save(key: TenantKey, setup: Setup): Promise<Outcome<TenantRecord>> {
    await this.#catchUp();
    return this.#change(async ({ vault }) => {
      if (this.#ledger.store.get("record")) this.#ledger.replace(setup);
      else this.#ledger.create(key, setup, await createKeys(vault, key));
      // A draft is a copy of what was live, and going live with it now would undo this save.
      this.#ledger.store.set("draft", undefined);
    });
  }

  /** For the Registry alone. */
  remove(): Promise<Outcome<TenantRecord>> {
    return this.#inTurn(async () => {
      const { record } = this.#ledger;
      this.#ledger.remove();
      await this.#send();
      // If this fails, those refusals end with their retention.
      await refusalLog(this.env, record).erase().catch(logFailure);
      return record;
    });
  }

  saveDraft(draft: Setup | null): void {
    if (this.#ledger.store.get("record")) this.#ledger.store.set("draft", draft ?? undefined);
  }

  refreshMetadata(): Promise<Outcome<TenantRecord>> {
    return this.#change((config) => refreshMetadata(this.#ledger, config));
  }

  addKey(use: KeyUse): Promise<Outcome<TenantRecord>> {
    return this.#change((config) => addKey(this.#ledger, config, use));
  }

  removeKey(id: string): Promise<Outcome<TenantRecord>> {
    return this.#change(() => removeKey(this.#ledger, id));
  }

  /** No session survives, so this is also when the secret that seals their cookies can be replaced. */
  revokeAll(reason: string): Promise<Outcome<TenantRecord>> {
    return this.#change(async ({ vault }) => {
      const cookieSecret = await createCookieSecret(vault, this.#ledger.record.key);
      this.#ledger.revokeAll(reason, { cookieSecret });
    });
  }

  /** Gives a verified sign-in its account and its serial number, in one transaction. */
  async admit(
    candidate: Candidate,
    browser: string,
    address?: string,
  ): Promise<Outcome<{ account: Account; newerProfile: Profile | null; serial: number }>> {
    await this.#catchUp();
    const ledger = this.#ledger;
    return outcomeOf(() => {
      const { record } = ledger;
      return ledger.store.transaction(() => {
        const { account, newerProfile, warnings } = admit(ledger.directory, record, candidate, browser);
        const about = { memberId: account.id, nameId: account.nameId };
        const message = `${quote(account.nameId)} signed in until ${iso(candidate.sessionEnd)}.`;
        ledger.note({ type: "sign_in", message, ...about, address });
        ledger.warn(warnings, about);
        return { account, newerProfile, serial: ledger.nextSerial() };
      });
    });
  }

  members(query: MemberQuery): Account[] {
    return this.#ledger.directory.list(query);
  }

  member(by: { id: string } | { handle: string }): MemberFile | null {
    const { directory } = this.#ledger;
    const account = "id" in by ? directory.byId(by.id) : directory.byHandle(by.handle);
    if (!account) return null;
    return { account, profile: directory.profileOf(account), objects: directory.objectsOf(account) };
  }

  transientObjectsIn(browser: string): string[] {
    return this.#ledger.directory.transientObjectsIn(browser);
  }

  actOnMember(id: string, action: MemberAction): Promise<Outcome<string[]>> {
    return outcomeOf(() => actOnMember(this.#ledger, this.env, id, action));
  }

  emailHolders(emails: string[]): { holders: Map<string, string[]>; members: number } {
    const { directory } = this.#ledger;
    return { holders: directory.holdersOf(emails), members: directory.size };
  }

  /** Keeps an event that the edge has already logged. */
  async record(event: NewEvent): Promise<void> {
    const { store, audit } = this.#ledger;
    if (event.type !== "refusal" && !store.get("record")) return;
    audit.add(event, Date.now());
    await store.wakeBy(Date.now() + DAY);
  }

  events(query: EventQuery): AuditEvent[] {
    return this.#ledger.audit.list(query, Date.now());
  }

  countEvents(since: number): number {
    return this.#ledger.audit.count(since);
  }

  /** For a refusal log, when its tenant is deleted. */
  erase(): Promise<void> {
    return this.#ledger.store.destroy();
  }

  override async alarm(): Promise<void> {
    const { store, outbox, revocations, audit } = this.#ledger;
    const delivered = await revocations.deliverBatch(this.env);
    await this.#turns.take(async () => {
      if ((store.get("upkeepAt") ?? 0) <= Date.now()) await this.#upkeep();
      await outbox.flush(this.env.PUBLISHED);
      if (!outbox.isEmpty || !delivered) await store.retryLater();
      else if (!revocations.isEmpty) await store.wakeAt(Date.now() + 1);
      else if (store.get("record") || audit.count(0) > 0) await store.wakeAt(store.get("upkeepAt") ?? Date.now() + DAY);
      else await store.destroy();
    });
  }

  async #upkeep(): Promise<void> {
    const ledger = this.#ledger;
    ledger.audit.dropExpired(Date.now());
    ledger.directory.dropExpired(Date.now());
    const record = ledger.store.get("record");
    if (!record) return;
    ledger.warn(expiryWarnings(record, Date.now()));
    try {
      const config = await configOf(this.env);
      await reseal(ledger, config);
      if (record.idp?.metadataUrl) await refreshMetadata(ledger, config);
      ledger.store.set("upkeepAt", Date.now() + DAY);
    } catch (error) {
      logFailure(error);
      ledger.store.set("upkeepAt", Date.now() + HOUR);
    }
  }

  /** Whenever the tenant is used. The platform drops an alarm that has failed six times, so this sets it again. */
  async #catchUp(): Promise<void> {
    const { store } = this.#ledger;
    const upkeepAt = store.get("upkeepAt");
    if (upkeepAt !== undefined) await store.wakeBy(upkeepAt);
    const { vault, hasPreviousMasterKey } = await configOf(this.env);
    const record = hasPreviousMasterKey && store.get("record");
    if (record && !isSealedUnderCurrentKey(vault, record)) await this.#change((config) => reseal(this.#ledger, config));
  }

  #change(work: (config: Config) => unknown): Promise<Outcome<TenantRecord>> {
    return this.#inTurn(async () => {
      await work(await configOf(this.env));
      await this.#send();
      return this.#ledger.record;
    });
  }

  #inTurn<T>(work: () => Promise<T>): Promise<Outcome<T>> {
    return this.#turns.take(() => outcomeOf(work));
  }

  async #send(): Promise<void> {
    await this.#ledger.store.retrySoon();
    await this.#ledger.outbox.flush(this.env.PUBLISHED);
  }
}

function logFailure(error: unknown): void {
  log({ event: "retry", message: toRefusal(error).message });
}
