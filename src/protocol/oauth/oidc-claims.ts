/** Scopes, and what each tells a client about a person (OpenID Connect Core, section 5). */
import { utf8 } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { foldCase } from "../../base/text.ts";
import { OAuthError } from "./errors.ts";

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
export function readScopes(scope = ""): Scope[] {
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
