/** Authorization codes (RFC 6749, section 4.1.2). Each is kept by a Login object of its own, and is `LOGIN_ID.SECRET`. */
import { randomHex, sha256Hex } from "../../base/bytes.ts";
import { OAuthError } from "../../protocol/oauth/errors.ts";
import type { Env } from "../../state/objects/env.ts";
import { findLogin, newLogin } from "../signin/logins.ts";

/** Who alone may redeem a code: the protocol, the tenant's instance, the client, and whatever else tells them apart. */
export type Holder = readonly string[];

/** `grant` is what redeeming it gives back. It must survive JSON. */
export async function issueCode<Grant>(env: Env, holder: Holder, grant: Grant): Promise<string> {
  const { id, login } = newLogin(env);
  const secret = randomHex(32);
  await login.keepCode(await proofOf(holder, secret), JSON.stringify(grant));
  return `${id}.${secret}`;
}

/**
 * Uses the code up, whatever the caller's later checks find. For anyone but its holder it is unknown, and stays as it was.
 * The caller must refuse a replay with `replayedCode`, after revoking what the code gave the first time.
 */
export async function redeemCode<Grant>(
  env: Env,
  holder: Holder,
  code: string,
): Promise<{ grant: Grant; isReplay: boolean }> {
  const [, id = null, secret = ""] = /^([0-9a-f]{64})\.([0-9a-f]{64})$/.exec(code) ?? [];
  // This call is never retried, as the first may have used the code up.
  const redeemed = await findLogin(env, id)?.redeemCode(await proofOf(holder, secret));
  if (redeemed) return { grant: JSON.parse(redeemed.grant), isReplay: redeemed.isReplay };
  throw new OAuthError("invalid_grant", {
    problem: "The code is unknown, is over a minute old, or was issued to another client.",
    fix: "Sign in again. Check that the client's ID and its issuer are the same in both of its requests.",
  });
}

export function replayedCode(): OAuthError {
  return new OAuthError("invalid_grant", {
    problem: "The code has already been used.",
    fix: "Sign in again. Reloading the client's callback page causes this. Otherwise, suspect that the code was stolen.",
  });
}

function proofOf(holder: Holder, secret: string): Promise<string> {
  return sha256Hex(JSON.stringify([...holder, secret]));
}
