/** Durations and instants are milliseconds throughout. */
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** Milliseconds and Z, which is the most that Entra ID reads. */
export function iso(time: number): string {
  return new Date(time).toISOString();
}
