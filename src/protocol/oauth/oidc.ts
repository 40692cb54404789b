/** OpenID Connect Core: scopes and what each tells a client about a person (section 5), and the authentication request. */
import { utf8 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { foldCase } from "../../base/text.ts";
import { SECOND } from "../../base/time.ts";
import { AUTHORIZATION_LIMITS, readCodeRequest } from "./code-flow.ts";
import { OAuthError, type OAuthErrorCode, readParameters } from "./parameters.ts";

export const SCOPE_LIMITS = { scope: 1024 };

/** Section 5.4, and `groups` as most apps expect it. */
export const CLAIMS_OF_SCOPE = {
  openid: ["sub"],
  profile: ["name", "preferred_username"],
  email: ["email", "email_verified"],
  groups: ["groups", "groups_overflow"],
} as const;

export type Scope = keyof typeof CLAIMS_OF_SCOPE;
export const SCOPES = Object.keys(CLAIMS_OF_SCOPE) as Scope[];

/** Those whose length the IdP decides. */
const UNBOUNDED_CLAIMS = ["groups", "name", "preferred_username", "email", "acr"];

export type PersonClaims = Partial<Record<(typeof CLAIMS_OF_SCOPE)[Scope][number], string | boolean | string[]>>;

export interface Person {
  id: string;
  fullName: string | null;
  username: string | null;
  emails: string[];
  groups: string[];
  groupsUnknown: boolean;
}

/** Section 3.1.2.1: `openid` is required, and a scope that is not understood is ignored. */
function readScopes(scope = ""): Scope[] {
  const asked = scope.split(" ");
  if (asked.includes("openid")) return SCOPES.filter((known) => asked.includes(known));
  throw new OAuthError("invalid_scope", {
    problem: "scope must include openid.",
    received: quote(scope),
    fix: `Set the client's scopes to "${SCOPES.join(" ")}", or to as many as it needs.`,
  });
}

/** RFC 6749, section 6: a refresh may ask for less than was granted, and never for more. */
export function narrowScopes(granted: Scope[], scope: string | undefined): Scope[] {
  const asked = scope === undefined ? granted : readScopes(scope);
  if (asked.every((one) => granted.includes(one))) return asked;
  throw new OAuthError("invalid_scope", {
    problem: "A refresh cannot add a scope.",
    expected: quote(granted.join(" ")),
    received: quote(asked.join(" ")),
    fix: "Have the client sign the person in again, and ask for it then.",
  });
}

/** Section 5.3.2: a claim with no value is left out. */
export function claimsOf(person: Person, scopes: readonly Scope[], emailDomains: string[] | undefined): PersonClaims {
  const [email] = person.emails;
  const all: PersonClaims = {
    sub: person.id,
    name: person.fullName || undefined,
    preferred_username: person.username || undefined,
    email,
    email_verified: email && emailDomains ? isWithin(emailDomains, email) : undefined,
    groups: person.groups,
    groups_overflow: person.groupsUnknown || undefined,
  };
  return Object.fromEntries(scopes.flatMap((scope) => CLAIMS_OF_SCOPE[scope].map((name) => [name, all[name]])));
}

/**
 * The same claims within `maxBytes` of JSON, for an ID token. The longest are left out, and none is cut short. Userinfo
 * has them all. `groups_overflow` tells a client that the groups are missing, and not that there are none.
 */
export function claimsWithin(maxBytes: number, claims: Record<string, unknown>): Record<string, unknown> {
  const sizeOf = (value: unknown): number => utf8(JSON.stringify(value) ?? "").length;
  const kept = { ...claims };
  for (const name of UNBOUNDED_CLAIMS.toSorted((a, b) => sizeOf(claims[b]) - sizeOf(claims[a]))) {
    if (sizeOf(kept) <= maxBytes) break;
    delete kept[name];
    if (name === "groups") kept.groups_overflow = true;
  }
  return kept;
}

function isWithin(domains: string[], email: string): boolean {
  const [, domain] = /^[^@\s]+@([^@]+)$/.exec(foldCase(email)) ?? [];
  return domains.some((one) => foldCase(one) === domain);
}

// An authentication request (OpenID Connect Core, section 3.1.2), once its client and redirect URI are known to be good.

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
