/** An authentication request (OpenID Connect Core, section 3.1.2), once its client and redirect URI are known to be good. */
import { quote } from "../../base/diagnosis.ts";
import { SECOND } from "../../base/time.ts";
import { AUTHORIZATION_LIMITS, readCodeRequest } from "./code-flow.ts";
import { OAuthError, type OAuthErrorCode } from "./errors.ts";
import { readScopes, SCOPE_LIMITS, type Scope } from "./oidc-claims.ts";
import { readParameters } from "./parameters.ts";

/** It leaves 1 KiB for the rest of a request that brings the token back as a hint, since Cloudflare takes 16 KiB of a URL. */
export const MAX_ID_TOKEN_LENGTH = 15 * 1024;
/** A form can bring more than a URL can. */
export const ID_TOKEN_HINT_LENGTH = 64 * 1024;

/** Any other, such as `display`, `ui_locales`, `acr_values` or `claims`, is ignored. Section 15.1 allows that. */
const LIMITS = {
  ...AUTHORIZATION_LIMITS,
  nonce: 1024,
  prompt: 100,
  max_age: 10,
  login_hint: 320,
  id_token_hint: ID_TOKEN_HINT_LENGTH,
  ...SCOPE_LIMITS,
};

/** Sections 6 and 7.2.1. These could hold parameters of their own, so they must not be ignored. */
const UNSUPPORTED: Record<string, OAuthErrorCode> = {
  request: "request_not_supported",
  request_uri: "request_uri_not_supported",
  registration: "registration_not_supported",
};

export interface AuthenticationRequest {
  scopes: Scope[];
  nonce?: string;
  challenge?: string;
  /** `prompt=none`: the person must be shown nothing. */
  silent: boolean;
  /** The most time that may have passed since the person authenticated. Zero asks for it to be done afresh. */
  maxAge?: number;
  loginHint?: string;
  idTokenHint?: string;
}

export function readAuthenticationRequest(given: URLSearchParams): AuthenticationRequest {
  const sent = readParameters(given, LIMITS);
  for (const [name, code] of Object.entries(UNSUPPORTED)) {
    if (!given.get(name)) continue;
    throw new OAuthError(code, { problem: `${name} is not supported.`, fix: "Have the client send plain parameters." });
  }
  const { challenge } = readCodeRequest(sent);
  const { silent, afresh } = readPrompt(sent.prompt);
  const maxAge = readMaxAge(sent.max_age);
  return {
    scopes: readScopes(sent.scope),
    nonce: sent.nonce,
    challenge,
    silent,
    maxAge: afresh ? 0 : maxAge,
    loginHint: sent.login_hint,
    idTokenHint: sent.id_token_hint,
  };
}

/** Section 3.1.2.1. Only the IdP can offer a choice of accounts. `consent` needs nothing, as the operator has given it. */
function readPrompt(prompt = ""): { silent: boolean; afresh: boolean } {
  const values = new Set(prompt.split(" ").filter(Boolean));
  if (values.has("none") && values.size > 1) {
    throw new OAuthError("invalid_request", {
      problem: "prompt cannot have none together with another value.",
      received: quote(prompt),
      fix: "Have the client send none alone, or leave it out.",
    });
  }
  return { silent: values.has("none"), afresh: values.has("login") || values.has("select_account") };
}

function readMaxAge(seconds: string | undefined): number | undefined {
  if (seconds === undefined) return undefined;
  if (/^\d+$/.test(seconds)) return Number(seconds) * SECOND;
  throw new OAuthError("invalid_request", {
    problem: "max_age must be a whole number of seconds.",
    received: quote(seconds),
    fix: "Correct the client's max_age.",
  });
}

/** Section 3.1.2.3. An unknown time of authentication meets no `max_age`. */
export function meetsMaxAge({ maxAge }: AuthenticationRequest, authenticatedAt: number | null, now: number): boolean {
  return maxAge === undefined || (maxAge > 0 && authenticatedAt !== null && now - authenticatedAt <= maxAge);
}
