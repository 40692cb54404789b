/** The protected apps that follow from a tenant's settings. `state/tenants/find-app.ts` finds the one for a URL. */
import { oncePer } from "../platform/cache.ts";
import type { Config } from "../platform/config.ts";
import { entityIdOf, originOf, subdomainOf } from "./names.ts";
import type { AppRules, OAuthSettings, TenantRecord } from "./record.ts";

/** One protected app: a tenant's own, or one of its `apps`. Each has its own cookie and its own token. */
export interface ProtectedApp {
  /**
   * "home" is the own app of the tenant that has the IdP, where sign-ins happen. The others get their sessions from there, by a
   * hand-off.
   */
  role: "home" | "organization" | "app";
  tenant: TenantRecord;
  /** The tenant whose IdP, members and keys it uses. */
  idpTenant: TenantRecord;
  /** The public URL, with no trailing slash, and the token's audience. */
  url: string;
  /** The scheme, host and port of `url`. */
  publicOrigin: string;
  /** Whether it has only the paths under its tenant's, on the base host. This is false for the root app. */
  onBaseHost: boolean;
  rules: AppRules;
}

export const listedByHost = oncePer((owner: ProtectedApp): Map<string, ProtectedApp> => {
  const listed = (owner.tenant.settings.apps ?? []).map((rules): [string, ProtectedApp] => [
    new URL(rules.url).hostname,
    { ...owner, role: "app", url: rules.url, publicOrigin: rules.url, onBaseHost: false, rules },
  ]);
  return new Map(listed);
});

/** A tenant's own app, and then those in its `apps`. */
export function protectedAppsOf(config: Config, tenant: TenantRecord, idpTenant: TenantRecord): ProtectedApp[] {
  const own = ownApp(config, tenant, idpTenant);
  return [own, ...listedByHost(own).values()];
}

/** An organization uses its enterprise's IdP when there is one, and else its own. */
export function idpTenantOf(tenant: TenantRecord, enterprise: TenantRecord | undefined): TenantRecord {
  return enterprise?.idp ? enterprise : tenant;
}

/** A revision of a tenant keeps its apps as the same objects, so what follows from an app alone is worked out once. */
const ownApps = new WeakMap<TenantRecord, { config: Config; app: ProtectedApp }>();

export function ownApp(config: Config, tenant: TenantRecord, idpTenant: TenantRecord): ProtectedApp {
  const known = ownApps.get(tenant);
  if (known?.config === config && known.app.idpTenant === idpTenant) return known.app;
  const app: ProtectedApp = {
    role: tenant.key === idpTenant.key ? "home" : "organization",
    tenant,
    idpTenant,
    url: entityIdOf(config, tenant),
    publicOrigin: originOf(config, tenant),
    onBaseHost: subdomainOf(config, tenant) === null,
    rules: tenant.settings,
  };
  ownApps.set(tenant, { config, app });
  return app;
}

export function homeOf(config: Config, { idpTenant }: ProtectedApp): ProtectedApp {
  return ownApp(config, idpTenant, idpTenant);
}

export function isHome(app: ProtectedApp): boolean {
  return app.role === "home";
}

export function isListedApp(app: ProtectedApp): boolean {
  return app.role === "app";
}

export function isRootApp(config: Config, app: ProtectedApp): boolean {
  return app.url === config.base.origin;
}

/**
 * The app whose sign-in and cookie this one uses. A root app whose tenant signs in on the same host shares that
 * tenant's, as a browser would send both cookies to both apps anyway. It needs no hand-off.
 */
export function cookieOwner(config: Config, app: ProtectedApp): ProtectedApp {
  const home = isRootApp(config, app) ? homeOf(config, app) : null;
  return home?.onBaseHost ? home : app;
}

/** Behind a route, a request for the app's own host goes to the server that the zone's DNS names. */
export function isInPlace({ rules, publicOrigin }: ProtectedApp): boolean {
  return rules.origin === publicOrigin;
}

export function takesTokens({ tenant, idpTenant }: Pick<ProtectedApp, "tenant" | "idpTenant">): boolean {
  return Boolean(tenant.settings.tokens ?? idpTenant.settings.tokens);
}

/** The app's `oauth` setting, while it is in force. */
export function oauthOf(config: Config, { url, rules, idpTenant }: ProtectedApp): OAuthSettings | undefined {
  return rules.oauth && !obstacleToOAuth(config, url, idpTenant) ? rules.oauth : undefined;
}

export function obstacleToOAuth(
  config: Config,
  url: string,
  idpTenant: Pick<TenantRecord, "key" | "settings">,
): string | null {
  if (!idpTenant.settings.tokens) return `It needs the tokens setting of ${idpTenant.key}.`;
  return url === originOf(config, idpTenant) ? SHARES_CONSENT_ORIGIN : null;
}

export const SHARES_CONSENT_ORIGIN =
  "The consent page is on this app's own host, where the app's scripts could approve a client. Give the app another host.";

export function serviceBinding(env: object, name: string): Fetcher | null {
  const binding = Object.hasOwn(env, name) ? (Reflect.get(env, name) as Partial<Fetcher> | null) : null;
  return typeof binding?.fetch === "function" ? (binding as Fetcher) : null;
}

export const NO_SELF_HANDLER =
  'The origin "self" needs a Worker that uses the samlgate/hono middleware. This is the stock Worker, which has no handler of its own.';
