/** Backing up a Tenant object: for the operator, who asks for each part, and by itself into KV. */
import { randomHex } from "../../base/bytes.ts";
import { iso, readableTime } from "../../base/time.ts";
import { configOf } from "../../platform/config.ts";
import { logRetry } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { client } from "../../platform/rpc.ts";
import { Mutex, pause } from "../../platform/turns.ts";
import { refusalLogName } from "../../policy/names.ts";
import type { BackupRef, TenantRecord } from "../../policy/record.ts";
import { type Actor, SYSTEM } from "../audit/log.ts";
import { loadCode } from "../backup/code.ts";
import type { Counts, Header, LaterPart } from "../backup/format.ts";
import type { OpenSnapshot } from "../backup/open-snapshots.ts";
import type { Position } from "../backup/snapshot.ts";
import { isSealedUnderCurrentKey } from "../tenants/keys.ts";
import { lastKnownEnterprise, type TenantEnv, type TenantSettings } from "./tenant-settings.ts";
import type { TenantStorage } from "./tenant-storage.ts";

/** All that it takes to make the next part. */
export interface Cursor {
  digest: string;
  counts: Counts;
  /** The tables come first. Then come the refusals, which another object keeps, from the newest back. */
  next: Position | { refusalsBefore?: number };
}

/** The cursor is null with the last part. */
export interface BackupPart {
  part: Header | LaterPart;
  cursor: Cursor | null;
}

const REFUSALS_PER_PART = 200;

export class TenantBackups {
  readonly #storage: TenantStorage;
  readonly #durable: DurableObjectStorage;
  readonly #settings: TenantSettings;
  readonly #env: () => TenantEnv;
  readonly #mutex = new Mutex();

  constructor(storage: TenantStorage, durable: DurableObjectStorage, settings: TenantSettings, env: () => TenantEnv) {
    this.#storage = storage;
    this.#durable = durable;
    this.#settings = settings;
    this.#env = env;
  }

  begin(): Promise<{ part: Header; cursor: Cursor }> {
    return this.#begin(() => this.#storage.master.record);
  }

