/** Which apps a token opens, and for an OAuth grant which folder, and where members and MCP clients go for one. */
import { type Diagnosis, quote, quoteAll } from "../../base/diagnosis.ts";
import { isLoopbackRedirect } from "../../base/urls.ts";
import { oncePer } from "../../platform/cache.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import { entityIdOf } from "../../policy/names.ts";
import { isAmbiguous, readPath } from "../../policy/paths.ts";
import {
  type AppRules,
  addedAt,
  type OAuthSettings,
  type ResolvedSettings,
  type TenantRecord,
} from "../../policy/record.ts";
import { opensWithoutAppIds } from "../tenants/old-formats.ts";
import type { Token } from "./kinds.ts";

/** The apps that a token can name in one tenant: its own, if it has an origin, and those that it lists. */
export function appsOf(config: Config, tenant: TenantRecord): { url: string; rules: AppRules }[] {
  const { settings } = tenant;
  const own = settings.origin ? [{ url: entityIdOf(config, tenant), rules: settings }] : [];
  return [...own, ...(settings.apps ?? []).map((rules) => ({ url: rules.url, rules }))];
}

/** The URLs of the apps that the tenant has, and would not have under these settings. */
export function removedApps(config: Config, tenant: TenantRecord, resolved: ResolvedSettings): string[] {
  const kept = appsOf(config, { ...tenant, ...resolved }).map(({ url }) => url);
  return appsOf(config, tenant).flatMap(({ url }) => (kept.includes(url) ? [] : url));
}

/**
 * What tells an app from every other that has had its URL. An enterprise's tokens outlive its organizations, and a
 * restore brings back an app that is older than those which had the URL meanwhile, so a time alone does not.
 */
export interface AppIdentity {
  url: string;
  /** Its tenant, that tenant's instance, and when the app was added there. */
  id: string;
  addedAt: number;
  /** When its tenant was last restored, if that is an organization whose members' tokens its enterprise keeps. Or 0. */
  restoredAt: number;
}

export const identityOf: (app: ProtectedApp) => AppIdentity = oncePer((app: ProtectedApp) => {
  const { key, instance, restored } = app.tenant;
  return {
    url: app.url,
    id: `${key} ${instance} ${addedAt(app)}`,
    addedAt: addedAt(app),
    restoredAt: (key !== app.idpTenant.key && restored?.at) || 0,
  };
});

/** Whether the token was made for this very app. */
export function isMadeFor({ kind, apps, appIds, createdAt }: Token, app: AppIdentity): boolean {
  if (!apps.includes(app.url)) return false;
  // A service token is stored and restored along with its app, so a time is enough.
  if (kind === "service") return createdAt >= app.addedAt;
  return appIds ? appIds[app.url] === app.id : opensWithoutAppIds(createdAt, app);
}

/** The apps that a token opens, as far as `app` is concerned. */
export function appsOpenedBy(token: Token, app: ProtectedApp): string[] {
  return isMadeFor(token, identityOf(app)) ? token.apps : token.apps.filter((url) => url !== app.url);
}

export function allowsRedirect({ redirectUris }: OAuthSettings, uri: string): boolean {
  return redirectUris.includes(uri) || isLoopbackRedirect(uri);
}

/** Why a grant that was sent to `uri` is paused, or null if it is not. */
export function pauseOf(oauth: OAuthSettings, uri = ""): Diagnosis | null {
  if (allowsRedirect(oauth, uri)) return null;
  return {
    problem: "This OAuth grant is paused, because its redirect URI is no longer in the app's oauth.redirectUris.",
    expected: `loopback, or one of ${quoteAll(oauth.redirectUris)}`,
    received: quote(uri),
    fix: "If that client should have access, add its address to the app's oauth.redirectUris again.",
  };
}

/** The page on which the members who sign in to this app make their tokens. `wanted` is an app to tick there. */
export function tokensUrl(config: Config, { idpTenant }: ProtectedApp, wanted: string | null = null): string {
  return `${entityIdOf(config, idpTenant)}/saml/tokens${wanted ? `?${new URLSearchParams({ app: wanted })}` : ""}`;
}

/** Where a client finds the app. One on a subdomain is named by its tenant's entity ID, but has the whole host. */
export function rootOf({ base }: Config, appUrl: string): string {
  const { origin } = new URL(appUrl);
  return origin === base.origin ? appUrl : origin;
}

/**
 * The folder that an OAuth grant opens. One host can have several MCP servers, and a server can use several paths: a
 * client at /wiki/sse posts to /wiki/messages. So a grant for either opens /wiki/, and none opens /payroll/mcp.
 */

/**
 * It ends in a slash, unless the resource is the folder itself. Servers redirect between /mcp/ and /mcp, so a grant for
 * the first opens both. Null when some origin could read it as a wider folder than the one that it spells.
 */
export function folderOf(pathname: string): string | null {
  const folder = pathname.slice(0, pathname.lastIndexOf("/") + 1);
  const reading = isAmbiguous(pathname) || folder.includes(";") ? null : readPath(folder);
  if (reading?.segments.length !== folder.split("/").length - 2) return null;
  return folder === pathname ? folder.replace(/(?<=.)\/$/, "") : folder;
}

const withSlash = (folder: string): string => folder.replace(/\/?$/, "/");

/** The path must spell the folder exactly, and have nothing after that by which an origin could climb out. */
export function isInFolder(pathname: string, folder = "/"): boolean {
  return (
    folder === "/" || pathname === folder || (pathname.startsWith(withSlash(folder)) && readPath(pathname) !== null)
  );
}

/** A request's `resource`. */
export interface Resource {
  path: string;
  folder: string;
}

/**
 * RFC 8707, section 2.2. A token request may set the folder of a grant that has none, and can never widen one. The
 * official client drops the last slash of /mcp/ when it looks up its resource again, so /mcp names that grant too.
 */
export function settledFolder(granted: string | undefined, asked: Resource | undefined): string | undefined {
  if (granted === undefined) return asked?.folder;
  if (asked === undefined || `${asked.path}/`.startsWith(withSlash(granted))) return granted;
  throw new Refusal("invalid_target", {
    problem: `resource is outside ${quote(granted)}, the folder that the person allowed.`,
    received: quote(asked.path),
    fix: "Connect the client to each MCP server separately, with that server's URL as resource.",
  });
}
