/** A token as its tenant keeps it. The secret is no part of it: only a hash is stored, and that never leaves the store. */
import type { Actor } from "../audit/event.ts";
import type { MemberState } from "../directory/member.ts";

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
