/** OAuth for MCP clients: which paths are ours, and the challenge that leads a client to them. The rest is loaded on first use. */
import type { MiddlewareHandler } from "hono";
import { Hono } from "hono/tiny";
import { oauthOf, type ProtectedApp } from "../../../policy/apps.ts";
import { admit, type GateResult } from "../../gate/gate.ts";
import { presentedToken } from "../../gate/presented.ts";
import type { AppContext, HttpEnv, RequestContext } from "../../http/context.ts";
import { atApp, atHome, lazy, own, ownWhen, refusingOtherMethods, resolveApp, TENANT } from "../../http/own-routes.ts";
import { refuse } from "../../http/refuse.ts";
import { ERROR_HEADER } from "../../http/responses.ts";
import { CONSENT_PATH, MCP_PATHS } from "../../http/urls.ts";

const consent = () => import("./consent.ts");
const endpoints = () => import("./endpoints.ts");

const CONSENT = { limit: "consent", when: ({ idpTenant }: ProtectedApp) => idpTenant.settings.tokens !== undefined };

async function hasOAuth(context: RequestContext): Promise<boolean> {
  const app = await resolveApp(context);
  return app !== null && oauthOf(context.config, app) !== undefined;
}

function endpoint(name: keyof typeof MCP_PATHS): MiddlewareHandler<HttpEnv> {
  return ownWhen(hasOAuth, atApp(lazy(endpoints, name)));
}

export const oauthRoutes: Hono<HttpEnv> = refusingOtherMethods(
  new Hono<HttpEnv>()
    .get(TENANT + CONSENT_PATH, own(atHome(lazy(consent, "show")), { ...CONSENT, page: true }))
    .post(TENANT + CONSENT_PATH, own(atHome(lazy(consent, "decide")), CONSENT)),
)
  .all(MCP_PATHS.resourceMetadata, endpoint("resourceMetadata"))
  .all(`${MCP_PATHS.resourceMetadata}/:path{.*}`, endpoint("resourceMetadata"))
  .all(MCP_PATHS.serverMetadata, endpoint("serverMetadata"))
  .all(MCP_PATHS.authorize, endpoint("authorize"))
  .all(MCP_PATHS.token, endpoint("token"))
  .all(MCP_PATHS.register, endpoint("register"))
  .all(MCP_PATHS.revoke, endpoint("revoke"));

/** The gate, for an app with `oauth`. Whichever 401 it gives says where a client can get a token. */
export async function admitOrChallenge(context: AppContext): Promise<GateResult | Response> {
  const result = await admit(context).catch((error: unknown) => refuse(context, error));
  const isChallenge = result instanceof Response && result.status === 401;
  if (isChallenge && oauthOf(context.config, context.app)) nameResource(context, result.headers);
  return result;
}

/** RFC 9728, section 5.1. The official clients read only the first challenge, so Basic goes after it. */
function nameResource({ request, app, url }: AppContext, headers: Headers): void {
  const isRefused = headers.get(ERROR_HEADER) === "unauthenticated" && presentedToken(request, app) !== null;
  const challenge = [
    'Bearer realm="samlgate"',
    isRefused && 'error="invalid_token"',
    !(isRefused && isSseMessage(request, url)) &&
      `resource_metadata="${app.url}${MCP_PATHS.resourceMetadata}${url.pathname === "/" ? "" : url.pathname}"`,
    headers.get("WWW-Authenticate")?.startsWith("Basic") && 'Basic realm="samlgate"',
  ];
  headers.set("WWW-Authenticate", challenge.filter(Boolean).join(", "));
  if (!request.headers.has("Origin")) return;
  // A client in a web page has to read the challenge. With "*", a browser shows it only to a request with no cookies.
  if (!headers.has("Access-Control-Allow-Origin")) headers.set("Access-Control-Allow-Origin", "*");
  headers.append("Access-Control-Expose-Headers", "WWW-Authenticate");
}

/**
 * In MCP's SSE transport, a client at /sse posts its messages to another URL, and gives up if a 401 names that one as
 * the resource. Told of none, it goes by its own URL. Such a post names its session in the query, or else is known by
 * expecting no answer: the newer transport must accept JSON.
 */
function isSseMessage({ method, headers }: Request, { search }: URL): boolean {
  const [sends, accepts] = ["Content-Type", "Accept"].map((name) => headers.get(name)?.includes("json"));
  return method === "POST" && (/[?&]session_?id=/i.test(search) || (sends === true && !accepts));
}
