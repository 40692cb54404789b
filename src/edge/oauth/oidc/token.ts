/** The token endpoint (OpenID Connect Core, sections 3.1.3 and 12), and the UserInfo endpoint. */
import { HOUR, SECOND } from "../../../base/time.ts";
import type { OidcClient } from "../../../policy/record.ts";
import { CREDENTIAL_LIMITS, readClientCredentials } from "../../../protocol/oauth/clients.ts";
import { MAX_TOKEN_LENGTH, readGrantType, type TOKEN_LIMITS } from "../../../protocol/oauth/code-flow.ts";
import { claimsOf, narrowScopes, type PersonClaims, SCOPE_LIMITS, type Scope } from "../../../protocol/oauth/oidc.ts";
import { OAuthError, readParameters, required, type Sent } from "../../../protocol/oauth/parameters.ts";
import { signIdToken } from "../../../state/clients/signing.ts";
import { usernameOf } from "../../../state/directory/profile.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import type { LiveSession } from "../../../state/sessions/session.ts";
import { bearerToken } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { isTransient } from "../../signin/ending.ts";
import { readTokenRequest, redeemCode, tokenResponse } from "../code-flow.ts";
import { answerInJson, credentialsForm, hasForm, uncachedJson } from "../endpoint.ts";
import {
  type Authorization,
  authenticateClient,
  authenticatedAt,
  holderOf,
  type OidcCode,
  openAuthorization,
  requireSession,
  requireUnrevoked,
  revokeAuthorization,
  sealAuthorization,
} from "./authorizations.ts";

/** For access and ID tokens, and never past the session. */
const TOKEN_LIFETIME = HOUR;

const LIMITS = { ...CREDENTIAL_LIMITS, ...SCOPE_LIMITS };

type TokenRequest = Sent<typeof TOKEN_LIMITS & typeof LIMITS>;

/** What a good code or refresh token comes to. */
interface Redeemed {
  authorization: Authorization;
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
  const { grant: authorization, nonce } = await redeemCode<OidcCode>(context.env, sent, {
    holder: holderOf(context, client.id),
    isPublic: false,
    revoke: (replayed) => revokeAuthorization(context, replayed.grant),
  });
  return {
    authorization,
    live: await requireSession(context, authorization, "invalid_grant"),
    scopes: authorization.scopes,
    nonce,
  };
}

/** Section 12.1. */
async function byRefreshToken(context: AppContext, client: OidcClient, sent: TokenRequest): Promise<Redeemed> {
  const authorization = await openAuthorization(context, "refresh", required(sent.refresh_token, "refresh_token"));
  if (authorization?.client !== client.id) {
    const problem = "This is not a refresh token that this client got from this issuer.";
    throw new OAuthError("invalid_grant", { problem, fix: "Sign in again." });
  }
  const scopes = narrowScopes(authorization.scopes, sent.scope);
  await requireUnrevoked(context, authorization, "invalid_grant");
  return { authorization, live: await requireSession(context, authorization, "invalid_grant"), scopes };
}

/** Section 3.1.3.3. */
async function issueTokens(context: AppContext, { authorization, live, scopes, nonce }: Redeemed): Promise<Response> {
  const { config, app } = context;
  const { session } = live;
  const [claims] = await Promise.all([personClaims(context, live, scopes), rememberUse(context, authorization, live)]);
  const expiresAt = Math.min(Date.now() + TOKEN_LIFETIME, session.expiresAt);
  const authTime = authenticatedAt(session);
  const ofTheSignIn = {
    aud: authorization.client,
    sid: session.id,
    nonce,
    auth_time: authTime === null ? undefined : Math.floor(authTime / SECOND),
    acr: session.authentication?.context ?? undefined,
  };
  const tokens = {
    accessToken: await sealAuthorization(context, "access", { ...authorization, scopes, expiresAt }),
    expiresInSeconds: Math.floor((expiresAt - Date.now()) / SECOND),
    refreshToken: await sealAuthorization(context, "refresh", authorization),
  };
  const idToken = await signIdToken(config, app.tenant, { ...claims, ...ofTheSignIn }, expiresAt);
  return tokenResponse(tokens, { id_token: idToken, scope: scopes.join(" ") });
}

/** No ID token leaves unless the end of its session is sure to reach the client. */
async function rememberUse(context: AppContext, authorization: Authorization, { session }: LiveSession): Promise<void> {
  const { id: sid, serial, browser, sessionIndex, expiresAt } = session;
  const { client, memberId, session: address } = authorization;
  const use = { client, memberId, object: address.object, sid, serial, browser, sessionIndex, expiresAt };
  await tenantObject(context.env, context.app.tenant.key).clients.addSession(use);
  // A sign-out that came just before the Tenant object heard of this use has queued no logout token for it.
  await requireSession(context, authorization, "invalid_grant");
}

// What a client is told about the person: at the UserInfo endpoint (OpenID Connect Core, section 5.3), and in an ID token.

export function userinfo(context: AppContext): Promise<Response> {
  return answerInJson(context, "oidc userinfo", async () => {
    const token = await accessTokenIn(context);
    const authorization = token && (await openAuthorization(context, "access", token));
    if (!authorization) {
      throw new OAuthError("invalid_token", {
        problem: token ? "This is not an access token of this issuer's." : "The request has no access token.",
        fix: "Have the client send the access_token that it got, as a Bearer token.",
      });
    }
    await requireUnrevoked(context, authorization, "invalid_token");
    const live = await requireSession(context, authorization, "invalid_token");
    return uncachedJson(await personClaims(context, live, authorization.scopes));
  });
}

/** RFC 6750, section 2: in the header or in a form, and not in both. One in the query would be written to logs. */
async function accessTokenIn(context: AppContext): Promise<string | undefined> {
  const { request } = context;
  const form = request.method === "POST" && hasForm(request) ? await credentialsForm(context) : new URLSearchParams();
  const [inHeader, inForm] = [bearerToken(request), readParameters(form, { access_token: MAX_TOKEN_LENGTH })];
  if (!inHeader || !inForm.access_token) return inHeader ?? inForm.access_token;
  throw new OAuthError("invalid_request", {
    problem: "The access token is in both the header and the body.",
    fix: "Have the client send it once.",
  });
}

async function personClaims(context: AppContext, live: LiveSession, scopes: Scope[]): Promise<PersonClaims> {
  const { memberId: id, profile } = live.member;
  const username = scopes.includes("profile") ? await preferredUsername(context, live) : null;
  return claimsOf({ ...profile, id, username }, scopes, context.app.tenant.settings.oidc?.emailDomains);
}

async function preferredUsername({ env, app: { tenant } }: AppContext, live: LiveSession): Promise<string | null> {
  const { memberId: id, handle, nameId } = live.member;
  const managed = usernameOf(handle, tenant.settings);
  if (managed) return managed;
  const details = tenant.settings.scim && (await tenantObject(env, tenant.key).members.details({ id }));
  return details?.scimUser?.userName ?? (isTransient(live) ? null : nameId.value);
}
