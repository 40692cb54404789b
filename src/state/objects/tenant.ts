import { DurableObject } from "cloudflare:workers";
import { DAY } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { type Outcome, outcomeOf } from "../../platform/refusal.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { CountedType, DailyCount } from "../audit/daily-counts.ts";
import type { Actor, AuditEvent, NewEvent } from "../audit/event.ts";
import type { EventQuery } from "../audit/log.ts";
import type { LaterPart, Trailer } from "../backup/format.ts";
import type { Position, SnapshotPage } from "../backup/snapshot.ts";
import type { RestorePlan } from "../backup/staging.ts";
import type { ClientSession, EndedSessions } from "../clients/sessions.ts";
import type { Admission } from "../directory/admission.ts";
import { type Consequences, consequencesOf } from "../directory/consequences.ts";
import type { MemberQuery } from "../directory/directory.ts";
import type { Member } from "../directory/member.ts";
import type { VerifiedSignIn } from "../directory/sign-in.ts";
import type { ScimRequest, SentReply } from "../scim/request.ts";
import type { MemberEnv } from "../sessions/lookup.ts";
import { type Draft, OPERATORS_DRAFT } from "../tenants/drafts.ts";
import { refusalLogName, type TenantKey } from "../tenants/names.ts";
import type { OwnHostsEnv } from "../tenants/own-hosts.ts";
import type { Setup, TenantRecord } from "../tenants/record.ts";
import { requireIssuedSinceRestore } from "../tenants/restored.ts";
import type { Save, Write } from "../tenants/write.ts";
import type { GrantRequest, GrantSecrets, Presentation, Refresh } from "../tokens/grants.ts";
import type { SetupLink } from "../tokens/setup-links.ts";
import type { IssuedToken, Token, TokenQuery, TokenRef, TokenRequest, TokenVerdict } from "../tokens/token.ts";
import { TenantAlarm } from "./tenant-alarm.ts";
import { TenantArchive } from "./tenant-archive.ts";
import type { BegunBackup } from "./tenant-backups.ts";
import { type Change, type Changed, type DraftWrite, TenantChanges } from "./tenant-changes.ts";
import { addClientSession, endClientSessions, endLapsedClientSessions } from "./tenant-clients.ts";
import { type Admitted, type MemberAction, type MemberDetails, TenantMembers } from "./tenant-members.ts";
import type { RestoreEnv } from "./tenant-restores.ts";
import { TenantScim } from "./tenant-scim.ts";
import { TenantStorage } from "./tenant-storage.ts";

export interface TenantState {
  record: TenantRecord;
  draft: Setup | null;
  refreshFailure: string | null;
  lastSignInAt: string | null;
  tokenWarnings: Warning[];
  /** The moment that the last saved backup shows. */
  lastBackupAt?: number;
  memberWarnings: Warning[];
  /** Whether KV has taken the latest revision. */
  published: boolean;
}

/**
 * One tenant's master copy, members, tokens and audit log. A proxied request calls it only to check a token.
 */
export class Tenant extends DurableObject<RestoreEnv & MemberEnv & OwnHostsEnv> {
  readonly #storage = new TenantStorage(this.ctx.storage);
  readonly #changes = new TenantChanges(this.#storage, () => this.env);
  readonly #alarm = new TenantAlarm(this.#storage, this.#changes, () => this.env);
  readonly #members = new TenantMembers(this.#storage, () => this.env);
  readonly #scim = new TenantScim(this.#storage, () => this.env);
  readonly #archive = new TenantArchive(this.#storage, this.ctx.storage, this.#changes, () => this.env);

  async state(): Promise<TenantState | null> {
    const { store, audit, master } = this.#storage;
    await this.#alarm.catchUp();
    const record = store.get("record");
    if (!record) return null;
    return {
      record,
      draft: master.drafts.get(OPERATORS_DRAFT)?.setup ?? null,
      refreshFailure: store.get("refreshFailure") ?? null,
      lastSignInAt: audit.list({ type: "sign_in", limit: 1 }, Date.now())[0]?.at ?? null,
      tokenWarnings: this.#storage.tokens.warnings(Date.now()),
      lastBackupAt: store.get("lastBackup")?.takenAt,
      memberWarnings: this.#members.warnings(record),
      published: master.outbox.isEmpty,
    };
  }

