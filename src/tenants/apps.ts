/** From a URL to the protected app that it belongs to. */
import type { Config, PlatformEnv } from "../platform/config.ts";
import { enterpriseAt, entityIdOf, originOf, subdomainOf } from "./address.ts";
import { splitPath, type TenantKey } from "./names.ts";
import { isAmbiguous, isUnder, withinTenant } from "./paths.ts";
import { publishedHost, publishedTenant } from "./published.ts";
import type { AppRules, TenantRecord } from "./record.ts";

interface Gateway {
  env: PlatformEnv;
  config: Config;
}

/** One protected app: a tenant's own, or one of its `apps`. Each has its own cookie and its own token. */
export interface Site {
  /**
   * "home" is the realm's own site, where its sign-ins happen. The others get their sessions from there, by a
   * hand-off.
   */
  role: "home" | "organization" | "app";
  tenant: TenantRecord;
  /** The tenant whose IdP, members and keys it uses. */
  realm: TenantRecord;
  /** The public URL, with no trailing slash, and the token's audience. */
  url: string;
  /** The scheme, host and port of `url`. */
  publicOrigin: string;
  /** Whether it shares the base host with other tenants, and so has only the paths under its tenant's. */
  onBaseHost: boolean;
  rules: AppRules;
}

export async function siteAt(gateway: Gateway, url: URL): Promise<Site | null> {
  if (url.hostname !== gateway.config.base.hostname) return siteOnHost(gateway, url.hostname);
  const key = splitPath(url.pathname)?.key;
  const site = key && (await siteOf(gateway, key));
  return site?.onBaseHost ? site : null;
}

/** The site that has a whole host to itself. */
export async function siteOnHost(gateway: Gateway, hostname: string): Promise<Site | null> {
  const { env, config } = gateway;
  if (hostname === config.base.hostname || hostname === config.admin?.hostname) return null;
  const enterprise = enterpriseAt(config, hostname);
  const own = enterprise && (await siteOf(gateway, enterprise));
  if (own && !own.onBaseHost) return own;

  const key = await publishedHost(env, hostname);
  const owner = key && (await siteOf(gateway, key));
  const app = owner?.tenant.settings.apps?.find(({ url }) => new URL(url).hostname === hostname);
  if (!owner || !app) return null;
  return { ...owner, role: "app", url: app.url, publicOrigin: app.url, onBaseHost: false, rules: app };
}

async function siteOf({ env, config }: Gateway, key: TenantKey): Promise<Site | null> {
  const tenant = await publishedTenant(env, key);
  // An enterprise does not move to the shared host because TENANT_DOMAIN was taken away.
  if (!tenant || (tenant.settings.subdomain && !config.tenantDomain)) return null;
  if (!tenant.settings.enterprise) return ownSite(config, tenant, tenant);
  const enterprise = await publishedTenant(env, `enterprises/${tenant.settings.enterprise}`);
  if (!enterprise) throw new Error(`The enterprise of ${key} has not reached KV yet.`);
  return ownSite(config, tenant, realmOf(tenant, enterprise));
}

/** An organization uses its enterprise's IdP when there is one, and else its own. */
export function realmOf(tenant: TenantRecord, enterprise: TenantRecord | undefined): TenantRecord {
  return enterprise?.idp ? enterprise : tenant;
}

function ownSite(config: Config, tenant: TenantRecord, realm: TenantRecord): Site {
  return {
    role: tenant.key === realm.key ? "home" : "organization",
    tenant,
    realm,
    url: entityIdOf(config, tenant),
    publicOrigin: originOf(config, tenant),
    onBaseHost: subdomainOf(config, tenant) === null,
    rules: tenant.settings,
  };
}

export function homeOf(config: Config, { realm }: Site): Site {
  return ownSite(config, realm, realm);
}

export function isHome(site: Site): boolean {
  return site.role === "home";
}

export function isApp(site: Site): boolean {
  return site.role === "app";
}

export function isPublic({ rules, onBaseHost, tenant: { key } }: Site, pathname: string): boolean {
  if (!rules.publicPaths?.length || isAmbiguous(pathname)) return false;
  const asListed = (path: string): string => (onBaseHost ? withinTenant(key, path) : path);
  return rules.publicPaths.some((entry) => isUnder(asListed(pathname), asListed(entry)));
}