  async read(id: string, { digest, counts, next }: Cursor): Promise<BackupPart> {
    const { Snapshot, signPart, tally } = await loadCode();
    const { isAutomatic } = this.#open(id);
    const rows = "table" in next && new Snapshot(this.#durable, id).read(next);
    const found = rows || (!isAutomatic && (await this.#refusals(next)));
    if (!found) return { part: signPart(this.#env(), digest, { counts }), cursor: null };
    const part = signPart(this.#env(), digest, found.page) as LaterPart;
    return { part, cursor: { digest: part.digest, counts: tally(counts, found.page), next: found.next } };
  }

  /** For when its reader has all of it safe. It may be repeated. */
  finish(id: string, actor: Actor): void {
    const { store, snapshots } = this.#storage;
    const last = store.get("lastBackup");
    if (last?.id === id && store.get("record")) return;
    const { takenAt } = this.#open(id);
    store.transaction(() => {
      snapshots.drop(id);
      if (takenAt >= (last?.takenAt ?? 0)) store.set("lastBackup", { id, takenAt });
      this.#noteSaved({ id, takenAt }, actor);
    });
  }

  cancel(id: string): void {
    this.#storage.snapshots.drop(id);
  }

  /** Writes the next chunk of the automatic backup, if one is due. A failure is noted, and the alarm tries again later. */
  advance(): Promise<void> {
    return this.#mutex.run(async () => {
      const { master } = this.#storage;
      if (this.#storage.backupDueAt > Date.now()) return;
      try {
        await this.#writeChunk();
      } catch (error) {
        // A deletion ends the backup that is under way, and the next begins at once.
        if (toRefusal(error).code === "conflict" || !master.held) return;
        const { message } = toRefusal(error);
        master.backups.fail(message);
        master.warn([{ code: "backup_failed", message: `An automatic backup failed, and is tried again. ${message}` }]);
      }
    });
  }

  /** For what must not happen while a chunk is on its way. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#mutex.run(work);
  }

  async #writeChunk(): Promise<void> {
    const { Chunk, contentsOf, prune, rowsWrittenFor } = await loadCode();
    const { store, master, snapshots } = this.#storage;
    const kv = this.#env().PUBLISHED;
    const chunk = new Chunk();
    const known = master.backups.state.underWay;
    // The header is kept nowhere but in the first chunk.
    if (!known || known.chunks === 0 || !snapshots.find(known.id)) await chunk.add(await this.#beginAutomatic());
    const { cursor: from, ...before } = master.backups.state.underWay as NonNullable<typeof known>;
    const backup = { ...before, chunks: before.chunks + 1 };
    let [cursor, counts] = [from as Cursor | null, {} as Counts];
    while (cursor && !chunk.isFull) {
      await pause();
      counts = cursor.counts;
      const read = await this.read(backup.id, cursor);
      await chunk.add(read.part);
      cursor = read.cursor;
    }
    if (cursor) {
      await chunk.save(kv, backup);
      return master.backups.advance({ ...backup, cursor });
    }
    const record = master.held as TenantRecord;
    const manifest = {
      ...backup,
      ...contentsOf(counts),
      instance: record.instance,
      rows: rowsWrittenFor(counts, false),
    };
    await chunk.save(kv, backup, manifest);
    store.transaction(() => {
      snapshots.drop(backup.id);
      master.backups.finish(backup);
      this.#noteSaved(backup, SYSTEM);
    });
    // If this fails, the next backup deletes them.
    await prune(kv, record.key, manifest, !store.get("record")).catch(logRetry);
  }

  async #beginAutomatic(): Promise<Header> {
    const { nameOf, signingKeyId } = await loadCode();
    const { master } = this.#storage;
    const env = this.#env();
    const { vault } = await configOf(env);
    const held = (): TenantRecord => master.liveOrShelved;
    const { part } = await this.#begin(held, ({ id, takenAt }, record, cursor) => {
      const keyId = isSealedUnderCurrentKey(vault, record) ? signingKeyId(env) : null;
      master.backups.begin({ id, takenAt, name: nameOf(record.key, id), chunks: 0, keyId, cursor });
    });
    return part;
  }

  /** Only an automatic backup has `track`, which runs in the transaction that takes the snapshot. */
  async #begin(
    recordNow: () => TenantRecord,
    track?: (snapshot: OpenSnapshot, record: TenantRecord, cursor: Cursor) => void,
  ): Promise<{ part: Header; cursor: Cursor }> {
    const { AUDIT_LOG, FORMAT, FORMAT_VERSION, KEPT_TABLES, KEPT_VALUES, Snapshot, signPart } = await loadCode();
    const { store, snapshots } = this.#storage;
    const env = this.#env();
    const { base } = await configOf(env);
    await this.#settings.catchUp();
    // No change may come between the record and the enterprise that it names.
    return this.#settings.exclusively(async () => {
      const record = recordNow();
      const shelf = store.get("shelf");
      const enterprise = shelf ? shelf.enterprise : await lastKnownEnterprise(env, record);
      const values = { ...Object.fromEntries(KEPT_VALUES.map((name) => [name, store.get(name)])), record };
      const [id, takenAt, schema] = [randomHex(8), Date.now(), store.latestVersion];
      const about = { id, tenant: record.key, takenAt: iso(takenAt), baseUrl: base.origin, enterprise };
      const part = signPart(env, "", { format: FORMAT, version: FORMAT_VERSION, ...about, schema, values } as const);
      const cursor = { digest: part.digest, counts: {}, next: { table: 0 } };
      const snapshot = { id, takenAt, schema, isAutomatic: track && true };
      store.transaction(() => {
        snapshots.add(snapshot);
        new Snapshot(this.#durable, id).begin(KEPT_TABLES.filter((table) => !(track && AUDIT_LOG.includes(table))));
        track?.(snapshot, record, cursor);
      });
      return { part, cursor };
    });
  }

  async #refusals(next: Cursor["next"]): Promise<{ page: { refusals: unknown[] }; next: Cursor["next"] } | null> {
    const query = { before: "table" in next ? undefined : next.refusalsBefore, limit: REFUSALS_PER_PART };
    const refusals = await client(this.#env().TENANT, refusalLogName(this.#storage.master.record)).audit.events(query);
    return refusals.length > 0 ? { page: { refusals }, next: { refusalsBefore: refusals.at(-1)?.id } } : null;
  }

  #noteSaved({ id, takenAt }: BackupRef, actor: Actor): void {
    const what = actor === SYSTEM ? "automatic backup" : "backup";
    const message = `The ${what} ${id} was saved, which shows the tenant as of ${readableTime(takenAt)}.`;
    this.#storage.master.note({ type: "backup", code: "saved", actor, message });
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
