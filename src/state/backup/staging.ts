/**
 * A restore that has not ended. Its rows go into tables of the backup's own schema, however old that is, so that the
 * object's ordinary migrations can then bring them up to date. Until then the object's store reads as empty.
 */
import { messageOf, quote } from "../../base/diagnosis.ts";
import type { PlatformEnv } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { dropIndexes } from "../../platform/storage.ts";
import { pause } from "../../platform/turns.ts";
import type { BackupRef, TenantRecord } from "../../policy/record.ts";
import { kindsWhere } from "../credentials/kinds.ts";
import type { Manifest } from "./archive.ts";
import { AUDIT_LOG, describeTables, LEFT_OUT_TABLES, listOf, type Table } from "./contents.ts";
import {
  type Cell,
  type Counts,
  damaged,
  type Header,
  type LaterPart,
  MAX_PART_ROWS,
  type Rows,
  requireCounts,
  requireDigest,
  tally,
} from "./format.ts";
import { verdictOn } from "./signing.ts";

/** The operator's. */
export interface RestoreChoices {
  tokens: boolean;
  audit: boolean;
  newKeys: boolean;
  older: boolean;
  unsigned: boolean;
}

/** What the Worker has made of a header. */
export interface RestorePlan extends Pick<Header, "schema" | "digest" | "enterprise"> {
  backup: BackupRef;
  /** The record's keys are already those that it will have. */
  values: { record: TenantRecord; serial: number };
  choices: RestoreChoices;
  /** Where the parts are, if the operator does not send them. */
  automatic?: Manifest;
  /** Automatic backups that are no newer have been erased, although KV may still list them. */
  erasedThrough: number;
  /** Whether the refusal log, which another object keeps, has outlasted the tenant. Giving up must then not erase it. */
  hadRefusals?: boolean;
}

interface Progress extends Pick<RestorePlan, "choices"> {
  id: string;
  /** Of the last part that has arrived. */
  digest: string;
  counts: Counts;
  /** When that was. */
  at: number;
  /** Whether the trailer has followed it. */
  isWhole: boolean;
  /** In an automatic backup, the chunk that is being read. */
  chunk: number;
}

const PLAN = "restorePlan";
const INDEXES = "restoreIndexes";
const PROGRESS = "restoreProgress";
/** A Durable Object's own limit. */
const MAX_BINDINGS = 100;

/** Says whether it could be checked. `unsigned` admits a part that cannot, and never one that fails its check. */
export function requireSignature(env: PlatformEnv, part: Header | LaterPart, unsigned: boolean): boolean {
  const verdict = verdictOn(env, part);
  if (verdict === "good" || (verdict === "unknown" && unsigned)) return verdict === "good";
  if (verdict === "bad" || !("format" in part)) {
    throw damaged("A part does not match its signature, so it was changed after the backup was taken.");
  }
  const trust = "restore it with --unsigned, but only if nobody else can have changed it.";
  throw new Refusal(
    "conflict",
    part.signature
      ? {
          problem: "The backup was signed under another MASTER_KEY.",
          fix: `Set that key as MASTER_KEY or MASTER_KEY_PREVIOUS. If it is lost, add --new-keys and ${trust}`,
        }
      : { problem: "The backup is not signed.", fix: `If release 0.3.0 took it, ${trust}` },
  );
}

export class Staging {
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  /** Sorting a table once is several times as quick as keeping its indexes in order row by row, so those come last. */
  begin(id: string, plan: RestorePlan): void {
    this.#storage.kv.put(INDEXES, dropIndexes(this.#storage.sql));
    this.#storage.kv.put(PLAN, plan);
    this.#advance({ id, digest: plan.digest, counts: {}, choices: plan.choices, isWhole: false, chunk: 1 });
  }

  /** Undefined unless a restore is under way. */
  get progress(): Progress | undefined {
    return this.#storage.kv.get(PROGRESS);
  }

  /** It has all of the settings, which take longer to read than a part takes to store. */
  get plan(): RestorePlan {
    return this.#storage.kv.get(PLAN) as RestorePlan;
  }

