/** The path of a request, from top to bottom. Whatever goes wrong on the way ends in a refusal. */

import { Hono } from "hono/tiny";
import { CONSOLE_PATH } from "./base/command.ts";
import { accountRoutes, withoutOrigin } from "./edge/account/routes.ts";
import { admit, requireApp } from "./edge/gate/gate.ts";
import { bearsAdminToken } from "./edge/gate/presented.ts";
import type { Background, HttpEnv, RequestContext } from "./edge/http/context.ts";
import { lazy, notFound, ownRouteAt, ownWhen, scimEndpoint, welcome } from "./edge/http/own-routes.ts";
import { refusalResponse, refuse } from "./edge/http/refuse.ts";
import { redirect, VIA_HEADER } from "./edge/http/responses.ts";
import { admitOrChallenge, oauthRoutes } from "./edge/oauth/mcp/routes.ts";
import { oidcRoutes } from "./edge/oauth/oidc/routes.ts";
import { namesOf } from "./edge/proxy/headers.ts";
import { proxy } from "./edge/proxy/proxy.ts";
import { signInRoutes } from "./edge/signin/routes.ts";
import { type Config, configOf } from "./platform/config.ts";
import { Refusal } from "./platform/refusal.ts";
import { KINDS, STEPS } from "./policy/names.ts";
import { openPost, SEALED_POST_HEADER } from "./state/clients/recipient.ts";
import type { Env } from "./state/objects/env.ts";
import { rootApp } from "./state/tenants/find-app.ts";

const onAdminHost = ({ url, config }: RequestContext): boolean => url.hostname === config.admin?.hostname;
const always = (): boolean => true;
const onBaseHost = ({ url, config }: RequestContext): boolean => url.hostname === config.base.hostname;

/** The root app may have an /api/v1/ of its own. */
async function isForAdminApi(context: RequestContext): Promise<boolean> {
  return onBaseHost(context) && (bearsAdminToken(context.request, context.config) || !(await rootApp(context)));
}
const hasScim = async (context: RequestContext): Promise<boolean> => (await scimEndpoint(context)) !== null;

// Loaded on first use, so that a sign-in or a proxied request never evaluates zod, X.509 or the console.
const adminHost = () => import("./admin/host.ts");
const api = () => import("./admin/api/routes.ts");
const scim = () => import("./edge/scim.ts");

/** Stands for every path on the console's host. No URL's path has a space. */
const ADMIN_HOST = "/admin host";

/** Hono would decode the path. The router has to see the same one as the gate and the origin. */
function pathOf(context: RequestContext): string {
  const { pathname } = context.url;
  return onAdminHost(context) && !pathname.startsWith(`${CONSOLE_PATH}/`) ? ADMIN_HOST : pathname;
}

/** Stops a request that we forwarded and that has come back. The request that set out is the one that reports it. */
function stopLoop(context: RequestContext): Response | null {
  const { request, headerNames, config } = context;
  const cameBack = headerNames.includes(VIA_HEADER) && request.headers.get(VIA_HEADER) === config.base.host;
  return cameBack ? refusalResponse(context, new Refusal("loop")) : null;
}

/** Cloudflare names the visitor's scheme in CF-Visitor. The URL's own can differ behind a development proxy. */
function requireHttps({ request, url, config }: RequestContext): Response | null {
  const inClear =
    url.protocol === "http:" &&
    config.base.protocol === "https:" &&
    request.headers.get("CF-Visitor")?.includes('"http"');
  return inClear ? redirect(url.href.replace("http:", "https:"), 308) : null;
}

async function toApp(arrived: RequestContext): Promise<Response> {
  const context = await requireApp(arrived);
  if (!context.app.rules.origin) return withoutOrigin(context);
  const result = await (context.app.rules.oauth ? admitOrChallenge(context) : admit(context));
  return result instanceof Response ? result : await proxy(context, result);
}

// There is no middleware for all paths, so a request for an app matches the last handler alone.
const gateway = new Hono<HttpEnv>({
  getPath: (_request, options) => (options?.env ? pathOf(options.env) : ""),
})
  .use(ADMIN_HOST, ownWhen(always, lazy(adminHost, "serveAdminHost")))
  .use(`${CONSOLE_PATH}/:path{.*}`, ownWhen(always, lazy(adminHost, "serveLoopbackConsole")))
  .use(`${STEPS}api/v1/:path{.*}`, ownWhen(onBaseHost, lazy(api, "serveApi")))
  .use("/api/v1/:path{.*}", ownWhen(isForAdminApi, lazy(api, "serveApi")))
  .use("/scim/v2/:path{.*}", ownWhen(hasScim, lazy(scim, "serveScim")))
  .route("/", signInRoutes)
  .route("/", oauthRoutes)
  .route("/", accountRoutes)
  .route("/", oidcRoutes)
  .all(`${STEPS}:step{.*}`, notFound)
  .get("/", welcome)
  .all("*", (c) => toApp(c.env))
  .onError((error, c) => refuse(c.env, error));

const firstSegmentOf = (path: string): string | undefined => path.split("/", 2)[1];
/** How our routes begin. The only parameter in that place is a tenant's kind. */
const OUR_SEGMENTS = new Set([...KINDS, ...gateway.routes.map(({ path }) => firstSegmentOf(path))]);

/** Whether the last handler is the only one that matches. The router tries every route, so it is asked only if one could. */
function isForAppAlone(context: RequestContext): boolean {
  const path = pathOf(context);
  const { method } = context.request;
  // Hono routes a HEAD as a GET, and takes the body off the answer.
  if (method === "HEAD") return false;
  return !OUR_SEGMENTS.has(firstSegmentOf(path)) || gateway.router.match(method, path)[0].length === 1;
}

const routeAt: RequestContext["routeAt"] = (app, pathname) => ownRouteAt(gateway.router, app, pathname);

export async function serve(
  request: Request,
  env: Env,
  execution?: Background,
  self?: RequestContext["self"],
): Promise<Response> {
  const waitUntil = (work: Promise<unknown>): void => execution?.waitUntil(work);
  const url = new URL(request.url);
  let config: Config;
  try {
    config = await configOf(env);
  } catch (error) {
    return refuse({ request, env, waitUntil }, error);
  }
  const headerNames = namesOf(request.headers);
  const context = { request, url, env, waitUntil, routeAt, self, headerNames, config, app: null };
  // A logout token for the handler after the middleware, which has no session and needs no public path.
  const logout = self && headerNames.includes(SEALED_POST_HEADER) && (await openPost(config, url, request));
  if (logout) return self(logout, null);
  const turnedAway = stopLoop(context) ?? requireHttps(context);
  if (turnedAway) return turnedAway;
  // Nearly every request is for an app, and has no use for the context that Hono would make.
  return await (isForAppAlone(context)
    ? toApp(context).catch((error) => refuse(context, error))
    : gateway.fetch(request, context));
}
