/** An authorization request (OAuth 2.1, section 4.1.1). It is kept in URLs alone, so every step checks all of it again. */
import { quote, quoteAll } from "../../../base/diagnosis.ts";
import { parseHttpUrl } from "../../../base/urls.ts";
import { toRefusal } from "../../../platform/refusal.ts";
import type { ProtectedApp } from "../../../policy/apps.ts";
import { entityIdOf } from "../../../policy/names.ts";
import { displayName, type OAuthSettings } from "../../../policy/record.ts";
import {
  type ClientMetadata,
  isSameRedirect,
  isUsableRedirect,
  MAX_REDIRECT_LENGTH,
} from "../../../protocol/oauth/clients.ts";
import { AUTHORIZATION_LIMITS, readCodeRequest } from "../../../protocol/oauth/code-flow.ts";
import {
  MAX_URI_LENGTH,
  OAuthError,
  readParameters,
  required,
  withParameters,
} from "../../../protocol/oauth/parameters.ts";
import { allowsRedirect, folderOf, type Resource } from "../../../state/credentials/apps.ts";
import { limit } from "../../http/client.ts";
import type { AppContext } from "../../http/context.ts";
import { reportRefusal } from "../../http/refuse.ts";
import { redirect, withCode } from "../../http/responses.ts";
import { CONSENT_PATH } from "../../http/urls.ts";
import { type AuthorizationServer, answerAuthorization, type ReturnAddress } from "../code-flow.ts";
import { queryOf } from "../endpoint.ts";
import { CLIENT_LIMITS, type Client, offersDocuments, requireClient } from "./clients.ts";
import { unlistedRedirectPage } from "./pages.tsx";

export const RESOURCE_LIMITS = { resource: MAX_URI_LENGTH };
const LIMITS = { ...AUTHORIZATION_LIMITS, ...RESOURCE_LIMITS };

/** A request that has been checked, and the app that it is for. */
export interface AuthorizationRequest {
  app: ProtectedApp;
  client: Client;
  to: ReturnAddress;
  challenge: string;
  /** What the grant would open. A client that names no resource asks for the whole app. */
  folder: string | undefined;
  /** The consent page for this request, and for no other. */
  consentUrl: string;
}

/** On the app's own host, whose scripts must not be able to approve anything. So it only leads to the consent page. */
export async function leadToConsent(context: AppContext): Promise<Response> {
  await limit(context.env.SIGN_IN_LIMIT, "oauth authorize", context.request);
  const asked = await readAuthorizationRequest(context);
  return asked instanceof Response ? asked : redirect(asked.consentUrl, 302);
}

/** `context.app` is the app that is asked for. */
export function readAuthorizationRequest(context: AppContext): Promise<AuthorizationRequest | Response> {
  const { config, app } = context;
  const query = queryOf(context.url);
  return answerAuthorization(context, serverOf(context), query, (client, to) => {
    const sent = readParameters(query, LIMITS);
    const challenge = required(readCodeRequest(sent).challenge, "code_challenge");
    const folder = resourceAskedFor(app, sent.resource)?.folder;
    const parameters = { app: app.url, client_id: client.id, redirect_uri: to.redirectUri, ...sent };
    const consentUrl = withParameters(entityIdOf(config, app.idpTenant) + CONSENT_PATH, parameters);
    return { app, client, to, challenge, folder, consentUrl };
  });
}

function serverOf(context: AppContext): AuthorizationServer<Client> {
  const { app } = context;
  return {
    issuer: app.url,
    limits: { ...CLIENT_LIMITS, redirect_uri: MAX_REDIRECT_LENGTH },
    async requireClient(id) {
      const client = await requireClient(app, id);
      if (!client.registered && !offersDocuments(app)) throw documentsAreOff(client);
      return client;
    },
    async requireRedirect(client, given) {
      const uri = usableRedirect(client, given);
      if (!allowsRedirect(oauthIn(app), uri)) return refuseUnlisted(context, uri);
      if (client.registered) requireOwnRedirect(client.registered, uri);
      return uri;
    },
  };
}

/** A client that has registered just one may leave it out. */
function usableRedirect({ registered }: Client, given: string | undefined): string {
  const only = registered?.redirectUris.length === 1 ? registered.redirectUris[0] : undefined;
  const uri = required(given ?? only, "redirect_uri");
  if (isUsableRedirect(uri)) return uri;
  throw new OAuthError("invalid_redirect_uri", {
    problem: "redirect_uri must be https, on loopback or in an app's own scheme, with no fragment or password.",
    received: quote(uri),
    fix: "Correct the client's redirect URI.",
  });
}

export function requireOwnRedirect({ redirectUris }: ClientMetadata, uri: string): void {
  if (redirectUris.some((listed) => isSameRedirect(listed, uri))) return;
  throw new OAuthError("invalid_redirect_uri", {
    problem: "redirect_uri is not one that the client itself lists.",
    expected: quoteAll(redirectUris),
    received: quote(uri),
    fix: "Remove the server from the client and add it again, so that the client registers anew.",
  });
}

async function refuseUnlisted(context: AppContext, uri: string): Promise<Response> {
  const { app } = context;
  const error = new OAuthError("invalid_redirect_uri", {
    problem: "An OAuth client asked for its code at a redirect URI that this app does not allow.",
    expected: `loopback, or one of oauth.redirectUris: ${quoteAll(oauthIn(app).redirectUris)}`,
    received: quote(uri),
    fix: "If you trust whoever runs that address with your members' access, add it to the app's oauth.redirectUris.",
  });
  const reference = await reportRefusal(context, toRefusal(error));
  return withCode(unlistedRedirectPage(displayName(app.tenant), app.url, uri, reference), error.code);
}

/** The setting can go while a request's body is on its way. */
export function oauthIn({ rules }: ProtectedApp): OAuthSettings {
  return rules.oauth ?? { redirectUris: [] };
}

/** RFC 8707, section 2. */
export function resourceAskedFor(app: ProtectedApp, resource: string | undefined): Resource | undefined {
  if (resource === undefined) return undefined;
  const url = resource.includes("#") ? null : parseHttpUrl(resource);
  const folder = url?.origin === app.url && folderOf(url.pathname);
  if (folder) return { path: url.pathname, folder };
  throw new OAuthError("invalid_target", {
    problem: "resource must be a URL of this app, with no fragment, and with a path that every server reads alike.",
    expected: `a URL under ${quote(app.url)}`,
    received: quote(resource),
    fix: "Give the client the MCP server's public URL.",
  });
}

function documentsAreOff({ id }: Client): OAuthError {
  return new OAuthError("invalid_client", {
    problem: "This app takes no client whose ID is a metadata document.",
    received: quote(id),
    fix: "Have the client register instead, or remove oauth.metadataDocuments from the app's settings.",
  });
}
