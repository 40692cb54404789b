/** One page or form of a tenant. Each subject lists its own, and pages.tsx and the portal mount them. */

import { MAX_FORM_BYTES } from "../../base/console-proxy.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { redirect } from "../../edge/http/responses.ts";
import { Refusal } from "../../platform/refusal.ts";
import { tenantKey } from "../../state/tenants/names.ts";
import { type Access, authorize, type Guarded, isSetupLink } from "../access.ts";
import type { Admin } from "../admin.ts";
import { type DraftedTenant, withDraft } from "../tenants/drafts.ts";
import { getTenant } from "../tenants/tenants.ts";
import { readSubmission, type Submission } from "./forms.tsx";

export interface ConsoleContext extends RequestContext, Admin {
  /** The origin at which `samlgate console` shows the page. Absent at ADMIN_URL. */
  loopback?: string;
}

/** A tenant, as one person has it open. */
export interface OpenTenant extends DraftedTenant {
  /** The path under which its pages are. Every link to one of them begins with this. */
  here: string;
  /** Pages offer only what this person may do. */
  viewer: Access;
}

/** The posted form, which is empty for a GET, and the parameters in the path. */
export interface Input extends Submission {
  params: Record<string, string>;
}

export interface Route extends Guarded {
  method: "GET" | "POST";
  /** After the tenant's own path. */
  path: string;
  run(context: ConsoleContext, tenant: OpenTenant, input: Input): Response | Promise<Response>;
}

export async function runRoute(context: ConsoleContext, route: Route, params: Input["params"]): Promise<Response> {
  const { request, actor, limit } = context;
  const key = tenantKey(params.kind, params.slug);
  if (!key) throw new Refusal("not_found");
  authorize(context, route, key);
  const posted = route.method === "POST" && request.body;
  const submission = posted ? await readSubmission(request, MAX_FORM_BYTES) : { values: {}, files: new Map() };
  const tenant = await withDraft(context, await getTenant(context, key));
  const here = `${isSetupLink(context) ? "/setup" : ""}/${key}`;
  return route.run(context, { ...tenant, here, viewer: { actor, limit } }, { ...submission, params });
}

/** Does something, then goes to one of the tenant's pages. `:name` in its path stands for that parameter. */
export function act(work: (...args: Parameters<Route["run"]>) => Promise<void>, then: string): Route["run"] {
  return async (context, tenant, input) => {
    await work(context, tenant, input);
    const path = then.replace(/:(\w+)/g, (_, name: string) => encodeURIComponent(input.params[name] ?? ""));
    return redirect(tenant.here + path);
  };
}
