/**
 * When each of a tenant's apps was added. A URL that is removed and added again may lead to another app altogether, so
 * what was granted for the first must not open the second. The time is in the tenant's own record, and so it also holds
 * for the tokens that its enterprise keeps. The same goes for the ID of an OpenID Connect client.
 */
import type { AppRules, OidcClient, Settings, TenantRecord } from "./record.ts";

/** For the record that is about to have these settings. */
export function appsAddedAt(before: TenantRecord | undefined, settings: Settings, now: number): Record<string, number> {
  return Object.fromEntries(namesOf(settings).map((name) => [name, before?.appsAddedAt[name] ?? now]));
}

export function addedAt({ tenant, rules }: { tenant: TenantRecord; rules: AppRules }): number {
  return tenant.appsAddedAt[nameOf(rules)] ?? 0;
}

export function clientAddedAt(tenant: TenantRecord, client: OidcClient): number {
  return tenant.appsAddedAt[nameOfClient(client)] ?? 0;
}

function namesOf(settings: Settings): string[] {
  const apps = [settings, ...(settings.apps ?? [])].filter(({ origin }) => origin);
  return [...apps.map(nameOf), ...(settings.oidc?.clients ?? []).map(nameOfClient)];
}

function nameOfClient({ id }: OidcClient): string {
  return `client ${id}`;
}

/** The URL of a tenant's own app is not stored, and only `subdomain` changes it. */
function nameOf({ url, subdomain }: AppRules & { url?: string; subdomain?: boolean }): string {
  return url ?? (subdomain ? "subdomain" : "base");
}
