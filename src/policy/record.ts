/**
 * A tenant's record: the master copy in its Tenant object, and the published one in KV. The types of its settings are
 * inferred from their schema. Import them from here, since a module that imports the schema's own may evaluate zod.
 */
import type { IdpDescription } from "../protocol/saml/idp-metadata.ts";
import { slugOf, type TenantKey } from "./names.ts";
import type { SettingsDocument } from "./schema.ts";

/** What is stored of the settings. The `idp` setting is stored beside them, as the IdP that it describes. */
export type Settings = Omit<SettingsDocument, "idp">;
export type IdpSettings = NonNullable<SettingsDocument["idp"]>;

type AppEntry = NonNullable<Settings["apps"]>[number];

/** Where an app's requests go, and who may send them. A tenant's settings have these for its own app, except `oauth`. */
export type AppRules = Partial<Omit<AppEntry, "url">>;
export type Origin = AppEntry["origin"];
export type OAuthSettings = NonNullable<AppEntry["oauth"]>;
export type PathRule = NonNullable<AppEntry["pathRules"]>[number];
export type Allow = NonNullable<PathRule["allow"]>;
/** "everyone" admits whom no `allow` would, and says that this is meant. */
export type AppAllow = NonNullable<AppEntry["allow"]>;
/** What a rule can ask of a session's sign-in. */
export type StepUp = Pick<PathRule, "signInWithinSeconds" | "authnContext">;

export type AttributeName = keyof NonNullable<Settings["attributes"]>;
export type ScimSettings = NonNullable<Settings["scim"]>;
export type OidcSettings = NonNullable<Settings["oidc"]>;
/** An app that signs people in through us, by OpenID Connect. */
export type OidcClient = OidcSettings["clients"][number];

export interface Idp extends IdpDescription {
  metadataUrl: string | null;
  /** A tenant's own administrator gave that URL, so every fetch of it is guarded. */
  fromCustomer?: true;
}

/** What an operator chooses, checked and with the IdP's metadata and certificates read. */
export interface ResolvedSettings {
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

export interface TenantRecord extends ResolvedSettings, TenantKeys {
  v: number;
  key: TenantKey;
  /** Random. It tells this tenant from an earlier one of the same name. */
  instance: string;
  /** Every change and every sign-in takes the tenant's next serial number. This is the last change's. */
  revision: number;
  /** Sessions with this serial number or a lower one are over. */
  revokedThrough: number;
  /** When each app was added, by the name that `nameOf` or `nameOfClient` gives it. */
  appsAddedAt: Record<string, number>;
  createdAt: number;
  updatedAt: number;
  /** The last restore or undelete that it has come through. */
  restored?: Return;
}

export interface Return {
  id: string;
  at: number;
  /** What it was restored from. An undelete keeps this for as long as the warning about it has not ended. */
  backup?: BackupRef;
  /** When it was deleted, if this was an undelete. */
  deletedAt?: number;
  isDismissed?: true;
}

/** An organization's enterprise, as it was when the organization was backed up or deleted. */
export interface EnterpriseRef {
  instance: string;
  hasIdp: boolean;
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

export function appHosts({ settings }: ResolvedSettings): string[] {
  return (settings.apps ?? []).map(({ url }) => new URL(url).hostname);
}

export function signsRequests({ settings, idp }: ResolvedSettings): boolean {
  return settings.signRequests || idp?.wantAuthnRequestsSigned === true;
}

/**
 * When each of a tenant's apps was added. A URL that is removed and added again may lead to another app altogether, so
 * what was granted for the first must not open the second. The time is in the tenant's own record, and so it also holds
 * for the tokens that its enterprise keeps. The same goes for the ID of an OpenID Connect client.
 * This gives those times for the record that is about to have these settings.
 */
export function appsAddedAt(before: TenantRecord | undefined, settings: Settings, now: number): Record<string, number> {
  return Object.fromEntries(namesOf(settings).map((name) => [name, before?.appsAddedAt[name] ?? now]));
}

export function addedAt({ tenant, rules }: { tenant: TenantRecord; rules: AppRules }): number {
  return tenant.appsAddedAt[nameOf(rules)] ?? 0;
}

export function clientAddedAt(tenant: TenantRecord, client: OidcClient): number {
  return tenant.appsAddedAt[nameOfClient(client)] ?? 0;
}

function namesOf(settings: Settings): string[] {
  const apps = [settings, ...(settings.apps ?? [])].filter(({ origin }) => origin);
  return [...apps.map(nameOf), ...(settings.oidc?.clients ?? []).map(nameOfClient)];
}

function nameOfClient({ id }: OidcClient): string {
  return `client ${id}`;
}

/** The URL of a tenant's own app is not stored, and only `subdomain` changes it. */
function nameOf({ url, subdomain }: AppRules & { url?: string; subdomain?: boolean }): string {
  return url ?? (subdomain ? "subdomain" : "base");
}
