/**
 * Whether a credential is good now. Every endpoint asks `wasMintedBy` at the edge, and then has the tenant's store `verify`.
 * SCIM and the admin API do that within the call that they make anyway. The others use `findToken`.
 */
import { sha256Hex } from "../../base/hash.ts";
import { DAY, readableTime, SECOND } from "../../base/time.ts";
import { Checks, type WaitUntil } from "../../platform/cache.ts";
import { client, type Namespace, REPEATABLE } from "../../platform/rpc.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { withBans } from "../directory/accounts.ts";
import type { Directory } from "../directory/directory.ts";
import { type MemberState, shutOutUnder } from "../directory/member.ts";
import { awaitsSignIn } from "../tenants/restored.ts";
import { CREDENTIALS, type CredentialKind, stateOf, type Token } from "./kinds.ts";
import { wasMintedBy } from "./secrets.ts";

/**
 * The kind that an endpoint takes, and the hash of the secret that it was shown. An ID is no secret, so it is only for a
 * token that has been verified before, or that a signature of ours has vouched for.
 */
export type TokenRef = { kind: CredentialKind } & ({ hash: string } | { id: string });

/** The member whom a personal token or a grant stands for, as they are now. */
export interface TokenHolder extends MemberState {
  nameId: string;
}

interface LiveToken {
  /** Its last use is the one before this. */
  token: Token;
  holder: TokenHolder | null;
  /** When time alone ends it: its expiry, or the day by which its member must have signed in again. */
  validUntil: number;
}

export type TokenFault =
  | { reason: "unknown" | "revoked" | "finished" | "off" }
  | { reason: "expired"; at: number }
  | { reason: "shut_out" | "sign_in_due"; code?: string };

export type TokenVerdict = LiveToken | TokenFault;

/** The store's `verify` finds the token, and this decides. */
export function judge(token: Token, record: TenantRecord, directory: Directory): TokenVerdict {
  const { opensApps, endsWith } = CREDENTIALS[token.kind];
  const { tokens } = record.settings;
  const validUntil = token.expiresAt ?? Infinity;
  const state = stateOf(token);
  if (state !== "open") return { reason: state, at: validUntil };
  if (!opensApps) return { token, holder: null, validUntil };
  if (!tokens) return { reason: "off" };
  if (!endsWith.includes("member")) return { token, holder: null, validUntil };

  const member = directory.byId(token.memberId as string);
  if (!member) return { reason: "revoked" };
  const refusal = shutOutUnder(record.settings, withBans(directory, record, member));
  if (refusal) return { reason: "shut_out", code: refusal.code };
  if (awaitsSignIn(record, member)) return { reason: "sign_in_due", code: "restored" };
  const signInBy = member.lastSignInAt + tokens.maxDaysSinceSignIn * DAY;
  // A SCIM rename can leave a member with no NameID, and a token would then have no subject.
  if (signInBy <= Date.now() || !member.nameId) return { reason: "sign_in_due" };
  const holder = { ...directory.stateOf(member, 0), nameId: member.nameId };
  return { token, holder, validUntil: Math.min(validUntil, signInBy) };
}

/** It is safe to show to whoever has the secret. */
export function describeFault(kind: CredentialKind, fault: TokenFault): string {
  const { name } = CREDENTIALS[kind];
  switch (fault.reason) {
    case "unknown":
      if (kind === "setup") return "This set-up link is not valid. Check that it was copied whole.";
      return `This is no ${name} of this tenant's. Check that it was copied whole, and that it was made for this address.`;
    case "off":
      return "Personal and service tokens are turned off here.";
    case "revoked":
      return `This ${name} has been revoked.`;
    case "finished":
      return `This ${name} has been used, and the set-up is finished.`;
    case "expired":
      return kind === "setup" ? `This ${name} has expired.` : `This ${name} expired at ${readableTime(fault.at)}.`;
    case "shut_out":
      return `This ${name} does not work while its owner's account is ${fault.code === "suspended" ? "suspended" : "inactive"}.`;
    case "sign_in_due":
      return `This ${name} is paused, because its owner has not signed in ${fault.code === "restored" ? "since this service was restored or undeleted" : "for too long"}.`;
  }
}

export interface FoundToken extends LiveToken {
  /** Within this isolate, it changes only when the holder or `validUntil` does. A JWT is signed again only then. */
  revision: number;
}

/** A secret, or an ID as `TokenRef` allows. */
export type SecretOrId = string | { id: string };

let lastRevision = 0;

/** Junk is never remembered, so it cannot push real tokens out. */
const checks = new Checks<FoundToken | TokenFault>();

/**
 * The verdict of the tenant that owns the token, remembered for `sessionCacheSeconds`, refusals included. With `waitUntil`,
 * it is renewed in the background.
 */
export async function findToken(
  env: { TENANT: Namespace<{ tokens: { verify(ref: TokenRef): TokenVerdict } }> },
  owner: TenantRecord,
  kind: CredentialKind,
  shown: SecretOrId,
  waitUntil?: WaitUntil,
): Promise<FoundToken | TokenFault> {
  const isSecret = typeof shown === "string";
  const ask = async (before: FoundToken | TokenFault | undefined): Promise<FoundToken | TokenFault | null> => {
    // An earlier verdict shows that the secret has passed this check.
    if (isSecret && !before && !wasMintedBy(owner, kind, shown)) return null;
    const ref = isSecret ? { kind, hash: sha256Hex(shown) } : { kind, id: shown.id };
    const answer = await client(env.TENANT, owner.key, { tokens: { verify: REPEATABLE } }).tokens.verify(ref);
    return "reason" in answer ? answer : { ...answer, revision: revisionOf(answer, before) };
  };
  const key = `${owner.key} ${owner.instance} ${kind} ${isSecret ? `text ${shown}` : `id ${shown.id}`}`;
  const known = await checks.get(key, owner.settings.sessionCacheSeconds * SECOND, ask, waitUntil);
  // Only the object can say why a token has run out, or that a sign-in has since prolonged it.
  const hasRunOut = known && !("reason" in known) && Date.now() >= known.validUntil;
  return (hasRunOut ? await checks.get(key, 0, ask) : known) ?? { reason: "unknown" };
}

function revisionOf(live: LiveToken, before: FoundToken | TokenFault | undefined): number {
  const contents = ({ holder, validUntil }: LiveToken): string => JSON.stringify([holder, validUntil]);
  return before && !("reason" in before) && contents(before) === contents(live) ? before.revision : ++lastRevision;
}
