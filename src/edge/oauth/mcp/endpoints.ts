/** What an app with `oauth` answers on its own host. Its URL is both the issuer and the protected resource. */
import { codeFlowMetadata } from "../../../protocol/oauth/code-flow.ts";
import type { AppContext, RequestContext } from "../../http/context.ts";
import { json } from "../../http/responses.ts";
import { MCP_PATHS } from "../../http/urls.ts";
import { answerInJson, type Endpoint, withCors, withMethod } from "../endpoint.ts";
import { leadToConsent } from "./authorize.ts";
import { offersDocuments, registerClient } from "./clients.ts";
import { issueTokens, revokeToken } from "./token.ts";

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
