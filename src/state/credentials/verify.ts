/** The edge's way to a token: through its Tenant object, remembered for `sessionCacheSeconds`, refusals included. */

import { sha256Hex } from "../../base/hash.ts";
import { readableTime, SECOND } from "../../base/time.ts";
import { Checks, type WaitUntil } from "../../platform/checks.ts";
import { client, type Namespace, REPEATABLE } from "../../platform/rpc.ts";
import type { TenantRecord } from "../tenants/record.ts";
import {
  KIND_NAMES,
  type LiveToken,
  type TokenFault,
  type TokenKind,
  type TokenRef,
  type TokenVerdict,
} from "./kinds.ts";
import { wasMintedBy } from "./secrets.ts";

interface TokenEnv {
  TENANT: Namespace<{ tokens: { check(ref: TokenRef): TokenVerdict } }>;
}

export interface FoundToken extends LiveToken {
  /** Within this isolate, it changes only when the holder or `validUntil` does. A JWT is signed again only then. */
  revision: number;
}

let lastRevision = 0;

interface Checked {
  ref: TokenRef;
  verdict: FoundToken | TokenFault;
}

/** Junk is never remembered, so it cannot push real tokens out. */
const checks = new Checks<Checked>();

/** `keeper` is the tenant in whose store the token must be. With `waitUntil`, it is checked in the background. */
export function findToken(
  env: TokenEnv,
  keeper: TenantRecord,
  text: string,
  waitUntil?: WaitUntil,
): Promise<FoundToken | TokenFault> {
  const refOf = (): TokenRef | null => (wasMintedBy(keeper, text) ? { hash: sha256Hex(text) } : null);
  return remembering(env, keeper, `text ${text}`, refOf, waitUntil);
}

/** An ID is no secret, so this is only for one that a signature of ours has vouched for. */
export function findTokenById(env: TokenEnv, keeper: TenantRecord, id: string): Promise<FoundToken | TokenFault> {
  return remembering(env, keeper, `id ${id}`, () => ({ id }));
}

async function remembering(
  env: TokenEnv,
  keeper: TenantRecord,
  name: string,
  refOf: () => TokenRef | null,
  waitUntil?: WaitUntil,
): Promise<FoundToken | TokenFault> {
  const ask = async (before: Checked | undefined): Promise<Checked | null> => {
    const ref = before?.ref ?? refOf();
    if (!ref) return null;
    const answer = await client(env.TENANT, keeper.key, { tokens: { check: REPEATABLE } }).tokens.check(ref);
    return { ref, verdict: "reason" in answer ? answer : { ...answer, revision: revisionOf(answer, before?.verdict) } };
  };
  const key = `${keeper.key} ${keeper.instance} ${name}`;
  const known = await checks.get(key, keeper.settings.sessionCacheSeconds * SECOND, ask, waitUntil);
  // Only the object can say why a token has run out, or that a sign-in has since prolonged it.
  const hasRunOut = known && !("reason" in known.verdict) && Date.now() >= known.verdict.validUntil;
  return (hasRunOut ? await checks.get(key, 0, ask) : known)?.verdict ?? { reason: "unknown" };
}

function revisionOf(live: LiveToken, before: FoundToken | TokenFault | undefined): number {
  const contents = ({ holder, validUntil }: LiveToken): string => JSON.stringify([holder, validUntil]);
  return before && !("reason" in before) && contents(before) === contents(live) ? before.revision : ++lastRevision;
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
      return `This ${name} expired at ${readableTime(fault.token.expiresAt as number)}.`;
    case "shut_out":
      return `This ${name} does not work while its owner's account is ${fault.code === "suspended" ? "suspended" : "inactive"}.`;
    case "sign_in_due":
      return `This ${name} is paused, because its owner has not signed in ${fault.code === "restored" ? "since this service was restored from a backup" : "for too long"}.`;
  }
}
