/** Signing in to the console: the admin token buys a cookie for an hour. */

import { HOUR } from "../../base/time.ts";
import type { RequestContext } from "../../http/context.ts";
import { Jar } from "../../http/cookies.ts";
import { HiddenFields } from "../../http/pages/page.tsx";
import { redirect, withCode, withCookies } from "../../http/responses.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import { requireAdminToken } from "../admin.ts";
import { ErrorSummary, Field, type Form, freshForm, readSubmission, rejectedForm, Submit } from "./forms.tsx";
import { Brand, bareConsolePage } from "./layout.tsx";

const COOKIE = "console";
const LIFETIME = HOUR;
const MAX_FORM_BYTES = 32 * 1024;

export function consoleOrigin({ config }: RequestContext): string {
  return (config.admin as URL).origin;
}

function jarOf(context: RequestContext): Jar {
  return new Jar(context.request, consoleOrigin(context));
}

/** The token is part of the context, so changing it ends every console session. */
function sealedFor({ config }: RequestContext): string {
  return `console ${config.adminToken}`;
}

export async function isSignedIn(context: RequestContext): Promise<boolean> {
  const expiresAt = await context.config.cookies.open(jarOf(context).get(COOKIE) ?? "", sealedFor(context));
  return Number(expiresAt) > Date.now();
}

export function signInPage(next: string, form: Form = freshForm()): Response {
  return bareConsolePage(
    { title: "Sign in", status: form.status },
    <main class="sheet stack">
      <Brand />
      <form class="card stack" method="post" action="/login">
        <h1>Operator console</h1>
        <ErrorSummary form={form} />
        <Field
          form={form}
          name="token"
          type="password"
          required
          label="Admin token"
          hint="The Worker's ADMIN_TOKEN secret. You stay signed in for an hour."
        />
        <HiddenFields fields={{ next }} />
        <Submit label="Sign in" />
      </form>
    </main>,
  );
}

export async function signIn(context: RequestContext): Promise<Response> {
  const { token = "", next = "" } = (await readSubmission(context.request, MAX_FORM_BYTES)).values;
  try {
    await requireAdminToken(context, token);
  } catch (error) {
    if (!(error instanceof Refusal) || error.code !== "unauthenticated") throw error;
    const form = rejectedForm({}, refuseField(error.code, "token", "This is not the admin token."));
    return withCode(signInPage(next, form), error.code);
  }
  const sealed = await context.config.cookies.seal(String(Date.now() + LIFETIME), sealedFor(context));
  const target = URL.parse(next, consoleOrigin(context));
  const location = target?.origin === consoleOrigin(context) ? target.href : "/";
  return withCookies(redirect(location), [jarOf(context).set(COOKIE, sealed, LIFETIME)]);
}

export function signOut(context: RequestContext): Response {
  return withCookies(redirect("/login"), [jarOf(context).clear(COOKIE)]);
}
