/**
 * ID tokens and logout tokens. They are RS256 under the tenant's `oidcKeys`, which sign nothing else, and their `typ`
 * tells one from the other.
 */
import { compactVerify, createLocalJWKSet, decodeJwt, type JWK, type JWTPayload, SignJWT } from "jose";
import { randomHex } from "../../base/bytes.ts";
import { SECOND } from "../../base/time.ts";
import type { Config } from "../../platform/config.ts";
import { issuerOf, type TenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { claimsWithin, MAX_ID_TOKEN_LENGTH } from "../../protocol/oauth/oidc.ts";
import { keysOf, type OidcKey, openTokenKey, signingOidcKey } from "../tenants/keys.ts";
import { LOGOUT_TOKEN_LIFETIME } from "./logout-queue.ts";

/** The header, the two times and the signature take under 500 characters, and base64 has four for every three bytes. */
const MAX_CLAIMS_BYTES = ((MAX_ID_TOKEN_LENGTH - 500) * 3) / 4;

/** Whom and which session an ID token was about, and the client that got it. */
export interface IdTokenHint {
  aud: string;
  sub: string;
  sid: string;
}

export function oidcJwksOf(keys: Pick<OidcKey, "id" | "n" | "e">[] = []): { keys: JWK[] } {
  // A restored tenant has a key that its former clients hold too, and verifiers refuse a `kid` that is listed twice.
  const once = new Map(keys.map((key) => [key.id, key])).values();
  return { keys: Array.from(once, ({ id, n, e }) => ({ kty: "RSA", n, e, kid: id, alg: "RS256", use: "sig" })) };
}

export async function signIdToken(
  config: Config,
  tenant: TenantRecord,
  claims: object,
  until: number,
): Promise<string> {
  const stored = signingOidcKey(tenant);
  const jwt = unsigned(
    "JWT",
    stored,
    claimsWithin(MAX_CLAIMS_BYTES, { ...claims, iss: issuerOf(config, tenant) }),
    until,
  );
  return jwt.sign(await keysOf(config, tenant).tokenKey(stored, "RS256"));
}

/** Back-Channel Logout, section 2.4. With no `sid`, it ends all of that person's sessions at the client. */
export async function signLogoutToken(
  { vault }: Config,
  { tenant, issuer, key }: { tenant: TenantKey; issuer: string; key: OidcKey },
  about: { aud: string; sub: string; sid?: string },
): Promise<string> {
  const events = { "http://schemas.openid.net/event/backchannel-logout": {} };
  const claims = { ...about, iss: issuer, jti: randomHex(16), events };
  return unsigned("logout+jwt", key, claims, Date.now() + LOGOUT_TOKEN_LIFETIME).sign(
    await openTokenKey(vault, tenant, key, "RS256"),
  );
}

/** Null unless it is an ID token of this tenant's. It may have expired (RP-Initiated Logout, section 2). */
export async function readIdTokenHint(config: Config, tenant: TenantRecord, jwt: string): Promise<IdTokenHint | null> {
  const keys = createLocalJWKSet(oidcJwksOf(tenant.oidcKeys));
  const verified = await compactVerify(jwt, keys, { algorithms: ["RS256"] }).catch(() => null);
  if (verified?.protectedHeader.typ !== "JWT") return null;
  const claims = decodeJwt<IdTokenHint>(jwt);
  return claims.iss === issuerOf(config, tenant) ? claims : null;
}

function unsigned(typ: string, { id }: OidcKey, claims: JWTPayload, until: number): SignJWT {
  return new SignJWT(claims)
    .setProtectedHeader({ alg: "RS256", typ, kid: id })
    .setIssuedAt()
    .setExpirationTime(Math.floor(until / SECOND));
}
