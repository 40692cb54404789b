/** Taking a backup of a Tenant object. A call waits only for its code, so it sees one state of the object. */
import { randomHex } from "../../base/bytes.ts";
import { readableTime } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Actor } from "../audit/log.ts";
import type { OpenSnapshot } from "../backup/open-snapshots.ts";
import type { Position, SnapshotPage } from "../backup/snapshot.ts";
import type { MasterValues } from "../tenants/master-copy.ts";
import type { TenantStorage } from "./tenant-storage.ts";

interface BegunBackup extends OpenSnapshot {
  values: Pick<MasterValues, "record">;
}

/** It is loaded on first use, so that a sign-in never evaluates it. */
const loadCode = async () => ({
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
    const { Snapshot, KEPT_VALUES } = await loadCode();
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
    const { Snapshot } = await loadCode();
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
