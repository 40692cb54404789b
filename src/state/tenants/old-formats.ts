/**
 * The one place that reads what earlier releases stored and no migration can reach: a record in KV, a cookie in a
 * browser, and a token that does not say which apps it was made for. All else is rewritten by `objects/migrations.ts`.
 */
import {
  type AppAllow,
  type AppRules,
  appsAddedAt,
  RECORD_VERSION,
  type Settings,
  type TenantRecord,
} from "../../policy/record.ts";

/** KV keeps a record as it is until the tenant is next saved. An app whose age was not kept has always been there. */
export function readRecord(stored: TenantRecord): TenantRecord {
  const record = upgradeRecord(stored);
  return { ...record, appsAddedAt: { ...appsAddedAt(undefined, record.settings, 0), ...record.appsAddedAt } };
}

/** Versions 1 and 2 are from before the safe defaults. */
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

/** In the first release, the console's cookie held only its expiry. */
export function readConsoleCookie<Session extends { expiresAt: number }>(text: string): Session {
  const value = JSON.parse(text);
  return typeof value === "number" ? ({ expiresAt: value } as Session) : value;
}

/**
 * Release 0.3.0 and earlier stored no `appIds` with a member's token. They cannot be added, since the object of an
 * enterprise does not know its organizations' apps. So such a token opens only an app that is older than itself, and
 * not one whose organization has been restored since, as the token may be for whoever had the URL meanwhile.
 */
export function opensWithoutAppIds(createdAt: number, app: { addedAt: number; restoredAt: number }): boolean {
  return createdAt >= Math.max(app.addedAt, app.restoredAt);
}
