/** The `landingUrl` setting: what may be saved, and what the console proposes. Each use checks it again. */
import { parsePathOrUrl } from "../../base/urls.ts";
import { STEPS } from "../../edge/http/urls.ts";
import type { Config } from "../../platform/config.ts";
import type { FieldError } from "../../platform/refusal.ts";
import { entityIdOf, originOf, subdomainOf } from "../../state/tenants/address.ts";
import { appAt } from "../../state/tenants/apps.ts";
import { splitPath, type TenantKey } from "../../state/tenants/names.ts";
import { mayClimb } from "../../state/tenants/paths.ts";
import type { Settings } from "../../state/tenants/record.ts";
import type { Admin } from "../admin.ts";

/** What follows a tenant's path in the routes of the SAML flows. The profile page is no part of those. */
const SAML_ROUTE = /^\/(sso|saml\/(?!session$).*)$/;

export async function landingErrors(admin: Admin, key: TenantKey, settings: Settings): Promise<FieldError[]> {
  const { landingUrl } = settings;
  if (landingUrl === undefined) return [];
  const entityId = entityIdOf(admin.config, { key, settings });
  const url = parsePathOrUrl(landingUrl, entityId);
  const isRoute = url && (url.pathname.startsWith(STEPS) || SAML_ROUTE.test(splitPath(url.pathname)?.rest ?? ""));
  if (url && !isRoute && (await isWithin(admin, key, settings, url))) return [];
  const message = `Must be a page of this tenant, of its apps or of its organizations, such as ${entityId}.`;
  return [{ field: "landingUrl", message }];
}

async function isWithin(admin: Admin, key: TenantKey, settings: Settings, url: URL): Promise<boolean> {
  const { config } = admin;
  if (settings.apps?.some((app) => app.url === url.origin)) return true;
  if (url.origin === config.base.origin && mayClimb(url.pathname)) return false;
  const ownPath = subdomainOf(config, { key, settings }) !== null || splitPath(url.pathname)?.key === key;
  if (ownPath && url.origin === originOf(config, { key, settings })) return true;
  const other = await appAt(admin, url);
  const enterprise = other?.publicOrigin === url.origin && other.tenant.settings.enterprise;
  return key === `enterprises/${enterprise}` && Boolean(enterprise);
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
