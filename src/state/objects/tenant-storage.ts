/** All that a Tenant object stores, and the changes that span its parts. No method here waits on the network. */

import { randomHex } from "../../base/bytes.ts";
import { readableTime } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { OUTBOX_SCHEMA, Store } from "../../platform/storage.ts";
import { endsAllSessions } from "../../policy/diff.ts";
import type { TenantKey } from "../../policy/names.ts";
import {
  clientOf,
  type EnterpriseRef,
  type ResolvedSettings,
  type Settings,
  type TenantRecord,
} from "../../policy/record.ts";
import { ACTORS_SCHEMA, type Actor, AUDIT_SCHEMA, AuditLog, addDailyCounts } from "../audit/log.ts";
import { OpenSnapshots } from "../backup/open-snapshots.ts";
import { FORMER_CLIENTS_SCHEMA, FormerClients } from "../clients/former-clients.ts";
import { LOGOUT_QUEUE_SCHEMA, LogoutQueue } from "../clients/logout-queue.ts";
import type { Recipient } from "../clients/recipient.ts";
import { CLIENT_REVIEWS_SCHEMA, CLIENT_SESSIONS_SCHEMA, ClientReviews, ClientSessions } from "../clients/sessions.ts";
import { GRANTS_SCHEMA, Grants } from "../credentials/grants.ts";
import { TOKENS_SCHEMA, TokenStore } from "../credentials/store.ts";
import { addBans } from "../directory/bans-migration.ts";
import { requireFit, requireUsernamesFit } from "../directory/consequences.ts";
import { Directory } from "../directory/directory.ts";
import { FORMER_GROUP_NAMES_SCHEMA, WITHDRAWN_GROUPS_SCHEMA } from "../directory/groups.ts";
import { type Effects, EVENT_TYPES, type Settling } from "../directory/matching.ts";
import { addIdentities, DIRECTORY_SCHEMA, GUESTS_SCHEMA, SCIM_SCHEMA, STABLE_IDS_SCHEMA } from "../directory/schema.ts";
import { beginsToRequireProvisioning, groupKeyOf, UNPROVISIONED } from "../directory/scim-access.ts";
import { idsChanging } from "../directory/warnings.ts";
import { SyncLog } from "../scim/request.ts";
import { DELIVERIES_SCHEMA, Deliveries, REVOCATIONS_SCHEMA } from "../sessions/deliveries.ts";
import { MasterCopy, type MasterValues } from "../tenants/master-copy.ts";
import { readRecord } from "../tenants/old-formats.ts";
import { unheeded } from "../tenants/restored.ts";
import { erasedAt, type Shelf } from "../tenants/shelf.ts";
import { DRAFTS_SCHEMA } from "../tenants/write.ts";
import {
  completeRecord,
  convertWholeDraft,
  MOVE_GROUPS,
  MOVE_SETUP_LINKS,
  SETUP_LINKS_SCHEMA,
  upgradeStoredSettings,
} from "./migrations.ts";

const MIGRATIONS = [
  OUTBOX_SCHEMA + AUDIT_SCHEMA + DIRECTORY_SCHEMA + REVOCATIONS_SCHEMA,
  addIdentities,
  DELIVERIES_SCHEMA,
  TOKENS_SCHEMA,
  DRAFTS_SCHEMA + ACTORS_SCHEMA,
  SCIM_SCHEMA,
  SETUP_LINKS_SCHEMA,
  GRANTS_SCHEMA,
  addDailyCounts,
  CLIENT_SESSIONS_SCHEMA + LOGOUT_QUEUE_SCHEMA,
  STABLE_IDS_SCHEMA,
  upgradeStoredSettings,
  WITHDRAWN_GROUPS_SCHEMA + CLIENT_REVIEWS_SCHEMA + FORMER_CLIENTS_SCHEMA,
  FORMER_GROUP_NAMES_SCHEMA,
  MOVE_GROUPS,
  convertWholeDraft,
  completeRecord,
  MOVE_SETUP_LINKS,
  addBans,
  GUESTS_SCHEMA,
];

export class TenantStorage {
  readonly store: Store<MasterValues>;
  readonly audit: AuditLog;
  readonly master: MasterCopy;
  readonly logouts: LogoutQueue;
  readonly clientSessions: ClientSessions;
  readonly clientReviews: ClientReviews;
  readonly formerClients: FormerClients;
  readonly directory: Directory;
  readonly scimLog: SyncLog;
  readonly deliveries: Deliveries;
  readonly tokens: TokenStore;
  readonly grants: Grants;
  readonly snapshots: OpenSnapshots;

