/**
 * A restore that has not ended. Its rows go into tables of the backup's own schema, however old that is, so that the
 * object's ordinary migrations can then bring them up to date. Until then the object's store reads as empty.
 */
import { messageOf, quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { BackupRef, TenantRecord } from "../../policy/record.ts";
import { describeTable, LEFT_OUT_TABLES, listOf } from "./contents.ts";
import { type Counts, damaged, type Header, type LaterPart, type Rows, type Trailer, tally } from "./format.ts";

/** What the Worker has made of a header and of the operator's choices. */
export interface RestorePlan extends Pick<Header, "schema" | "digest"> {
  backup: BackupRef;
  /** The record's keys are already those that it will have. */
  values: { record: TenantRecord; serial: number };
  withTokens: boolean;
  hasNewKeys: boolean;
}

interface Progress {
  id: string;
  /** Of the last part that has arrived. */
  digest: string;
  counts: Counts;
  /** When that was. */
  at: number;
}

const PLAN = "restorePlan";
const PROGRESS = "restoreProgress";

export class Staging {
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  begin(id: string, plan: RestorePlan): void {
    this.#storage.kv.put(PLAN, plan);
    this.#advance({ id, digest: plan.digest, counts: {} });
  }

  /** Undefined unless a restore is under way. */
  get progress(): Progress | undefined {
    return this.#storage.kv.get(PROGRESS);
  }

  /** It has all of the settings, which take longer to read than a part takes to store. */
  get plan(): RestorePlan {
    return this.#storage.kv.get(PLAN) as RestorePlan;
  }

  progressOf(id: string): Progress {
    const { progress } = this;
    if (progress?.id === id) return progress;
    throw new Refusal("conflict", {
      problem: "This restore is over: it was idle for an hour, another has begun, or the tenant has been created.",
    });
  }

  add({ id, counts }: Progress, part: Exclude<LaterPart, Trailer>): void {
    this.#storage.transactionSync(() => {
      if ("rows" in part) this.#insert(part);
      this.#advance({ id, digest: part.digest, counts: tally(counts, part) });
    });
  }

  end(): void {
    for (const name of [PLAN, PROGRESS]) this.#storage.kv.delete(name);
  }

  #advance(progress: Omit<Progress, "at">): void {
    this.#storage.kv.put(PROGRESS, { ...progress, at: Date.now() });
  }

  #insert({ table: named, columns: given, rows }: Rows): void {
    const { sql } = this.#storage;
    const table = Object.hasOwn(LEFT_OUT_TABLES, named) ? undefined : describeTable(sql, named);
    if (!table) throw damaged(`No backup has a table named ${quote(named)}.`);
    const { name, columns } = table;
    if (JSON.stringify(given) !== JSON.stringify(columns) || rows.some(({ length }) => length !== columns.length)) {
      throw damaged(`The table ${name} must have the columns ${columns.join(", ")}.`);
    }
    const insert = `INSERT INTO ${name} (${listOf(columns)}) VALUES (${columns.map(() => "?")})`;
    try {
      for (const row of rows) sql.exec(insert, ...row);
    } catch (error) {
      if (!/SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/.test(messageOf(error))) throw error;
      throw damaged(`A row does not fit into the table ${name}: ${quote(messageOf(error))}.`);
    }
  }
}
