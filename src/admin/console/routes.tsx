/** The operator console. Its pages call the same functions as the admin API. */
import { type Context, Hono } from "hono";
import type { RequestContext } from "../../http/context.ts";
import { Sheet } from "../../http/pages/page.tsx";
import { content, redirect, withCode } from "../../http/responses.ts";
import { tenantObject } from "../../objects/env.ts";
import { CODES } from "../../platform/codes.ts";
import { log } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { metadataResponse } from "../../signin/routes.ts";
import { tenantKey } from "../../tenants/names.ts";
import { actOnMember, endSession } from "../members.ts";
import { changeTenant, deleteTenant, endAllSessions, getTenant, type TenantDetails } from "../tenants.ts";
import { auditPage } from "./audit.tsx";
import { readSubmission, type Submission } from "./forms.tsx";
import { bareConsolePage } from "./layout.tsx";
import { memberPage, membersPage } from "./members.tsx";
import { overviewPage } from "./overview.tsx";
import { consoleOrigin, isSignedIn, signIn, signInPage, signOut } from "./session.tsx";
import { appsPage, saveApps } from "./setup-apps.tsx";
import { idpPage, saveIdp } from "./setup-idp.tsx";
import { goLive, startTest, testPage, testResultPage } from "./setup-test.tsx";
import { valuesPage } from "./setup-values.tsx";
import { createTenant, newTenantPage, tenantListPage } from "./tenant-list.tsx";

type Console = { Bindings: RequestContext };
type Handler = (c: Context<Console>) => Promise<Response>;
type Work<Result, Extra = Record<string, string>> = (
  context: RequestContext,
  tenant: TenantDetails,
  extra: Extra,
) => Result;

const MAX_FORM_BYTES = 6 * 1024 * 1024;
const TENANT = "/:kind/:slug";

function withTenant(work: Work<Response | Promise<Response>>): Handler {
  return async (c) => {
    const key = tenantKey(c.req.param("kind"), c.req.param("slug"));
    if (!key) throw new Refusal("not_found");
    return work(c.env, await getTenant(c.env, key), c.req.param());
  };
}

function show(render: (context: RequestContext, tenant: TenantDetails) => Response | Promise<Response>): Handler {
  return withTenant((context, tenant) => render(context, tenant));
}

function submit(save: Work<Promise<Response>, Submission>): Handler {
  return withTenant(async (context, tenant) =>
    save(context, tenant, await readSubmission(context.request, MAX_FORM_BYTES)),
  );
}

/** Does something, then goes to a page. `:name` in its path stands for that parameter. */
function act(work: Work<Promise<void>>, then: string): Handler {
  return withTenant(async (context, tenant, params) => {
    await work(context, tenant, params);
    return redirect(then.replace(/:(\w+)/g, (_, name: string) => encodeURIComponent(params[name] ?? "")));
  });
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
  .use(async ({ env: context }, next) => {
    if (await isSignedIn(context)) return next();
    const here = context.request.method === "GET" ? context.url.pathname + context.url.search : "/";
    return redirect(here === "/" ? "/login" : `/login?${new URLSearchParams({ next: here })}`);
  })
  .post("/logout", (c) => signOut(c.env))
  .get("/", (c) => tenantListPage(c.env))
  .get("/new", (c) => newTenantPage(c.env))
  .post("/new", async (c) => createTenant(c.env, (await readSubmission(c.req.raw, MAX_FORM_BYTES)).values))
  .get(TENANT, show(overviewPage))
  .post(
    `${TENANT}/refresh`,
    act((context, { record }) => changeTenant(context, record.key, (tenant) => tenant.refreshMetadata()), TENANT),
  )
  .post(`${TENANT}/revoke`, act(endAllSessions, `${TENANT}/audit`))
  .post(
    `${TENANT}/delete`,
    act((context, { record }) => deleteTenant(context, record.key), "/"),
  )
  .get(
    `${TENANT}/metadata.xml`,
    show(({ config }, { idpTenant }) => metadataResponse(config, idpTenant)),
  )
  .get(
    `${TENANT}/certificate.pem`,
    show((_, { idpTenant }) => content(idpTenant.samlKeys.at(-1)?.certificate ?? "", "application/x-pem-file")),
  )
  .get(`${TENANT}/setup/values`, show(valuesPage))
  .get(`${TENANT}/setup/idp`, show(idpPage))
  .post(`${TENANT}/setup/idp`, submit(saveIdp))
  .get(`${TENANT}/setup/apps`, show(appsPage))
  .post(`${TENANT}/setup/apps`, submit(saveApps))
  .get(`${TENANT}/setup/test`, show(testPage))
  .post(`${TENANT}/test`, show(startTest))
  .get(
    `${TENANT}/test/:id`,
    withTenant((context, tenant, { id = "" }) => testResultPage(context, tenant, id)),
  )
  .post(`${TENANT}/live`, show(goLive))
  .post(
    `${TENANT}/discard`,
    act(({ env }, { record }) => tenantObject(env, record.key).saveDraft(null), TENANT),
  )
  .get(`${TENANT}/members`, show(membersPage))
  .get(
    `${TENANT}/members/:id`,
    withTenant((context, tenant, { id = "" }) => memberPage(context, tenant, id)),
  )
  .post(
    `${TENANT}/members/:id/sessions/:sid/revoke`,
    act(
      (context, { idpTenant }, { id = "", sid = "" }) => endSession(context, idpTenant, id, sid),
      `${TENANT}/members/:id`,
    ),
  )
  .get(`${TENANT}/audit`, show(auditPage))
  .notFound(() => errorPage(new Refusal("not_found")))
  .onError((error) => errorPage(toRefusal(error)));

for (const action of ["revoke", "suspend", "restore", "unlink"] as const) {
  const then = action === "unlink" ? `${TENANT}/members` : `${TENANT}/members/:id`;
  app.post(
    `${TENANT}/members/:id/${action}`,
    act((context, { idpTenant }, { id = "" }) => actOnMember(context, idpTenant, id, action), then),
  );
}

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
