/** The `landingUrl` setting: what the console proposes for it. */
import type { Config } from "../../platform/config.ts";
import { subdomainOf } from "../../state/tenants/address.ts";
import type { TenantKey } from "../../state/tenants/names.ts";
import type { Settings } from "../../state/tenants/record.ts";

/**
 * `settings` with the landing page that follows from a change of apps. One on an app that has gone goes too, and the
 * root of a tenant's first app becomes it, unless a sign-in ends there anyway.
 */
export function withLanding(
  config: Config,
  before: { key: TenantKey; settings: Settings },
  settings: Settings,
): Settings {
  const landing = URL.parse(settings.landingUrl ?? "")?.origin ?? "";
  const serves = ({ apps }: Settings): boolean => Boolean(apps?.some(({ url }) => URL.parse(url)?.origin === landing));
  const isLost = serves(before.settings) && !serves(settings);
  const isFirst = !settings.landingUrl && !before.settings.origin && !before.settings.apps?.length;
  if (!isLost && !isFirst) return settings;
  const own = subdomainOf(config, before) ? "/" : undefined;
  return { ...settings, landingUrl: settings.origin ? own : URL.parse(settings.apps?.[0]?.url ?? "")?.origin };
}
