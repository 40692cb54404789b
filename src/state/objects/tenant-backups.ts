/** Backing up a Tenant object, and restoring one. A backup's call waits only for its code, so it sees one state of the object. */
import { randomHex } from "../../base/bytes.ts";
import { HOUR, readableTime } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { client } from "../../platform/rpc.ts";
import { Mutex } from "../../platform/turns.ts";
import { refusalLogName } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { Actor } from "../audit/log.ts";
import type { LaterPart, Trailer } from "../backup/format.ts";
import type { OpenSnapshot } from "../backup/open-snapshots.ts";
import type { Position, SnapshotPage } from "../backup/snapshot.ts";
import type { RestorePlan, Staging } from "../backup/staging.ts";
import type { MasterValues } from "../tenants/master-copy.ts";
import type { TenantEnv, TenantSettings } from "./tenant-settings.ts";
import type { TenantStorage } from "./tenant-storage.ts";

interface BegunBackup extends OpenSnapshot {
  values: Pick<MasterValues, "record">;
}

/** It is loaded on first use, so that a sign-in never evaluates it. */
const loadReader = async () => ({
  ...(await import("../backup/snapshot.ts")),
  ...(await import("../backup/contents.ts")),
});

export class TenantBackups {
  readonly #storage: TenantStorage;
  readonly #sql: SqlStorage;

  constructor(storage: TenantStorage, sql: SqlStorage) {
    this.#storage = storage;
    this.#sql = sql;
  }

  async begin(): Promise<BegunBackup> {
    const { Snapshot, KEPT_VALUES } = await loadReader();
    const { store, master, snapshots } = this.#storage;
    const values = { ...Object.fromEntries(KEPT_VALUES.map((name) => [name, store.get(name)])), record: master.record };
    const snapshot = { id: randomHex(8), takenAt: Date.now(), schema: store.latestVersion };
    store.transaction(() => {
      snapshots.add(snapshot);
      new Snapshot(this.#sql, snapshot.id).begin();
    });
    return { ...snapshot, values };
  }

  async read(id: string, from: Position): Promise<SnapshotPage | null> {
    const { Snapshot } = await loadReader();
    return new Snapshot(this.#sql, this.#open(id).id).read(from);
  }

  /** For when its reader has all of it safe. It may be repeated. */
  finish(id: string, actor: Actor): void {
    const { store, master, snapshots } = this.#storage;
    const last = store.get("lastBackup");
    if (last?.id === id) return;
    const { takenAt } = this.#open(id);
    store.transaction(() => {
      snapshots.drop(id);
      if (takenAt >= (last?.takenAt ?? 0)) store.set("lastBackup", { id, takenAt });
      const message = `The backup ${id} was saved, which shows the tenant as of ${readableTime(takenAt)}.`;
      master.note({ type: "backup", code: "saved", actor, message });
    });
  }

  cancel(id: string): void {
    this.#storage.snapshots.drop(id);
  }

  #open(id: string): OpenSnapshot {
    const snapshot = this.#storage.snapshots.find(id);
    if (snapshot) return snapshot;
    throw new Refusal("conflict", {
      problem:
        "This backup is over: it is six hours old, three more have begun, or the tenant was deleted or upgraded.",
      fix: "Begin another.",
    });
  }
}

// Restoring a backup into a Tenant object that has no tenant. It runs one step at a time.

const MAX_IDLE = HOUR;
/** The deletion's logout tokens. Some are about people who joined after the backup, whom nothing else will sign out. */
const OWED_TO_CLIENTS = ["former_clients", "client_logouts"];

/** It is loaded on first use, so that a sign-in never evaluates it. */
const loadCode = async () => ({
  ...(await import("../backup/format.ts")),
  ...(await import("../backup/staging.ts")),
});
type Code = Awaited<ReturnType<typeof loadCode>>;

export class TenantRestores {
  readonly #storage: TenantStorage;
  readonly #durable: DurableObjectStorage;
  readonly #settings: TenantSettings;
  readonly #env: () => TenantEnv;
  /** The alarm erases an object that has no tenant, so no step of a restore may overlap it. */
  readonly #mutex = new Mutex();

  constructor(storage: TenantStorage, durable: DurableObjectStorage, settings: TenantSettings, env: () => TenantEnv) {
    this.#storage = storage;
    this.#durable = durable;
    this.#settings = settings;
    this.#env = env;
  }

