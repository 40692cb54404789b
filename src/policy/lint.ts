/**
 * What is wrong with settings that fit the schema. An error stops them from being saved, and a warning does not.
 * The Registry makes the checks that concern other tenants.
 */

import { quote } from "../base/diagnosis.ts";
import { isLoopback, isSecureEnough, parsePathOrUrl } from "../base/urls.ts";
import type { Config } from "../platform/config.ts";
import type { FieldError } from "../platform/refusal.ts";
import type { Warning } from "../protocol/saml/errors.ts";
import { MIN_RSA_BITS } from "../protocol/xmlsec/keys.ts";
import { listsOf } from "./allow.ts";
import { NO_SELF_HANDLER, obstacleToOAuth, type ProtectedApp, SHARES_CONSENT_ORIGIN, serviceBinding } from "./apps.ts";
import { entityIdOf, kindOf, originOf, STEPS, splitPath, subdomainOf, type TenantKey } from "./names.ts";
import { ATTRIBUTE_CLAIM, type HeaderSource, originSecret } from "./origin-headers.ts";
import { mayClimb, withinTenant } from "./paths.ts";
import type { AppRules, Origin, Settings, TenantRecord } from "./record.ts";
import { signInSettings } from "./schema.ts";

/** The Worker that the settings are for. */
interface Deployment {
  config: Config;
  /** Its bindings and secrets. */
  env: object;
  /** The handler after the middleware. The stock Worker has none. */
  self?: object;
}

export type Linted = Pick<TenantRecord, "key" | "settings" | "idp">;

/** What the caller has looked up about other tenants. */
interface Related {
  /** The tenant that signs its people in, which is itself unless given. */
  idpTenant?: Linted;
  /** The app at the URL that `landingElsewhere` gives. */
  landingApp?: ProtectedApp | null;
}

export function lint(
  deployment: Deployment,
  tenant: Linted,
  { idpTenant = tenant, landingApp }: Related = {},
): { errors: FieldError[]; warnings: Warning[] } {
  const { config, env } = deployment;
  const { key, settings } = tenant;
  return {
    errors: [
      ...shapeErrors(config, key, settings),
      ...guardErrors(settings),
      ...addressErrors(deployment, key, settings),
      ...landingErrors(config, tenant, landingApp),
    ],
    warnings: [
      ...settingsWarnings(tenant),
      ...originWarnings(config, settings),
      ...headerWarnings(env, tenant, idpTenant),
      ...oauthWarnings(config, tenant, idpTenant),
      ...unusedSettingsWarnings(tenant, idpTenant),
    ],
  };
}

/** A tenant's `allow` and `pathRules` guard only its own origin, though they can look as if they guarded its apps too. */
function guardErrors({ origin, allow, pathRules, apps = [], oidc }: Settings): FieldError[] {
  const entries = [
    ...apps.map((app, index) => [`apps[${index}]`, `the app ${app.url}`, app.allow]),
    ...(oidc?.clients ?? []).map((client, index) => [
      `oidc.clients[${index}]`,
      `the client ${client.id}`,
      client.allow,
    ]),
  ];
  const errors = (listsOf(allow) ? entries : [])
    .filter(([, , own]) => !own)
    .map(([place, name]) => ({
      field: `${place}.allow`,
      message: `The tenant's allow does not cover ${name}, which would admit all who sign in. Give it an allow of its own, or "everyone" if that is meant. The console has both on its page, under Who gets in.`,
    }));
  if (origin || !pathRules?.length) return errors;
  const message =
    "The tenant has no origin of its own, so these rules would guard nothing. Put them on each entry of apps that needs them, or remove them.";
  return [{ field: "pathRules", message }, ...errors];
}

function shapeErrors(config: Config, key: TenantKey, { subdomain, managedUsers, enterprise }: Settings): FieldError[] {
  const organization = kindOf(key) === "orgs";
  const rules: [broken: unknown, field: string, message: string][] = [
    [organization && subdomain, "subdomain", "Only an enterprise can have a subdomain."],
    [organization && managedUsers, "managedUsers", "Only an enterprise can have managed users."],
    [!organization && enterprise, "enterprise", "Only an organization can belong to an enterprise."],
    [subdomain && !config.tenantDomain, "subdomain", "Needs the Worker variable TENANT_DOMAIN."],
    [
      managedUsers && !managedUsers.shortcode && !subdomain,
      "managedUsers.shortcode",
      "Is required, except on a subdomain.",
    ],
  ];
  return rules.flatMap(([broken, field, message]) => (broken ? { field, message } : []));
}

