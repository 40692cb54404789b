import { clip, type Diagnosis, visible } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import type { Tables } from "../../platform/storage.ts";

export interface SyncError extends Pick<Diagnosis, "problem" | "fix"> {
  at: number;
  /** As in "PATCH /Users/ID". */
  request: string;
  status: number;
}

const ERRORS_KEPT = 20;
/** Most requests of a sync only read, and should not each cost a write. */
const PRECISION = 10 * SECOND;

/** When the IdP last called, and what it was last refused, so that an operator need not look in the IdP's own logs. */
export class SyncLog {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  get lastAt(): number | null {
    return this.#tables.read<{ at: number }>("SELECT at FROM scim_sync")[0]?.at ?? null;
  }

  /** Newest first. */
  get errors(): SyncError[] {
    const rows = this.#tables.read<{ body: string }>("SELECT body FROM scim_errors ORDER BY number DESC");
    return rows.map(({ body }) => JSON.parse(body));
  }

  touch(now: number): void {
    if (now - (this.lastAt ?? 0) >= PRECISION)
      this.#tables.write("INSERT OR REPLACE INTO scim_sync VALUES (1, ?)", now);
  }

  /** An error that keeps coming takes one place, so it does not push out the others. */
  addError(error: SyncError): void {
    const same = this.errors.find(({ problem }) => problem === error.problem);
    if (same && error.at - same.at < PRECISION) return;
    this.#tables.write("DELETE FROM scim_errors WHERE body ->> 'problem' = ?", error.problem);
    this.#tables.write(
      "INSERT INTO scim_errors (body) VALUES (?)",
      JSON.stringify({ ...error, request: visible(clip(error.request, 200)) }),
    );
    const old = "SELECT number FROM scim_errors ORDER BY number DESC LIMIT -1 OFFSET ?";
    this.#tables.write(`DELETE FROM scim_errors WHERE number IN (${old})`, ERRORS_KEPT);
  }
}
