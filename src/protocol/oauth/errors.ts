import { DiagnosedError } from "../../base/diagnosis.ts";

/** The values of `error` that we use, from RFC 6749, 6750, 7591 and 8707, and OpenID Connect Core. */
const OAUTH_ERRORS = [
  "invalid_request",
  "invalid_client",
  "invalid_redirect_uri",
  "invalid_client_metadata",
  "invalid_grant",
  "invalid_scope",
  "invalid_target",
  "invalid_token",
  "unsupported_grant_type",
  "unsupported_response_type",
  "request_not_supported",
  "request_uri_not_supported",
  "registration_not_supported",
  "login_required",
  "access_denied",
] as const;

export type OAuthErrorCode = (typeof OAUTH_ERRORS)[number];

/**
 * The diagnosis's `problem` is sent to the client, so it holds our own words alone. What the request said belongs in
 * `received`, which only the operator sees, and never includes a code, a secret or a token.
 */
export class OAuthError extends DiagnosedError<OAuthErrorCode> {}

export function isOAuthErrorCode(code: string): code is OAuthErrorCode {
  return (OAUTH_ERRORS as readonly string[]).includes(code);
}

/** RFC 6749, section 5.2: a description is printable ASCII, with no double quote and no backslash. */
export function asDescription(text: string): string {
  return text.replaceAll('"', "'").replace(/[^\x20-\x7E]|\\/g, "?");
}
