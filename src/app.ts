/** The path of a request, from top to bottom. Whatever goes wrong on the way ends in a refusal. */
import { Hono } from "hono/tiny";
import { authenticate } from "./gate/authenticate.ts";
import { authorize } from "./gate/authorize.ts";
import type { GateEnv } from "./gate/principal.ts";
import { requireApp, resolveApp } from "./gate/resolve.ts";
import { configure, requireHttps } from "./http/configure.ts";
import type { Background, RequestContext } from "./http/context.ts";
import { lazy, notFound, ownRouteAt } from "./http/own-routes.ts";
import { refuse } from "./http/refuse.ts";
import { STEPS } from "./http/urls.ts";
import { identityRoutes, withoutOrigin } from "./identity/routes.ts";
import type { Env } from "./objects/env.ts";
import { proxy, stopLoop } from "./proxy/proxy.ts";
import { signInRoutes } from "./signin/routes.ts";

const onAdminHost = ({ url, config }: RequestContext): boolean => url.hostname === config.admin?.hostname;
const onBaseHost = ({ url, config }: RequestContext): boolean => url.hostname === config.base.hostname;

// Loaded on first use, so that a sign-in or a proxied request never evaluates zod, X.509 or the console.
const adminConsole = lazy(onAdminHost, async () => (await import("./admin/console/routes.tsx")).serveConsole);
const adminApi = lazy(onBaseHost, async () => (await import("./admin/api/routes.ts")).serveApi);

// Hono would decode the path. The router has to see the same one as the gate and the origin.
const gateway = new Hono<GateEnv>({ getPath: (_request, options) => options?.env?.url.pathname ?? "" })
  .use(configure, stopLoop, requireHttps)
  .use(adminConsole)
  .use("/api/v1/:path{.*}", adminApi)
  .use(resolveApp)
  .route("/", signInRoutes)
  .route("/", identityRoutes)
  .all(`${STEPS}:step{.*}`, notFound)
  .use(requireApp, withoutOrigin)
  .use(authenticate, authorize)
  .all("*", proxy)
  .onError((error, c) => refuse(c.get("context") ?? { ...c.env, request: c.req.raw }, error));

const routeAt: RequestContext["routeAt"] = (pathname) => ownRouteAt(gateway.router, pathname);

export async function serve(request: Request, env: Env, execution?: Background): Promise<Response> {
  const waitUntil = (work: Promise<unknown>): void => execution?.waitUntil(work);
  return gateway.fetch(request, { env, url: new URL(request.url), waitUntil, routeAt });
}
