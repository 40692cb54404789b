/** The first steps of every request. */
import type { MiddlewareHandler } from "hono";
import { configOf } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { HttpEnv, RequestContext } from "./context.ts";
import { refusalResponse } from "./refuse.ts";
import { redirect } from "./responses.ts";

/** Names the gateway that forwarded a request, so that it knows the request if it comes back. */
export const VIA_HEADER = "x-samlgate-via";

export const configure: MiddlewareHandler<HttpEnv> = async (c, next) => {
  const { env, url, waitUntil, routeAt, isMiddleware } = c.env;
  const [request, config] = [c.req.raw, await configOf(env)];
  const headerNames = [...request.headers.keys()];
  const context = { env, url, waitUntil, routeAt, isMiddleware, request, headerNames, config, app: null };
  c.set("context", context);
  return stopLoop(context) ?? requireHttps(context) ?? (await next());
};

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
