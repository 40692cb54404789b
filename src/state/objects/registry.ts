import { DurableObject } from "cloudflare:workers";
import { HOUR, SECOND } from "../../base/time.ts";
import { type Config, configOf, type PlatformEnv } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { client, type Namespace, type Stub } from "../../platform/rpc.ts";
import { OUTBOX_SCHEMA, Outbox, Store } from "../../platform/storage.ts";
import { Mutex } from "../../platform/turns.ts";
import { familyOf, kindOf, type TenantKey } from "../../policy/names.ts";
import type { EnterpriseRef, ResolvedSettings, TenantRecord } from "../../policy/record.ts";
import { type Actor, OPERATOR } from "../audit/log.ts";
import { loadCode } from "../backup/code.ts";
import { BrowserOrigin, ORIGINS_SCHEMA, type UnsharedApp } from "../tenants/browser-origin.ts";
import { CLAIMS_SCHEMA, Claims, UNREAD_SCHEMA, UnreadTenants } from "../tenants/claims.ts";
import { OWN_HOSTS_SCHEMA, OwnHosts, ownHostPatterns } from "../tenants/own-hosts.ts";
import { type HostRecord, hostKvKey, publishedTenant } from "../tenants/published.ts";
import {
  HANDOVERS_SCHEMA,
  type Handover,
  handoversSince,
  type Returning,
  requirePlaceFor,
} from "../tenants/returning.ts";
import { erasedAt, refuseAsLost } from "../tenants/shelf.ts";
import { SHELVES_SCHEMA, Shelves } from "../tenants/shelves.ts";
import type { SettingsWrite, Write } from "../tenants/write.ts";
import type { TenantParts } from "./tenant.ts";
import { enterpriseOf, type TenantState } from "./tenant-settings.ts";

const MIGRATIONS = [
  `${OUTBOX_SCHEMA}${CLAIMS_SCHEMA} CREATE TABLE unsettled (key TEXT PRIMARY KEY, family TEXT NOT NULL);`,
  "CREATE TABLE signed_out (session TEXT PRIMARY KEY, until INTEGER NOT NULL) WITHOUT ROWID;",
  ({ sql, kv }: DurableObjectStorage): void => {
    sql.exec(`${ORIGINS_SCHEMA}${OWN_HOSTS_SCHEMA}${UNREAD_SCHEMA}`);
    kv.put("originsSince", Date.now());
  },
  // A change that an earlier release left unsettled may have been a deletion, which erased its tenant.
  `${SHELVES_SCHEMA}${HANDOVERS_SCHEMA} ALTER TABLE unsettled ADD COLUMN purges INTEGER NOT NULL DEFAULT 1;`,
];

interface Values {
  /** Tenants that were created before this time were never held to the rule of the browser's origin here. */
  originsSince: number;
}

/**
 * Which tenants exist or are shelved, which has each host, and their origins. Every save and deletion passes through here, one at a time.
 *
 * A change spans two objects, so it is first marked unsettled, holding both its old and its new hosts and origins. Settling
 * makes the tables match what the Tenant object really has. The alarm settles whatever a failure left behind.
 */
export class Registry extends DurableObject<PlatformEnv & { TENANT: Namespace<TenantParts> }> {
  readonly #store = new Store<Values>(this.ctx.storage, MIGRATIONS);
  readonly #claims = new Claims(this.#store);
  readonly #browserOrigin = new BrowserOrigin(this.#store);
  readonly #ownHosts = new OwnHosts(this.#store);
  readonly #unread = new UnreadTenants(this.#store, (key) => this.#read(key));
  readonly #shelves = new Shelves(this.#store);
  readonly #outbox = new Outbox(this.#store);
  readonly #mutex = new Mutex();

  list(prefix: string, after: string, limit: number): TenantKey[] {
    return this.#claims.list(prefix, after, limit);
  }

  listShelved(after: string, limit: number): TenantKey[] {
    return this.#shelves.list(after, limit);
  }

  organizationsOf(enterprise: TenantKey, limit: number): TenantKey[] {
    return this.#claims.organizationsOf(enterprise, limit);
  }

