/** Taking a backup of a Tenant object. Nothing here waits, so each call sees one state of it. */
import { randomHex } from "../../base/bytes.ts";
import { readableTime } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Actor } from "../audit/event.ts";
import { KEPT_VALUES } from "../backup/contents.ts";
import type { OpenSnapshot } from "../backup/open-snapshots.ts";
import { type Position, Snapshot, type SnapshotPage } from "../backup/snapshot.ts";
import type { MasterValues } from "../tenants/master-copy.ts";
import type { TenantStorage } from "./tenant-storage.ts";

export interface BegunBackup extends OpenSnapshot {
  values: Pick<MasterValues, "record">;
}

export class TenantBackups {
  readonly #storage: TenantStorage;
  readonly #sql: SqlStorage;

  constructor(storage: TenantStorage, sql: SqlStorage) {
    this.#storage = storage;
    this.#sql = sql;
  }

  begin(): BegunBackup {
    const { store, master, snapshots } = this.#storage;
    const values = { ...Object.fromEntries(KEPT_VALUES.map((name) => [name, store.get(name)])), record: master.record };
    const snapshot = { id: randomHex(8), takenAt: Date.now(), schema: store.latestVersion };
    store.transaction(() => {
      snapshots.add(snapshot);
      new Snapshot(this.#sql, snapshot.id).begin();
    });
    return { ...snapshot, values };
  }

  read(id: string, from: Position): SnapshotPage | null {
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
