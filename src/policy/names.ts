/** How tenants are named, and where they live. Every URL is built from configuration, never from a request. */
/** The paths of our own steps, on every host. */
export const STEPS = "/.samlgate/";

export const KINDS = ["orgs", "enterprises"] as const;
export type Kind = (typeof KINDS)[number];

/** Also the tenant's path, without the leading slash. The slug is in lower case. */
export type TenantKey = `${Kind}/${string}`;

export const SLUG = /^[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?$/i;

export function tenantKey(kind: string | undefined, slug: string | undefined): TenantKey | null {
  const known = KINDS.find((one) => one === kind);
  return known && slug && SLUG.test(slug) ? `${known}/${slug.toLowerCase()}` : null;
}

export function kindOf(key: TenantKey): Kind {
  return key.startsWith("orgs/") ? "orgs" : "enterprises";
}

export function slugOf(key: TenantKey): string {
  return key.slice(key.indexOf("/") + 1);
}

/** An enterprise and its organizations are one family, under the enterprise's key. */
export function familyOf(key: TenantKey, { enterprise }: { enterprise?: string }): TenantKey {
  return enterprise ? `enterprises/${enterprise}` : key;
}

/** The name of the Tenant object that keeps this tenant's refusals. */
export function refusalLogName({ key, instance }: { key: TenantKey; instance: string }): string {
  return `${key}/refusals/${instance}`;
}

/** Splits "/orgs/acme/saml/sso" into the tenant that it names and "/saml/sso". */
export function splitPath(pathname: string): { key: TenantKey; rest: string } | null {
  const [, kind, slug] = pathname.split("/", 3);
  const key = tenantKey(kind, slug);
  return key && { key, rest: pathname.slice(key.length + 1) };
}

/** As much of the Worker's configuration as a URL depends on. */
interface Hosts {
  base: URL;
  tenantDomain: string | null;
}

interface Located {
  key: TenantKey;
  settings: { subdomain?: boolean; scim?: object; oidc?: object };
}

/** Null for a tenant on the base host. */
export function subdomainOf({ tenantDomain }: Hosts, { key, settings }: Located): string | null {
  return settings.subdomain && tenantDomain ? `${slugOf(key)}.${tenantDomain}` : null;
}

/** The enterprise whose subdomain this host would be, whether or not it exists. */
export function enterpriseAt({ tenantDomain }: Hosts, hostname: string): TenantKey | null {
  if (!tenantDomain || !hostname.endsWith(`.${tenantDomain}`)) return null;
  return tenantKey("enterprises", hostname.slice(0, -tenantDomain.length - 1));
}

export function originOf(config: Hosts, tenant: Located): string {
  const { protocol, port, origin } = config.base;
  const subdomain = subdomainOf(config, tenant);
  return subdomain ? `${protocol}//${subdomain}${port && `:${port}`}` : origin;
}

export function entityIdOf(config: Hosts, tenant: Located): string {
  return `${originOf(config, tenant)}/${tenant.key}`;
}

/** GitHub spells the kinds out in its SCIM URLs. */
export const SCIM_KINDS: Record<Kind, string> = { orgs: "organizations", enterprises: "enterprises" };

export function scimUrlOf(config: Hosts, tenant: Located): string {
  return `${originOf(config, tenant)}/scim/v2/${SCIM_KINDS[kindOf(tenant.key)]}/${slugOf(tenant.key)}`;
}

export function issuerOf(config: Hosts, tenant: Located): string {
  return `${entityIdOf(config, tenant)}/oidc`;
}

/** The values that an operator types into an IdP or an origin. */
export interface ServiceProviderUrls {
  entityId: string;
  acsUrl: string;
  ssoUrl: string;
  sloUrl: string;
  metadataUrl: string;
  jwksUrl: string;
}

export function urlsOf(
  config: Hosts,
  tenant: Located,
): ServiceProviderUrls & { scimUrl?: string; oidcIssuer?: string } {
  const entityId = entityIdOf(config, tenant);
  return {
    entityId,
    acsUrl: `${entityId}/saml/consume`,
    ssoUrl: `${entityId}/sso`,
    sloUrl: `${entityId}/saml/slo`,
    metadataUrl: `${entityId}/saml/metadata`,
    jwksUrl: `${entityId}/saml/jwks`,
    ...(tenant.settings.scim && { scimUrl: scimUrlOf(config, tenant) }),
    ...(tenant.settings.oidc && { oidcIssuer: issuerOf(config, tenant) }),
  };
}
