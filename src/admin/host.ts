/** What is served at ADMIN_URL: the portal under /setup, and the console at every other path. */
import { Hono } from "hono";
import type { RequestContext } from "../edge/http/context.ts";
import { Refusal, toRefusal } from "../platform/refusal.ts";
import { errorPage } from "./console/pages.tsx";
import { consoleRoutes } from "./console/routes.tsx";
import { portal } from "./portal/routes.ts";
import { consoleOrigin } from "./ui/session.ts";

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