  constructor(storage: DurableObjectStorage) {
    this.snapshots = new OpenSnapshots(storage, MIGRATIONS.length);
    this.store = new Store<MasterValues>(storage, MIGRATIONS, {
      keeps: "record",
      // A shelved tenant has taken its last backup.
      onChange: () => this.store.get("record") && this.master.backups.noteChange(),
    });
    // An automatic backup has neither the audit log nor the queues, so a change to those alone calls for none.
    const { unwatched } = this.store;
    this.audit = new AuditLog(unwatched);
    this.master = new MasterCopy(this.store, this.audit);
    const settings = (): Settings | undefined => this.store.get("record")?.settings;
    this.logouts = new LogoutQueue(unwatched);
    this.clientSessions = new ClientSessions(this.store, this.logouts, settings);
    this.clientReviews = new ClientReviews(this.store, this.clientSessions);
    this.formerClients = new FormerClients(this.master, this.logouts, this.clientSessions);
    this.scimLog = new SyncLog(this.store);
    this.directory = new Directory(this.store, () => this.store.get("record") ?? this.master.held, {
      beforeRemoval: (memberId) => this.clientSessions.endMember(memberId),
      afterLoss: (number) => this.clientReviews.addMember(number),
    });
    this.deliveries = new Deliveries(unwatched, this.directory, this.clientSessions);
    this.tokens = new TokenStore(this.master, this.directory);
    this.grants = new Grants(this.master, this.tokens);
  }

  /** Undefined once its time is up, even if the alarm has yet to erase it. */
  get shelf(): Shelf | undefined {
    const shelf = this.store.get("shelf");
    return shelf && Date.now() < erasedAt(shelf) ? shelf : undefined;
  }

  get backupDueAt(): number {
    const hasTenant = this.store.get("record") ?? (!this.store.isStaged && this.shelf);
    return hasTenant ? this.master.backups.dueAt : Infinity;
  }

  /** Whether the alarm has something to do now. */
  get hasPendingWork(): boolean {
    return !this.master.outbox.isEmpty || !this.deliveries.isEmpty || this.hasNewsForClients;
  }

  get hasNewsForClients(): boolean {
    return !this.clientReviews.isEmpty || this.logouts.dueAt <= Date.now();
  }

  /** Refuses settings that do not fit the members who exist, or whose writer's credential has ended. */
  check(resolved: ResolvedSettings, actor: Actor): void {
    this.tokens.requireLive(actor);
    requireUsernamesFit(this.store, this.master.record.settings, resolved.settings);
    requireFit(this.directory, this.master.record, resolved);
  }

  /** The IDs of the members who made this many of the latest sign-ins. */
  latestToSignIn(limit: number): string[] {
    const events = this.audit.list({ type: "sign_in", limit }, Date.now());
    return [...new Set(events.flatMap(({ memberId }) => memberId ?? []))];
  }

  dropOrphanedDrafts(): void {
    this.master.drafts.discardUnless((owner) => this.tokens.isLive(owner));
  }

  /** `leaving` are the clients that `clientsLeaving` finds for these settings. */
  replace(resolved: ResolvedSettings, actor: Actor, leaving: Recipient[]): TenantRecord {
    this.check(resolved, actor);
    return this.store.transaction(() => {
      this.formerClients.add(leaving);
      this.clientReviews.addFor(this.master.record.settings, resolved.settings);
      if (endsAllSessions(this.master.record, resolved))
        this.revokeAll("The IdP, the enterprise or our entity ID changed.", actor);
      const { idp } = this.master.record;
      if (idp && idp.entityId !== resolved.idp?.entityId) this.tokens.revokeWithIdp(actor);
      for (const { id } of this.master.record.settings.oidc?.clients ?? []) {
        if (clientOf(resolved.settings, id)) continue;
        this.tokens.revokeWith("client", id, actor);
        this.clientSessions.forgetClient(id);
      }
      this.directory.predecessors.remember(resolved);
      this.#queueScimChanges(this.master.record, resolved);
      return this.master.replace(resolved, actor);
    });
  }

