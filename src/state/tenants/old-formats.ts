/**
 * Records of versions 1 and 2, which are from before the safe defaults. A Tenant object rewrites its own once. KV keeps
 * the old one until the tenant is next saved, so the edge upgrades what it reads.
 */
import { type AppAllow, type AppRules, RECORD_VERSION, type Settings, type TenantRecord } from "./record.ts";

export function upgradeRecord(record: TenantRecord): TenantRecord {
  return record.v < RECORD_VERSION
    ? { ...record, v: RECORD_VERSION, settings: upgradeSettings(record.settings) }
    : record;
}

export function upgradeSettings(settings: Settings): Settings {
  const { allow, apps, oidc, unsolicited } = settings;
  const withAllow = <Entry extends { allow?: AppAllow }>(entry: Entry): Entry =>
    allow && !entry.allow ? { ...entry, allow: "everyone" } : entry;
  return {
    ...withLiteralPaths(settings),
    ...(apps && { apps: apps.map(withLiteralPaths).map(withAllow) }),
    ...(oidc && { oidc: { ...oidc, clients: oidc.clients.map(withAllow) } }),
    // "accept" was the default, and a default cannot be told from a choice.
    unsolicited: unsolicited === "accept" ? "restart" : unsolicited,
  };
}

/** A last "$" was part of the path. Read as the mark of an exact entry, it would make another path public. */
function withLiteralPaths<Rules extends AppRules>(rules: Rules): Rules {
  const publicPaths = rules.publicPaths?.map((path) => (path.endsWith("$") ? `${path}$` : path));
  return publicPaths ? { ...rules, publicPaths } : rules;
}
