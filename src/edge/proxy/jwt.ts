/** The ES256 JWT that tells an origin who is asking. */

import { importJWK, jwtVerify, SignJWT } from "jose";
import { SECOND } from "../../base/time.ts";
import type { Config } from "../../platform/config.ts";
import { entityIdOf } from "../../state/tenants/address.ts";
import { jwksOf, keysOf, signingTokenKey } from "../../state/tenants/keys.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import type { Principal } from "../gate/principal.ts";

export interface TokenClaims {
  iss: string;
  aud: string;
  sub: string;
  sid: string;
  credential: Principal["credential"];
  /** Absent when the caller is no member. */
  member_id?: string;
  /** With the credential "oauth_token", the client that acts for the member. */
  client_id?: string;
  iat: number;
  exp: number;
  email?: string;
  emails: string[];
  name?: string;
  preferred_username?: string;
  groups: string[];
  groups_overflow?: true;
  acr?: string;
  auth_time?: number;
  attributes?: Record<string, string[]>;
}

const LIFETIME_SECONDS = 300;

/** Five minutes, and never past the credential that it stands for. */
export function tokenTimes(credentialEnd: number, now: number): Pick<TokenClaims, "iat" | "exp"> {
  const iat = Math.floor(now / SECOND);
  return { iat, exp: Math.min(iat + LIFETIME_SECONDS, Math.floor(credentialEnd / SECOND)) };
}

export async function signToken(config: Config, idpTenant: TenantRecord, claims: TokenClaims): Promise<string> {
  const stored = signingTokenKey(idpTenant.tokenKeys, Date.now());
  const key = await keysOf(config, idpTenant).tokenKey(stored);
  return new SignJWT({ ...claims }).setProtectedHeader({ alg: "ES256", typ: "JWT", kid: stored.id }).sign(key);
}

/** The claims of one of this tenant's unexpired tokens, whichever of its apps it was made for. */
export async function verifyOwnToken(
  config: Config,
  idpTenant: TenantRecord,
  token: string,
): Promise<TokenClaims | null> {
  const keyFor = async ({ kid }: { kid?: string }): ReturnType<typeof importJWK> =>
    importJWK(jwksOf(idpTenant).keys.find((key) => key.kid === kid) ?? {}, "ES256");
  const options = { issuer: entityIdOf(config, idpTenant), algorithms: ["ES256"] };
  const verified = await jwtVerify<TokenClaims>(token, keyFor, options).catch(() => null);
  return verified?.payload ?? null;
}
