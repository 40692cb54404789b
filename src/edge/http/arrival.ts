/** What turns a request away before it is routed. */
import { Refusal } from "../../platform/refusal.ts";
import type { RequestContext } from "./context.ts";
import { refusalResponse } from "./refuse.ts";
import { redirect } from "./responses.ts";

/** Names the gateway that forwarded a request, so that it knows the request if it comes back. */
export const VIA_HEADER = "x-samlgate-via";

/** Stops a request that we forwarded and that has come back. The request that set out is the one that reports it. */
export function stopLoop(context: RequestContext): Response | null {
  const { request, headerNames, config } = context;
  const cameBack = headerNames.includes(VIA_HEADER) && request.headers.get(VIA_HEADER) === config.base.host;
  return cameBack ? refusalResponse(context, new Refusal("loop")) : null;
}

/** Cloudflare names the visitor's scheme in CF-Visitor. The URL's own can differ behind a development proxy. */
export function requireHttps({ request, url, config }: RequestContext): Response | null {
  const inClear =
    url.protocol === "http:" &&
    config.base.protocol === "https:" &&
    request.headers.get("CF-Visitor")?.includes('"http"');
  return inClear ? redirect(url.href.replace("http:", "https:"), 308) : null;
}