  /** Whether `saveSetup` would take this set-up, given the tenant's members. */
  check(setup: Setup): Promise<Outcome<void>> {
    return outcomeOf(() => this.#storage.check(setup));
  }

  /** For the Registry alone, which has checked the set-up against other tenants. */
  async saveSetup(key: TenantKey, setup: Setup, save: Save): Changed {
    await this.#archive.giveWay();
    await this.#alarm.catchUp();
    return this.#changes.save(key, setup, save);
  }

  /** For the Registry alone. */
  async removeIf(write: Write): Changed {
    await this.#changes.followAddress();
    const removed = await this.#changes.remove(write);
    // If this fails, those refusals end with their retention.
    if ("value" in removed) await this.env.TENANT.getByName(refusalLogName(removed.value)).erase().catch(logRetry);
    return removed;
  }

  change(change: Change, write: Write): Changed {
    return this.#changes.apply(change, write);
  }

  refreshForUnknownSigner(): Promise<TenantRecord | null> {
    return this.#changes.refreshForUnknownSigner();
  }

  draft(owner: string): Draft | null {
    return this.#storage.master.drafts.get(owner);
  }

  putDraft(owner: string, setup: Setup, read: DraftWrite): Promise<Outcome<void>> {
    return this.#changes.putDraft(owner, setup, read);
  }

  async admit(signIn: VerifiedSignIn, browser: string, address?: string): Promise<Outcome<Admitted>> {
    await this.#alarm.catchUp();
    return outcomeOf(() => {
      requireIssuedSinceRestore(this.#storage.master.record, signIn.issuedAt);
      return this.#members.admit(signIn, browser, address);
    });
  }

  tryAdmit(record: TenantRecord, signIn: VerifiedSignIn): Promise<Outcome<Admission>> {
    return outcomeOf(() => this.#members.tryAdmit(record, signIn));
  }

  consequences(setup: Setup): Promise<Consequences> {
    const { store, master, directory } = this.#storage;
    return consequencesOf(store, directory, master.record, setup);
  }

  newlyRefused(setup: Setup): string[] {
    return this.#members.newlyRefused(setup);
  }

  members(query: MemberQuery): Promise<Member[]> {
    return this.#storage.directory.search(query);
  }

  member(by: { id: string } | { handle: string }): MemberDetails | null {
    return this.#members.details(by);
  }

  membersById(ids: string[]): Member[] {
    return ids.flatMap((id) => this.#storage.directory.byId(id) ?? []);
  }

  objectsNamed(issuer: string, nameId: string): string[] {
    return this.#storage.directory.identities.objectsNamed(issuer, nameId);
  }

  transientObjectsIn(browser: string): string[] {
    return this.#storage.directory.identities.transientObjectsIn(browser);
  }

  actOnMember(id: string, action: MemberAction, actor: Actor): Promise<Outcome<string[]>> {
    return outcomeOf(() => this.#members.act(id, action, actor));
  }

  mergeMembers(id: string, into: string, actor: Actor): Promise<Outcome<string[]>> {
    return outcomeOf(() => this.#members.merge(id, into, actor));
  }

  /** The holders of these addresses, and if `withShared` of every address that members share. */
  async emailHolders(
    emails: string[],
    withShared: boolean,
  ): Promise<{ holders: Map<string, string[]>; members: number }> {
    const { directory } = this.#storage;
    const holders = await directory.emails.holdersOf(withShared ? [...emails, ...directory.emails.shared] : emails);
    return { holders, members: directory.size };
  }

  createToken(request: TokenRequest, actor: Actor): Promise<Outcome<IssuedToken>> {
    return outcomeOf(() => {
      this.#storage.requireLive(actor);
      return this.#storage.tokens.create(request, actor);
    });
  }

  tokens(query: TokenQuery): Token[] {
    return this.#storage.tokens.list(query);
  }

  /** Those of these apps that a token names. */
  appsWithTokens(among: string[]): Promise<string[]> {
    return this.#storage.tokens.appsInUse(among);
  }

  checkToken(ref: TokenRef): TokenVerdict {
    return this.#storage.tokens.check(ref);
  }

  revokeToken(id: string, actor: Actor, only?: Pick<TokenQuery, "kind" | "memberId">): Promise<Outcome<void>> {
    return outcomeOf(() => {
      this.#storage.requireLive(actor);
      this.#storage.tokens.revoke(id, actor, only);
    });
  }

  issueGrant(request: GrantRequest): Promise<Outcome<GrantSecrets>> {
    return outcomeOf(() => this.#storage.grants.create(request));
  }

  renewGrant(presented: Refresh): Promise<Outcome<GrantSecrets>> {
    return outcomeOf(() => this.#storage.grants.refresh(presented));
  }

  endGrant(presented: Presentation): Promise<Outcome<void>> {
    return outcomeOf(() => this.#storage.grants.giveUp(presented));
  }

  revokeReplayedGrant(id: string): void {
    this.#storage.grants.revokeReplayed(id);
  }

  scim(request: ScimRequest): Promise<SentReply> {
    return this.#scim.serve(request);
  }

  scimStatus(): ReturnType<TenantScim["status"]> {
    return this.#scim.status();
  }

  scimGroups(after: number, limit: number): ReturnType<TenantScim["groups"]> {
    return this.#scim.groups(after, limit);
  }

  scimGroup(id: string, after: number, limit: number): ReturnType<TenantScim["group"]> {
    return this.#scim.group(id, after, limit);
  }

  addClientSession(use: ClientSession): Promise<Outcome<void>> {
    return outcomeOf(() => addClientSession(this.#storage, use));
  }

  endClientSessions(ended: EndedSessions): Promise<void> {
    return endClientSessions(this.#storage, ended);
  }

  endLapsedClientSessions(session: Pick<ClientSession, "sid" | "memberId">): Promise<void> {
    return endLapsedClientSessions(this.#storage, this.env, session);
  }

  createSetupLink(days: number, actor: Actor): Promise<Outcome<{ link: SetupLink; secret: string }>> {
    return outcomeOf(() => this.#storage.setupLinks.create(days, actor));
  }

  setupLinks(): SetupLink[] {
    return this.#storage.setupLinks.list();
  }

  findSetupLink(hash: string): SetupLink | null {
    return this.#storage.setupLinks.byHash(hash);
  }

  endSetupLink(id: string, how: "finished" | "revoked", actor: Actor): Promise<Outcome<void>> {
    return outcomeOf(() => this.#storage.setupLinks.end(id, how, actor));
  }

  /** Keeps an event that the edge will log. Returns its ID, unless it was not kept. */
  async record(event: NewEvent): Promise<number | undefined> {
    const { store, audit } = this.#storage;
    if (event.type !== "refusal" && !store.get("record")) return;
    // Every isolate reports what it sees, and the log keeps a warning once a day.
    if (event.type === "warning" && audit.hasWarned(event.code ?? "", event.message, Date.now())) return;
    const id = audit.add(event, Date.now());
    await (this.#storage.hasPendingWork ? store.keepRetrying() : store.wakeBy(Date.now() + DAY));
    return id;
  }

  events(query: EventQuery): Promise<AuditEvent[]> {
    return this.#storage.audit.search(query, Date.now());
  }

  dailyCounts(type: CountedType): DailyCount[] {
    return this.#storage.audit.daily.list(type, Date.now());
  }

  countEvents(since: number): number {
    return this.#storage.audit.count(since);
  }

  /** For a refusal log, when its tenant is deleted. */
  erase(): Promise<void> {
    return this.#storage.store.destroy();
  }

  /** For a refusal log, when its tenant is restored. */
  async restoreRefusals(events: AuditEvent[]): Promise<void> {
    const { store, audit } = this.#storage;
    store.transaction(() => audit.addEarlier(events));
    await store.wakeBy(Date.now() + DAY);
  }

  beginBackup(): Promise<Outcome<BegunBackup>> {
    return this.#archive.backUp((backups) => backups.begin());
  }

  readBackup(id: string, from: Position): Promise<Outcome<SnapshotPage | null>> {
    return this.#archive.backUp((backups) => backups.read(id, from));
  }

  finishBackup(id: string, actor: Actor): Promise<Outcome<void>> {
    return this.#archive.backUp((backups) => backups.finish(id, actor));
  }

  cancelBackup(id: string): void {
    this.#storage.snapshots.drop(id);
  }

  beginRestore(plan: RestorePlan): Promise<Outcome<string>> {
    return this.#archive.restore((restores) => restores.begin(plan));
  }

  addToRestore(id: string, part: LaterPart): Changed {
    return this.#archive.restore((restores) => restores.add(id, part));
  }

  /** For the Registry alone. */
  finishRestore(id: string, trailer: Trailer, actor: Actor): Changed {
    return this.#archive.restore((restores) => restores.finish(id, trailer, actor));
  }

  cancelRestore(id: string): Promise<Outcome<void>> {
    return this.#archive.restore((restores) => restores.cancel(id));
  }

  override alarm(): Promise<void> {
    return this.#archive.alarm(() => this.#alarm.run());
  }
}
