/** The operator console. Its pages call the same functions as the admin API. */
import { type Context, Hono } from "hono";
import type { RequestContext } from "../../http/context.ts";
import { Sheet } from "../../http/pages/page.tsx";
import { redirect, withCode } from "../../http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import { log } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { tenantKey } from "../../tenants/names.ts";
import { type Access, authorize, OPERATOR_ACCESS } from "../access.ts";
import { withDraft } from "../drafts.ts";
import { getTenant } from "../tenants.ts";
import { readSubmission } from "./forms.tsx";
import { bareConsolePage } from "./layout.tsx";
import type { ConsoleContext, Route } from "./route.ts";
import { consoleOrigin, isSignedIn, signIn, signInPage, signOut } from "./session.tsx";
import { createTenant, newTenantPage, tenantListPage } from "./tenant-list.tsx";
import { TENANT_ROUTES } from "./tenant-routes.ts";

type Console = { Bindings: RequestContext; Variables: { access: Access } };

const MAX_FORM_BYTES = 6 * 1024 * 1024;

/** For the pages that concern no one tenant. */
function asOperator(c: Context<Console>): ConsoleContext {
  authorize(c.var.access, {}, null);
  return { ...c.env, ...c.var.access };
}

async function run(c: Context<Console>, route: Route): Promise<Response> {
  const { access } = c.var;
  const key = tenantKey(c.req.param("kind"), c.req.param("slug"));
  if (!key) throw new Refusal("not_found");
  authorize(access, route, key);
  const context = { ...c.env, ...access };
  const posted = route.method === "POST" && c.req.raw.body;
  const submission = posted ? await readSubmission(c.req.raw, MAX_FORM_BYTES) : { values: {}, files: new Map() };
  const tenant = await withDraft(context, await getTenant(context, key));
  return route.run(context, { ...tenant, here: `/${key}`, viewer: access }, { ...submission, params: c.req.param() });
}

const app = new Hono<Console>({ strict: false })
  // The console may be a sibling of tenants' subdomains, so SameSite alone would not stop their forms.
  .use(({ env: context }, next) => {
    const { method, headers } = context.request;
    if (method === "GET" || method === "HEAD" || headers.get("Origin") === consoleOrigin(context)) return next();
    throw new Refusal("cross_origin");
  })
  .get("/login", (c) => signInPage(c.req.query("next") ?? "/"))
  .post("/login", (c) => signIn(c.env))
  .use(async (c, next) => {
    const context = c.env;
    if (await isSignedIn(context)) {
      c.set("access", OPERATOR_ACCESS);
      return next();
    }
    const here = context.request.method === "GET" ? context.url.pathname + context.url.search : "/";
    return redirect(here === "/" ? "/login" : `/login?${new URLSearchParams({ next: here })}`);
  })
  .post("/logout", (c) => signOut(c.env))
  .get("/", (c) => tenantListPage(asOperator(c)))
  .get("/new", (c) => newTenantPage(asOperator(c)))
  .post("/new", async (c) => createTenant(asOperator(c), (await readSubmission(c.req.raw, MAX_FORM_BYTES)).values))
  .notFound(() => errorPage(new Refusal("not_found")))
  .onError((error) => errorPage(toRefusal(error)));

for (const route of TENANT_ROUTES) app.on(route.method, `/:kind/:slug${route.path}`, (c) => run(c, route));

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
