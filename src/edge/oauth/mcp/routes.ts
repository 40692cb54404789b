/** OAuth for MCP clients: which paths are ours, and the challenge that leads a client to them. The rest is loaded on first use. */
import type { MiddlewareHandler } from "hono";
import { Hono } from "hono/tiny";
import type { ProtectedApp } from "../../../state/tenants/apps.ts";
import { oauthOf } from "../../../state/tokens/apps.ts";
import { presentedToken } from "../../gate/presented.ts";
import type { HttpEnv, RequestContext } from "../../http/context.ts";
import { atHome, lazy, own, refusingOtherMethods, TENANT } from "../../http/own-routes.ts";
import { ERROR_HEADER } from "../../http/responses.ts";
import { CONSENT_PATH, endpointAt, RESOURCE_METADATA } from "./paths.ts";

const offersOAuth = ({ config, app }: RequestContext): boolean => app !== null && oauthOf(config, app) !== undefined;

function consent(action: "show" | "decide"): MiddlewareHandler<HttpEnv> {
  const when = ({ idpTenant }: ProtectedApp): boolean => idpTenant.settings.tokens !== undefined;
  return own(
    atHome(async (context) => (await import("./consent.ts"))[action](context)),
    { page: action === "show", limit: "consent", when },
  );
}

export const consentRoutes: Hono<HttpEnv> = refusingOtherMethods(
  new Hono<HttpEnv>().get(TENANT + CONSENT_PATH, consent("show")).post(TENANT + CONSENT_PATH, consent("decide")),
);

const endpoints = lazy(
  (context) => endpointAt(context.url.pathname) !== undefined,
  async () => (await import("./endpoints.ts")).serveEndpoint,
);

/** Answers the authorization server's own paths. On any other, it adds to whichever 401 the gate gives. */
export const authorizationServer: MiddlewareHandler<HttpEnv> = (c, next) => {
  const context = c.get("context");
  if (!offersOAuth(context)) return next();
  return endpoints(c, async () => {
    await next();
    if (c.res.status === 401 && c.res.headers.has(ERROR_HEADER)) addChallenge(context, c.res.headers);
  });
};

/** RFC 9728, section 5.1. The official clients read only the first challenge, so Basic goes after it. */
function addChallenge({ request, app, url }: RequestContext, headers: Headers): void {
  if (!app) return;
  const isRefused = headers.get(ERROR_HEADER) === "unauthenticated" && presentedToken(request, app) !== null;
  const challenge = [
    'Bearer realm="samlgate"',
    isRefused && 'error="invalid_token"',
    `resource_metadata="${app.url}${RESOURCE_METADATA}${url.pathname === "/" ? "" : url.pathname}"`,
    headers.get("WWW-Authenticate")?.startsWith("Basic") && 'Basic realm="samlgate"',
  ];
  headers.set("WWW-Authenticate", challenge.filter(Boolean).join(", "));
  if (!request.headers.has("Origin")) return;
  // A client in a web page has to read the challenge. With "*", a browser shows it only to a request with no cookies.
  if (!headers.has("Access-Control-Allow-Origin")) headers.set("Access-Control-Allow-Origin", "*");
  headers.append("Access-Control-Expose-Headers", "WWW-Authenticate");
}
