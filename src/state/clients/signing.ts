/**
 * ID tokens and logout tokens. They are RS256 under the tenant's `oidcKeys`, which sign nothing else, and their `typ`
 * tells one from the other.
 */
import { compactVerify, createLocalJWKSet, decodeJwt, type JWK, type JWTPayload, SignJWT } from "jose";
import { randomHex } from "../../base/bytes.ts";
import { MINUTE, SECOND } from "../../base/time.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { issuerOf } from "../tenants/address.ts";
import { keysOf, signingTokenKey } from "../tenants/keys.ts";
import type { TenantRecord } from "../tenants/record.ts";

const LOGOUT_TOKEN_LIFETIME = 2 * MINUTE;

/** Whom and which session an ID token was about, and the client that got it. */
export interface IdTokenHint {
  aud: string;
  sub: string;
  sid: string;
}

export function oidcJwksOf({ oidcKeys = [] }: TenantRecord): { keys: JWK[] } {
  return { keys: oidcKeys.map(({ id, n, e }) => ({ kty: "RSA", n, e, kid: id, alg: "RS256", use: "sig" })) };
}

export function signIdToken(config: Config, tenant: TenantRecord, claims: object, until: number): Promise<string> {
  return sign(config, tenant, "JWT", { ...claims }, until);
}

/** Back-Channel Logout, section 2.4. With no `sid`, it ends all of that person's sessions at the client. */
export function signLogoutToken(
  config: Config,
  tenant: TenantRecord,
  about: { aud: string; sub: string; sid?: string },
): Promise<string> {
  const claims = { ...about, jti: randomHex(16), events: { "http://schemas.openid.net/event/backchannel-logout": {} } };
  return sign(config, tenant, "logout+jwt", claims, Date.now() + LOGOUT_TOKEN_LIFETIME);
}

/** Null unless it is an ID token of this tenant's. It may have expired (RP-Initiated Logout, section 2). */
export async function readIdTokenHint(config: Config, tenant: TenantRecord, jwt: string): Promise<IdTokenHint | null> {
  const keys = createLocalJWKSet(oidcJwksOf(tenant));
  const verified = await compactVerify(jwt, keys, { algorithms: ["RS256"] }).catch(() => null);
  if (verified?.protectedHeader.typ !== "JWT") return null;
  const claims = decodeJwt<IdTokenHint>(jwt);
  return claims.iss === issuerOf(config, tenant) ? claims : null;
}

async function sign(
  config: Config,
  tenant: TenantRecord,
  typ: string,
  claims: JWTPayload,
  until: number,
): Promise<string> {
  // Just after an upgrade, the setting can be saved by an object that still runs a release which makes no such key.
  if (!tenant.oidcKeys) {
    const problem = "This tenant has no key for OpenID Connect. Save its settings again, which makes one.";
    throw new Refusal("misconfigured", { problem });
  }
  const stored = signingTokenKey(tenant.oidcKeys, Date.now());
  return new SignJWT(claims)
    .setProtectedHeader({ alg: "RS256", typ, kid: stored.id })
    .setIssuer(issuerOf(config, tenant))
    .setIssuedAt()
    .setExpirationTime(Math.floor(until / SECOND))
    .sign(await keysOf(config, tenant).tokenKey(stored, "RS256"));
}
