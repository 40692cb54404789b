import type { Config } from "../platform/config.ts";
import { entityIdOf } from "../tenants/address.ts";
import type { AppRules, TenantRecord } from "../tenants/record.ts";

/** The apps that a token can name in one tenant: its own, if it has an origin, and those that it lists. */
export function appsOf(config: Config, tenant: TenantRecord): { url: string; rules: AppRules }[] {
  const { settings } = tenant;
  const own = settings.origin ? [{ url: entityIdOf(config, tenant), rules: settings }] : [];
  return [...own, ...(settings.apps ?? []).map((rules) => ({ url: rules.url, rules }))];
}
