/** The token endpoint (OpenID Connect Core, sections 3.1.3 and 12). */
import { HOUR, SECOND } from "../../../base/time.ts";
import { unwrap } from "../../../platform/refusal.ts";
import { retrying } from "../../../platform/retry.ts";
import { CREDENTIAL_LIMITS, readClientCredentials } from "../../../protocol/oauth/client-credentials.ts";
import { readGrantType, requireSameRedirect, TOKEN_LIMITS } from "../../../protocol/oauth/code-flow.ts";
import { OAuthError } from "../../../protocol/oauth/errors.ts";
import { narrowScopes, SCOPE_LIMITS, type Scope } from "../../../protocol/oauth/oidc-claims.ts";
import { readParameters, required } from "../../../protocol/oauth/parameters.ts";
import { requireVerifier } from "../../../protocol/oauth/pkce.ts";
import { signIdToken } from "../../../state/clients/signing.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import type { LiveSession } from "../../../state/sessions/session.ts";
import type { OidcClient } from "../../../state/tenants/record.ts";
import { limit } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { answeringInJson, tokenResponse } from "../answers.ts";
import { redeemCode, replayedCode } from "../codes.ts";
import { credentialsForm } from "../requests.ts";
import { authenticateClient } from "./clients.ts";
import {
  type Authorization,
  type Grant,
  holderOf,
  openGrant,
  requireSession,
  requireUnrevoked,
  revokeGrant,
  sealGrant,
} from "./grants.ts";
import { authenticatedAt, personClaims } from "./person.ts";

/** For access and ID tokens, and never past the session. */
const TOKEN_LIFETIME = HOUR;

const LIMITS = { ...TOKEN_LIMITS, ...CREDENTIAL_LIMITS, ...SCOPE_LIMITS };

type Sent = Partial<Record<keyof typeof LIMITS, string>>;

/** What a good code or refresh token comes to. */
interface Redeemed {
  grant: Grant;
  live: LiveSession;
  scopes: Scope[];
  nonce?: string;
}

export function token(context: AppContext): Promise<Response> {
  const { request, env } = context;
  return answeringInJson(context, async () => {
    await limit(env.SIGN_IN_LIMIT, "oidc token", request);
    const sent = readParameters(await credentialsForm(context), LIMITS);
    const client = await authenticateClient(context, readClientCredentials(request.headers.get("Authorization"), sent));
    const exchange = readGrantType(sent) === "authorization_code" ? byCode : byRefreshToken;
    return issueTokens(context, await exchange(context, client, sent));
  });
}

/** Section 3.1.3.2. */
async function byCode(context: AppContext, client: OidcClient, sent: Sent): Promise<Redeemed> {
  const [code, uri] = [required(sent.code, "code"), required(sent.redirect_uri, "redirect_uri")];
  const redeemed = await redeemCode<Authorization>(context.env, holderOf(context, client.id), code);
  const { grant, redirectUri, challenge, nonce } = redeemed.grant;
  if (redeemed.isReplay) {
    await revokeGrant(context, grant);
    throw replayedCode();
  }
  requireSameRedirect(redirectUri, uri);
  await requireVerifier(challenge, sent.code_verifier);
  return { grant, live: await requireSession(context, grant, "invalid_grant"), scopes: grant.scopes, nonce };
}

/** Section 12.1. */
async function byRefreshToken(context: AppContext, client: OidcClient, sent: Sent): Promise<Redeemed> {
  const grant = await openGrant(context, "refresh", required(sent.refresh_token, "refresh_token"));
  if (grant?.client !== client.id) {
    const problem = "This is not a refresh token that this client got from this issuer.";
    throw new OAuthError("invalid_grant", { problem, fix: "Sign in again." });
  }
  const scopes = narrowScopes(grant.scopes, sent.scope);
  await requireUnrevoked(context, grant, "invalid_grant");
  return { grant, live: await requireSession(context, grant, "invalid_grant"), scopes };
}

/** Section 3.1.3.3. */
async function issueTokens(context: AppContext, { grant, live, scopes, nonce }: Redeemed): Promise<Response> {
  const { config, app } = context;
  const { session } = live;
  const [claims] = await Promise.all([personClaims(context, live, scopes), rememberUse(context, grant, live)]);
  const expiresAt = Math.min(Date.now() + TOKEN_LIFETIME, session.expiresAt);
  const authTime = authenticatedAt(session);
  const ofTheSignIn = {
    aud: grant.client,
    sid: session.id,
    nonce,
    auth_time: authTime === null ? undefined : Math.floor(authTime / SECOND),
    acr: session.authentication?.context ?? undefined,
  };
  return tokenResponse({
    token_type: "Bearer",
    access_token: await sealGrant(context, "access", { ...grant, scopes, expiresAt }),
    expires_in: Math.floor((expiresAt - Date.now()) / SECOND),
    refresh_token: await sealGrant(context, "refresh", grant),
    id_token: await signIdToken(config, app.tenant, { ...claims, ...ofTheSignIn }, expiresAt),
    scope: scopes.join(" "),
  });
}

/** No ID token leaves unless the end of its session is sure to reach the client. */
async function rememberUse(context: AppContext, grant: Grant, { session }: LiveSession): Promise<void> {
  const { id: sid, serial, browser, sessionIndex, expiresAt } = session;
  const { client, memberId, session: address } = grant;
  const use = { client, memberId, object: address.object, sid, serial, browser, sessionIndex, expiresAt };
  unwrap(await retrying(() => tenantObject(context.env, context.app.tenant.key).addClientSession(use)));
  // A sign-out that came just before the Tenant object heard of this use has queued no logout token for it.
  await requireSession(context, grant, "invalid_grant");
}
