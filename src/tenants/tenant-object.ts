import { DurableObject } from "cloudflare:workers";
import { quote } from "../base/diagnosis.ts";
import { type Config, configOf } from "../runtime/config.ts";
import { log } from "../runtime/log.ts";
import { type Outcome, outcomeOf, Refusal, toRefusal } from "../runtime/refusal.ts";
import { Turns } from "../runtime/turns.ts";
import { DAY, HOUR, iso, SECOND } from "../saml/time.ts";
import { admit, type Candidate } from "./admission.ts";
import type { AuditEvent, NewEvent } from "./audit-event.ts";
import type { EventQuery } from "./audit-log.ts";
import type { Account, MemberQuery, Profile } from "./directory.ts";
import { refusalLog, type TenantEnv } from "./env.ts";
import { createKeys, isSealedUnderCurrentKey } from "./keys.ts";
import { Ledger } from "./ledger.ts";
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
  /** The Member objects in which it may have a live session. */
  objects: string[];
}

export type MemberAction = "revoke" | "suspend" | "restore" | "unlink";

const MEMBER_EVENTS: Record<MemberAction, NewEvent> = {
  revoke: { type: "revocation", code: "member", message: "All of the member's sessions were ended." },
  suspend: { type: "revocation", code: "suspended", message: "The member was suspended, and their sessions ended." },
  restore: { type: "member", code: "restored", message: "The member was restored." },
  unlink: { type: "revocation", code: "unlinked", message: "The member was unlinked, and their profile erased." },
};

/** KV takes one write a second for a key. */
const RETRY_DELAY = 2 * SECOND;

/** One tenant's master copy, members and audit log. Sign-ins and the admin API call it; a proxied request never does. */
export class Tenant extends DurableObject<TenantEnv> {
  readonly #ledger = new Ledger(this.ctx.storage);
  readonly #turns = new Turns();

  async state(): Promise<TenantState | null> {
    const { store, audit, outbox } = this.#ledger;
    await this.#resealIfDue();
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
    await this.#resealIfDue();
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

  revokeAll(): Promise<Outcome<TenantRecord>> {
    return this.#change(() => this.#ledger.revokeAll("An operator asked for it."));
  }

  /** Gives a verified sign-in its account and its serial number, in one transaction. */
  async admit(candidate: Candidate, address?: string): Promise<Outcome<{ account: Account; serial: number }>> {
    await this.#resealIfDue();
    const ledger = this.#ledger;
    return outcomeOf(() => {
      const { record } = ledger;
      return ledger.store.transaction(() => {
        const { account, warnings } = admit(ledger.directory, record, candidate, Date.now());
        const about = { memberId: account.id, nameId: account.nameId };
        const message = `${quote(account.nameId)} signed in until ${iso(candidate.sessionEnd)}.`;
        ledger.note({ type: "sign_in", message, ...about, address });
        ledger.warn(warnings, about);
        return { account, serial: ledger.nextSerial() };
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
    return { account, profile: directory.profileOf(account), objects: directory.objectsOf(account, Date.now()) };
  }

  /** Returns the Member objects whose sessions it has ended. If one cannot be reached it throws, and the alarm goes on. */
  actOnMember(id: string, action: MemberAction): Promise<Outcome<string[]>> {
    const ledger = this.#ledger;
    return outcomeOf(async () => {
      const account = ledger.directory.byId(id);
      if (!account) throw new Refusal("not_found", { problem: "This tenant has no such member." });
      const objects = action === "restore" ? [] : ledger.directory.objectsOf(account, Date.now());
      const serial = ledger.store.transaction(() => {
        const through = ledger.nextSerial();
        ledger.revocations.add(objects, through);
        if (action === "unlink") ledger.directory.remove(account);
        else if (action !== "revoke") ledger.directory.setSuspended(account, action === "suspend");
        ledger.note({
          ...MEMBER_EVENTS[action],
          memberId: id,
          nameId: action === "unlink" ? undefined : account.nameId,
        });
        return through;
      });
      await ledger.store.wakeBy(Date.now() + RETRY_DELAY);
      await ledger.revocations.deliver(this.env, objects, serial);
      return objects;
    });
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
      if (!outbox.isEmpty || !delivered) await store.wakeAt(Date.now() + RETRY_DELAY);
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

  async #resealIfDue(): Promise<void> {
    const { vault, hasPreviousMasterKey } = await configOf(this.env);
    const record = hasPreviousMasterKey && this.#ledger.store.get("record");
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

  /** The alarm is set before KV is tried, so a change reaches KV even if this object stops right here. */
  async #send(): Promise<void> {
    await this.#ledger.store.wakeBy(Date.now() + RETRY_DELAY);
    await this.#ledger.outbox.flush(this.env.PUBLISHED);
  }
}

function logFailure(error: unknown): void {
  log({ event: "retry", message: toRefusal(error).message });
}
