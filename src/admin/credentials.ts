/** From the secret that an operator or a tenant's own administrator presents to what they may do. */

import { MAX_FORM_BYTES } from "../base/command-headers.ts";
import { isSameSecret, sha256Hex } from "../base/hash.ts";
import { addressOf, limit } from "../edge/http/client.ts";
import type { RequestContext } from "../edge/http/context.ts";
import { readChecked } from "../edge/http/own-routes.ts";
import { log } from "../platform/log.ts";
import { Refusal } from "../platform/refusal.ts";
import type { TokenRef } from "../state/credentials/kinds.ts";
import { kindOfToken, wasMintedBy } from "../state/credentials/secrets.ts";
import { describeFault } from "../state/credentials/verify.ts";
import type { TenantKey } from "../state/tenants/names.ts";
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
    return authenticateAdminToken(context, secret, named);
  }
  await requireAdminToken(context, secret);
  return OPERATOR_ACCESS;
}

/** Only wrong tokens count against the limit, so that guessing cannot lock the operator out. */
export async function requireAdminToken({ request, env, config }: RequestContext, token: string | null): Promise<void> {
  if (token !== null && isSameSecret(token, config.adminToken)) return;
  await limit(env.ADMIN_LIMIT, "admin", request);
  if (token !== null) log({ event: "wrong_admin_token", address: addressOf(request) });
  throw new Refusal("unauthenticated", { problem: "This needs the ADMIN_TOKEN, as Authorization: Bearer." });
}

async function authenticateAdminToken(
  context: RequestContext,
  secret: string,
  named: TenantKey | null,
): Promise<Authenticated> {
  if (!named)
    throw new Refusal("unauthenticated", {
      problem: "An admin token works only for its own tenant, which this does not name.",
    });
  const ownTenant = await minterOf(context, named, secret, { hash: sha256Hex(secret) });
  // Whoever has no token of this tenant's learns nothing, not even whether the tenant exists.
  if (!ownTenant?.verdict || !wasMintedBy(ownTenant.record, secret))
    throw new Refusal("unauthenticated", { problem: describeFault("admin", { reason: "unknown" }) });
  const { verdict, idpTenant } = ownTenant;
  if ("reason" in verdict) throw new Refusal("unauthenticated", { problem: describeFault("admin", verdict) });
  if (idpTenant.key !== named) {
    const problem = "This organization signs in through its enterprise, so its own admin tokens are refused.";
    throw new Refusal("unauthenticated", { problem });
  }
  const { id, scopes } = verdict.token;
  // Every scope includes reading.
  return { actor: { type: "token", id }, limit: { tenant: named, scopes: ["read", ...scopes] }, ownTenant };
}

/**
 * The tenant's master copy, unless the secret cannot be one of its own. Anyone can send a secret, so junk is dropped on
 * KV's word and never reaches the object that signs people in. A tenant that KV does not have may be a new one.
 */
export async function minterOf(
  context: RequestContext,
  key: TenantKey,
  secret: string,
  token?: TokenRef,
): Promise<TenantDetails | null> {
  const published = await publishedTenant(context.env, key);
  if (published && wasMintedBy(published, secret)) return findTenant(context, key, token);
  await limit(context.env.ADMIN_LIMIT, "tenant", context.request);
  const tenant = published ? null : await findTenant(context, key, token);
  return tenant && wasMintedBy(tenant.record, secret) ? tenant : null;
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
