/** When a tenant next backs itself up: within a day of each change, and at most once a day unless something calls for it. */
import { DAY, HOUR, iso, MINUTE, SECOND } from "../../base/time.ts";
import type { Store } from "../../platform/storage.ts";
import type { BackupRef } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";

export interface AutomaticBackup extends BackupRef {
  /** Its key in KV. */
  name: string;
  /** How many of its chunks have been written. */
  chunks: number;
  /** The ID of the one key under which it is both signed and sealed, if there is one. */
  keyId: string | null;
}

interface Schedule {
  /** No new backup begins before this. */
  nextAt?: number;
  /** `cursor` says how far the written chunks reach. */
  underWay?: AutomaticBackup & { cursor: unknown };
  /** Since the last chunk that was written. */
  failures?: { count: number; retryAt: number; since: number; cause: string };
  last?: AutomaticBackup;
}

export interface ScheduleValues {
  backupSchedule: Schedule;
  /** There until the first change after a backup has begun, so that a day's changes cost one write. */
  isBackedUp: true;
}

export const BACKUPS_KEPT = 7;
/** The first settings are often followed at once by a token or an app, and the first backup should have those. */
const SHORT_WAIT = 20 * SECOND;

export class BackupSchedule {
  readonly #store: Store<ScheduleValues>;

  constructor(store: Store<ScheduleValues>) {
    this.#store = store;
  }

  get state(): Schedule {
    return this.#store.get("backupSchedule") ?? {};
  }

  get dueAt(): number {
    const { nextAt = Infinity, underWay, failures } = this.state;
    return Math.max(failures?.retryAt ?? Date.now(), underWay ? 0 : this.#store.get("isBackedUp") ? Infinity : nextAt);
  }

  noteChange(): void {
    if (this.#store.get("isBackedUp")) this.#store.set("isBackedUp", undefined);
  }

  /** For a tenant from before automatic backups. */
  startIfNew(): void {
    if (this.state.nextAt === undefined) this.bringForward();
  }

  /** For a change that cannot wait a day. */
  bringForward(delay = SHORT_WAIT): void {
    this.noteChange();
    this.#update({ nextAt: Date.now() + delay, failures: undefined });
  }

  /** Call it in the transaction that takes the snapshot. */
  begin(underWay: Schedule["underWay"]): void {
    this.#store.set("isBackedUp", true);
    this.#update({ underWay, nextAt: Date.now() + DAY });
  }

  advance(underWay: Schedule["underWay"]): void {
    this.#update({ underWay, failures: undefined });
  }

  finish(last: AutomaticBackup): void {
    this.#update({ underWay: undefined, failures: undefined, last });
  }

  /** Each wait is twice the last. */
  fail(cause: string): void {
    const { count = 0, since = Date.now() } = this.state.failures ?? {};
    const retryAt = Date.now() + Math.min(MINUTE * 2 ** count, HOUR);
    this.#update({ failures: { count: count + 1, retryAt, since, cause } });
  }

  /** A failure that the next few tries make good is only an event. */
  warnings(now: number): Warning[] {
    const { failures } = this.state;
    if (!failures || now < failures.since + HOUR) return [];
    const message = `Its automatic backups have been failing since ${iso(failures.since)}. ${failures.cause}`;
    return [{ code: "backup_failed", message }];
  }

  clear(): void {
    for (const name of ["backupSchedule", "isBackedUp"] as const) this.#store.set(name, undefined);
  }

  #update(change: Schedule): void {
    this.#store.set("backupSchedule", { ...this.state, ...change });
  }
}