function addressErrors(deployment: Deployment, key: TenantKey, settings: Settings): FieldError[] {
  const { config } = deployment;
  const errors: FieldError[] = [];
  const tenantOrigin = originOf(config, { key, settings });
  const checkOrigin = (field: string, origin: Origin | undefined, publicOrigin: string): void => {
    const message = origin && faultOfOrigin(deployment, origin, publicOrigin, tenantOrigin);
    if (message) errors.push({ field, message });
  };

  checkOrigin("origin", settings.origin, tenantOrigin);
  const hosts = new Set([subdomainOf(config, { key, settings })]);
  for (const [index, app] of (settings.apps ?? []).entries()) {
    const [field, url] = [`apps[${index}].url`, new URL(app.url)];
    if (!isSecureEnough(url, config.base)) errors.push({ field, message: "Must be https." });
    if (hosts.has(url.hostname)) errors.push({ field, message: "This tenant already uses that host." });
    hosts.add(url.hostname);
    checkOrigin(`apps[${index}].origin`, app.origin, app.url);
    // An organization's consent page may be on its enterprise's subdomain. If it is not, that is a warning.
    if (app.oauth && app.url === tenantOrigin && !settings.enterprise) {
      errors.push({ field: `apps[${index}].oauth`, message: SHARES_CONSENT_ORIGIN });
    }
  }
  return [...errors, ...clientErrors(config, settings)];
}

function clientErrors(config: Config, { oidc }: Settings): FieldError[] {
  return (oidc?.clients ?? []).flatMap((client, index, clients) => {
    const { redirectUris, postLogoutRedirectUris = [], backChannelLogoutUri } = client;
    const uris = [
      ...redirectUris.map((uri, at) => ({ name: `redirectUris[${at}]`, uri })),
      ...postLogoutRedirectUris.map((uri, at) => ({ name: `postLogoutRedirectUris[${at}]`, uri })),
      ...(backChannelLogoutUri ? [{ name: "backChannelLogoutUri", uri: backChannelLogoutUri }] : []),
    ];
    const isRepeated = clients.findIndex(({ id }) => id === client.id) < index;
    return [
      ...(isRepeated ? [{ field: `oidc.clients[${index}].id`, message: "Another client has this ID." }] : []),
      ...uris
        .filter(({ uri }) => !isSecureEnough(new URL(uri), config.base))
        .map(({ name }) => ({ field: `oidc.clients[${index}].${name}`, message: "Must be https." })),
    ];
  });
}

function faultOfOrigin(
  { env, config, self }: Deployment,
  origin: Origin,
  publicOrigin: string,
  tenantOrigin: string,
): string | null {
  if (origin === "self") return self ? null : NO_SELF_HANDLER;
  if (typeof origin === "object")
    return serviceBinding(env, origin.service) ? null : "This deployment has no such service binding.";
  const url = new URL(origin);
  if (!isSecureEnough(url, config.base)) return "Must be https.";
  if (origin === publicOrigin) {
    return url.hostname.endsWith(".workers.dev")
      ? "Cannot be in place, as no server stands behind a workers.dev host. Give the server's own URL, or use a route on your own zone."
      : null;
  }
  return [config.base.host, config.admin?.host, new URL(tenantOrigin).host].includes(url.host)
    ? "Is this gateway itself, so requests would go round in a loop. An origin in place is exactly the app's own URL."
    : null;
}

/** What follows a tenant's path in the routes of the SAML flows. The profile page is no part of those. */
const SAML_ROUTE = /^\/(sso|saml\/(?!session$).*)$/;

/** Each use of `landingUrl` checks it again. */
function landingErrors(config: Config, tenant: Linted, app?: ProtectedApp | null): FieldError[] {
  const landing = landingOf(config, tenant);
  if (landing === "own") return [];
  const enterprise = landing && app?.publicOrigin === landing.origin && app.tenant.settings.enterprise;
  if (enterprise && tenant.key === `enterprises/${enterprise}`) return [];
  const message = `Must be a page of this tenant, of its apps or of its organizations, such as ${entityIdOf(config, tenant)}.`;
  return [{ field: "landingUrl", message }];
}

/** The `landingUrl`, if it could only be valid as a page of one of the tenant's organizations. */
export function landingElsewhere(config: Config, tenant: Linted): URL | null {
  const landing = landingOf(config, tenant);
  return landing === "own" ? null : landing;
}

/** "own" for a page of the tenant or its apps, the URL of any other page, and null for what is no page. */
function landingOf(config: Config, tenant: Linted): "own" | URL | null {
  const { landingUrl, apps } = tenant.settings;
  if (landingUrl === undefined) return "own";
  const url = parsePathOrUrl(landingUrl, entityIdOf(config, tenant));
  if (!url || url.pathname.startsWith(STEPS) || SAML_ROUTE.test(splitPath(url.pathname)?.rest ?? "")) return null;
  if (apps?.some((app) => app.url === url.origin)) return "own";
  if (url.origin === config.base.origin && mayClimb(url.pathname)) return null;
  const ownPath = subdomainOf(config, tenant) !== null || splitPath(url.pathname)?.key === tenant.key;
  return ownPath && url.origin === originOf(config, tenant) ? "own" : url;
}