  /** A restore that an earlier release began has no `choices`, and cannot go on. */
  progressOf(id: string): Progress {
    const { progress } = this;
    if (progress?.id === id && progress.choices) return progress;
    throw new Refusal("conflict", {
      problem:
        "This restore is over: it was idle for an hour, another has begun, or the tenant was created, undeleted or purged.",
    });
  }

  /** Takes the next part, or the last one again. */
  add(env: PlatformEnv, id: string, part: LaterPart): void {
    const progress = this.progressOf(id);
    const { digest, counts, choices } = progress;
    const isRepeat = part.digest === digest && !("counts" in part);
    if (!isRepeat) requireDigest(digest, part);
    requireSignature(env, part, choices.unsigned);
    if ("counts" in part) {
      requireCounts(counts, part.counts);
      this.#advance({ ...progress, isWhole: true });
    } else if (!isRepeat) {
      this.#storage.transactionSync(() => {
        if ("rows" in part) this.#insert(part, choices);
        this.#advance({ ...progress, digest: part.digest, counts: tally(counts, part), isWhole: false });
      });
    }
  }

  /** Where it was cut off, it goes on. */
  async buildIndexes(): Promise<void> {
    const { kv, sql } = this.#storage;
    const indexes = kv.get<string[]>(INDEXES) ?? [];
    for (const [position, index] of indexes.entries()) {
      const written = this.#storage.transactionSync(() => {
        kv.put(INDEXES, indexes.slice(position + 1));
        return fitting("its index", () => sql.exec(index).rowsWritten);
      });
      if (written > MAX_PART_ROWS) await pause();
    }
  }

  leaveChunk(id: string): void {
    const progress = this.progressOf(id);
    this.#advance({ ...progress, chunk: progress.chunk + 1 });
  }

  end(): void {
    for (const name of [PLAN, PROGRESS, INDEXES]) this.#storage.kv.delete(name);
  }

  #advance(progress: Omit<Progress, "at">): void {
    this.#storage.kv.put(PROGRESS, { ...progress, at: Date.now() });
  }

  #insert({ table: named, columns: given, rows }: Rows, choices: RestoreChoices): void {
    const { sql } = this.#storage;
    const [table] = Object.hasOwn(LEFT_OUT_TABLES, named) ? [] : describeTables(sql, [named]);
    if (!table) throw damaged(`No backup has a table named ${quote(named)}.`);
    const { name, columns } = table;
    if (JSON.stringify(given) !== JSON.stringify(columns) || rows.some(({ length }) => length !== columns.length)) {
      throw damaged(`The table ${name} must have the columns ${columns.join(", ")}.`);
    }
    const wanted = rowsWanted(table, rows, choices);
    const [atOnce, places] = [Math.floor(MAX_BINDINGS / columns.length), `(${columns.map(() => "?")})`];
    const insert = `INSERT INTO ${name} (${listOf(columns)}) VALUES `;
    fitting(`the table ${name}`, () => {
      for (let from = 0; from < wanted.length; from += atOnce) {
        const some = wanted.slice(from, from + atOnce);
        sql.exec(insert + Array(some.length).fill(places), ...some.flat());
      }
    });
  }
}

function fitting<T>(place: string, write: () => T): T {
  try {
    return write();
  } catch (error) {
    if (!/SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/.test(messageOf(error))) throw error;
    throw damaged(`A row does not fit into ${place}: ${quote(messageOf(error))}.`);
  }
}

/** A backup cannot know which of its tokens have been revoked since. */
function rowsWanted({ name, columns }: Table, rows: Cell[][], { tokens, audit }: RestoreChoices): Cell[][] {
  if (name !== "tokens") return audit || !AUDIT_LOG.includes(name) ? rows : [];
  const kinds: unknown[] = tokens ? kindsWhere(({ restored }) => restored) : [];
  return rows.filter((row) => kinds.includes(row[columns.indexOf("kind")]));
}
