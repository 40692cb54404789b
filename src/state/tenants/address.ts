/** Where tenants live. Every URL is built from configuration, never from a request. */
import type { Config } from "../../platform/config.ts";
import { type Kind, kindOf, slugOf, type TenantKey, tenantKey } from "./names.ts";

interface Located {
  key: TenantKey;
  settings: { subdomain?: boolean; scim?: object; oidc?: object };
}

/** Null for a tenant on the base host. */
export function subdomainOf({ tenantDomain }: Config, { key, settings }: Located): string | null {
  return settings.subdomain && tenantDomain ? `${slugOf(key)}.${tenantDomain}` : null;
}

/** The enterprise whose subdomain this host would be, whether or not it exists. */
export function enterpriseAt({ tenantDomain }: Config, hostname: string): TenantKey | null {
  if (!tenantDomain || !hostname.endsWith(`.${tenantDomain}`)) return null;
  return tenantKey("enterprises", hostname.slice(0, -tenantDomain.length - 1));
}

export function originOf(config: Config, tenant: Located): string {
  const { protocol, port, origin } = config.base;
  const subdomain = subdomainOf(config, tenant);
  return subdomain ? `${protocol}//${subdomain}${port && `:${port}`}` : origin;
}

export function entityIdOf(config: Config, tenant: Located): string {
  return `${originOf(config, tenant)}/${tenant.key}`;
}

/** GitHub spells the kinds out in its SCIM URLs. */
export const SCIM_KINDS: Record<Kind, string> = { orgs: "organizations", enterprises: "enterprises" };

export function scimUrlOf(config: Config, tenant: Located): string {
  return `${originOf(config, tenant)}/scim/v2/${SCIM_KINDS[kindOf(tenant.key)]}/${slugOf(tenant.key)}`;
}

export function issuerOf(config: Config, tenant: Located): string {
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
  config: Config,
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
