/** One page or form of a tenant. Each subject lists its own, and pages.tsx and the portal mount them. */

import type * as z from "zod";
import { MAX_FORM_BYTES } from "../../base/command-headers.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { redirect } from "../../edge/http/responses.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import { digestOf } from "../../state/tenants/changes.ts";
import { tenantKey } from "../../state/tenants/names.ts";
import { type Access, authorize, type Guarded, isSetupLink } from "../access.ts";
import type { Admin } from "../admin.ts";
import type { Authenticated } from "../credentials.ts";
import { type DraftedTenant, withDraft } from "../tenants/drafts.ts";
import { getTenant } from "../tenants/tenants.ts";
import { type Form, rejectedForm } from "./forms.tsx";
import { readSubmission, type Submission } from "./submission.ts";

export interface ConsoleContext extends RequestContext, Admin {
  /** The origin at which `samlgate console` shows the page. Absent at ADMIN_URL. */
  loopback?: string;
  /** The kind of IdP that was chosen on an earlier page of the portal. */
  vendor?: string;
}

/** A tenant, as one person has it open. */
export interface OpenTenant extends DraftedTenant {
  /** The path under which its pages are. Every link to one of them begins with this. */
  here: string;
  /** Pages offer only what this person may do. */
  viewer: Access;
  config: Config;
  /** The digest of the settings that they see, which a form sends back. */
  seen: string;
}

/** The posted form, which is empty for a GET, and the parameters in the path. */
export interface Input extends Submission {
  params: Record<string, string>;
}

export type Handler<Result = Response> = (
  context: ConsoleContext,
  tenant: OpenTenant,
  input: Input,
) => Result | Promise<Result>;

export interface Route extends Guarded {
  method: "GET" | "POST";
  /** After the tenant's own path. */
  path: string;
  run: Handler;
}

export async function runRoute(
  context: ConsoleContext & Authenticated,
  route: Route,
  params: Input["params"],
): Promise<Response> {
  const { request, actor, limit } = context;
  const key = tenantKey(params.kind, params.slug);
  if (!key) throw new Refusal("not_found");
  authorize(context, route, key);
  const posted = route.method === "POST" && request.body;
  const submission = posted ? await readSubmission(request, MAX_FORM_BYTES) : { values: {}, files: new Map() };
  const tenant = await withDraft(context, context.ownTenant ?? (await getTenant(context, key)));
  const here = `${isSetupLink(context) ? "/setup" : ""}/${key}`;
  const seen = digestOf(tenant.drafted);
  return route.run(
    context,
    { ...tenant, here, seen, config: context.config, viewer: { actor, limit } },
    { ...submission, params },
  );
}

/** Does something, then goes to one of the tenant's pages. `:name` in its path stands for that parameter. */
export function act(work: Handler<unknown>, then: string): Handler {
  return async (context, tenant, input) => {
    await work(context, tenant, input);
    const path = then.replace(/:(\w+)/g, (_, name: string) => encodeURIComponent(input.params[name] ?? ""));
    return redirect(tenant.here + path);
  };
}

/** A page and its form. Whatever `save` throws is shown on that page, with what was typed. */
export function formRoutes(
  path: string,
  guard: Guarded,
  show: (context: ConsoleContext, tenant: OpenTenant, rejected?: Form) => Response | Promise<Response>,
  save: (...args: Parameters<Handler>) => Promise<Response>,
): Route[] {
  const run: Handler = (context, tenant, input) =>
    save(context, tenant, input).catch((error: unknown) => show(context, tenant, rejectedForm(input.values, error)));
  return [
    { method: "GET", path, ...guard, run: (context, tenant) => show(context, tenant) },
    { method: "POST", path, ...guard, run },
  ];
}

const PAGE_SIZE = 50;

/** A page of a list. Its query is checked by the schema that the API has for that list. */
export function listRoute<Schema extends z.ZodObject>(
  path: string,
  guard: Guarded,
  schema: Schema,
  show: (context: ConsoleContext, tenant: OpenTenant, query: z.output<Schema>, input: Input) => Promise<Response>,
): Route {
  const run: Handler = (context, tenant, input) => {
    const given = [...context.url.searchParams].filter(([name, value]) => value && Object.hasOwn(schema.shape, name));
    return show(context, tenant, validate(schema, { ...Object.fromEntries(given), limit: PAGE_SIZE }), input);
  };
  return { method: "GET", path, ...guard, run };
}
