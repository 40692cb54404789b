/** Proof Key for Code Exchange (RFC 7636), with the method S256 alone. */
import { toBase64Url, utf8 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { OAuthError } from "./errors.ts";

/** For `readParameters`, at the authorization endpoint and at the token endpoint. */
export const CHALLENGE_LIMITS = { code_challenge: 128, code_challenge_method: 16 };
export const VERIFIER_LIMITS = { code_verifier: 128 };

/** Section 4.3. Undefined when the client does not use PKCE. A challenge with no method is "plain". */
export function readChallenge(sent: { code_challenge?: string; code_challenge_method?: string }): string | undefined {
  const { code_challenge: challenge, code_challenge_method: method } = sent;
  if (challenge === undefined && method === undefined) return undefined;
  if (method !== "S256") {
    throw new OAuthError("invalid_request", {
      problem: "code_challenge_method must be S256.",
      received: quote(method ?? null),
      fix: "Set the client's PKCE method to S256.",
    });
  }
  if (challenge !== undefined && /^[\w-]{43}$/.test(challenge)) return challenge;
  throw new OAuthError("invalid_request", {
    problem: "code_challenge must be a SHA-256 digest in base64url, which has 43 characters.",
    fix: "Have the client send the digest of its verifier, with no padding.",
  });
}

/** Section 4.6. A verifier for a code that had no challenge is refused too, as in RFC 9700, section 2.1.1. */
export async function requireVerifier(challenge: string | undefined, verifier: string | undefined): Promise<void> {
  const problem = await faultOf(challenge, verifier);
  if (!problem) return;
  throw new OAuthError("invalid_grant", {
    problem,
    fix: "Sign in again. The client must send the verifier of the very request that gave it the code.",
  });
}

async function faultOf(challenge: string | undefined, verifier: string | undefined): Promise<string | null> {
  if (challenge === undefined) return verifier ? "code_verifier was sent for a code that had no code_challenge." : null;
  if (verifier === undefined) return "code_verifier is missing.";
  if (!/^[\w.~-]{43,128}$/.test(verifier)) return "code_verifier must be 43 to 128 unreserved characters.";
  const digest = toBase64Url(new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(verifier))));
  return digest === challenge ? null : "code_verifier does not match code_challenge.";
}
