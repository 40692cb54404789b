/** The URLs of our own routes and steps, and the check on where a sign-in may return to. */
import { parseHttpUrl } from "../base/urls.ts";
import type { Config } from "../platform/config.ts";
import { entityIdOf } from "../tenants/address.ts";
import { isApp, type Site, siteAt } from "../tenants/apps.ts";
import { splitPath } from "../tenants/names.ts";
import { mayClimb } from "../tenants/paths.ts";
import type { SiteVisit } from "./context.ts";

export const STEPS = "/.samlgate/";

const OWN_ROUTE = /^\/(sso|saml\/(metadata|sso|consume|session|logout|slo|jwks|keys\/.*))$/;
const MAX_RETURN_LENGTH = 16 * 1024;

/** The part after a tenant's path, when that is one of our routes. It may be another tenant's than the site's. */
export function ownRouteOf(pathname: string): ReturnType<typeof splitPath> {
  const split = splitPath(pathname);
  return split && OWN_ROUTE.test(split.rest) ? split : null;
}

/** The base host serves many tenants, so there a step names its own. */
export function stepUrl(site: Site, step: string, parameters: Record<string, string> = {}): string {
  const query = new URLSearchParams(site.onBaseHost ? { tenant: site.tenant.key, ...parameters } : parameters);
  return `${site.publicOrigin}${STEPS}${step}${query.size > 0 ? `?${query}` : ""}`;
}

export function signInUrl(config: Config, site: Site, returnTo: string = site.url): string {
  const entityId = entityIdOf(config, site.tenant);
  return `${entityId}/sso${returnTo === entityId ? "" : `?${new URLSearchParams({ return_to: returnTo })}`}`;
}

export function logoutUrl(site: Site): string {
  return isApp(site) ? stepUrl(site, "logout") : `${site.url}/saml/logout`;
}

/** The request's own URL, with the scheme and port that the site is configured with. */
export function publicUrl({ site, url }: SiteVisit): string {
  return site.publicOrigin + url.pathname + url.search;
}

/**
 * `wanted` when it is a page of this tenant, of its apps or of an organization that signs in through it; else the
 * site.
 */
export async function returnUrl(visit: SiteVisit, wanted: string | null): Promise<string> {
  const { site } = visit;
  const url =
    wanted === null ? null : parseHttpUrl(wanted.startsWith("/") ? (URL.parse(wanted, site.url)?.href ?? "") : wanted);
  const target = url && url.href.length <= MAX_RETURN_LENGTH && (await siteAt(visit, url));
  if (!target || url.origin !== target.publicOrigin) return site.url;
  const ours = target.tenant.key === site.tenant.key || target.realm.key === site.tenant.key;
  // Returning to a route that begins or ends a sign-in could only loop or fail.
  const route = isApp(target) ? null : ownRouteOf(url.pathname);
  const isPage = route
    ? route.key === target.tenant.key && /\/(session|logout)$/.test(route.rest)
    : !url.pathname.startsWith(STEPS);
  return ours && isPage && !(target.onBaseHost && mayClimb(url.pathname)) ? url.href : site.url;
}
