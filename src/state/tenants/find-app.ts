/** From a URL to the protected app that it belongs to. */
import type { Config, PlatformEnv } from "../../platform/config.ts";
import { idpTenantOf, isRootApp, listedByHost, ownApp, type ProtectedApp } from "../../policy/apps.ts";
import { enterpriseAt, splitPath, type TenantKey } from "../../policy/names.ts";
import { publishedHost, publishedTenant } from "./published.ts";

export interface Gateway {
  env: PlatformEnv;
  config: Config;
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

async function appOf({ env, config }: Gateway, key: TenantKey): Promise<ProtectedApp | null> {
  const tenant = await publishedTenant(env, key);
  // An enterprise does not move to the shared host because TENANT_DOMAIN was taken away.
  if (!tenant || (tenant.settings.subdomain && !config.tenantDomain)) return null;
  if (!tenant.settings.enterprise) return ownApp(config, tenant, tenant);
  const enterprise = await publishedTenant(env, `enterprises/${tenant.settings.enterprise}`);
  if (!enterprise) throw new Error(`The enterprise of ${key} has not reached KV yet.`);
  return ownApp(config, tenant, idpTenantOf(tenant, enterprise));
}
