/** Where a client takes its logout tokens, and the way there. */

import { MINUTE } from "../../base/time.ts";
import type { Config } from "../../platform/config.ts";
import type { Keyring } from "../../platform/seal.ts";
import { protectedAppsOf } from "../../policy/apps.ts";
import { splitPath, type TenantKey } from "../../policy/names.ts";
import { type HeaderList, originSecret, secretHeaders, secretNames } from "../../policy/origin-headers.ts";
import type { Origin, TenantRecord } from "../../policy/record.ts";
import { appAt, type Gateway } from "../tenants/find-app.ts";
import type { OidcKey } from "../tenants/keys.ts";
import { rememberTenant } from "../tenants/published.ts";

/** A former client's is stored. */
export interface Recipient {
  tenant: TenantKey;
  id: string;
  issuer: string;
  uri: string;
  /** Kept for a former client whose URI was within one of the tenant's apps, which may be gone too. */
  route?: { origin: Origin; sealedHeaders: string };
  /** Set once the tenant has been deleted. */
  key?: OidcKey;
}

/** The way to an app's origin, past the gate. */
export interface Route {
  origin: Origin;
  headers: HeaderList;
}

/** It keeps the secrets' values, so that an origin which has been removed never learns their successors. */
export async function keepRoute(
  { env, config }: Gateway,
  tenant: TenantRecord,
  uri: string,
): Promise<Recipient["route"]> {
  const url = new URL(uri);
  const rules = protectedAppsOf(config, tenant, tenant).find(
    ({ publicOrigin, onBaseHost, rules }) =>
      rules.origin && publicOrigin === url.origin && (!onBaseHost || splitPath(url.pathname)?.key === tenant.key),
  )?.rules;
  if (!rules?.origin) return undefined;
  // A secret that is missing must not stop the change.
  const headers = secretNames(rules).map(([header, name]) => [header, originSecret(env, name) ?? ""]);
  return { origin: rules.origin, sealedHeaders: await config.vault.seal(JSON.stringify(headers), headersContext(uri)) };
}

/** Null for a URI outside the tenant's apps. `live` is the tenant's record, unless it has been deleted. */
export async function routeTo(gateway: Gateway, { uri, route }: Recipient, live?: TenantRecord): Promise<Route | null> {
  if (route) {
    const headers = await gateway.config.vault.open(route.sealedHeaders, headersContext(uri));
    if (headers === null) throw new Error("The origin's secrets were sealed under another MASTER_KEY.");
    return { origin: route.origin, headers: JSON.parse(headers) };
  }
  if (!live) return null;
  // KV may not have the latest apps yet.
  rememberTenant(live);
  const url = new URL(uri);
  const app = await appAt(gateway, url);
  if (app?.publicOrigin !== url.origin || ![app.tenant.key, app.idpTenant.key].includes(live.key)) return null;
  if (!app.rules.origin) throw new Error("The URI is a page of this gateway, with no origin behind it.");
  return { origin: app.rules.origin, headers: secretHeaders(gateway.env, app.rules) };
}

/** The same recipient with its secrets under the present MASTER_KEY. One that cannot be opened stays as it is. */
export async function resealed(vault: Keyring, recipient: Recipient): Promise<Recipient> {
  const again = async (sealed: string, context: string): Promise<string> => {
    const text = vault.isCurrent(sealed) ? null : await vault.open(sealed, context);
    return text === null ? sealed : vault.seal(text, context);
  };
  const { tenant, uri, route, key } = recipient;
  return {
    ...recipient,
    route: route && { ...route, sealedHeaders: await again(route.sealedHeaders, headersContext(uri)) },
    key: key && { ...key, sealed: await again(key.sealed, tenant) },
  };
}

function headersContext(uri: string): string {
  return `origin headers ${uri}`;
}

/**
 * How a logout token gets past the gate to the origin "self", which only the Worker's own entry point can reach. The Tenant
 * object seals the whole post for its URL. The handler is given what was sealed and nothing else that came with it, so
 * someone who got hold of a seal could only deliver the same token again.
 */
export const SEALED_POST_HEADER = "x-samlgate-back-channel";

/** Room for a token and for all of an app's secret headers. */
const MAX_SEALED_LENGTH = 128 * 1024;

export function sealPost({ cookies }: Config, url: URL, post: { headers: Headers; body: string }): Promise<string> {
  const sealed = { headers: [...post.headers], body: post.body, until: Date.now() + MINUTE };
  return cookies.seal(JSON.stringify(sealed), postContext(url));
}

/** Null unless a Tenant object sealed it for this very URL a moment ago. */
export async function openPost({ cookies }: Config, url: URL, sent: Request): Promise<Request | null> {
  const sealed = sent.headers.get(SEALED_POST_HEADER) ?? "";
  const text =
    sent.method === "POST" && sealed.length <= MAX_SEALED_LENGTH && (await cookies.open(sealed, postContext(url)));
  // A Worker's router has chosen its handler by the URL as it was sent, before any dot segment was resolved.
  if (!text || sent.url !== url.href) return null;
  const { headers, body, until }: { headers: string[][]; body: string; until: number } = JSON.parse(text);
  return Date.now() < until ? new Request(url, { method: "POST", headers, body }) : null;
}

function postContext({ href }: URL): string {
  return `back channel ${href}`;
}
