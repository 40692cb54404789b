/**
 * The authorization code flow (RFC 6749, section 4.1), with its refresh, and with PKCE (RFC 7636) by the method S256 alone.
 * It is the only flow that either server has.
 */
import { toBase64Url, utf8 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { MAX_STATE_LENGTH, MAX_URI_LENGTH, OAuthError, required, type Sent } from "./parameters.ts";

export const MAX_TOKEN_LENGTH = 2048;

/** For `readParameters`, at the authorization endpoint and at the token endpoint. */
export const AUTHORIZATION_LIMITS = {
  response_type: 100,
  response_mode: 100,
  state: MAX_STATE_LENGTH,
  code_challenge: 128,
  code_challenge_method: 16,
};
export const TOKEN_LIMITS = {
  grant_type: 200,
  code: 200,
  redirect_uri: MAX_URI_LENGTH,
  refresh_token: MAX_TOKEN_LENGTH,
  code_verifier: 128,
};

/** RFC 8414, section 2, which OpenID Connect Discovery extends. Each list says what this file accepts. */
export function codeFlowMetadata(issuer: string, endpoints: { authorize: string; token: string }): object {
  return {
    issuer,
    authorization_endpoint: endpoints.authorize,
    token_endpoint: endpoints.token,
    response_types_supported: ["code"],
    response_modes_supported: ["query"],
    grant_types_supported: ["authorization_code", "refresh_token"],
    code_challenge_methods_supported: ["S256"],
    authorization_response_iss_parameter_supported: true,
  };
}

/** RFC 6749, section 4.1.1: the request must be for a code. */
export function readCodeRequest(sent: Sent<typeof AUTHORIZATION_LIMITS>): { challenge: string | undefined } {
  const [type, mode] = [required(sent.response_type, "response_type"), sent.response_mode ?? "query"];
  const fix = "Set the client to the authorization code flow, with its answer in the query.";
  if (type !== "code") {
    const problem = "response_type must be code.";
    throw new OAuthError("unsupported_response_type", { problem, received: quote(type), fix });
  }
  if (mode !== "query") {
    throw new OAuthError("invalid_request", { problem: "response_mode must be query.", received: quote(mode), fix });
  }
  return { challenge: readChallenge(sent) };
}

/** RFC 7636, section 4.3. Undefined when the client does not use PKCE. A challenge with no method is "plain". */
function readChallenge(sent: Sent<typeof AUTHORIZATION_LIMITS>): string | undefined {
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

export function readGrantType(sent: { grant_type?: string }): "authorization_code" | "refresh_token" {
  const type = required(sent.grant_type, "grant_type");
  if (type === "authorization_code" || type === "refresh_token") return type;
  throw new OAuthError("unsupported_grant_type", {
    problem: "grant_type must be authorization_code or refresh_token.",
    received: quote(type),
    fix: "Set the client to the authorization code flow.",
  });
}

/** RFC 6749, section 4.1.3. */
export function requireSameRedirect(sentTo: string, given: string): void {
  if (given === sentTo) return;
  throw new OAuthError("invalid_grant", {
    problem: "redirect_uri is not the one that the code was sent to.",
    expected: quote(sentTo),
    received: quote(given),
    fix: "Have the client send the same URI in both requests. Behind a proxy, tell it its public URL.",
  });
}

/** RFC 7636, section 4.6. A verifier for a code that had no challenge is refused too, as in RFC 9700, section 2.1.1. */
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
