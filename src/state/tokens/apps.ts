import type { Config } from "../../platform/config.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { existsSince } from "../tenants/added-apps.ts";
import { entityIdOf, originOf } from "../tenants/address.ts";
import type { ProtectedApp } from "../tenants/apps.ts";
import type { AppRules, OAuthSettings, Setup, TenantRecord } from "../tenants/record.ts";
import type { Token } from "./token.ts";

/** The apps that a token can name in one tenant: its own, if it has an origin, and those that it lists. */
export function appsOf(config: Config, tenant: TenantRecord): { url: string; rules: AppRules }[] {
  const { settings } = tenant;
  const own = settings.origin ? [{ url: entityIdOf(config, tenant), rules: settings }] : [];
  return [...own, ...(settings.apps ?? []).map((rules) => ({ url: rules.url, rules }))];
}

/** The URLs of the apps that the tenant has, and would not have under this set-up. */
export function removedApps(config: Config, tenant: TenantRecord, setup: Setup): string[] {
  const kept = appsOf(config, { ...tenant, ...setup }).map(({ url }) => url);
  return appsOf(config, tenant).flatMap(({ url }) => (kept.includes(url) ? [] : url));
}

/** The apps that a token opens, as far as `app` is concerned. It is for no app that was added after it was made. */
export function appsOpenedBy({ apps, createdAt }: Pick<Token, "apps" | "createdAt">, app: ProtectedApp): string[] {
  return existsSince(app, createdAt) ? apps : apps.filter((url) => url !== app.url);
}

/** The page on which the members who sign in to this app make their tokens. `wanted` is an app to tick there. */
export function tokensUrl(config: Config, { idpTenant }: ProtectedApp, wanted: string | null = null): string {
  return `${entityIdOf(config, idpTenant)}/saml/tokens${wanted ? `?${new URLSearchParams({ app: wanted })}` : ""}`;
}

/** The app's `oauth` setting, while it is in force. */
export function oauthOf(config: Config, { url, rules, idpTenant }: ProtectedApp): OAuthSettings | undefined {
  return rules.oauth && !obstacleToOAuth(config, url, idpTenant) ? rules.oauth : undefined;
}

function obstacleToOAuth(config: Config, url: string, idpTenant: TenantRecord): string | null {
  if (!idpTenant.settings.tokens) return `It needs the tokens setting of ${idpTenant.key}.`;
  return url === originOf(config, idpTenant) ? SHARES_CONSENT_ORIGIN : null;
}

export const SHARES_CONSENT_ORIGIN =
  "The consent page is on this app's own host, where the app's scripts could approve a client. Give the app another host.";

export function oauthWarnings(config: Config, { settings }: TenantRecord, idpTenant: TenantRecord): Warning[] {
  return (settings.apps ?? []).flatMap(({ url, oauth }) => {
    const obstacle = oauth && obstacleToOAuth(config, url, idpTenant);
    return obstacle ? { code: "oauth_unused", message: `OAuth is off for ${url}. ${obstacle}` } : [];
  });
}

/** Where a client finds the app. One on a subdomain is named by its tenant's entity ID, but has the whole host. */
export function rootOf({ base }: Config, appUrl: string): string {
  const { origin } = new URL(appUrl);
  return origin === base.origin ? appUrl : origin;
}
