/** The console's pages, for someone who has been let in. */

import { Hono } from "hono";
import { MAX_FORM_BYTES } from "../../base/command-headers.ts";
import { Sheet } from "../../edge/http/pages/page.tsx";
import { redirect, withCode } from "../../edge/http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import { log } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { authorize, OPERATOR_ONLY } from "../access.ts";
import { APP_ROUTES, createFirstApp } from "../apps/pages.tsx";
import { AUDIT_ROUTES } from "../audit/pages.tsx";
import { CLIENT_ROUTES } from "../clients/pages.tsx";
import { MEMBER_ROUTES } from "../members/pages.tsx";
import { RULE_ROUTES } from "../rules/pages.tsx";
import { SCIM_ROUTES } from "../scim/pages.tsx";
import { SETTINGS_ROUTES } from "../settings/pages.tsx";
import { SETUP_ROUTES } from "../setup/routes.ts";
import { OVERVIEW_ROUTES } from "../tenants/overview.tsx";
import { createTenant, newTenantPage, tenantListPage } from "../tenants/tenant-list.tsx";
import { TOKEN_ROUTES } from "../tokens/pages.tsx";
import { readSubmission, type Values } from "../ui/forms.tsx";
import { bareConsolePage } from "../ui/layout.tsx";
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
