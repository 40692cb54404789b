/** The URLs of our own routes and steps, and the check on where a sign-in may return to. */
import { parsePathOrUrl } from "../../base/urls.ts";
import type { Config } from "../../platform/config.ts";
import { isListedApp, type ProtectedApp } from "../../policy/apps.ts";
import { entityIdOf, STEPS, splitPath } from "../../policy/names.ts";
import { mayClimb } from "../../policy/paths.ts";
import { appNamedBy, servingApp } from "../../state/tenants/find-app.ts";
import { isShown } from "./client.ts";
import type { AppContext } from "./context.ts";

/** Under a tenant's own URL. */
export const OIDC_PATHS = {
  discovery: "/oidc/.well-known/openid-configuration",
  jwks: "/oidc/jwks",
  authorize: "/oidc/authorize",
  token: "/oidc/token",
  userinfo: "/oidc/userinfo",
  endSession: "/oidc/end-session",
};

/** The authorization server for MCP clients, on the app's own host. */
export const MCP_PATHS = {
  resourceMetadata: "/.well-known/oauth-protected-resource",
  serverMetadata: "/.well-known/oauth-authorization-server",
  authorize: `${STEPS}oauth/authorize`,
  token: `${STEPS}oauth/token`,
  register: `${STEPS}oauth/register`,
  revoke: `${STEPS}oauth/revoke`,
};

/** Its consent page is under the tenant that has the IdP, beside the tokens page. */
export const CONSENT_PATH = "/saml/tokens/consent";

const MAX_RETURN_LENGTH = 16 * 1024;

/** Cloudflare takes URLs of up to 16 KB. */
export const MAX_URL_LENGTH = 16_000;

/** A parameter that is undefined is left out. */
export type Query = Record<string, string | undefined>;

function withQuery(url: string, query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return given.length > 0 ? `${url}?${new URLSearchParams(given)}` : url;
}

/** The base host serves many tenants, so there a step names its own. */
export function stepUrl(app: ProtectedApp, step: string, query: Query = {}): string {
  return withQuery(app.publicOrigin + STEPS + step, { tenant: app.onBaseHost ? app.tenant.key : undefined, ...query });
}

/**
 * Null when the page's address is too long to fit in another. The step checks `return_to`, which comes last so that a
 * script can add the fragment to it.
 */
export function stepUrlReturningTo(app: ProtectedApp, step: string, query: Query, returnTo: string): string | null {
  const url = stepUrl(app, step, { ...query, return_to: returnTo });
  return url.length <= MAX_URL_LENGTH ? url : null;
}

/** With no `returnTo`, a tenant's sign-in ends at its landing page, and a listed app's at that app. */
export function signInUrl(config: Config, app: ProtectedApp, returnTo?: string, query: Query = {}): string {
  const entityId = entityIdOf(config, app.tenant);
  const page = returnTo ?? (isListedApp(app) ? app.url : undefined);
  const isImplied = page === entityId && !app.tenant.settings.landingUrl;
  return withQuery(`${entityId}/sso`, { return_to: isImplied ? undefined : page, ...query });
}

/** Whether the URL is a request to that endpoint of this tenant's OpenID Connect provider. */
export function isOidcRequest(app: ProtectedApp, endpoint: keyof typeof OIDC_PATHS, url: string): boolean {
  return app.tenant.settings.oidc !== undefined && url.startsWith(`${app.url}${OIDC_PATHS[endpoint]}?`);
}

export function logoutUrl(app: ProtectedApp): string {
  return isListedApp(app) ? stepUrl(app, "logout") : `${app.url}/saml/logout`;
}

/** The request's own URL, with the scheme and port that the app is configured with. */
export function publicUrl({ app, url }: AppContext): string {
  return app.publicOrigin + url.pathname + url.search;
}

/** `wanted` if a sign-in may return there. Otherwise it is the tenant's `landingUrl`, or else the app. */
export async function returnUrl(context: AppContext, wanted: string | null): Promise<string> {
  const { app } = context;
  const landing = isListedApp(app) ? null : (app.tenant.settings.landingUrl ?? null);
  return (await pageOfTenant(context, wanted)) ?? (await pageOfTenant(context, landing)) ?? app.url;
}

/** `wanted` in full, when it is a page of this tenant, of its apps or of an organization that signs in through it. */
async function pageOfTenant(context: AppContext, wanted: string | null): Promise<string | null> {
  const { app } = context;
  const url = wanted === null ? null : parsePathOrUrl(wanted, app.url);
  const target = url && url.href.length <= MAX_RETURN_LENGTH && (await appOfPage(context, url));
  if (!target || url.origin !== target.publicOrigin) return null;
  const ours = target.tenant.key === app.tenant.key || target.idpTenant.key === app.tenant.key;
  return ours && !(target.onBaseHost && mayClimb(url.pathname)) ? url.href : null;
}

/** Null also for a route that begins or ends a sign-in, as returning there could only loop or fail. */
async function appOfPage(context: AppContext, url: URL): Promise<ProtectedApp | null> {
  const { pathname } = url;
  const named = pathname.startsWith(STEPS) ? null : await appNamedBy(context, url);
  if (!named) return null;
  const key = isListedApp(named) ? undefined : splitPath(pathname)?.key;
  const route = key && context.routeAt(named, pathname);
  if (!route) return servingApp(context, named, pathname);
  return route === "page" && key === named.tenant.key ? named : null;
}

/** Where a link on one of our pages leads back to: the page that was asked for. What any other method asked for cannot be linked to, so then the page that sent it. */
export async function pageOf(context: AppContext): Promise<string> {
  return context.request.method === "GET" ? publicUrl(context) : referringPage(context);
}

/** The Referer under the rule for `return_to`. */
export function referringPage(context: AppContext): Promise<string> {
  const { request, app } = context;
  const referer = request.headers.get("Referer");
  // Another app's script needs a session here, and would not get one by returning to its own page.
  const usable = isShown(request) || referer?.startsWith(`${app.publicOrigin}/`);
  return returnUrl(context, usable ? referer : null);
}
