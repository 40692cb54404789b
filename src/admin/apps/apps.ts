/** A tenant's apps, as the console addresses them. */
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { entityIdOf, subdomainOf, type TenantKey } from "../../policy/names.ts";
import type { AppRules, Settings, TenantRecord } from "../../policy/record.ts";

export interface App {
  /** What follows /apps/ in the path of its page: its host, or "@own" for the app at the tenant's own URL. */
  id: string;
  url: string;
  /** The path of its rules in the settings, which is empty for the tenant's own app. */
  at: string;
  rules: AppRules;
}

/** The tenant's own comes first, even if it has no origin. */
export function appsIn(config: Config, record: TenantRecord): [App, ...App[]] {
  const listed = (record.settings.apps ?? []).map((rules, index) => {
    return { id: new URL(rules.url).hostname, url: rules.url, at: `apps[${index}]`, rules };
  });
  return [{ id: "@own", url: entityIdOf(config, record), at: "", rules: record.settings }, ...listed];
}

/** Without an origin the tenant's own URL is only a profile page, which counts when there is no other app. */
export function servedApps(config: Config, record: TenantRecord): App[] {
  return appsIn(config, record).filter(({ rules }, _index, all) => rules.origin || all.length === 1);
}

export function getApp(config: Config, record: TenantRecord, id: string | undefined): App {
  const app = appsIn(config, record).find((one) => one.id === id);
  if (!app) throw new Refusal("not_found", { problem: "This tenant has no such app. It may have been removed." });
  return app;
}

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
