/** The operator console. Its pages call the same functions as the admin API. */

import { type Context, Hono } from "hono";
import type { RequestContext } from "../../http/context.ts";
import { Sheet } from "../../http/pages/page.tsx";
import { redirect, withCode } from "../../http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import { log } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { type Access, authorize } from "../access.ts";
import { portal } from "../portal/routes.ts";
import { readSubmission } from "./forms.tsx";
import { bareConsolePage } from "./layout.tsx";
import { type ConsoleContext, MAX_FORM_BYTES, runRoute } from "./route.ts";
import { consoleOrigin } from "./session.ts";
import { signedIn, signIn, signInPage, signOut } from "./sign-in.tsx";
import { createTenant, newTenantPage, tenantListPage } from "./tenant-list.tsx";
import { TENANT_ROUTES } from "./tenant-routes.ts";

type Console = { Bindings: RequestContext; Variables: { access: Access } };

/** For the pages that concern no one tenant. */
function asOperator(c: Context<Console>): ConsoleContext {
  authorize(c.var.access, {}, null);
  return { ...c.env, ...c.var.access };
}

const app = new Hono<Console>({ strict: false })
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
  .use(async (c, next) => {
    const context = c.env;
    const access = await signedIn(context);
    if (access) {
      c.set("access", access);
      return next();
    }
    const here = context.request.method === "GET" ? context.url.pathname + context.url.search : "/";
    return redirect(here === "/" ? "/login" : `/login?${new URLSearchParams({ next: here })}`);
  })
  .get("/", (c) => (c.var.access.limit ? redirect(`/${c.var.access.limit.tenant}`) : tenantListPage(asOperator(c))))
  .get("/new", (c) => newTenantPage(asOperator(c)))
  .post("/new", async (c) => createTenant(asOperator(c), (await readSubmission(c.req.raw, MAX_FORM_BYTES)).values))
  .notFound(() => errorPage(new Refusal("not_found")))
  .onError((error) => errorPage(toRefusal(error)));

for (const route of TENANT_ROUTES)
  app.on(route.method, `/:kind/:slug${route.path}`, (c) =>
    runRoute({ ...c.env, ...c.var.access }, route, c.req.param()),
  );

function errorPage({ code, message }: Refusal): Response {
  if (code === "unavailable") log({ event: "refusal", code, message });
  const heading = code === "not_found" ? "Not found" : "That did not work";
  const body = (
    <Sheet eyebrow="samlgate" heading={heading}>
      <p>{message}</p>
      <p>
        <a class="button" href="/">
          Back to the tenants
        </a>
      </p>
    </Sheet>
  );
  return withCode(bareConsolePage({ title: heading, status: CODES[code].status }, body), code);
}

export function serveConsole(context: RequestContext): Response | Promise<Response> {
  return app.fetch(context.request, context);
}
