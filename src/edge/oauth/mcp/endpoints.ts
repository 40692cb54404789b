/** What an app with `oauth` answers on its own host. Its URL is both the issuer and the protected resource. */
import { CODES } from "../../../platform/codes.ts";
import { Refusal } from "../../../platform/refusal.ts";
import type { ProtectedApp } from "../../../policy/apps.ts";
import {
  codeFlowMetadata,
  MAX_TOKEN_LENGTH,
  readGrantType,
  type TOKEN_LIMITS,
} from "../../../protocol/oauth/code-flow.ts";
import { OAuthError, readParameters, required, type Sent } from "../../../protocol/oauth/parameters.ts";
import { identityOf, pauseOf, type Resource, settledFolder } from "../../../state/credentials/apps.ts";
import type { GrantRequest, GrantSecrets, Presentation } from "../../../state/credentials/grants.ts";
import { wasMintedBy } from "../../../state/credentials/secrets.ts";
import { tenantObject } from "../../../state/objects/env.ts";
import type { AppContext, RequestContext } from "../../http/context.ts";
import { json } from "../../http/responses.ts";
import { MCP_PATHS } from "../../http/urls.ts";
import { type Holder, readTokenRequest, redeemCode, tokenResponse } from "../code-flow.ts";
import { answerInJson, type Endpoint, formOf, uncachedJson, withCors, withMethod } from "../endpoint.ts";
import { leadToConsent, oauthIn, RESOURCE_LIMITS, resourceAskedFor } from "./authorize.ts";
import { CLIENT_LIMITS, type Client, offersDocuments, registerClient, requireClient } from "./clients.ts";

const LIMITS = { ...CLIENT_LIMITS, ...RESOURCE_LIMITS };

/** What a code stands for. */
export interface Consent
  extends Pick<GrantRequest, "id" | "name" | "memberId" | "sessionSerial" | "redirectUri" | "folder"> {
  challenge: string;
}

export function holderOf(app: ProtectedApp, client: Client): Holder {
  return ["oauth", app.idpTenant.instance, app.tenant.instance, app.url, String(identityOf(app).addedAt), client.id];
}

function presented(secret: string, client: Client, app: ProtectedApp): Presentation {
  return { secret, clientId: client.id, app: identityOf(app) };
}

interface Exchange {
  context: AppContext;
  client: Client;
  sent: Sent<typeof TOKEN_LIMITS & typeof LIMITS>;
  resource: Resource | undefined;
  audit(): void;
}

export async function issueTokens(context: AppContext, audit: () => void): Promise<Response> {
  const sent = await readTokenRequest(context, LIMITS);
  const exchange = readGrantType(sent) === "authorization_code" ? byCode : byRefreshToken;
  const client = await requireClient(context.app, required(sent.client_id, "client_id"));
  const resource = resourceAskedFor(context.app, sent.resource);
  return tokenResponse(await exchange({ context, client, sent, resource, audit }));
}

async function byCode({ context: { env, app }, client, sent, resource, audit }: Exchange): Promise<GrantSecrets> {
  const { key } = app.idpTenant;
  const { challenge: _challenge, ...consent } = await redeemCode<Consent>(env, sent, {
    holder: holderOf(app, client),
    isPublic: true,
    onFound: audit,
    async revoke({ id }) {
      await tenantObject(env, key).grants.revokeReplayed(id);
    },
  });
  const pause = pauseOf(oauthIn(app), consent.redirectUri);
  if (pause) throw new Refusal("invalid_grant", pause, { memberId: consent.memberId });
  const request: GrantRequest = {
    ...consent,
    kind: "oauth",
    clientId: client.id,
    apps: [app.url],
    appIds: { [app.url]: identityOf(app).id },
    folder: settledFolder(consent.folder, resource),
  };
  try {
    return await tenantObject(env, key).grants.create(request);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    const problem = `The person's access ended after they had agreed. ${CODES[error.code].cause}`;
    throw new Refusal("invalid_grant", { problem, fix: "Connect the client again." }, { memberId: consent.memberId });
  }
}

async function byRefreshToken({
  context: { env, app },
  client,
  sent,
  resource,
  audit,
}: Exchange): Promise<GrantSecrets> {
  const { key } = app.idpTenant;
  const secret = required(sent.refresh_token, "refresh_token");
  if (!wasMintedBy(app.idpTenant, "refresh", secret)) {
    throw new OAuthError("invalid_grant", {
      problem: "This is no refresh token of this app's.",
      fix: "Connect the client again.",
    });
  }
  audit();
  const asked = { ...presented(secret, client, app), oauth: oauthIn(app), resource };
  return tenantObject(env, key).grants.refresh(asked);
}

/** Section 2.2: a token that we do not know is as good as revoked. */
export async function revokeToken({ request, env, app }: AppContext, audit: () => void): Promise<Response> {
  const { key } = app.idpTenant;
  const sent = readParameters(await formOf(request), { token: MAX_TOKEN_LENGTH, ...CLIENT_LIMITS });
  const secret = required(sent.token, "token");
  const client = await requireClient(app, required(sent.client_id, "client_id"));
  if (wasMintedBy(app.idpTenant, "refresh", secret) || wasMintedBy(app.idpTenant, "oauth", secret)) {
    audit();
    await tenantObject(env, key).grants.giveUp(presented(secret, client, app));
  }
  return uncachedJson({});
}

// Only a browser's own page load belongs at the authorization endpoint. No other endpoint reads a cookie.
export const authorize: Endpoint = withMethod("GET", leadToConsent);
export const token: Endpoint = calledDirectly("token", issueTokens);
export const register: Endpoint = calledDirectly("register", registerClient);
export const revoke: Endpoint = calledDirectly("revoke", revokeToken);

/** RFC 9728, section 3.1. Every path of the app is a resource. */
export const resourceMetadata: Endpoint = withCors("GET", ({ app, url }) =>
  json({
    resource: app.url + url.pathname.slice(MCP_PATHS.resourceMetadata.length),
    authorization_servers: [app.url],
    bearer_methods_supported: ["header"],
  }),
);

/** RFC 8414, section 2. */
export const serverMetadata: Endpoint = withCors("GET", ({ app }) =>
  json({
    ...codeFlowMetadata(app.url, { authorize: app.url + MCP_PATHS.authorize, token: app.url + MCP_PATHS.token }),
    registration_endpoint: app.url + MCP_PATHS.register,
    revocation_endpoint: app.url + MCP_PATHS.revoke,
    token_endpoint_auth_methods_supported: ["none"],
    revocation_endpoint_auth_methods_supported: ["none"],
    client_id_metadata_document_supported: offersDocuments(app),
  }),
);

/**
 * Anyone can call these, and junk must reach no object. So an error goes to the Worker's log alone, until the endpoint
 * calls `audit` to say that the request has shown a code or a token of this tenant's.
 */
function calledDirectly(name: string, answer: (context: AppContext, audit: () => void) => Promise<Response>): Endpoint {
  return withCors("POST", (context) => {
    const reported: RequestContext = { ...context, app: null };
    const audit = (): void => {
      reported.app = context.app;
    };
    return answerInJson(reported, `oauth ${name}`, () => answer(context, audit));
  });
}
