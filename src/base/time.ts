/** Durations and instants are milliseconds throughout. */
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** Milliseconds and Z, which is the most that Entra ID reads. */
export function iso(time: number): string {
  return new Date(time).toISOString();
}

/** As in "22 Dec 2026", in UTC. */
export function readableDay(time: number): string {
  return new Date(time).toUTCString().slice(5, -13).replace(/^0/, "");
}

/** For a sentence that a person reads, as in "22 Dec 2026, 03:13 UTC". */
export function readableTime(time: number, withSeconds = false): string {
  return `${readableDay(time)}, ${iso(time).slice(-13, withSeconds ? -5 : -8)} UTC`;
}