  /** Takes the place of any restore that has not ended. Returns its ID. */
  begin(plan: RestorePlan): Promise<string> {
    return this.#step(async (staging, { tooNew }) => {
      const { store, master } = this.#storage;
      if (store.get("record")) throw new Refusal("conflict", { problem: "The tenant has just been created." });
      if (plan.schema > store.latestVersion) throw tooNew(`Its tables are of version ${plan.schema}`);
      // Of what a deletion leaves, KV and its clients must still be told. The sessions that it has yet to erase can never open again.
      await master.outbox.flush(this.#env().PUBLISHED);
      if (!master.outbox.isEmpty) throw new Refusal("unavailable", { problem: "KV has not taken the deletion yet." });
      const serial = Math.max(plan.values.serial, store.get("serial") ?? 0);
      const id = randomHex(8);
      store.stage(plan.schema, OWED_TO_CLIENTS, () =>
        staging.begin(id, { ...plan, values: { ...plan.values, serial } }),
      );
      await store.wakeAt(Date.now() + MAX_IDLE);
      return id;
    });
  }

  /** Takes the next part, or the last one again. A trailer is only checked. Any part but rows gives the record that is being restored. */
  add(id: string, part: LaterPart): Promise<TenantRecord | null> {
    return this.#step(async (staging, code) => this.#add(staging, code, id, part));
  }

  /** For the Registry alone. Makes it the tenant, in one transaction. It may be repeated. */
  finish(id: string, trailer: Trailer, actor: Actor): Promise<TenantRecord> {
    return this.#step(async (staging, code) => {
      const { store, master, tokens } = this.#storage;
      this.#add(staging, code, id, trailer);
      if (!this.#finished(id)) {
        const { plan } = staging;
        store.adopt(plan.values, () => {
          staging.end();
          if (plan.withTokens) tokens.dropUnrestored();
          else tokens.clear();
          master.restore(id, plan.backup, { type: "backup", code: "restored", actor, message: describe(plan) });
        });
      }
      await store.retrySoon();
      await master.outbox.flush(this.#env().PUBLISHED);
      return master.record;
    });
  }

  /** Erases all that has arrived of this restore, or with no ID of any. The object is then as the deletion left it. */
  cancel(id?: string): Promise<void> {
    return this.#step((staging) => this.#cancel(staging, id));
  }

  /** `usual` is the alarm's work in an object that is not being restored. */
  async alarm(usual: () => Promise<void>): Promise<void> {
    const { store } = this.#storage;
    await this.#mutex.run(async () => store.isStaged || usual());
    if (!store.isStaged) return;
    await this.#step((staging) => {
      const due = (staging.progress?.at ?? 0) + MAX_IDLE;
      return due <= Date.now() ? this.#cancel(staging) : store.wakeAt(due);
    });
  }

  async #step<T>(work: (staging: Staging, code: Code) => Promise<T>): Promise<T> {
    const code = await loadCode();
    return this.#mutex.run(() => this.#settings.exclusively(() => work(new code.Staging(this.#durable), code)));
  }

  #add(staging: Staging, { requireCounts, requireDigest }: Code, id: string, part: LaterPart): TenantRecord | null {
    const finished = this.#finished(id);
    if (finished && "counts" in part) return finished;
    const progress = staging.progressOf(id);
    if ("counts" in part) {
      requireDigest(progress.digest, part);
      requireCounts(progress.counts, part.counts);
    } else if (part.digest !== progress.digest) {
      requireDigest(progress.digest, part);
      staging.add(progress, part);
    }
    return "rows" in part ? null : staging.plan.values.record;
  }

  async #cancel(staging: Staging, id?: string): Promise<void> {
    const { store, formerClients } = this.#storage;
    const { progress } = staging;
    if (!progress || (id !== undefined && id !== progress.id)) return;
    const { serial, record } = staging.plan.values;
    store.stage(store.latestVersion, OWED_TO_CLIENTS);
    store.adopt({ serial });
    await (formerClients.all().size > 0 ? store.retrySoon() : store.destroy());
    // If this fails, those refusals end with their retention.
    await client(this.#env().TENANT, refusalLogName(record)).audit.erase().catch(logRetry);
  }

  #finished(id: string): TenantRecord | undefined {
    const record = this.#storage.store.get("record");
    return record?.restored?.id === id ? record : undefined;
  }
}

function describe({ backup, withTokens, hasNewKeys }: RestorePlan): string {
  const choices = [withTokens ? "" : " Its tokens were left out.", hasNewKeys ? " It was given new keys." : ""];
  return `The tenant was restored from the backup ${backup.id} of ${readableTime(backup.takenAt)}.${choices.join("")}`;
}
