/** From a URL to the protected app that it belongs to. */
import { oncePer } from "../../platform/cache.ts";
import type { Config, PlatformEnv } from "../../platform/config.ts";
import { enterpriseAt, entityIdOf, originOf, subdomainOf } from "./address.ts";
import { splitPath, type TenantKey } from "./names.ts";
import { publishedHost, publishedTenant } from "./published.ts";
import type { AppRules, TenantRecord } from "./record.ts";

export interface Gateway {
  env: PlatformEnv;
  config: Config;
}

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

/** The app that serves a URL, unless that is one of our own routes. */
export async function appAt(gateway: Gateway, url: URL): Promise<ProtectedApp | null> {
  const named = await appNamedBy(gateway, url);
  return named && servingApp(gateway, named, url.pathname);
}

/** The app whose routes a URL would be among. On the base host, that is the tenant that the path names, if it exists. */
export function appNamedBy(gateway: Gateway, url: URL): Promise<ProtectedApp | null> {
  const { hostname } = url;
  if (hostname !== gateway.config.base.hostname) return appOnHost(gateway, hostname);
  return tenantOnBaseHost(gateway, splitPath(url.pathname)?.key).then((app) => app ?? rootApp(gateway));
}

/** A tenant with no origin has no use for the paths below its profile page, and leaves them to the root app. */
export async function servingApp(gateway: Gateway, named: ProtectedApp, pathname: string): Promise<ProtectedApp> {
  if (!named.onBaseHost || named.rules.origin || !splitPath(pathname)?.rest.slice(1)) return named;
  return (await rootApp(gateway)) ?? named;
}

export async function tenantOnBaseHost(gateway: Gateway, key: TenantKey | undefined): Promise<ProtectedApp | null> {
  const app = key && (await appOf(gateway, key));
  return app?.onBaseHost ? app : null;
}

/** The one entry of `apps` in the deployment whose URL is BASE_URL. It has whatever no tenant has on that host. */
export async function rootApp(gateway: Gateway): Promise<ProtectedApp | null> {
  const app = await listedApp(gateway, gateway.config.base.hostname);
  // An entry can have another port or scheme if it was saved under an earlier BASE_URL.
  return app && isRootApp(gateway.config, app) ? app : null;
}

/** The app that has a whole host to itself. */
export async function appOnHost(gateway: Gateway, hostname: string): Promise<ProtectedApp | null> {
  const { config } = gateway;
  if (hostname === config.base.hostname || hostname === config.admin?.hostname) return null;
  const enterprise = enterpriseAt(config, hostname);
  const own = enterprise && (await appOf(gateway, enterprise));
  return own && !own.onBaseHost ? own : listedApp(gateway, hostname);
}

async function listedApp(gateway: Gateway, hostname: string): Promise<ProtectedApp | null> {
  const key = await publishedHost(gateway.env, hostname);
  const owner = key && (await appOf(gateway, key));
  return (owner && listedByHost(owner).get(hostname)) ?? null;
}

const listedByHost = oncePer((owner: ProtectedApp): Map<string, ProtectedApp> => {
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

async function appOf({ env, config }: Gateway, key: TenantKey): Promise<ProtectedApp | null> {
  const tenant = await publishedTenant(env, key);
  // An enterprise does not move to the shared host because TENANT_DOMAIN was taken away.
  if (!tenant || (tenant.settings.subdomain && !config.tenantDomain)) return null;
  if (!tenant.settings.enterprise) return ownApp(config, tenant, tenant);
  const enterprise = await publishedTenant(env, `enterprises/${tenant.settings.enterprise}`);
  if (!enterprise) throw new Error(`The enterprise of ${key} has not reached KV yet.`);
  return ownApp(config, tenant, idpTenantOf(tenant, enterprise));
}

/** An organization uses its enterprise's IdP when there is one, and else its own. */
export function idpTenantOf(tenant: TenantRecord, enterprise: TenantRecord | undefined): TenantRecord {
  return enterprise?.idp ? enterprise : tenant;
}

/** A revision of a tenant keeps its apps as the same objects, so what follows from an app alone is worked out once. */
const ownApps = new WeakMap<TenantRecord, { config: Config; app: ProtectedApp }>();

function ownApp(config: Config, tenant: TenantRecord, idpTenant: TenantRecord): ProtectedApp {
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
