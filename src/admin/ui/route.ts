/** One page or form of a tenant. Each subject lists its own, and pages.tsx and the portal mount them. */

import * as z from "zod";
import { MAX_FORM_BYTES } from "../../base/command.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { redirect } from "../../edge/http/responses.ts";
import type { Config } from "../../platform/config.ts";
import { Refusal } from "../../platform/refusal.ts";
import { digestOf } from "../../policy/diff.ts";
import { tenantKey } from "../../policy/names.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import { type Access, type Admin, authorize, type Guarded, isSetupLink } from "../access.ts";
import type { Operation } from "../api/operation.ts";
import { type InputOf, OPERATIONS, type OperationId, type OutputOf, prepareCall } from "../api/operations.ts";
import type { Authenticated } from "../credentials.ts";
import { type DraftedTenant, withDraft } from "../tenants/drafts.ts";
import { getTenant } from "../tenants/tenants.ts";
import { type Form, readSubmission, rejectedForm, type Submission } from "./forms.tsx";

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
  /** Runs an operation on it as this person, with the parameters in the page's own path. */
  perform<Id extends OperationId>(id: Id, input?: InputOf<Id>, precondition?: Precondition): Promise<OutputOf<Id>>;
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
  /** The operation that a form performs. Pages have none, and nor do the forms that only the console has. */
  operation?: OperationId;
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
  const perform = async <Id extends OperationId>(
    id: Id,
    input?: InputOf<Id>,
    precondition?: Precondition,
  ): Promise<OutputOf<Id>> => {
    const operation: Operation = OPERATIONS[id];
    const prepared = await prepareCall(context, operation, { params, input, precondition, tenant });
    return (await operation.run(...prepared)) as OutputOf<Id>;
  };
  return route.run(
    context,
    { ...tenant, here, seen, perform, config: context.config, viewer: { actor, limit } },
    { ...submission, params },
  );
}

/** Does something, then goes to one of the tenant's pages. `:name` in its path stands for that parameter or field. */
export function act(work: Handler<unknown>, then: string): Handler {
  return async (context, tenant, input) => {
    await work(context, tenant, input);
    return goTo(tenant, then, input);
  };
}

function goTo({ here }: OpenTenant, path: string, { params, values }: Input): Response {
  return redirect(
    here + path.replace(/:(\w+)/g, (_, name: string) => encodeURIComponent(params[name] ?? values[name] ?? "")),
  );
}

type Show<Extra extends unknown[]> = (
  context: ConsoleContext,
  tenant: OpenTenant,
  ...extra: Extra
) => Response | Promise<Response>;

interface ActionOptions<Id extends OperationId> {
  /** Makes the operation's input, if that is not the form's fields as they are. */
  input?: Handler<InputOf<Id>>;
  /** Shows the form again when it is refused. Without this, a refusal has a page of its own. */
  rejected?: Show<[form: Form]>;
  /** Whether the form's `revision` must still be the tenant's. */
  isConditional?: true;
}

/** A form that performs an operation, and has its scopes. `next` is a path as `act` takes it, or shows the result. */
export function action<Id extends OperationId>(
  path: string,
  operation: Id,
  next: string | Show<[result: OutputOf<Id>]>,
  { input: inputOf, rejected, isConditional }: ActionOptions<Id> = {},
): Route {
  const run: Handler = async (context, tenant, input) => {
    try {
      const sent = inputOf ? await inputOf(context, tenant, input) : (input.values as InputOf<Id>);
      const precondition = isConditional && { ifMatch: [input.values.revision ?? ""] };
      const result = await tenant.perform(operation, sent, precondition);
      return typeof next === "string" ? goTo(tenant, next, input) : await next(context, tenant, result);
    } catch (error) {
      if (!rejected) throw error;
      return rejected(context, tenant, rejectedForm(input.values, error));
    }
  };
  return { method: "POST", path, scopes: OPERATIONS[operation].scopes, operation, run };
}

const PAGE_SIZE = 50;

/** A page of an operation's list. It has that operation's scopes, and passes on only the fields of its query. */
export function listRoute<Id extends OperationId>(
  path: string,
  operation: Id,
  show: Show<[query: InputOf<Id>]>,
): Route {
  const { scopes, input }: Operation = OPERATIONS[operation];
  const known = input instanceof z.ZodObject ? input.shape : {};
  const run: Handler = (context, tenant) => {
    const given = [...context.url.searchParams].filter(([name, value]) => value && Object.hasOwn(known, name));
    return show(context, tenant, { ...Object.fromEntries(given), limit: PAGE_SIZE } as InputOf<Id>);
  };
  return { method: "GET", path, scopes, run };
}
