/**
 * What a backup holds of all that a Tenant object stores. Nothing can be left out unnoticed: a test fails for a table
 * that is not named here, and the compiler for a value or a kind of token.
 */
import type { MasterValues } from "../tenants/master-copy.ts";
import type { TokenKind } from "../tokens/token.ts";

/** With all of their rows and columns. A table comes after those that it refers to. */
export const KEPT_TABLES: readonly string[] = [
  "members",
  "identities",
  "emails",
  "asserted_groups",
  "withdrawn_groups",
  "predecessors",
  "tombstones",
  "stable_ids",
  "ban_exemptions",
  "scim_users",
  "scim_user_counts",
  "scim_emails",
  "scim_groups",
  "scim_memberships",
  "former_group_names",
  "scim_sync",
  "scim_errors",
  "tokens",
  "client_users",
  "client_reviews",
  "events",
  "last_warned",
  "day_starts",
];

/** Each with the reason. */
export const LEFT_OUT_TABLES: Record<string, string> = {
  outbox: "A restore publishes the record anew.",
  deliveries: "They are for sessions, and a restore ends all of those.",
  client_sessions: "A backup holds no session.",
  client_logouts: "They would be late, and would end sessions that began since.",
  former_clients: "They are kept only for their logout tokens.",
  drafts: "They were never live.",
  setup_links: "One that has ended since the backup must not open again.",
  refresh_tokens: "OAuth grants are not restored.",
  access_tokens: "OAuth grants are not restored.",
};

const IS_VALUE_KEPT: Record<keyof MasterValues, boolean> = {
  record: true,
  serial: true,
  refreshFailure: true,
  upkeepAt: false,
  promptedAt: false,
  lastBackup: false,
  address: false,
};

export const KEPT_VALUES = (Object.keys(IS_VALUE_KEPT) as (keyof MasterValues)[]).filter((name) => IS_VALUE_KEPT[name]);

/** A token that was revoked after the backup is in it too, so a restore brings back only those that are hard to replace. */
export const IS_TOKEN_RESTORED: Record<TokenKind, boolean> = {
  personal: true,
  service: true,
  scim: true,
  client: true,
  admin: false,
  oauth: false,
};
