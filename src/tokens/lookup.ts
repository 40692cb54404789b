/** The edge's way to a token: through its Tenant object, remembered for `sessionCacheSeconds`, refusals included. */
import { sha256Hex } from "../base/bytes.ts";
import { iso, SECOND } from "../base/time.ts";
import { BoundedCache } from "../platform/cache.ts";
import { Refusal } from "../platform/refusal.ts";
import { retrying } from "../platform/retry.ts";
import type { Namespace } from "../platform/rpc.ts";
import type { TenantKey } from "../tenants/names.ts";
import type { TenantRecord } from "../tenants/record.ts";
import { kindOfToken, wasMintedBy } from "./format.ts";
import {
  KIND_NAMES,
  type LiveToken,
  type Token,
  type TokenFault,
  type TokenKind,
  type TokenRef,
  type TokenVerdict,
} from "./token.ts";

export interface TokenEnv {
  TENANT: Namespace<{ checkToken(ref: TokenRef): TokenVerdict }>;
}

export interface FoundToken extends LiveToken {
  /** Within this isolate, it changes only when the holder or `validUntil` does. A JWT is signed again only then. */
  revision: number;
}

let lastRevision = 0;

/** Weighed in characters of JSON. Junk is never remembered, so it cannot push real tokens out. */
const checks = new BoundedCache<{ ref: TokenRef; verdict: FoundToken | TokenFault; checkedAt: number }>(2_000_000);

/** `keeper` is the tenant in whose store the token must be. */
export function findToken(env: TokenEnv, keeper: TenantRecord, text: string): Promise<FoundToken | TokenFault> {
  return remembering(env, keeper, `text ${text}`, async () =>
    (await wasMintedBy(keeper, text)) ? { hash: await sha256Hex(text) } : null,
  );
}

/** An ID is no secret, so this is only for one that a signature of ours has vouched for. */
export function findTokenById(env: TokenEnv, keeper: TenantRecord, id: string): Promise<FoundToken | TokenFault> {
  return remembering(env, keeper, `id ${id}`, async () => ({ id }));
}

async function remembering(
  env: TokenEnv,
  keeper: TenantRecord,
  name: string,
  refOf: () => Promise<TokenRef | null>,
): Promise<FoundToken | TokenFault> {
  const now = Date.now();
  const key = `${keeper.key} ${keeper.instance} ${name}`;
  const known = checks.get(key);
  if (known && now - known.checkedAt < keeper.settings.sessionCacheSeconds * SECOND) {
    if ("reason" in known.verdict || now < known.verdict.validUntil) return known.verdict;
  }
  const ref = known?.ref ?? (await refOf());
  if (!ref) return { reason: "unknown" };
  const answer = await retrying(() => env.TENANT.getByName(keeper.key).checkToken(ref));
  const verdict = "reason" in answer ? answer : { ...answer, revision: revisionOf(answer, known?.verdict) };
  checks.set(key, { ref, verdict, checkedAt: now }, key.length + JSON.stringify(verdict).length);
  return verdict;
}

function revisionOf(live: LiveToken, before: FoundToken | TokenFault | undefined): number {
  const contents = ({ holder, validUntil }: LiveToken): string => JSON.stringify([holder, validUntil]);
  return before && !("reason" in before) && contents(before) === contents(live) ? before.revision : ++lastRevision;
}

/** Lets this isolate see a change to a tenant's tokens or members at once. */
export function forgetTokens(tenant: TenantKey): void {
  checks.deleteByPrefix(`${tenant} `);
}

/**
 * The door for SCIM and admin tokens. It throws `unauthenticated` with a diagnosis that is safe to show: whoever has no
 * token of this tenant's learns nothing, not even whether the tenant exists.
 */
export async function authenticateToken(
  env: TokenEnv,
  tenants: { tenant: TenantRecord; idpTenant: TenantRecord } | null,
  kind: "scim" | "admin",
  text: string,
): Promise<Token> {
  const verdict: TokenVerdict =
    tenants && kindOfToken(text) === kind ? await findToken(env, tenants.tenant, text) : { reason: "unknown" };
  if ("reason" in verdict) throw new Refusal("unauthenticated", { problem: describeFault(kind, verdict) });
  if (tenants?.tenant.key !== tenants?.idpTenant.key) {
    const problem = `This organization signs in through its enterprise, so its own ${KIND_NAMES[kind]}s are refused.`;
    throw new Refusal("unauthenticated", { problem });
  }
  return verdict.token;
}

export function describeFault(kind: TokenKind, fault: TokenFault): string {
  const name = KIND_NAMES[kind];
  switch (fault.reason) {
    case "unknown":
      return `This is no ${name} of this tenant's. Check that it was copied whole, and that it was made for this address.`;
    case "off":
      return "Personal and service tokens are turned off here.";
    case "revoked":
      return `This ${name} has been revoked.`;
    case "expired":
      return `This ${name} expired at ${iso(fault.token.expiresAt as number)}.`;
    case "shut_out":
      return `This ${name} does not work while its owner's account is ${fault.code === "suspended" ? "suspended" : "inactive"}.`;
    case "sign_in_due":
      return `This ${name} is paused, because its owner has not signed in for too long.`;
  }
}
