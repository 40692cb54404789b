/** Restoring a backup into a Tenant object that has no tenant. Its caller runs one step at a time. */
import { randomHex } from "../../base/bytes.ts";
import { HOUR, readableTime } from "../../base/time.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Namespace } from "../../platform/rpc.ts";
import type { Actor } from "../audit/event.ts";
import { IS_TOKEN_RESTORED } from "../backup/contents.ts";
import { type LaterPart, requireCounts, requireDigest, type Trailer, tooNew } from "../backup/format.ts";
import { type RestorePlan, Staging } from "../backup/staging.ts";
import { refusalLogName } from "../tenants/names.ts";
import type { TenantRecord } from "../tenants/record.ts";
import { TokenTable } from "../tokens/table.ts";
import { TOKEN_KINDS } from "../tokens/token.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export interface RestoreEnv extends PlatformEnv {
  TENANT: Namespace<{ erase(): void }>;
}

const MAX_IDLE = HOUR;
/** The deletion's logout tokens. Some are about people who joined after the backup, whom nothing else will sign out. */
const OWED_TO_CLIENTS = ["former_clients", "client_logouts"];

export class TenantRestores {
  readonly #storage: TenantStorage;
  readonly #staging: Staging;
  readonly #env: () => RestoreEnv;

  constructor(storage: TenantStorage, durable: DurableObjectStorage, env: () => RestoreEnv) {
    this.#storage = storage;
    this.#staging = new Staging(durable);
    this.#env = env;
  }

  /** Takes the place of any restore that has not ended. Returns its ID. */
  async begin(plan: RestorePlan): Promise<string> {
    const { store, master } = this.#storage;
    if (store.get("record")) throw new Refusal("conflict", { problem: "The tenant has just been created." });
    if (plan.schema > store.latestVersion) throw tooNew(`Its tables are of version ${plan.schema}`);
    // Of what a deletion leaves, KV and its clients must still be told. The sessions that it has yet to erase can never open again.
    await master.outbox.flush(this.#env().PUBLISHED);
    if (!master.outbox.isEmpty) throw new Refusal("unavailable", { problem: "KV has not taken the deletion yet." });
    const serial = Math.max(plan.values.serial, store.get("serial") ?? 0);
    const id = randomHex(8);
    store.stage(plan.schema, OWED_TO_CLIENTS, () =>
      this.#staging.begin(id, { ...plan, values: { ...plan.values, serial } }),
    );
    await store.wakeAt(Date.now() + MAX_IDLE);
    return id;
  }

  /** Takes the next part, or the last one again. A trailer is only checked. Returns the record that is being restored. */
  add(id: string, part: LaterPart): TenantRecord {
    const finished = this.#finished(id);
    if (finished && "counts" in part) return finished;
    const { plan, progress } = this.#staging.get(id);
    if ("counts" in part) {
      requireDigest(progress.digest, part);
      requireCounts(progress.counts, part.counts);
    } else if (part.digest !== progress.digest) {
      requireDigest(progress.digest, part);
      this.#staging.add(progress, part);
    }
    return plan.values.record;
  }

  /** Makes it the tenant, in one transaction. It may be repeated. */
  async finish(id: string, trailer: Trailer, actor: Actor): Promise<TenantRecord> {
    const { store, master } = this.#storage;
    this.add(id, trailer);
    if (!this.#finished(id)) {
      const { plan } = this.#staging.get(id);
      store.adopt(plan.values, () => {
        this.#staging.end();
        const tokens = new TokenTable(store);
        for (const kind of TOKEN_KINDS) if (!plan.withTokens || !IS_TOKEN_RESTORED[kind]) tokens.removeAll(kind);
        master.restore(id, plan.backup, { type: "backup", code: "restored", actor, message: describe(plan) });
      });
    }
    await store.retrySoon();
    await master.outbox.flush(this.#env().PUBLISHED);
    return master.record;
  }

  /** Erases all that has arrived of this restore, or with no ID of any. The object is then as the deletion left it. */
  async cancel(id?: string): Promise<void> {
    const { store, formerClients } = this.#storage;
    const { current } = this.#staging;
    if (!current || (id !== undefined && id !== current.progress.id)) return;
    store.stage(store.latestVersion, OWED_TO_CLIENTS);
    store.adopt({ serial: current.plan.values.serial });
    await (formerClients.all().size > 0 ? store.retrySoon() : store.destroy());
    // If this fails, those refusals end with their retention.
    await this.#env().TENANT.getByName(refusalLogName(current.plan.values.record)).erase().catch(logRetry);
  }

  /** For the alarm. */
  async cancelIfIdle(): Promise<void> {
    const due = (this.#staging.current?.progress.at ?? 0) + MAX_IDLE;
    await (due <= Date.now() ? this.cancel() : this.#storage.store.wakeAt(due));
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
