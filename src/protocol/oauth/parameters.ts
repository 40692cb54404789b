/** OAuth's errors, and the reading of a request's parameters. */
import { DiagnosedError, quote } from "../../base/diagnosis.ts";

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

// RFC 6749, sections 3.1 and 3.2: no parameter may be repeated, an empty one is absent, and unknown ones are ignored.

/** Some clients keep their own sealed data in it. */
export const MAX_STATE_LENGTH = 4096;
export const MAX_URI_LENGTH = 2048;

/** What `readParameters` gives for a table of limits. */
export type Sent<Limits> = Partial<Record<keyof Limits, string>>;

/** `limits` names each parameter that is wanted, with its greatest length. */
export function readParameters<Name extends string>(
  given: URLSearchParams,
  limits: Record<Name, number>,
): Partial<Record<Name, string>> {
  const read: Partial<Record<string, string>> = {};
  for (const [name, limit] of Object.entries<number>(limits)) read[name] = readParameter(given, name, limit);
  const seen = new Set<string>();
  for (const name of given.keys()) {
    if (seen.has(name)) throw repeated("A parameter", name);
    seen.add(name);
  }
  return read;
}

/** One alone, for what must be known before any other fault can be answered: the client and its redirect URI. */
export function readParameter(given: URLSearchParams, name: string, limit: number): string | undefined {
  const [value = "", ...more] = given.getAll(name);
  if (more.length > 0) throw repeated(name, name);
  if (value.length <= limit) return value || undefined;
  throw new OAuthError("invalid_request", {
    problem: `${name} is longer than ${limit} characters.`,
    received: `${value.length} characters`,
    fix: "Have the client send a shorter one.",
  });
}

export function required(value: string | undefined, name: string): string {
  if (value !== undefined) return value;
  throw new OAuthError("invalid_request", { problem: `${name} is missing.`, fix: `Have the client send ${name}.` });
}

/** The `state` to return, even with an error. One that is itself at fault is not returned. */
export function stateIn(given: URLSearchParams): string | undefined {
  const [state, ...more] = given.getAll("state");
  return state && more.length === 0 && state.length <= MAX_STATE_LENGTH ? state : undefined;
}

/** Section 3.1.2: the query that a redirect URI already has is kept as it is. */
export function withParameters(uri: string, parameters: Record<string, string | undefined>): string {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`],
  );
  return pairs.length === 0 ? uri : `${uri}${uri.includes("?") ? "&" : "?"}${pairs.join("&")}`;
}

function repeated(subject: string, name: string): OAuthError {
  return new OAuthError("invalid_request", {
    problem: `${subject} is repeated.`,
    received: `${quote(name)} more than once`,
    fix: "Have the client send each parameter once.",
  });
}