/** Settings that are valid, but probably not what was meant. */
function settingsWarnings({ key, settings, idp }: Linted): Warning[] {
  const warnings: Warning[] = [];
  const warn = (code: string, message: string): number => warnings.push({ code, message });
  const apps: [string, AppRules][] = (settings.apps ?? []).map((app) => [app.url, app]);
  for (const { id, allow } of settings.oidc?.clients ?? []) apps.push([`The client ${id}`, { allow }]);

  for (const [name, { allow, publicPaths }] of [["The tenant", settings] as [string, AppRules], ...apps]) {
    if (typeof allow === "object" && Object.values(allow).every((list) => !list?.length)) {
      warn("admits_nobody", `${name} has an empty allow, which admits nobody. "everyone" admits all who sign in.`);
    }
    if (publicPaths?.some((entry) => withinTenant(key, entry) === "/")) {
      warn("all_public", `${name} has its root among its publicPaths, so none of it needs a sign-in.`);
    }
  }
  if (settings.allowLegacyAlgorithms) {
    warn(
      "legacy_algorithms",
      "allowLegacyAlgorithms accepts SHA-1 and short RSA keys. Turn it off once the IdP has moved on.",
    );
  }
  for (const { subject, key: publicKey } of settings.allowLegacyAlgorithms ? [] : (idp?.certificates ?? [])) {
    if (publicKey.type === "RSA" && publicKey.bits < MIN_RSA_BITS) {
      warn(
        "weak_certificate",
        `${quote(subject)} has a ${publicKey.bits}-bit key. Its signatures need allowLegacyAlgorithms.`,
      );
    }
  }
  return warnings;
}

function unusedSettingsWarnings(record: Linted, idpTenant: Linted): Warning[] {
  if (record.key === idpTenant.key) return [];
  const defaults = signInSettings.parse({});
  const unused: string[] = signInSettings
    .keyof()
    .options.filter((name) => ![defaults[name], idpTenant.settings[name]].includes(record.settings[name]));
  if (record.idp) unused.unshift("idp");
  if (record.settings.oidc) unused.push("oidc");
  const message = `It signs in through ${idpTenant.key}, whose settings apply. These of its own are not used: ${unused.join(", ")}.`;
  return unused.length > 0 ? [{ code: "settings_unused", message }] : [];
}

/** Origins that work under `wrangler dev`, but that a deployed Worker cannot reach. */
function originWarnings({ base }: Config, settings: Settings): Warning[] {
  if (base.protocol !== "https:") return [];
  const origins = new Set([settings, ...(settings.apps ?? [])].map(({ origin }) => origin));
  return [...origins].flatMap((origin) => {
    const url = typeof origin === "string" ? URL.parse(origin) : null;
    const cause = url && causeOfFailure(url);
    return cause ? { code: "origin_unreachable", message: `The origin ${origin} ${cause}` } : [];
  });
}

function causeOfFailure(url: URL): string | null {
  if (isLoopback(url)) {
    return "is localhost, which a Worker on Cloudflare cannot reach. Give the server a hostname, by a Cloudflare Tunnel if it has no public address.";
  }
  return /^(\[.*\]|[\d.]+)$/.test(url.hostname)
    ? "is an IP address, and a Worker on Cloudflare can fetch only from a hostname. Give the server a DNS record, and use that name."
    : null;
}

/** Headers that are valid, but cannot do what they say. */
function headerWarnings(env: object, { settings }: Linted, idpTenant: Linted): Warning[] {
  const apps = (settings.apps ?? []).map((app, index): [string, AppRules] => [`apps[${index}].`, app]);
  const served = settings.origin ? [["", settings] as const, ...apps] : apps;
  const warnings = served.flatMap(([place, { originHeaders = {} }]) =>
    Object.entries(originHeaders).flatMap(
      ([name, source]) => headerWarning(env, idpTenant.settings, `${place}originHeaders.${name}`, source) ?? [],
    ),
  );
  if (settings.origin || !settings.originHeaders) return warnings;
  const message =
    "The tenant has no origin of its own, so its originHeaders do nothing. They do not pass down: put them on each entry of apps.";
  return [{ code: "rules_unused", message }, ...warnings];
}

function headerWarning(env: object, settings: Settings, place: string, source: HeaderSource): Warning | null {
  if ("secret" in source) {
    const message = `${place} names the secret ${source.secret}, which the Worker lacks or which is not one line of ASCII, so that app answers 503. Make it with "samlgate origin-secret ${source.secret}".`;
    return originSecret(env, source.secret) === null ? { code: "origin_secret_missing", message } : null;
  }
  const neverSent = (reason: string): Warning => ({
    code: "header_never_sent",
    message: `${place} is never sent. It names ${quote(source.claim)}, ${reason}.`,
  });
  if (source.claim === "preferred_username" && !settings.managedUsers)
    return neverSent("which only managed users have");
  const isListed = settings.forwardAttributes?.some((name) => ATTRIBUTE_CLAIM + name === source.claim);
  return source.claim.startsWith(ATTRIBUTE_CLAIM) && !isListed ? neverSent("which forwardAttributes lacks") : null;
}

function oauthWarnings(config: Config, { settings }: Linted, idpTenant: Linted): Warning[] {
  return (settings.apps ?? []).flatMap(({ url, oauth }) => {
    const obstacle = oauth && obstacleToOAuth(config, url, idpTenant);
    return obstacle ? { code: "oauth_unused", message: `OAuth is off for ${url}. ${obstacle}` } : [];
  });
}
