/** RFC 6749, sections 3.1 and 3.2: no parameter may be repeated, an empty one is absent, and unknown ones are ignored. */
import { quote } from "../../base/diagnosis.ts";
import { OAuthError } from "./errors.ts";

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
