/** From the secret that an operator or a tenant's own administrator presents to what they may do. */

import { MAX_FORM_BYTES } from "../base/command.ts";
import { isSameSecret, sha256Hex } from "../base/hash.ts";
import { HOUR } from "../base/time.ts";
import { addressOf, limit } from "../edge/http/client.ts";
import type { RequestContext } from "../edge/http/context.ts";
import { Jar } from "../edge/http/cookies.ts";
import { readChecked } from "../platform/body.ts";
import { log } from "../platform/log.ts";
import { Refusal } from "../platform/refusal.ts";
import { splitPath, type TenantKey } from "../policy/names.ts";
import { CREDENTIALS } from "../state/credentials/kinds.ts";
import { kindOfToken, wasMintedBy } from "../state/credentials/secrets.ts";
import { describeFault } from "../state/credentials/verify.ts";
import { registry } from "../state/objects/env.ts";
import { readConsoleCookie } from "../state/tenants/old-formats.ts";
import { publishedTenant } from "../state/tenants/published.ts";
import { type Access, OPERATOR_ACCESS } from "./access.ts";
import { findTenant, type TenantDetails } from "./tenants/tenants.ts";

/** An admin token or a set-up link. */
export interface Credential {
  tenant: TenantKey;
  secret: string;
}

export interface Authenticated extends Access {
  /** The tenant as it was read to check a credential of its own, which spares the call a second read. */
  ownTenant?: TenantDetails;
}

/** ADMIN_TOKEN, or an admin token of the tenant that the request names. */
export async function authenticate(
  context: RequestContext,
  secret: string | null,
  named: TenantKey | null,
): Promise<Authenticated> {
  if (secret !== null && kindOfToken(secret) === "admin" && !isSameSecret(secret, context.config.adminToken)) {
    if (named) return authenticateOwn(context, "admin", { tenant: named, secret });
    throw unauthenticated("An admin token works only for its own tenant, which this does not name.");
  }
  await requireAdminToken(context, secret);
  return OPERATOR_ACCESS;
}

/** Only wrong tokens count against the limit, so that guessing cannot lock the operator out. */
export async function requireAdminToken({ request, env, config }: RequestContext, token: string | null): Promise<void> {
  if (token !== null && isSameSecret(token, config.adminToken)) return;
  await limit(env.ADMIN_LIMIT, "admin", request);
  if (token !== null) log({ event: "wrong_admin_token", address: addressOf(request) });
  throw unauthenticated("This needs the ADMIN_TOKEN, as Authorization: Bearer.");
}

const THROUGH_ENTERPRISE = {
  admin: "This organization signs in through its enterprise, so its own admin tokens are refused.",
  setup: "This set-up link cannot be used, because your organization now signs in through its enterprise.",
};

/** For a tenant's own administrator. It throws `unauthenticated`, with a reason that is safe to show to them. */
export async function authenticateOwn(
  context: RequestContext,
  kind: "admin" | "setup",
  { tenant, secret }: Credential,
): Promise<Authenticated> {
  // Anyone can send a secret, so junk is dropped on KV's word and never reaches the object that signs people in.
  const published = await publishedTenant(context.env, tenant);
  const isPlausible = published && wasMintedBy(published, kind, secret);
  if (!isPlausible) await limit(context.env.ADMIN_LIMIT, "tenant", context.request);
  // A tenant that KV does not have may be a new one.
  const ownTenant =
    isPlausible || !published ? await findTenant(context, tenant, { kind, hash: sha256Hex(secret) }) : null;
  // Whoever has no secret of this tenant's learns nothing, not even whether the tenant exists.
  if (!ownTenant?.verdict || !wasMintedBy(ownTenant.record, kind, secret)) {
    throw unauthenticated(describeFault(kind, { reason: "unknown" }));
  }
  const { verdict, idpTenant } = ownTenant;
  if ("reason" in verdict) throw unauthenticated(describeFault(kind, verdict));
  if (idpTenant.key !== tenant) throw unauthenticated(THROUGH_ENTERPRISE[kind]);
  const { id, scopes } = verdict.token;
  if (kind === "setup") return { actor: { type: "setup_link", id }, limit: { tenant, scopes: ["setup"] }, ownTenant };
  // Every scope includes reading.
  return { actor: { type: "token", id }, limit: { tenant, scopes: ["read", ...scopes] }, ownTenant };
}

/** Takes a whole link, or its fragment. */
export function parseSetupLink(text: string): Credential {
  const named = splitPath(`/${text.slice(text.indexOf("#") + 1)}`);
  if (named?.rest.startsWith(`/${CREDENTIALS.setup.prefix}`)) return { tenant: named.key, secret: named.rest.slice(1) };
  throw unauthenticated(describeFault("setup", { reason: "unknown" }));
}

function unauthenticated(problem: string): Refusal {
  return new Refusal("unauthenticated", { problem });
}

/**
 * For the console and the portal. It waits for the whole form, and gives the request again with what `check` then allows.
 * Null when `check` finds nobody.
 */
export async function admitForm(
  context: RequestContext,
  check: () => Promise<Access | null>,
): Promise<(RequestContext & Access) | null> {
  const first = await check();
  if (!first) return null;
  const [access, body] = await readChecked(context.request, MAX_FORM_BYTES, check, first);
  if (!body) throw new Refusal("too_large");
  const request = context.request.body ? new Request(context.request, { body }) : context.request;
  return access && { ...context, ...access, request };
}

// The sessions of the console and of the portal. Each has a cookie of its own, which the other cannot open.

/** By the name of the cookie. Setting up an IdP can take the afternoon. */
const LIFETIMES = { console: HOUR, setup: 8 * HOUR };
type Cookie = keyof typeof LIFETIMES;

interface Session {
  expiresAt: number;
  /** It is checked again on every request, so revoking it ends the session. The operator's session has none. */
  credential?: Credential;
}

export function consoleOrigin({ config }: RequestContext): string {
  return (config.admin as URL).origin;
}

function jarOf(context: RequestContext): Jar {
  return new Jar(context.request, consoleOrigin(context));
}

/** ADMIN_TOKEN is part of the context, so changing it ends every session. */
function sealedFor({ config }: RequestContext, cookie: Cookie): string {
  return `${cookie} ${config.adminToken}`;
}

/** Returns the Set-Cookie value. */
export async function startSession(context: RequestContext, cookie: Cookie, credential?: Credential): Promise<string> {
  const session: Session = { expiresAt: Date.now() + LIFETIMES[cookie], credential };
  const sealed = await context.config.cookies.seal(JSON.stringify(session), sealedFor(context, cookie));
  return jarOf(context).set(cookie, sealed, LIFETIMES[cookie]);
}

export async function readSession(context: RequestContext, cookie: Cookie): Promise<Session | null> {
  const session = await open(context, cookie);
  return session && !(await registry(context.env).hasSignedOut(session.id)) ? session : null;
}

/** After this, a copy of the cookie is worthless too. Returns the Set-Cookie value. */
export async function endSession(context: RequestContext, cookie: Cookie): Promise<string> {
  const session = await open(context, cookie);
  if (session) await registry(context.env).signOut(session.id, session.expiresAt);
  return jarOf(context).clear(cookie);
}

async function open(context: RequestContext, cookie: Cookie): Promise<(Session & { id: string }) | null> {
  const sealed = jarOf(context).get(cookie) ?? "";
  const text = await context.config.cookies.open(sealed, sealedFor(context, cookie));
  if (text === null) return null;
  const session = readConsoleCookie<Session>(text);
  return session.expiresAt > Date.now() ? { ...session, id: sha256Hex(sealed) } : null;
}