  /** For one transaction. */
  settling(actor: Actor): Settling {
    const { directory, master, deliveries } = this;
    const [objects, revoked] = [[] as string[], new Set<string>()];
    const queue = (some: string[], endsSessions: boolean, serial = master.nextSerial()): void => {
      deliveries.add(some, { serial, endsSessions });
      objects.push(...some);
    };
    const effects: Effects = {
      objects,
      revoked,
      // It also ends a session that is still being opened.
      revoke: (member) => {
        const serial = master.nextSerial();
        revoked.add(member.id);
        this.tokens.revokeWith("member", member.id, actor);
        directory.setRevoked(member, serial);
        this.clientSessions.endMember(member.id);
        queue(directory.identities.objectsOf(member), true, serial);
      },
      endSessionsIn: (some) => some.length > 0 && queue(some, true),
      update: (member) => {
        const live = directory.identities.liveObjectsOf(member);
        if (live.length > 0) queue(live, false);
      },
      note: (member, code, message) => {
        const about = { memberId: member?.id, nameId: member?.nameId || undefined };
        master.note({ type: EVENT_TYPES[code], code, message, actor, ...about });
      },
    };
    const record = master.liveOrShelved;
    return { directory, effects, record, issuer: record.idp?.entityId ?? "" };
  }

  /** A transaction in which people are matched. If it is refused because IDs are changing, that much is remembered. */
  matching<T>(work: () => T): T {
    try {
      return this.store.transaction(work);
    } catch (error) {
      if (error instanceof Refusal && error.code === "ids_changing") {
        this.directory.idChanges.add(error.memberId as string, true);
        this.master.warn(idsChanging(this.directory));
      }
      throw error;
    }
  }

  /** The record tells every edge at once. The queue then ends each session in its own object too. */
  revokeAll(reason: string, actor: Actor, change: Partial<TenantRecord> = {}): TenantRecord {
    this.tokens.requireLive(actor);
    return this.store.transaction(() => {
      const revokedThrough = this.master.nextSerial();
      this.deliveries.addMany({ serial: revokedThrough, endsSessions: true });
      this.clientSessions.endMany();
      return this.master.update(
        { ...change, revokedThrough },
        { type: "revocation", code: "tenant", actor, message: `All sessions were ended. ${reason}` },
      );
    });
  }

  /** Ends every session, ours and those at the clients that are `leaving`, and keeps all else. */
  shelve(leaving: Recipient[], enterprise: EnterpriseRef | undefined, actor: Actor): void {
    this.store.transaction(() => {
      this.#endService(leaving);
      this.master.shelve(enterprise, actor);
    });
  }

  undelete({ record, deletedAt }: Shelf, actor: Actor): TenantRecord {
    const message = `The tenant, which was deleted on ${readableTime(deletedAt)}, was undeleted.`;
    const event = { type: "settings", code: "undeleted", actor, message } as const;
    // What is still to be repeated from an earlier absence stays in the warning.
    const earlier = unheeded(record, deletedAt);
    const restored = {
      id: randomHex(8),
      at: Date.now(),
      backup: earlier?.backup,
      deletedAt: earlier?.deletedAt ?? deletedAt,
    };
    return this.store.transaction(() => this.master.bringBack(readRecord(record), restored, event));
  }

  /** Leaves only what must still be told to KV, to Member objects and to clients. `backups` are keys in KV. */
  purge(key: TenantKey, leaving: Recipient[], backups: string[]): void {
    this.store.transaction(() => {
      if (this.store.get("record")) this.#endService(leaving);
      this.snapshots.clear();
      this.tokens.clear();
      this.directory.clear();
      this.audit.clear();
      this.master.erase(key);
      for (const name of backups) this.master.outbox.add(name, null);
    });
  }

  #endService(leaving: Recipient[]): void {
    const { record } = this.master;
    this.snapshots.clear();
    this.deliveries.addMany({ serial: this.master.nextSerial(), endsSessions: true });
    this.formerClients.add(leaving);
    this.formerClients.keepKeyOf(record);
    for (const { id } of record.settings.oidc?.clients ?? []) this.logouts.forgetClient(id);
    this.clientReviews.clear();
  }

  #queueScimChanges(before: ResolvedSettings, after: ResolvedSettings): void {
    if (beginsToRequireProvisioning(before, after)) {
      this.deliveries.addMany({ serial: this.master.nextSerial(), endsSessions: true }, [UNPROVISIONED]);
      this.clientSessions.endMany(UNPROVISIONED);
    }
    if (groupKeyOf(before.settings) !== groupKeyOf(after.settings)) {
      this.deliveries.addMany({ serial: this.master.nextSerial(), endsSessions: false });
    }
  }
}
