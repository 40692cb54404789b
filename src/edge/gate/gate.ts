/** The gate: which rules a request matches, who is asking, and whether they may. */

import { isPublic } from "../../state/tenants/apps.ts";
import { matchingRules, type NumberedRule } from "../../state/tenants/path-rules.ts";
import type { AppContext } from "../http/context.ts";
import { methodsOf, targetOf } from "../http/target.ts";
import { authenticate } from "./authenticate.ts";
import { denialOf, missedRule } from "./authorize.ts";
import type { Access, Principal } from "./principal.ts";
import { askToStepUp, forbid } from "./refusals.ts";

export interface Admission {
  access: Access;
  /** One that may enter. Only a private request always has one. */
  principal: Principal | null;
}

/** A response ends the request here. */
export async function admit(context: AppContext): Promise<Admission | Response> {
  const rules = rulesFor(context);
  const access = accessOf(context, rules);
  const principal = await authenticate(context, access);
  if (principal instanceof Response) return principal;
  if (!principal) return { access, principal };

  const denial = denialOf(context.app, rules, principal);
  // On a public path the origin learns who is asking only if it would on a private one.
  if (denial) return access === "private" ? forbid(context, principal, denial) : { access, principal: null };
  const missed = missedRule(context.app, rules, principal);
  return missed ? askToStepUp(context, principal, rules, missed) : { access, principal };
}

export function rulesFor(context: AppContext): NumberedRule[] {
  return context.app.rules.pathRules ? matchingRules(context.app, targetOf(context)) : [];
}

export function accessOf(context: AppContext, rules: NumberedRule[]): Access {
  const { request, headerNames, url, app } = context;
  if (rules.length === 0 && app.rules.publicPaths && isPublic(app, url.pathname)) return "public";
  const isPreflight =
    headerNames.includes("access-control-request-method") &&
    headerNames.includes("origin") &&
    request.method === "OPTIONS";
  // One that names another method might be carried out as that.
  return isPreflight && (rules.length === 0 || methodsOf(context).length === 1) ? "preflight" : "private";
}
