/** The authorization code flow (RFC 6749, section 4.1), with its refresh. It is the only flow that either server has. */
import { quote } from "../../base/diagnosis.ts";
import { OAuthError } from "./errors.ts";
import { MAX_STATE_LENGTH, MAX_URI_LENGTH, required } from "./parameters.ts";
import { CHALLENGE_LIMITS, VERIFIER_LIMITS } from "./pkce.ts";

export const MAX_TOKEN_LENGTH = 2048;

/** For `readParameters`, at the authorization endpoint and at the token endpoint. */
export const AUTHORIZATION_LIMITS = {
  response_type: 100,
  response_mode: 100,
  state: MAX_STATE_LENGTH,
  ...CHALLENGE_LIMITS,
};
export const TOKEN_LIMITS = {
  grant_type: 200,
  code: 200,
  redirect_uri: MAX_URI_LENGTH,
  refresh_token: MAX_TOKEN_LENGTH,
  ...VERIFIER_LIMITS,
};

export function requireCodeFlow(sent: { response_type?: string; response_mode?: string }): void {
  const [type, mode] = [required(sent.response_type, "response_type"), sent.response_mode ?? "query"];
  const fix = "Set the client to the authorization code flow, with its answer in the query.";
  if (type !== "code") {
    const problem = "response_type must be code.";
    throw new OAuthError("unsupported_response_type", { problem, received: quote(type), fix });
  }
  if (mode !== "query") {
    throw new OAuthError("invalid_request", { problem: "response_mode must be query.", received: quote(mode), fix });
  }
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

/** Section 4.1.3. */
export function requireSameRedirect(sentTo: string, given: string): void {
  if (given === sentTo) return;
  throw new OAuthError("invalid_grant", {
    problem: "redirect_uri is not the one that the code was sent to.",
    expected: quote(sentTo),
    received: quote(given),
    fix: "Have the client send the same URI in both requests. Behind a proxy, tell it its public URL.",
  });
}
