/** A token as its tenant keeps it. The secret is no part of it: only a hash is stored, and that never leaves the store. */

import { DAY, iso } from "../../base/time.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Actor } from "../audit/event.ts";
import type { MemberState } from "../directory/member.ts";
import type { Settings } from "../tenants/record.ts";

export const TOKEN_KINDS = ["personal", "service", "scim", "admin", "client", "oauth"] as const;
export type TokenKind = (typeof TOKEN_KINDS)[number];

export const ADMIN_SCOPES = ["read", "members", "idp"] as const;
export type AdminScope = (typeof ADMIN_SCOPES)[number];

/** The `id` of each app's `AppIdentity`, by its URL. */
export type AppIds = Record<string, string>;

export interface Token {
  id: string;
  /** The order of making, and the cursor of a listing. */
  number: number;
  kind: TokenKind;
  name: string;
  /** The public URLs of the apps that a personal token, a service token or a grant opens. */
  apps: string[];
  /** For a member's token, which app was at each of those URLs. Release 0.3.0 and earlier stored none. */
  appIds?: AppIds;
  /** What an admin token allows. */
  scopes: AdminScope[];
  /** Whose personal token or grant it is. */
  memberId: string | null;
  /** The OpenID Connect client whose secret it is, or the OAuth client whose grant it is. */
  clientId?: string;
  /** Where a grant was handed over. Unlike its name, which the client chose, this can be trusted. */
  redirectUri?: string;
  /** The path, ending in a slash, under which a grant opens its app. It has none until its client names a resource. */
  folder?: string;
  createdBy: Actor;
  createdAt: number;
  /** Only a SCIM token or a client secret can have none. */
  expiresAt: number | null;
  lastUsedAt: number | null;
}

/** A personal token or a grant names the session that asks, which must not have been revoked. */
type ByMember = { apps: string[]; appIds: AppIds; memberId: string; sessionSerial: number };

/** What is asked for. */
export type TokenRequest = { name: string; expiresInDays?: number } & (
  | ({ kind: "personal" } & ByMember)
  | ({ kind: "oauth"; clientId: string; redirectUri: string; folder?: string } & ByMember)
  | { kind: "service"; apps: string[] }
  | { kind: "scim" }
  | { kind: "client"; clientId: string }
  | { kind: "admin"; scopes: AdminScope[] }
);

export interface IssuedToken {
  token: Token;
  secret: string;
}

export interface TokenQuery {
  kind?: TokenKind;
  memberId?: string;
  after?: number;
  limit: number;
}

/** The member whom a personal token stands for, as they are now. */
export interface TokenHolder extends MemberState {
  nameId: string;
}

export interface LiveToken {
  /** Its last use is the one before this. */
  token: Token;
  holder: TokenHolder | null;
  /** When time alone ends it: its expiry, or the day by which its member must have signed in again. */
  validUntil: number;
}

export type TokenFault =
  | { reason: "unknown" | "revoked" | "off" }
  | { reason: "expired" | "shut_out" | "sign_in_due"; token: Token; code?: string };

export type TokenVerdict = LiveToken | TokenFault;

/** A token is presented by its secret. The JWT that an origin got for it names its ID. */
export type TokenRef = { hash: string } | { id: string };

export const KIND_NAMES: Record<TokenKind, string> = {
  personal: "personal token",
  service: "service token",
  scim: "SCIM token",
  admin: "admin token",
  client: "client secret",
  oauth: "OAuth grant",
};

/** How long a token lasts. */

/** For a personal or service token, unless `maxDays` is less. */
export const DEFAULT_DAYS = 30;
export const DEFAULT_ADMIN_DAYS = 90;

export function expiryOf({ kind, expiresInDays }: TokenRequest, { tokens }: Settings, now: number): number | null {
  const after = (days: number): number => now + Math.round(days * DAY);
  if (kind === "scim" || kind === "client") return expiresInDays === undefined ? null : after(expiresInDays);
  if (kind === "admin") return after(expiresInDays ?? DEFAULT_ADMIN_DAYS);
  if (!tokens) {
    throw new Refusal("conflict", {
      problem: "Personal and service tokens are off for this tenant.",
      fix: 'Add "tokens": {} to its settings.',
    });
  }
  if (kind === "oauth") return after(tokens.maxDays);
  const days = expiresInDays ?? Math.min(DEFAULT_DAYS, tokens.maxDays);
  if (days <= tokens.maxDays) return after(days);
  throw refuseField("invalid_request", "expiresInDays", `Must be at most ${tokens.maxDays}, the tenant's maxDays.`);
}

/** A token as the API and the pages show it. */

export interface TokenView extends Omit<Token, "number" | "appIds" | "createdAt" | "expiresAt" | "lastUsedAt"> {
  createdAt: string;
  expiresAt: string | null;
  lastUsedAt: string | null;
}

export function viewToken({ number: _, appIds: _ids, createdAt, expiresAt, lastUsedAt, ...token }: Token): TokenView {
  const time = (at: number | null): string | null => (at === null ? null : iso(at));
  return { ...token, createdAt: iso(createdAt), expiresAt: time(expiresAt), lastUsedAt: time(lastUsedAt) };
}

/** Its apps or its scopes, and for a grant the URL of its folder. */
export function openedBy({ apps, scopes, folder = "" }: Pick<Token, "apps" | "scopes" | "folder">): string[] {
  return [...apps.map((url) => url + folder), ...scopes];
}

/** The one time that the secret is shown. */
export interface IssuedTokenView extends TokenView {
  token: string;
}

export function viewIssued({ token, secret }: IssuedToken): IssuedTokenView {
  return { ...viewToken(token), token: secret };
}

export function hasExpired({ expiresAt }: TokenView): boolean {
  return expiresAt !== null && Date.parse(expiresAt) <= Date.now();
}