  /** Throws unless `restoreTenant` would take this tenant. */
  async checkBackup(returning: Returning): Promise<{ erasedThrough: number }> {
    await this.#checkReturn(await configOf(this.env), returning, OPERATOR);
    return { erasedThrough: this.#shelves.erasedThrough(returning.record.key) };
  }

  /** For each tenant, those that its apps share the browser's origin with, although neither side has agreed to it. */
  async strangersTo(tenants: [TenantKey, UnsharedApp[]][]): Promise<TenantKey[][]> {
    const config = await configOf(this.env);
    await this.#readSome();
    return tenants.map(([key, apps]) => [
      ...new Set(apps.flatMap((app) => this.#browserOrigin.strangersTo(config, key, app))),
    ]);
  }

  /** Whether only the operator may have us fetch from this host. */
  async isOwnHost(hostname: string): Promise<boolean> {
    await this.#readSome();
    this.#unread.requireNone(false);
    return this.#ownHosts.includes(await configOf(this.env), hostname);
  }

  /** The organizations whose own IdP these settings would put out of use. */
  displacedBy(key: TenantKey, resolved: ResolvedSettings): TenantKey[] {
    return this.#claims.displacedBy(key, resolved);
  }

  /** Only a live write takes the lock and claims anything, and only it gives the tenant's state. */
  async writeSettings(key: TenantKey, asked: SettingsWrite): Promise<{ state: TenantState | null; created: boolean }> {
    const { resolved, actor } = asked;
    const completed = (): SettingsWrite => ({
      ...asked,
      erasedThrough: this.#shelves.erasedThrough(key),
      isKnown: this.#knows(key),
    });
    const [config, tenant] = [await configOf(this.env), this.#tenant(key).settings];
    if (asked.target !== "live") {
      await this.#check(config, key, resolved, actor);
      return { state: await tenant.write(key, completed()), created: false };
    }
    return this.#locked(key, familyOf(key, resolved.settings), async () => {
      const [write, created] = [completed(), !this.#claims.has(key)];
      await this.#check(config, key, resolved, actor);
      const handovers = this.#claims.handovers(key, resolved);
      // A write that is going to be refused must change no other tenant.
      if (handovers.length > 0) await tenant.write(key, { ...write, target: "preview" });
      for (const handover of handovers) await this.#handOver(handover, actor);
      await this.#reserve(config, key, resolved, actor);
      const state = await this.#attempt(key, tenant.write(key, write));
      await this.#settle(key, state?.record ?? null);
      return { state, created };
    });
  }

  /** Makes a tenant of the restore whose parts have all reached its object. It may be repeated. */
  restoreTenant(staged: Returning, id: string, actor: Actor): Promise<TenantRecord> {
    const { key, settings } = staged.record;
    return this.#locked(key, familyOf(key, settings), async () => {
      const live = await this.#tenant(key).settings.record();
      if (live?.restored?.id === id) return live;
      return this.#bringBack(staged, actor, (owed) => {
        // Its members cannot be read until it is back, so settling hands them over.
        for (const { from, to } of owed)
          this.#store.write("INSERT OR IGNORE INTO handovers VALUES (?, ?, ?)", key, from, to);
        return this.#tenant(key).restores.finish(id, actor);
      });
    });
  }

  undeleteTenant(key: TenantKey, actor: Actor): Promise<TenantRecord> {
    return this.#locked(key, key, async () => {
      const shelf = await this.#tenant(key).shelf.state();
      if (!shelf) throw await this.#notShelved(key);
      await this.#recoverFamily(key, familyOf(key, shelf.record.settings));
      return this.#bringBack(shelf, actor, async (owed) => {
        // A restore that has not ended has set its members aside.
        if (owed.length > 0) await this.#tenant(key).restores.cancel();
        for (const handover of owed) await this.#handOver(handover, actor);
        return this.#tenant(key).shelf.undelete(actor);
      });
    });
  }

  /** Shelves it, or with `purge` erases it. */
  removeTenant(key: TenantKey, write: Write, purge: boolean): Promise<{ key: TenantKey; revision?: number }> {
    return this.#locked(key, key, async () => {
      const { shelf } = this.#tenant(key);
      this.#claims.checkRemoval(key);
      await this.#unsettle(key, key, purge);
      const record = await this.#attempt(
        key,
        purge ? shelf.purge(key, { ...write, isKnown: this.#knows(key) }) : shelf.shelve(write),
      );
      await this.#settle(key, null);
      return { key, revision: record?.revision };
    });
  }

  /** Sessions of the console and the portal are sealed cookies, so only those that have ended early are stored. */
  signOut(session: string, until: number): void {
    this.#store.write("DELETE FROM signed_out WHERE until <= ?", Date.now());
    this.#store.write("INSERT OR IGNORE INTO signed_out VALUES (?, ?)", session, until);
  }

  hasSignedOut(session: string): boolean {
    return this.#store.read("SELECT 1 FROM signed_out WHERE session = ?", session).length > 0;
  }

  override async alarm(): Promise<void> {
    const progressing = await this.#unread.readBatch();
    const isSwept = await this.#shelves
      .sweep((key, through) => this.#eraseBackups(key, through))
      .then(() => true, logRetry);
    return this.#mutex.run(async () => {
      await Promise.allSettled(this.#unsettled("TRUE").map((key) => this.#recover(key)));
      await this.#outbox.flush(this.env.PUBLISHED);
      const isDone = this.#outbox.isEmpty && this.#unread.isEmpty && this.#unsettled("TRUE").length === 0;
      if (!isDone) await (progressing ? this.#store.wakeAt(Date.now() + 1) : this.#store.retryLater());
      else if (this.#shelves.sweepAt < Infinity)
        await this.#store.wakeAt(Math.max(this.#shelves.sweepAt, Date.now() + (isSwept ? 1 : HOUR)));
    });
  }

  async #eraseBackups(key: TenantKey, through: number): Promise<void> {
    const { keysOfBackups } = await loadCode();
    for (const name of await keysOfBackups(this.env.PUBLISHED, key, through)) await this.env.PUBLISHED.delete(name);
  }

  async #check(config: Config, key: TenantKey, resolved: ResolvedSettings, actor: Actor): Promise<void> {
    this.#claims.check(config, key, resolved, actor);
    // Only the operator chooses origins, and only the operator may hear of other tenants.
    if (actor.type !== "operator") return;
    await this.#unread.readOne(key);
    if (!this.#browserOrigin.isChangedBy(config, key, resolved.settings)) return;
    await this.#readSome();
    this.#unread.requireNone(true);
    this.#browserOrigin.check(config, key, resolved.settings);
  }

  /** Returns the tenant's enterprise as it is now. */
  async #checkReturn(config: Config, returning: Returning, actor: Actor): Promise<EnterpriseRef | undefined> {
    const { record } = returning;
    const present = await enterpriseOf(this.env, record);
    requirePlaceFor(config, returning, present);
    // A tenant from before the rule of the browser's origin comes back as it was, with its warning.
    if (record.createdAt < (this.#store.get("originsSince") ?? 0))
      this.#claims.check(config, record.key, record, actor);
    else await this.#check(config, record.key, record, actor);
    return present;
  }

  async #bringBack(
    returning: Returning,
    actor: Actor,
    revive: (owed: Handover[]) => Promise<TenantRecord>,
  ): Promise<TenantRecord> {
    const { record } = returning;
    const { key } = record;
    const config = await configOf(this.env);
    const enterprise = await this.#checkReturn(config, returning, actor);
    const shelf = await this.#tenant(key).shelf.state();
    // The tables still say how a lost tenant was when it was lost.
    const owed = [
      ...handoversSince(shelf ? [returning, shelf] : [returning], { record, enterprise }),
      ...this.#claims.handovers(key, record),
    ];
    await this.#reserve(config, key, record, actor);
    const live = await this.#attempt(key, revive(owed));
    await this.#settle(key, live);
    return live;
  }

  async #notShelved(key: TenantKey): Promise<Refusal> {
    if (await this.#tenant(key).settings.record()) {
      return new Refusal("conflict", { problem: `The tenant ${key} is not deleted.` });
    }
    return new Refusal("not_found", {
      problem: `There is no shelved tenant ${key}. A deleted one is kept for 30 days, unless it is purged.`,
      fix: `If its object was lost, use "samlgate restore --automatic ${key}".`,
    });
  }

  /** Reads one batch of the tenants that an earlier release stored, and leaves the rest to the alarm. */
  async #readSome(): Promise<void> {
    if (this.#unread.isEmpty) return;
    await this.#store.wakeBy(Date.now() + SECOND);
    await this.#unread.readBatch();
  }

  /** It needs no lock. A change that has settled meanwhile has taken the tenant, and one that has not yet will trim it. */
  async #read(key: TenantKey): Promise<void> {
    const record = await this.#tenant(key).settings.record();
    const patterns = record ? await ownHostPatterns(record.settings) : [];
    this.#store.transaction(() => {
      if (!this.#unread.take(key) || !record) return;
      this.#browserOrigin.reserve(key, record.settings);
      this.#ownHosts.reserve(key, patterns);
    });
  }

  /**
   * Ends the sessions of the organizations that lose their own IdP. It then takes what the settings need, and gives up
   * nothing until the change is settled.
   */
  async #reserve(config: Config, key: TenantKey, resolved: ResolvedSettings, actor: Actor): Promise<void> {
    const change = { kind: "revokeAll", reason: "Its enterprise now has an IdP.", losesIdp: true } as const;
    for (const other of this.#claims.displacedBy(key, resolved))
      await this.#tenant(other).settings.change(change, { actor }).catch(unlessLost);
    this.#ownHosts.reserve(key, await ownHostPatterns(resolved.settings));
    this.#claims.reserve(config, key, resolved);
    this.#browserOrigin.reserve(key, resolved.settings);
    await this.#unsettle(key, familyOf(key, resolved.settings));
  }

  /** Before `to` begins to sign in people whom `from` has signed in until now. */
  async #handOver({ from, to }: Handover, actor: Actor): Promise<void> {
    const [former, next] = [this.#tenant(from).members, this.#tenant(to).members];
    const lost =
      (key: TenantKey) =>
      (error: unknown): never => {
        unlessLost(error);
        throw refuseAsLost("conflict", key);
      };
    await next.addSuspensions(await former.suspensions().catch(lost(from)), from, actor).catch(lost(to));
    if (kindOf(to) !== "orgs") return;
    // The organization's own tokens were paused meanwhile, and those of whoever has left since must not wake.
    const leavers = await former.banned(await next.tokenHolders().catch(lost(to)));
    if (leavers.length > 0) await next.revokeEach(leavers, actor);
  }

  /** The rules between an enterprise and its organizations can be checked only once that family is settled. */
  #locked<T>(key: TenantKey, family: string, work: () => Promise<T>): Promise<T> {
    return this.#mutex.run(async () => {
      await this.#recoverFamily(key, family);
      return work();
    });
  }

  async #recoverFamily(key: TenantKey, family: string): Promise<void> {
    for (const other of this.#unsettled("key = ? OR family = ?", key, family)) await this.#recover(other);
  }

  /** A change that the Tenant object refuses gives back its hosts at once. */
  async #attempt<T>(key: TenantKey, change: Promise<T>): Promise<T> {
    try {
      return await change;
    } catch (error) {
      if (error instanceof Refusal) await this.#recover(key);
      throw error;
    }
  }

  #knows(key: TenantKey): boolean {
    return this.#claims.has(key) || this.#shelves.has(key);
  }

  #tenant(key: TenantKey): Stub<TenantParts> {
    return client(this.env.TENANT, key);
  }

  #unsettled(condition: string, ...bindings: string[]): TenantKey[] {
    return this.#store
      .read<{ key: TenantKey }>(`SELECT key FROM unsettled WHERE ${condition}`, ...bindings)
      .map(({ key }) => key);
  }

  async #unsettle(key: TenantKey, family: string, purges = false): Promise<void> {
    this.#store.write("INSERT OR REPLACE INTO unsettled VALUES (?, ?, ?)", key, family, Number(purges));
    await this.#store.retrySoon();
  }

  async #recover(key: TenantKey): Promise<void> {
    const tenant = this.#tenant(key);
    const record = await tenant.settings.record();
    // A lost tenant's object is empty whether or not the purge has reached it.
    if (!record && this.#isBeingPurged(key) && !(await tenant.shelf.state()))
      await tenant.shelf.purge(key, { actor: OPERATOR }).catch(unlessLost);
    await this.#settle(key, record);
  }

  #isBeingPurged(key: TenantKey): boolean {
    return this.#unsettled("key = ? AND purges", key).length > 0;
  }

  async #settle(key: TenantKey, record: TenantRecord | null): Promise<void> {
    const config = await configOf(this.env);
    const shelf = record ? null : await this.#tenant(key).shelf.state();
    const isLost = !record && !shelf && !this.#isBeingPurged(key);
    // A lost tenant keeps its name and its hosts for its restore, and KV still says which those are.
    const held = isLost && this.#claims.has(key) ? await publishedTenant(this.env, key) : record;
    const patterns = held ? await ownHostPatterns(held.settings) : [];
    for (const handover of record ? this.#store.read<Handover>("SELECT * FROM handovers WHERE key = ?", key) : []) {
      // If the other of the two is lost or gone, it is handed over when that one comes back.
      await this.#handOver(handover, OPERATOR).catch(
        (error) => toRefusal(error).code === "conflict" || Promise.reject(error),
      );
    }
    this.#store.transaction(() => {
      this.#store.write("DELETE FROM handovers WHERE key = ?", key);
      this.#store.write("DELETE FROM unsettled WHERE key = ?", key);
      if (!isLost) this.#shelves.set(key, record ? undefined : shelf ? erasedAt(shelf) : Date.now());
      else if (!held && this.#claims.has(key)) return;
      const { gained, lost } = this.#claims.match(config, key, held);
      this.#browserOrigin.match(key, held?.settings);
      this.#ownHosts.match(key, patterns);
      this.#unread.take(key);
      const entry: HostRecord | null = held && { v: 1, tenant: key, revision: held.revision };
      for (const host of lost) this.#outbox.add(hostKvKey(host), null);
      for (const host of gained) this.#outbox.add(hostKvKey(host), entry);
    });
    await this.#store.retrySoon();
    await this.#outbox.flush(this.env.PUBLISHED);
  }
}

/** For a call to a tenant that the Registry has, and whose object may be empty. */
function unlessLost(error: unknown): void {
  if (toRefusal(error).code !== "not_found") throw error;
}
