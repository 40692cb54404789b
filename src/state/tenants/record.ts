/**
 * A tenant's record: the master copy in its Tenant object, and the published one in KV. These types are
 * written out, not derived from the settings schema, so that a change to what is stored is always a deliberate one.
 */
import type { IdpDescription } from "../../protocol/saml/idp-metadata.ts";
import { slugOf, type TenantKey } from "./names.ts";

/** A used assertion is remembered this long past its window, so that raising the skew cannot revive it. */
export const MAX_CLOCK_SKEW_SECONDS = 3600;

export const DEFAULT_SESSION_CACHE_SECONDS = 5;

export type Origin = string | { service: string };

export interface Allow {
  groups?: string[];
  emails?: string[];
  emailDomains?: string[];
}

/** "everyone" admits whom no `allow` would, and says that this is meant. */
export type AppAllow = Allow | "everyone";

/** What a rule can ask of a session's sign-in. */
export interface StepUp {
  signInWithinSeconds?: number;
  authnContext?: { accept: string[]; request?: boolean };
}

export interface PathRule extends StepUp {
  paths: string[];
  methods?: string[];
  allow?: Allow;
  serviceTokens?: boolean;
}

/** `secret` is the name of a Worker secret. */
export type HeaderSource = { claim: string } | { secret: string };

export interface OAuthSettings {
  redirectUris: string[];
  metadataDocuments?: boolean;
}

/** Where an app's requests go, and who may send them. */
export interface AppRules {
  origin?: Origin;
  allow?: AppAllow;
  pathRules?: PathRule[];
  originHeaders?: Record<string, HeaderSource>;
  publicPaths?: string[];
  forwardPreflights?: boolean;
  webSocketOrigins?: string[];
  relayWebSockets?: boolean;
  keepFragments?: boolean;
  rewriteOriginHeader?: boolean;
  /** Only an entry of `apps` can have it. */
  oauth?: OAuthSettings;
}

export type AttributeName = "username" | "full_name" | "emails" | "groups" | "public_keys" | "gpg_keys";

export interface ScimSettings {
  requireProvisioning: boolean;
  groupsFrom: "assertion" | "scim";
  groupKey: "displayName" | "externalId";
  nameIdMatches?: "userName" | "externalId";
  externalIdIsStable?: boolean;
}

/** An app that signs people in through us, by OpenID Connect. */
export interface OidcClient {
  id: string;
  name?: string;
  redirectUris: string[];
  allow?: AppAllow;
  postLogoutRedirectUris?: string[];
  backChannelLogoutUri?: string;
}

export interface OidcSettings {
  emailDomains?: string[];
  clients: OidcClient[];
}

export interface Settings extends AppRules {
  name?: string;
  landingUrl?: string;
  apps?: (AppRules & { url: string; origin: Origin })[];
  subdomain?: boolean;
  shareBrowserOrigin?: boolean;
  managedUsers?: { shortcode?: string; publishKeys: boolean; keysMaxAgeDays: number };
  enterprise?: string;
  attributes?: Partial<Record<AttributeName, string>>;
  groupSeparator?: string;
  forwardAttributes?: string[];
  nameId?: { format?: string; ignoreCase?: boolean; isEmail?: boolean };
  authnContext?: { accept: string[]; request?: boolean };
  inheritAccountsFrom?: string;
  tokens?: { maxDays: number; maxDaysSinceSignIn: number };
  scim?: ScimSettings;
  oidc?: OidcSettings;
  unsolicited: "accept" | "restart" | "refuse";
  signRequests: boolean;
  requireEncryption: boolean;
  allowLegacyAlgorithms: boolean;
  clockSkewSeconds: number;
  sessionCacheSeconds: number;
}

export interface Idp extends IdpDescription {
  metadataUrl: string | null;
  /** A tenant's own administrator gave that URL, so every fetch of it is guarded. */
  fromCustomer?: true;
}

/** What an operator chooses, checked and with the IdP's metadata and certificates read. */
export interface Setup {
  settings: Settings;
  idp: Idp | null;
}

export interface StoredKey {
  id: string;
  createdAt: number;
  /** The private key, sealed under MASTER_KEY. */
  sealed: string;
}

export interface TenantKeys {
  /** Sealed. Session cookies are sealed under this secret, so they outlive a change of MASTER_KEY. */
  cookieSecret: string;
  /** Oldest first, as are the token keys. */
  samlKeys: (StoredKey & { certificate: string })[];
  tokenKeys: (StoredKey & { x: string; y: string })[];
  /** The first is made when `oidc` is first set. They stay when it is taken away. */
  oidcKeys?: (StoredKey & { n: string; e: string })[];
}

export interface BackupRef {
  id: string;
  /** The moment that it shows. */
  takenAt: number;
}

/** A release refuses a record of a later version, as it might ignore a setting that keeps people out. */
export const RECORD_VERSION = 3;

export interface TenantRecord extends Setup, TenantKeys {
  v: number;
  key: TenantKey;
  /** Random. It tells this tenant from an earlier one of the same name. */
  instance: string;
  /** Every change and every sign-in takes the tenant's next serial number. This is the last change's. */
  revision: number;
  /** Sessions with this serial number or a lower one are over. */
  revokedThrough: number;
  /** When each app was added, by its name in `added-apps.ts`. */
  appsAddedAt: Record<string, number>;
  createdAt: number;
  updatedAt: number;
  /** The last restore that it has come through. */
  restored?: { id: string; at: number; backup: BackupRef };
}

export function displayName({ key, settings }: Pick<TenantRecord, "key" | "settings">): string {
  return settings.name ?? slugOf(key);
}

export function clientOf({ oidc }: Settings, id: string | undefined): OidcClient | undefined {
  return oidc?.clients.find((client) => client.id === id);
}

/** Where the app is, as far as its settings tell. */
export function clientUrl({ redirectUris: [uri] }: OidcClient): string {
  return new URL(uri as string).origin;
}

export function appHosts({ settings }: Setup): string[] {
  return (settings.apps ?? []).map(({ url }) => new URL(url).hostname);
}

export function signsRequests({ settings, idp }: Setup): boolean {
  return settings.signRequests || idp?.wantAuthnRequestsSigned === true;
}
