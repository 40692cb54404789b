/** The token endpoint (OpenID Connect Core, sections 3.1.3 and 12). */
import { HOUR, SECOND } from "../../../base/time.ts";
import { unwrap } from "../../../platform/refusal.ts";
import { retrying } from "../../../platform/retry.ts";
import { CREDENTIAL_LIMITS, readClientCredentials } from "../../../protocol/oauth/client-credentials.ts";
import { readGrantType, type TOKEN_LIMITS } from "../../../protocol/oauth/code-flow.ts";
import { OAuthError } from "../../../protocol/oauth/errors.ts";
import { narrowScopes, SCOPE_LIMITS, type Scope } from "../../../protocol/oauth/oidc-claims.ts";
import { required, type Sent } from "../../../protocol/oauth/parameters.ts";
import { signIdToken } from "../../../state/clients/signing.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import type { LiveSession } from "../../../state/sessions/session.ts";
import type { OidcClient } from "../../../state/tenants/record.ts";
import type { AppContext } from "../../http/context.ts";
import { readTokenRequest, redeemCode, tokenResponse } from "../code-flow.ts";
import { answerInJson } from "../endpoint.ts";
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

const LIMITS = { ...CREDENTIAL_LIMITS, ...SCOPE_LIMITS };

type TokenRequest = Sent<typeof TOKEN_LIMITS & typeof LIMITS>;

/** What a good code or refresh token comes to. */
interface Redeemed {
  grant: Grant;
  live: LiveSession;
  scopes: Scope[];
  nonce?: string;
}

export function token(context: AppContext): Promise<Response> {
  const { request } = context;
  return answerInJson(context, "oidc token", async () => {
    const sent = await readTokenRequest(context, LIMITS);
    const client = await authenticateClient(context, readClientCredentials(request.headers.get("Authorization"), sent));
    const exchange = readGrantType(sent) === "authorization_code" ? byCode : byRefreshToken;
    return issueTokens(context, await exchange(context, client, sent));
  });
}

/** Section 3.1.3.2. */
async function byCode(context: AppContext, client: OidcClient, sent: TokenRequest): Promise<Redeemed> {
  const { grant, nonce } = await redeemCode<Authorization>(context.env, sent, {
    holder: holderOf(context, client.id),
    isPublic: false,
    revoke: (replayed) => revokeGrant(context, replayed.grant),
  });
  return { grant, live: await requireSession(context, grant, "invalid_grant"), scopes: grant.scopes, nonce };
}

/** Section 12.1. */
async function byRefreshToken(context: AppContext, client: OidcClient, sent: TokenRequest): Promise<Redeemed> {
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
  const tokens = {
    accessToken: await sealGrant(context, "access", { ...grant, scopes, expiresAt }),
    expiresInSeconds: Math.floor((expiresAt - Date.now()) / SECOND),
    refreshToken: await sealGrant(context, "refresh", grant),
  };
  const idToken = await signIdToken(config, app.tenant, { ...claims, ...ofTheSignIn }, expiresAt);
  return tokenResponse(tokens, { id_token: idToken, scope: scopes.join(" ") });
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
