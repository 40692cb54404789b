/** The one table of credentials, and a credential as its tenant keeps it and as the API shows it. */
import { DAY, iso } from "../../base/time.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { Settings } from "../../policy/record.ts";
import type { Actor } from "../audit/log.ts";

export const TOKEN_KINDS = ["personal", "service", "scim", "admin", "client", "oauth"] as const;
export type TokenKind = (typeof TOKEN_KINDS)[number];
/** A set-up link is kept and checked as a token is, but the API lists it apart. */
export type CredentialKind = TokenKind | "setup";

/** What a credential can end with. Its maker is the admin token or the set-up link that made it. */
type Dependency = "member" | "client" | "maker" | "idp" | "apps";

interface Kind {
  name: string;
  prefix: string;
  /** How many there can be of one member's or one client's, if it ends with that, or else in a tenant. */
  most: number;
  /** How long it lasts, unless its request says. */
  days: number;
  /** It is erased when one of these is revoked, removed or replaced. */
  endsWith: Dependency[];
  /** It then works only while the tenant has the `tokens` setting, and lasts at most `tokens.maxDays`. */
  opensApps?: true;
  /** An operator looks after it, and so is warned of its expiry. */
  warns?: true;
  /** It is hard to replace, so a restore that is asked for tokens brings it back, even if it has been revoked since. */
  restored?: true;
}

export const CREDENTIALS: Record<CredentialKind, Kind> = {
  personal: {
    name: "personal token",
    prefix: "sgp_",
    most: 50,
    days: 30,
    endsWith: ["member", "idp"],
    opensApps: true,
  },
  service: {
    name: "service token",
    prefix: "sgs_",
    most: 500,
    days: 30,
    endsWith: ["apps"],
    opensApps: true,
    warns: true,
    restored: true,
  },
  scim: {
    name: "SCIM token",
    prefix: "sgc_",
    most: 50,
    days: Infinity,
    endsWith: ["maker", "idp"],
    warns: true,
    restored: true,
  },
  admin: { name: "admin token", prefix: "sga_", most: 100, days: 90, endsWith: [], warns: true },
  client: {
    name: "client secret",
    prefix: "sgo_",
    most: 2,
    days: Infinity,
    endsWith: ["client"],
    warns: true,
    restored: true,
  },
  oauth: {
    name: "OAuth grant",
    prefix: "sgt_",
    most: 50,
    days: Infinity,
    endsWith: ["member", "idp"],
    opensApps: true,
  },
  setup: { name: "set-up link", prefix: "sgl_", most: 100, days: 7, endsWith: [] },
};

export function kindsWhere(holds: (kind: Kind) => unknown): CredentialKind[] {
  return [...TOKEN_KINDS, "setup" as const].filter((kind) => holds(CREDENTIALS[kind]));
}

export function kindsEndingWith(dependency: Dependency): CredentialKind[] {
  return kindsWhere(({ endsWith }) => endsWith.includes(dependency));
}

export function defaultDays(kind: CredentialKind, { tokens }: Settings): number {
  const { days, opensApps } = CREDENTIALS[kind];
  return opensApps && tokens ? Math.min(days, tokens.maxDays) : days;
}

export function expiryOf({ kind, expiresInDays }: TokenRequest, settings: Settings, now: number): number | null {
  const days = expiresInDays ?? defaultDays(kind, settings);
  const most = CREDENTIALS[kind].opensApps ? settings.tokens?.maxDays : Infinity;
  if (most === undefined) {
    throw new Refusal("conflict", {
      problem: "Personal and service tokens are off for this tenant.",
      fix: 'Add "tokens": {} to its settings.',
    });
  }
  if (days <= most) return days === Infinity ? null : now + Math.round(days * DAY);
  throw refuseField("invalid_request", "expiresInDays", `Must be at most ${most}, the tenant's maxDays.`);
}

export const MAX_NAME_LENGTH = 100;

export const ADMIN_SCOPES = ["read", "members", "idp"] as const;
export type AdminScope = (typeof ADMIN_SCOPES)[number];

/** The `id` of each app's `AppIdentity`, by its URL. */
type AppIds = Record<string, string>;

/** The secret is no part of it: only a hash is stored, and that never leaves the store. */
export interface Token {
  id: string;
  /** The order of making, and the cursor of a listing. */
  number: number;
  kind: CredentialKind;
  /** A set-up link's is empty. */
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
  /** Whether a set-up link's holder has finished the set-up. */
  finished?: true;
  createdBy: Actor;
  createdAt: number;
  /** Only a SCIM token or a client secret can have none. */
  expiresAt: number | null;
  lastUsedAt: number | null;
}

export function stateOf({ finished, expiresAt }: Token): "open" | "finished" | "expired" {
  if (finished) return "finished";
  return (expiresAt ?? Infinity) <= Date.now() ? "expired" : "open";
}

/** A personal token or a grant names the session that asks, which must not have been revoked. */
type ByMember = { apps: string[]; appIds: AppIds; memberId: string; sessionSerial: number };

/** What is asked for. */
export type TokenRequest = { name: string; expiresInDays?: number } & (
  | ({ kind: "personal" } & ByMember)
  | ({ kind: "oauth"; clientId: string; redirectUri: string; folder?: string } & ByMember)
  | { kind: "service"; apps: string[] }
  | { kind: "scim" | "setup" }
  | { kind: "client"; clientId: string }
  | { kind: "admin"; scopes: AdminScope[] }
);

export interface IssuedToken {
  token: Token;
  secret: string;
}

/** A token as the API and the pages show it. */
export interface TokenView extends Omit<Token, "number" | "appIds" | "createdAt" | "expiresAt" | "lastUsedAt"> {
  kind: TokenKind;
  createdAt: string;
  expiresAt: string | null;
  lastUsedAt: string | null;
}

export function viewToken({ number: _, appIds: _ids, createdAt, expiresAt, lastUsedAt, ...token }: Token): TokenView {
  const time = (at: number | null): string | null => (at === null ? null : iso(at));
  // A list or a request of tokens never gives a set-up link.
  const kind = token.kind as TokenKind;
  return { ...token, kind, createdAt: iso(createdAt), expiresAt: time(expiresAt), lastUsedAt: time(lastUsedAt) };
}

/** The one time that the secret is shown. */
export interface IssuedTokenView extends TokenView {
  token: string;
}

export function viewIssued({ token, secret }: IssuedToken): IssuedTokenView {
  return { ...viewToken(token), token: secret };
}

/** Its apps or its scopes, and for a grant the URL of its folder. */
export function openedBy({ apps, scopes, folder = "" }: Pick<Token, "apps" | "scopes" | "folder">): string[] {
  return [...apps.map((url) => url + folder), ...scopes];
}

export function hasExpired({ expiresAt }: TokenView): boolean {
  return expiresAt !== null && Date.parse(expiresAt) <= Date.now();
}
