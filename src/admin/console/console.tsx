/** The console's pages, and the way in at ADMIN_URL. People sign in there with ADMIN_TOKEN or with one tenant's admin token, and get a cookie. */
import { Hono } from "hono";
import { MAX_FORM_BYTES } from "../../base/command.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { HiddenFields, Sheet } from "../../edge/http/pages/page.tsx";
import { redirect, withCode, withCookies } from "../../edge/http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import { log } from "../../platform/log.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import { splitPath } from "../../policy/names.ts";
import { kindOfToken } from "../../state/credentials/secrets.ts";
import { type Access, authorize, OPERATOR_ACCESS, OPERATOR_ONLY } from "../access.ts";
import { APP_ROUTES, createFirstApp } from "../apps/pages.tsx";
import { AUDIT_ROUTES } from "../audit/pages.tsx";
import { CLIENT_ROUTES } from "../clients/pages.tsx";
import { admitForm, authenticate, consoleOrigin, endSession, readSession, startSession } from "../credentials.ts";
import { MEMBER_ROUTES } from "../members/pages.tsx";
import { RULE_ROUTES } from "../rules/pages.tsx";
import { SCIM_ROUTES } from "../scim/pages.tsx";
import { SETTINGS_ROUTES } from "../settings/pages.tsx";
import { SETUP_ROUTES } from "../setup/routes.ts";
import { createTenant, newTenantPage, OVERVIEW_ROUTES, tenantListPage } from "../tenants/overview.tsx";
import { purgeTenant, shelvedPage, undeleteTenant } from "../tenants/shelf-pages.tsx";
import { TOKEN_ROUTES } from "../tokens/pages.tsx";
import {
  Control,
  ErrorSummary,
  type Form,
  freshForm,
  readSubmission,
  rejectedForm,
  Submit,
  type Values,
} from "../ui/forms.tsx";
import { Brand, bareConsolePage } from "../ui/layout.tsx";
import { type ConsoleContext, type Route, runRoute } from "../ui/route.ts";

export const TENANT_ROUTES: Route[] = [
  ...OVERVIEW_ROUTES,
  ...APP_ROUTES,
  ...RULE_ROUTES,
  ...CLIENT_ROUTES,
  ...MEMBER_ROUTES,
  ...TOKEN_ROUTES,
  ...AUDIT_ROUTES,
  ...SETUP_ROUTES,
  ...SCIM_ROUTES,
  ...SETTINGS_ROUTES,
];

interface OperatorRoute extends Pick<Route, "method" | "path"> {
  run(context: ConsoleContext, values: Values): Response | Promise<Response>;
}

/** The pages that concern no one tenant. */
export const OPERATOR_ROUTES: OperatorRoute[] = [
  { method: "GET", path: "/", run: tenantListPage },
  { method: "POST", path: "/first", run: createFirstApp },
  { method: "GET", path: "/new", run: (context) => newTenantPage(context) },
  { method: "POST", path: "/new", run: createTenant },
  { method: "GET", path: "/shelved", run: shelvedPage },
  { method: "POST", path: "/undelete", run: undeleteTenant },
  { method: "POST", path: "/purge", run: purgeTenant },
];

const pages = new Hono<{ Bindings: ConsoleContext }>({ strict: false })
  .get("/", async ({ env }, next) => (env.limit ? redirect(`/${env.limit.tenant}`) : next()))
  .notFound(() => errorPage(new Refusal("not_found")))
  .onError((error) => errorPage(toRefusal(error)));

for (const { method, path, run } of OPERATOR_ROUTES) {
  pages.on(method, path, async ({ env }) => {
    authorize(env, OPERATOR_ONLY, null);
    return run(env, method === "POST" ? (await readSubmission(env.request, MAX_FORM_BYTES)).values : {});
  });
}
for (const route of TENANT_ROUTES) {
  pages.on(route.method, `/:kind/:slug${route.path}`, (c) => runRoute(c.env, route, c.req.param()));
}

export function errorPage({ code, message }: Refusal): Response {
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

export function servePages(context: ConsoleContext): Response | Promise<Response> {
  return pages.fetch(context.request, context);
}

const MAX_SIGN_IN_BYTES = 32 * 1024;

export const consoleRoutes = new Hono<{ Bindings: RequestContext }>()
  .get("/login", (c) => signInPage(c.req.query("next") ?? "/"))
  .post("/login", (c) => signIn(c.env))
  .post("/logout", (c) => signOut(c.env))
  .all("*", async ({ env: context }) => {
    const admitted = await admitForm(context, () => signedIn(context));
    if (admitted) return servePages(admitted);
    const here = context.request.method === "GET" ? context.url.pathname + context.url.search : "/";
    return redirect(here === "/" ? "/login" : `/login?${new URLSearchParams({ next: here })}`);
  });

/** Null when nobody is signed in. */
async function signedIn(context: RequestContext): Promise<Access | null> {
  const session = await readSession(context, "console");
  if (!session) return null;
  if (!session.credential) return OPERATOR_ACCESS;
  return authenticate(context, session.credential.secret, session.credential.tenant).catch((error: unknown) => {
    if (isUnauthenticated(error)) return null;
    throw error;
  });
}

function isUnauthenticated(error: unknown): error is Refusal {
  return error instanceof Refusal && error.code === "unauthenticated";
}

function signInPage(next: string, form: Form = freshForm()): Response {
  return bareConsolePage(
    { title: "Sign in", status: form.status },
    <main class="sheet stack">
      <Brand />
      <form class="card stack" method="post" action="/login">
        <h1>Operator console</h1>
        <ErrorSummary form={form} labels={{ token: "Admin token", tenant: "Tenant" }} />
        <Control
          form={form}
          name="token"
          type="password"
          required
          label="Admin token"
          hint="Give the Worker's ADMIN_TOKEN secret. You stay signed in for an hour."
        />
        <details open={Boolean(form.values.tenant) || form.errors.some(({ field }) => field === "tenant")}>
          <summary>I have a token for one tenant</summary>
          <Control
            form={form}
            name="tenant"
            label="Tenant"
            placeholder="orgs/acme"
            hint="If your token begins with sga_, name the tenant that it is for."
          />
        </details>
        <HiddenFields fields={{ next }} />
        <Submit label="Sign in" />
      </form>
    </main>,
  );
}

async function signIn(context: RequestContext): Promise<Response> {
  const { token = "", tenant = "", next = "" } = (await readSubmission(context.request, MAX_SIGN_IN_BYTES)).values;
  const asked = URL.parse(next, consoleOrigin(context));
  const target = asked?.origin === consoleOrigin(context) ? asked : null;
  const named = splitPath(tenant ? `/${tenant}` : (target?.pathname ?? ""))?.key ?? null;
  try {
    const { limit } = await authenticate(context, token, named);
    const cookie = await startSession(context, "console", limit ? { tenant: limit.tenant, secret: token } : undefined);
    return withCookies(redirect(target?.href ?? "/"), [cookie]);
  } catch (error) {
    if (!isUnauthenticated(error)) throw error;
    let reason = refuseField(error.code, "token", "This is not the admin token.");
    if (kindOfToken(token) === "admin") {
      reason = named
        ? refuseField(error.code, "token", error.message)
        : refuseField(error.code, "tenant", "Name this token's tenant, as orgs/SLUG or enterprises/SLUG.");
    }
    return withCode(signInPage(next, rejectedForm({ tenant }, reason)), error.code);
  }
}

async function signOut(context: RequestContext): Promise<Response> {
  return withCookies(redirect("/login"), [await endSession(context, "console")]);
}
