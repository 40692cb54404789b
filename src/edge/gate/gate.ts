/** The gate: which rules a request matches, who is asking, and whether they may. */

import { evaluate } from "../../state/sessions/evaluate.ts";
import { matchingRules, type NumberedRule } from "../../state/tenants/path-rules.ts";
import { isPublic } from "../../state/tenants/paths.ts";
import type { AppContext, BodyMethod } from "../http/context.ts";
import { refuse } from "../http/refuse.ts";
import { methodsOf, targetOf } from "../http/target.ts";
import { authenticate } from "./authenticate.ts";
import { methodInBody, type RelayedBody, searchOnItsWay } from "./body-search.ts";
import { answerPreflight, isForwardedPreflight } from "./preflight.ts";
import type { Access, Principal } from "./principal.ts";
import { askToStepUp, forbid } from "./refusals.ts";

export interface Admission {
  access: Access;
  /** One that may enter. Only a private request always has one. */
  principal: Principal | null;
  /** In place of a long body that may yet get the request refused. */
  searched?: SearchedBody;
}

export interface SearchedBody extends RelayedBody {
  /** It is set before the body breaks off. */
  refusal?: Response;
}

/** A response ends the request here. */
export function admit(context: AppContext): Promise<Admission | Response> {
  return dependsOnBody(context) ? decideByBody(context) : decide(context);
}

async function decide(context: AppContext): Promise<Admission | Response> {
  const rules = rulesFor(context);
  const access = accessOf(context, rules);
  if (access === "preflight" && !isForwardedPreflight(context)) return answerPreflight(context);
  const principal = await authenticate(context, access);
  if (principal instanceof Response) return principal;
  if (!principal) return { access, principal };

  const { denial, stepUp } = evaluate(context.app, principal, { rules });
  // On a public path the origin learns who is asking only if it would on a private one.
  if (access !== "private") return { access, principal: denial || stepUp ? null : principal };
  if (denial) return forbid(context, principal, denial);
  return stepUp ? askToStepUp(context, principal, rules, stepUp.explain()) : { access, principal };
}

/** A body is searched only when a method that it named would bring in more rules. */
function dependsOnBody(context: AppContext): boolean {
  if (!context.app.rules.pathRules || context.request.method !== "POST") return false;
  return rulesIf(context, "none").length < rulesIf(context, "delete").length;
}

async function decideByBody(context: AppContext): Promise<Admission | Response> {
  const { request, app } = context;
  const named = await methodInBody(request);
  context.bodyNames = named ?? "none";
  const admission = await decide(context);
  if (named || admission instanceof Response) return admission;

  const atWorst = admission.principal && evaluate(app, admission.principal, { rules: rulesIf(context, "delete") });
  if (atWorst && !atWorst.denial && !atWorst.stepUp) {
    // A body with no length has been copied, and a copy hides from the origin that the client gave up.
    return request.headers.has("Content-Length") ? admission : { ...admission, searched: searchOnItsWay(request) };
  }
  const searched: SearchedBody = searchOnItsWay(request, async (bodyNames) => {
    const late: AppContext = { ...context, bodyNames, isBodyUnderWay: true };
    const again = await decide(late).catch((error: unknown) => refuse(late, error));
    if (again instanceof Response) searched.refusal = again;
    return !searched.refusal;
  });
  return { ...admission, searched };
}

function rulesIf(context: AppContext, bodyNames: BodyMethod): NumberedRule[] {
  return rulesFor({ ...context, bodyNames });
}

export function rulesFor(context: AppContext): NumberedRule[] {
  return context.app.rules.pathRules ? matchingRules(context.app, targetOf(context)) : [];
}

export function accessOf(context: AppContext, rules: NumberedRule[]): Access {
  const { request, headerNames, url, app } = context;
  if (rules.length === 0 && app.rules.publicPaths && isPublic(app, url.pathname)) {
    // A request for a public path can name others, as WebDAV's Destination does.
    const { paths, onWholeTree } = targetOf(context);
    if (paths.every((path) => isPublic(app, path, onWholeTree))) return "public";
  }
  const isPreflight =
    headerNames.includes("access-control-request-method") &&
    headerNames.includes("origin") &&
    request.method === "OPTIONS";
  // One that names another method might be carried out as that.
  return isPreflight && (rules.length === 0 || methodsOf(context).length === 1) ? "preflight" : "private";
}
