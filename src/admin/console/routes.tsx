/** The console at ADMIN_URL. People sign in with ADMIN_TOKEN or with one tenant's admin token, and get a cookie. */

import { Hono } from "hono";
import type { RequestContext } from "../../edge/http/context.ts";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { redirect, withCode, withCookies } from "../../edge/http/responses.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import { splitPath } from "../../policy/names.ts";
import { kindOfToken } from "../../state/credentials/secrets.ts";
import { type Access, OPERATOR_ACCESS } from "../access.ts";
import { admitForm, authenticate, consoleOrigin, endSession, readSession, startSession } from "../credentials.ts";
import { Control, ErrorSummary, type Form, freshForm, readSubmission, rejectedForm, Submit } from "../ui/forms.tsx";
import { Brand, bareConsolePage } from "../ui/layout.tsx";
import { servePages } from "./pages.tsx";

const MAX_FORM_BYTES = 32 * 1024;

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
  const { token = "", tenant = "", next = "" } = (await readSubmission(context.request, MAX_FORM_BYTES)).values;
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
