/** The gate: which rules a request matches, who is asking, and whether they may. */

import { isPublic } from "../../state/tenants/apps.ts";
import { matchingRules, type NumberedRule } from "../../state/tenants/path-rules.ts";
import type { AppContext } from "../http/context.ts";
import { methodsOf, targetOf } from "../http/target.ts";
import { authenticate } from "./authenticate.ts";
import { denialOf, stepUpsFor } from "./authorize.ts";
import type { Access, Principal } from "./principal.ts";
import { askToStepUp, forbid } from "./refusals.ts";

export interface Admission {
  access: Access;
  /** One that may enter. Only a private request always has one. */
  principal: Principal | null;
}

type Asking = Pick<AppContext, "request" | "url" | "app">;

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
  const [missed] = stepUpsFor(context.app, rules, principal);
  return missed ? askToStepUp(context, principal, rules, missed) : { access, principal };
}

export function rulesFor({ request, url, app }: Asking): NumberedRule[] {
  return app.rules.pathRules ? matchingRules(app, targetOf(request, url)) : [];
}

export function accessOf({ request, url, app }: Asking, rules: NumberedRule[]): Access {
  if (rules.length === 0 && isPublic(app, url.pathname)) return "public";
  const { method, headers } = request;
  const isPreflight = method === "OPTIONS" && headers.has("Origin") && headers.has("Access-Control-Request-Method");
  // One that names another method might be carried out as that.
  return isPreflight && (rules.length === 0 || methodsOf(request, url).length === 1) ? "preflight" : "private";
}
