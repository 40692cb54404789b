/** The console at ADMIN_URL, where a session cookie lets people in. */

import { Hono } from "hono";
import type { RequestContext } from "../../edge/http/context.ts";
import { redirect } from "../../edge/http/responses.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { portal } from "../portal/routes.ts";
import { errorPage, servePages } from "./pages.tsx";
import { consoleOrigin } from "./session.ts";
import { signedIn, signIn, signInPage, signOut } from "./sign-in.tsx";

const app = new Hono<{ Bindings: RequestContext }>({ strict: false })
  // The console may be a sibling of tenants' subdomains, so SameSite alone would not stop their forms.
  .use(({ env: context }, next) => {
    const { method, headers } = context.request;
    if (method === "GET" || method === "HEAD" || headers.get("Origin") === consoleOrigin(context)) return next();
    throw new Refusal("cross_origin");
  })
  .route("/setup", portal)
  .get("/login", (c) => signInPage(c.req.query("next") ?? "/"))
  .post("/login", (c) => signIn(c.env))
  .post("/logout", (c) => signOut(c.env))
  .all("*", async ({ env: context }) => {
    const access = await signedIn(context);
    if (access) return servePages({ ...context, ...access });
    const here = context.request.method === "GET" ? context.url.pathname + context.url.search : "/";
    return redirect(here === "/" ? "/login" : `/login?${new URLSearchParams({ next: here })}`);
  })
  .onError((error) => errorPage(toRefusal(error)));

export function serveConsole(context: RequestContext): Response | Promise<Response> {
  return app.fetch(context.request, context);
}
