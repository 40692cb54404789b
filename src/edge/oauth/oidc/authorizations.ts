/**
 * What a code stands for, and then the access and refresh tokens that it gives. Each is only a reference to a SAML
 * session, so it is good for as long as that session is and meets `authnContext`, and the client's `allow` admits the person.
 */

import { quote, quoteAll } from "../../../base/diagnosis.ts";
import { forgetChecks } from "../../../platform/cache.ts";
import { client, REPEATABLE } from "../../../platform/rpc.ts";
import { callerOf, evaluate } from "../../../policy/evaluate.ts";
import { clientAddedAt, clientOf, type OidcClient } from "../../../policy/record.ts";
import type { ClientCredentials } from "../../../protocol/oauth/clients.ts";
import { MAX_TOKEN_LENGTH } from "../../../protocol/oauth/code-flow.ts";
import type { Scope } from "../../../protocol/oauth/oidc.ts";
import { OAuthError } from "../../../protocol/oauth/parameters.ts";
import { describeFault, findToken } from "../../../state/credentials/verify.ts";
import { memberObject } from "../../../state/objects/env.ts";
import { findSession } from "../../../state/sessions/lookup.ts";
import type { LiveSession, Session, SessionAddress } from "../../../state/sessions/session.ts";
import type { AppContext } from "../../http/context.ts";
import type { CodeContents, Holder } from "../code-flow.ts";
import { quoteClientId } from "../endpoint.ts";

/** What one sign-in to a client lets that client know. It is stored nowhere but in its code, and is sealed into its tokens. */
export interface Authorization {
  /** Random. A replay of the code revokes it. */
  id: string;
  client: string;
  /** A later client with the same ID does not inherit the authorization. */
  clientAddedAt: number;
  memberId: string;
  session: SessionAddress;
  scopes: Scope[];
  expiresAt: number;
}

/** What an authorization code holds. */
export interface OidcCode extends CodeContents {
  /** This is the name that it is stored under. */
  grant: Authorization;
  nonce?: string;
}

type TokenUse = "access" | "refresh";
/** What an endpoint calls an authorization that is no longer good. */
type Lapsed = "invalid_grant" | "invalid_token";

export function holderOf({ app }: AppContext, clientId: string): Holder {
  return ["oidc", app.tenant.instance, clientId];
}

export function sealAuthorization(context: AppContext, use: TokenUse, authorization: Authorization): Promise<string> {
  return context.config.cookies.seal(JSON.stringify(authorization), sealedFor(context, use));
}

/** Null for anything but a token of this use and this tenant. */
export async function openAuthorization(
  context: AppContext,
  use: TokenUse,
  token: string,
): Promise<Authorization | null> {
  const text = token.length <= MAX_TOKEN_LENGTH && (await context.config.cookies.open(token, sealedFor(context, use)));
  return text ? JSON.parse(text) : null;
}

function sealedFor({ app }: AppContext, use: TokenUse): string {
  return `oidc ${use} token ${app.tenant.instance}`;
}

/** The Member object is asked each time, because a client turns one answer into a session of its own. */
export function sessionNow({ env, app }: AppContext, address: SessionAddress): Promise<LiveSession | null> {
  forgetChecks(address.object);
  return findSession(env, app.tenant, address);
}

/** The AuthnInstant. An IdP whose clock is ahead cannot put it after the sign-in that it led to. */
export function authenticatedAt({ authentication, createdAt }: Session): number | null {
  return authentication?.instant ? Math.min(authentication.instant, createdAt) : null;
}

/** The session behind an authorization. */
export async function requireSession(
  context: AppContext,
  authorization: Authorization,
  code: Lapsed,
): Promise<LiveSession> {
  const { tenant } = context.app;
  const client = clientOf(tenant.settings, authorization.client);
  if (!client || authorization.clientAddedAt < clientAddedAt(tenant, client))
    throw lapsed(code, "The client has been removed.");
  if (authorization.expiresAt <= Date.now()) throw lapsed(code, "The token has expired.");
  const live = await sessionNow(context, authorization.session);
  if (live?.member.memberId !== authorization.memberId) throw lapsed(code, "The person's session has ended.");
  context.nameId = live.member.nameId.value;
  const { denial, stepUp } = evaluate(context.app, callerOf(live), { client });
  if (stepUp) throw new OAuthError(code, stepUp.explain());
  if (!denial) return live;
  const problem = `The client ${client.id} no longer admits this person.`;
  throw new OAuthError(code, { ...denial.explain(), problem });
}

/** RFC 6749, section 4.1.2. It is kept beside the session's used assertions, until the session would have ended anyway. */
export async function revokeAuthorization({ env }: AppContext, authorization: Authorization): Promise<void> {
  const revocation = { id: revocationOf(authorization), keepUntil: authorization.expiresAt };
  await client(env.MEMBER, authorization.session.object, { use: REPEATABLE }).use(revocation);
}

export async function requireUnrevoked({ env }: AppContext, authorization: Authorization, code: Lapsed): Promise<void> {
  const isRevoked = await memberObject(env, authorization.session.object).hasUsed(revocationOf(authorization));
  if (isRevoked) throw lapsed(code, "The token was revoked, because its code was used twice.");
}

function lapsed(code: Lapsed, problem: string): OAuthError {
  return new OAuthError(code, { problem, fix: "Sign in again." });
}

function revocationOf({ id }: Authorization): string {
  return `oidc grant ${id}`;
}

// Which client a request is from, where it may be answered, and whether it has proved who it is.

export function requireClient({ app }: AppContext, id: string): OidcClient {
  const { settings } = app.tenant;
  const client = clientOf(settings, id);
  if (client) return client;
  throw new OAuthError("invalid_client", {
    problem: "This tenant has no such client.",
    expected: quoteAll(settings.oidc?.clients.map((one) => one.id) ?? []),
    received: quoteClientId(id),
    fix: "Correct the app's client ID, or add it to oidc.clients.",
  });
}

/** Core, section 3.1.2.1, and RP-Initiated Logout, section 3: the comparison is of strings, and exact. */
export function requireRegistered(
  client: OidcClient,
  setting: "redirectUris" | "postLogoutRedirectUris",
  uri: string,
): string {
  const registered = client[setting] ?? [];
  if (registered.includes(uri)) return uri;
  throw new OAuthError("invalid_redirect_uri", {
    problem: `The URI is not among the ${setting} of the client ${client.id}.`,
    expected: quoteAll(registered),
    received: quote(uri),
    fix: `If it is the app's own, add it to ${setting} exactly as it is.`,
  });
}

export async function authenticateClient(context: AppContext, { id, secret }: ClientCredentials): Promise<OidcClient> {
  const client = requireClient(context, id);
  const found = await findToken(context.env, context.app.tenant, "client", secret);
  if (!("reason" in found) && found.token.clientId === client.id) return client;
  throw new OAuthError("invalid_client", {
    problem: "reason" in found ? describeFault("client", found) : "This secret belongs to another client.",
    expected: `a live secret of the client ${client.id}`,
    fix: "Make a new secret for the client, and give it to the app.",
  });
}
