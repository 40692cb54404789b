/**
 * What a code stands for, and then the access and refresh tokens that it gives. Each is only a reference to a SAML
 * session, so it is good for as long as that session is and meets `authnContext`, and the client's `allow` admits the person.
 */
import { retrying } from "../../../platform/retry.ts";
import { MAX_TOKEN_LENGTH } from "../../../protocol/oauth/code-flow.ts";
import { OAuthError } from "../../../protocol/oauth/errors.ts";
import type { Scope } from "../../../protocol/oauth/oidc-claims.ts";
import { findSession, forgetSessions } from "../../../state/sessions/lookup.ts";
import type { LiveSession, SessionAddress } from "../../../state/sessions/session.ts";
import { missedAuthnContext } from "../../../state/sessions/step-up.ts";
import { clientAddedAt } from "../../../state/tenants/added-apps.ts";
import { explainDenial, isAllowed } from "../../../state/tenants/allow.ts";
import { clientOf } from "../../../state/tenants/record.ts";
import type { AppContext } from "../../http/context.ts";
import type { CodeContents, Holder } from "../code-flow.ts";

export interface Grant {
  /** Random. A replay of the code revokes it. */
  id: string;
  client: string;
  /** A later client with the same ID does not inherit the grant. */
  clientAddedAt: number;
  memberId: string;
  session: SessionAddress;
  scopes: Scope[];
  expiresAt: number;
}

/** What an authorization code holds. */
export interface Authorization extends CodeContents {
  grant: Grant;
  nonce?: string;
}

type TokenUse = "access" | "refresh";
/** What an endpoint calls a grant that is no longer good. */
type Lapsed = "invalid_grant" | "invalid_token";

export function holderOf({ app }: AppContext, clientId: string): Holder {
  return ["oidc", app.tenant.instance, clientId];
}

export function sealGrant(context: AppContext, use: TokenUse, grant: Grant): Promise<string> {
  return context.config.cookies.seal(JSON.stringify(grant), sealedFor(context, use));
}

/** Null for anything but a token of this use and this tenant. */
export async function openGrant(context: AppContext, use: TokenUse, token: string): Promise<Grant | null> {
  const text = token.length <= MAX_TOKEN_LENGTH && (await context.config.cookies.open(token, sealedFor(context, use)));
  return text ? JSON.parse(text) : null;
}

function sealedFor({ app }: AppContext, use: TokenUse): string {
  return `oidc ${use} token ${app.tenant.instance}`;
}

/** The Member object is asked each time, because a client turns one answer into a session of its own. */
export function sessionNow({ env, app }: AppContext, address: SessionAddress): Promise<LiveSession | null> {
  forgetSessions(address.object);
  return findSession(env, app.tenant, address);
}

/** The session behind a grant. */
export async function requireSession(context: AppContext, grant: Grant, code: Lapsed): Promise<LiveSession> {
  const { tenant } = context.app;
  const client = clientOf(tenant.settings, grant.client);
  if (!client || grant.clientAddedAt < clientAddedAt(tenant, client))
    throw lapsed(code, "The client has been removed.");
  if (grant.expiresAt <= Date.now()) throw lapsed(code, "The token has expired.");
  const live = await sessionNow(context, grant.session);
  if (live?.member.memberId !== grant.memberId) throw lapsed(code, "The person's session has ended.");
  context.nameId = live.member.nameId.value;
  const missed = missedAuthnContext(context.app, live.session);
  if (missed) throw new OAuthError(code, missed);
  if (isAllowed(client.allow, live.member.profile)) return live;
  const problem = `The client ${client.id} no longer admits this person.`;
  throw new OAuthError(code, { ...explainDenial(client.allow, live.member.profile), problem });
}

/** RFC 6749, section 4.1.2. It is kept beside the session's used assertions, until the session would have ended anyway. */
export async function revokeGrant({ env }: AppContext, grant: Grant): Promise<void> {
  const revocation = { id: revocationOf(grant), keepUntil: grant.expiresAt };
  await retrying(() => env.MEMBER.getByName(grant.session.object).use(revocation));
}

export async function requireUnrevoked({ env }: AppContext, grant: Grant, code: Lapsed): Promise<void> {
  const isRevoked = await retrying(() => env.MEMBER.getByName(grant.session.object).hasUsed(revocationOf(grant)));
  if (isRevoked) throw lapsed(code, "The token was revoked, because its code was used twice.");
}

function lapsed(code: Lapsed, problem: string): OAuthError {
  return new OAuthError(code, { problem, fix: "Sign in again." });
}

function revocationOf({ id }: Grant): string {
  return `oidc grant ${id}`;
}
