/** Sends each request to the part that serves it. Whatever goes wrong on the way ends in a refusal. */

import { hasApp, type RequestContext } from "./http/context.ts";
import { refusalResponse, refuse } from "./http/refuse.ts";
import { redirect } from "./http/responses.ts";
import { ownRouteOf, STEPS } from "./http/urls.ts";
import type { Env } from "./objects/env.ts";
import { configOf } from "./platform/config.ts";
import { Refusal } from "./platform/refusal.ts";
import { loop } from "./proxy/forward.ts";
import { gate } from "./proxy/gate.ts";
import { VIA_HEADER } from "./proxy/headers.ts";
import { serveOwnRoute } from "./signin/routes.ts";
import { appAt, isListedApp } from "./tenants/apps.ts";

export async function serve(request: Request, env: Env): Promise<Response> {
  let context: RequestContext | undefined;
  try {
    context = { request, url: new URL(request.url), env, config: await configOf(env), app: null };
    return await route(context);
  } catch (error) {
    return refuse(context ?? { request, env }, error);
  }
}

async function route(context: RequestContext): Promise<Response> {
  const { request, url, config } = context;
  const onBaseHost = url.hostname === config.base.hostname;
  // The request that set out is the one that reports the loop.
  if (request.headers.get(VIA_HEADER) === config.base.host) return refusalResponse(context, loop());
  if (cameInClear(context)) return redirect(url.href.replace("http:", "https:"), 308);

  // Loaded on first use, so that a sign-in or a proxied request never evaluates zod, X.509 or the console.
  if (url.hostname === config.admin?.hostname)
    return (await import("./admin/console/routes.tsx")).serveConsole(context);
  if (onBaseHost && url.pathname.startsWith("/api/v1/"))
    return (await import("./admin/api/routes.ts")).serveApi(context);

  const isStep = url.pathname.startsWith(STEPS);
  const named = isStep && onBaseHost ? new URL(`${config.base.origin}/${url.searchParams.get("tenant")}`) : url;
  context.app = await appAt(context, named);
  if (isStep) return serveOwnRoute(context, url.pathname);

  const own = context.app && isListedApp(context.app) ? null : ownRouteOf(url.pathname);
  if (own && (!context.app || own.key === context.app.tenant.key)) return serveOwnRoute(context, own.rest);
  if (own || !hasApp(context)) throw new Refusal("not_found");
  return gate(context);
}

/** Cloudflare names the visitor's scheme in CF-Visitor. The URL's own can differ behind a development proxy. */
function cameInClear({ request, url, config }: RequestContext): boolean {
  return (
    url.protocol === "http:" &&
    config.base.protocol === "https:" &&
    request.headers.get("CF-Visitor")?.includes('"http"') === true
  );
}
