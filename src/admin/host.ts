/** The two ways to the console. ADMIN_URL has the portal under /setup, and the console at every other path. */
import { Hono } from "hono";
import { CONSOLE_HEADER, CONSOLE_PATH } from "../base/command.ts";
import { isLoopback, parseOrigin } from "../base/urls.ts";
import { bearerToken } from "../edge/http/client.ts";
import type { RequestContext } from "../edge/http/context.ts";
import { problem } from "../edge/http/responses.ts";
import { Refusal, toRefusal } from "../platform/refusal.ts";
import { OPERATOR_ACCESS } from "./access.ts";
import { consoleRoutes, errorPage, servePages } from "./console/console.tsx";
import { consoleOrigin, requireAdminToken } from "./credentials.ts";
import { portal } from "./portal/portal.tsx";

const app = new Hono<{ Bindings: RequestContext }>({ strict: false })
  // This host may be a sibling of tenants' subdomains, so SameSite alone would not stop their forms.
  .use(({ env: context }, next) => {
    const { method, headers } = context.request;
    if (method === "GET" || method === "HEAD" || headers.get("Origin") === consoleOrigin(context)) return next();
    throw new Refusal("cross_origin");
  })
  .route("/setup", portal)
  .route("/", consoleRoutes)
  .onError((error) => errorPage(toRefusal(error)));

export function serveAdminHost(context: RequestContext): Response | Promise<Response> {
  return app.fetch(context.request, context);
}

// The console for `samlgate console`, which shows it on the operator's machine. It shares the base host with apps, so it
// takes no cookie: it answers only to ADMIN_TOKEN as a bearer token, which no browser holds.

const MAX_ORIGIN_LENGTH = 300;

export async function serveLoopbackConsole(context: RequestContext): Promise<Response> {
  const named = (context.request.headers.get(CONSOLE_HEADER) ?? "").slice(0, MAX_ORIGIN_LENGTH);
  const response = await serve(context, named).catch((error: unknown) => {
    const { code, message } = toRefusal(error);
    return problem(code, { detail: message });
  });
  response.headers.set(CONSOLE_HEADER, named);
  return response;
}

async function serve(context: RequestContext, named: string): Promise<Response> {
  const { request, config } = context;
  if (context.url.hostname !== config.base.hostname) {
    throw new Refusal("not_found", { problem: "This host is not the deployment's BASE_URL." });
  }
  await requireAdminToken(context, bearerToken(request));
  const url = parseOrigin(named);
  if (!url || !isLoopback(url)) {
    throw new Refusal("invalid_request", { problem: `${CONSOLE_HEADER} must be an origin on loopback.` });
  }
  url.pathname = context.url.pathname.slice(CONSOLE_PATH.length);
  url.search = context.url.search;
  return servePages({ ...context, ...OPERATOR_ACCESS, url, request: new Request(url, request), loopback: url.origin });
}
