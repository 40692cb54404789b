/**
 * From this date workerd has `node:crypto` with no flag. From 2026-04-21 an error keeps its fields across RPC, which a
 * refusal needs.
 */
export const LEAST_COMPATIBILITY_DATE = "2026-08-04";
