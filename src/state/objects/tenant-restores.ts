/**
 * Restoring a backup into a Tenant object that has no live tenant. It runs one step at a time. Until the last, whatever
 * the object had is only set aside, so a restore that fails changes nothing.
 */
import { randomHex } from "../../base/bytes.ts";
import { HOUR, readableTime } from "../../base/time.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { client, type Stub } from "../../platform/rpc.ts";
import { Mutex, pause } from "../../platform/turns.ts";
import { refusalLogName, type TenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { Actor, AuditEvent } from "../audit/log.ts";
import type { Manifest } from "../backup/archive.ts";
import { type Code, loadCode } from "../backup/code.ts";
import type { LaterPart } from "../backup/format.ts";
import type { RestorePlan, Staging } from "../backup/staging.ts";
import type { Returning } from "../tenants/returning.ts";
import { refuseAsShelved, undeleteCommand } from "../tenants/shelf.ts";
import type { TenantAudit } from "./tenant-audit.ts";
import type { TenantBackups } from "./tenant-backups.ts";
import type { TenantEnv, TenantSettings } from "./tenant-settings.ts";
import type { TenantShelf } from "./tenant-shelf.ts";
import type { TenantStorage } from "./tenant-storage.ts";

const MAX_IDLE = HOUR;
/** The deletion's logout tokens. Some are about people who joined after the backup, whom nothing else will sign out. */
const OWED_TO_CLIENTS = ["former_clients", "client_logouts"];

interface Neighbours {
  settings: TenantSettings;
  backups: TenantBackups;
  shelf: TenantShelf;
}

export class TenantRestores {
  readonly #storage: TenantStorage;
  readonly #durable: DurableObjectStorage;
  readonly #parts: Neighbours;
  readonly #env: () => TenantEnv;
  /** The alarm erases an object that has no tenant, so no step of a restore may overlap it. */
  readonly #mutex = new Mutex();

  constructor(storage: TenantStorage, durable: DurableObjectStorage, parts: Neighbours, env: () => TenantEnv) {
    this.#storage = storage;
    this.#durable = durable;
    this.#parts = parts;
    this.#env = env;
  }

  /** One of the tenant's automatic backups, and its first part, which nothing has checked yet. */
  async openAutomatic(key: TenantKey, id: string): Promise<{ automatic: Manifest; header: unknown }> {
    const { listBackups, parseLine, readChunk } = await loadCode();
    const kv = this.#env().PUBLISHED;
    const automatic = (await listBackups(kv, key)).find((one) => one.id === id);
    if (!automatic) throw new Refusal("not_found", { problem: `The tenant ${key} has no such automatic backup.` });
    return { automatic, header: parseLine((await readChunk(kv, automatic, 1))[0] ?? "") };
  }

  /** Takes the place of any restore that has not ended. Returns its ID. */
  async begin(plan: RestorePlan): Promise<string> {
    const { store, master } = this.#storage;
    await this.#parts.shelf.eraseIfExpired();
    await this.#requireNothingNewer(plan);
    if (store.get("shelf")) await this.#parts.backups.advance();
    return this.#step(async (staging, { tooNew }) => {
      if (store.get("record")) throw new Refusal("conflict", { problem: "The tenant has just been created." });
      if (plan.schema > store.latestVersion) throw tooNew(`Its tables are of version ${plan.schema}`);
      this.#requireShelfGivesWay(plan);
      // Of what a deletion leaves, KV and its clients must still be told. The sessions that it has yet to erase can never open again.
      await master.outbox.flush(this.#env().PUBLISHED);
      if (!master.outbox.isEmpty) throw new Refusal("unavailable", { problem: "KV has not taken the deletion yet." });
      if (this.#storage.backupDueAt < Infinity) {
        throw new Refusal("unavailable", { problem: "The deleted tenant's last backup is not in KV yet." });
      }
      const serial = Math.max(plan.values.serial, store.get("serial") ?? 0);
      const hadRefusals = (await this.#refusalLog(plan.values.record).countEvents(0)) > 0;
      const id = randomHex(8);
      store.stage(plan.schema, () => staging.begin(id, { ...plan, hadRefusals, values: { ...plan.values, serial } }));
      await store.wakeAt(Date.now() + MAX_IDLE);
      return id;
    });
  }

  /** Takes the next part, or the last one again. After the trailer, it gives the tenant for the Registry to bring back. */
  add(id: string, part: LaterPart): Promise<Returning | null> {
    return this.#step(async (staging) => {
      if (!("counts" in part && this.#finished(id))) staging.add(this.#env(), id, part);
      if ("refusals" in part && staging.progressOf(id).choices.audit) {
        await this.#refusalLog(staging.plan.values.record).restoreRefusals(part.refusals as AuditEvent[]);
      }
      return this.#whole(staging, id);
    });
  }

  /** As `add`, for all the parts in the next chunk of an automatic backup. Where it was cut off, it goes on. */
  addChunk(id: string): Promise<Returning | null> {
    return this.#step(async (staging, { laterPart, parseLine, readChunk, requireFields }) => {
      const whole = await this.#whole(staging, id);
      if (whole) return whole;
      const [{ chunk, digest }, { automatic }] = [staging.progressOf(id), staging.plan];
      if (!automatic) throw new Refusal("conflict", { problem: "This restore is from a file, so send its parts." });
      const lines = await readChunk(this.#env().PUBLISHED, automatic, chunk);
      for (const line of lines.slice(lines.findIndex((one) => one.includes(`"digest":"${digest}"`)) + 1)) {
        staging.add(this.#env(), id, requireFields(laterPart, parseLine(line)));
        await pause();
      }
      staging.leaveChunk(id);
      return this.#whole(staging, id);
    });
  }

  /** For the Registry alone. Makes it the tenant, in one transaction. It may be repeated. */
  finish(id: string, actor: Actor): Promise<TenantRecord> {
    return this.#step(async (staging, { damaged }) => {
      const { store, master } = this.#storage;
      if (!(await this.#whole(staging, id))) throw damaged("It goes on after its last part.");
      if (!this.#finished(id)) {
        const { plan } = staging;
        const event = { type: "backup", code: "restored", actor, message: describe(plan) } as const;
        const restored = { id, at: Date.now(), backup: plan.backup };
        store.adopt(plan.values, OWED_TO_CLIENTS, () => master.bringBack(master.record, restored, event));
      }
      await this.#parts.settings.publish();
      return master.record;
    });
  }

  /** Erases all that has arrived of this restore, or with no ID of any. The object is then as it was before. */
  cancel(id?: string): Promise<void> {
    return this.#step((staging, code) => this.#cancel(staging, code, id));
  }

  /** `usual` is the alarm's work in an object that is not being restored. */
  async alarm(usual: () => Promise<void>): Promise<void> {
    const { store } = this.#storage;
    await this.#mutex.run(async () => store.isStaged || usual());
    if (!store.isStaged) return;
    await this.#step((staging, code) => {
      const due = (staging.progress?.at ?? 0) + MAX_IDLE;
      return due <= Date.now() ? this.#cancel(staging, code) : store.wakeAt(due);
    });
  }

  async #step<T>(work: (staging: Staging, code: Code) => Promise<T>): Promise<T> {
    const code = await loadCode();
    return this.#mutex.run(() => this.#parts.settings.exclusively(() => work(new code.Staging(this.#durable), code)));
  }

  async #requireNothingNewer(plan: RestorePlan): Promise<void> {
    this.#requireShelfGivesWay(plan);
    if (plan.choices.older) return;
    const { key, instance } = plan.values.record;
    const backups = await (await loadCode()).listBackups(this.#env().PUBLISHED, key);
    const since = Math.max(plan.backup.takenAt, plan.erasedThrough);
    const later = backups.find((one) => one.instance === instance && one.takenAt > since);
    if (!later) return;
    const what = `an automatic backup of ${readableTime(later.takenAt, true)}`;
    throw laterCopy(plan, what, `"samlgate restore --automatic ${key} ${later.id}"`);
  }

  /** A shelf has all that any backup of its tenant has, and more. Another tenant's never gives way. */
  #requireShelfGivesWay(plan: RestorePlan): void {
    const { shelf } = this.#storage;
    if (!shelf) return;
    const { key, instance } = plan.values.record;
    if (shelf.record.instance !== instance) throw refuseAsShelved("conflict", shelf);
    const what = `the one that was deleted on ${readableTime(shelf.deletedAt, true)}`;
    if (!plan.choices.older) throw laterCopy(plan, what, undeleteCommand(key));
  }

  /** Null until the trailer has arrived. */
  async #whole(staging: Staging, id: string): Promise<Returning | null> {
    const finished = this.#finished(id);
    if (finished) return { record: finished };
    if (!staging.progressOf(id).isWhole) return null;
    await staging.buildIndexes();
    const { values, enterprise } = staging.plan;
    return { record: values.record, enterprise };
  }

  async #cancel(staging: Staging, { REFUSALS }: Code, id?: string): Promise<void> {
    const { store, formerClients } = this.#storage;
    const { progress } = staging;
    if (!progress || (id !== undefined && id !== progress.id)) return;
    const { values, hadRefusals } = staging.plan;
    store.unstage(() => staging.end());
    await (store.get("shelf") || formerClients.all().size > 0 ? store.retrySoon() : store.destroy());
    // If this fails, those refusals end with their retention.
    if (!hadRefusals && progress.counts[REFUSALS]) await this.#refusalLog(values.record).erase().catch(logRetry);
  }

  #refusalLog(record: TenantRecord): Stub<TenantAudit> {
    return client(this.#env().TENANT, refusalLogName(record)).audit;
  }

  #finished(id: string): TenantRecord | undefined {
    const record = this.#storage.store.get("record");
    return record?.restored?.id === id ? record : undefined;
  }
}

function laterCopy({ backup }: RestorePlan, what: string, command: string): Refusal {
  return new Refusal("conflict", {
    problem: `This backup is of ${readableTime(backup.takenAt, true)}, and the deployment has a later copy of the tenant: ${what}. Restoring it would let in whoever was put out in between.`,
    fix: `Bring the later copy back with ${command}. To go back in time all the same, add --older.`,
  });
}

function describe({ backup, choices, automatic }: RestorePlan): string {
  const remarks = [
    choices.unsigned && "It had no signature that could be checked.",
    choices.tokens && "Its service, SCIM and client tokens came back.",
    !choices.audit && !automatic && "Its audit log was left out.",
    choices.newKeys && "It was given new keys.",
  ];
  const from = `the ${automatic ? "automatic " : ""}backup ${backup.id} of ${readableTime(backup.takenAt)}`;
  return [`The tenant was restored from ${from}.`, ...remarks.filter(Boolean)].join(" ");
}
