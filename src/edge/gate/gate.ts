/** The gate: which app a request is for, which rules it matches, who is asking, and whether they may. */

import { PROBE_HEADER, probeFor } from "../../base/command.ts";
import { quote } from "../../base/diagnosis.ts";
import { isSameSecret } from "../../base/hash.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isRootApp } from "../../policy/apps.ts";
import { evaluate } from "../../policy/evaluate.ts";
import { splitPath } from "../../policy/names.ts";
import { matchingRules, type NumberedRule } from "../../policy/path-rules.ts";
import { isPublic, mayClimb, tenantsReadInto } from "../../policy/paths.ts";
import { servingApp, tenantOnBaseHost } from "../../state/tenants/find-app.ts";
import { mayBeFromSibling, senderOf } from "../http/client.ts";
import {
  type Access,
  type AppContext,
  type BodyMethod,
  hasApp,
  type Principal,
  type RequestContext,
} from "../http/context.ts";
import { resolveApp } from "../http/own-routes.ts";
import { refuse, warnOfApp } from "../http/refuse.ts";
import { destinationPath, methodsOf, targetOf } from "../http/target.ts";
import { authenticate } from "./authenticate.ts";
import { methodInBody, type RelayedBody, relayBody, searchOnItsWay } from "./body-search.ts";
import { askToStepUp, forbid } from "./refusals.ts";

export interface GateResult {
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
export function admit(context: AppContext): Promise<GateResult | Response> {
  return dependsOnBody(context) ? decideByBody(context) : decide(context);
}

async function decide(context: AppContext): Promise<GateResult | Response> {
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

async function decideByBody(context: AppContext): Promise<GateResult | Response> {
  const { request, app } = context;
  const named = await methodInBody(request);
  context.bodyNames = named ?? "none";
  const result = await decide(context);
  if (named || result instanceof Response) return result;

  const atWorst = result.principal && evaluate(app, result.principal, { rules: rulesIf(context, "delete") });
  if (atWorst && !atWorst.denial && !atWorst.stepUp) {
    // A body with no length has been copied, and a copy hides from the origin that the client gave up.
    return request.headers.has("Content-Length") ? result : { ...result, searched: relayBody(request) };
  }
  const searched: SearchedBody = searchOnItsWay(request, async (bodyNames) => {
    const late: AppContext = { ...context, bodyNames, isBodyUnderWay: true };
    const again = await decide(late).catch((error: unknown) => refuse(late, error));
    if (again instanceof Response) searched.refusal = again;
    return !searched.refusal;
  });
  return { ...result, searched };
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

/**
 * Finds the app that serves a request, and refuses a path that its origin could read as another app's.
 *
 * For a request that none of our own routes took.
 */
export async function requireApp(context: RequestContext): Promise<AppContext> {
  await resolveApp(context);
  if (!hasApp(context)) throw new Refusal("not_found");
  const { config, url } = context;
  if (context.app.onBaseHost) context.app = await servingApp(context, context.app, url.pathname);
  if (!context.app.onBaseHost && !isRootApp(config, context.app)) return context;
  for (const path of [url.pathname, destinationPath(context)]) {
    if (path !== null && (await mayLeaveApp(context, path))) throw new Refusal("bad_path");
  }
  return context;
}

/** Apps on the base host may share an origin too, which could read the path as one under another app's prefix. */
export async function mayLeaveApp(context: AppContext, path: string): Promise<boolean> {
  const { app } = context;
  if (app.onBaseHost)
    return mayClimb(path) || (path !== context.url.pathname && splitPath(path)?.key !== app.tenant.key);
  if (!isRootApp(context.config, app)) return false;
  const keys = tenantsReadInto(path);
  if (keys === null) return true;
  const tenants = await Promise.all(keys.map((key) => tenantOnBaseHost(context, key)));
  return tenants.some((tenant) => tenant?.rules.origin);
}

function isForwardedPreflight({ request, url, config, app }: AppContext): boolean {
  if (app.rules.forwardPreflights) return true;
  const probe = request.headers.get(PROBE_HEADER);
  return probe !== null && isSameSecret(probe, probeFor(url, config.adminToken));
}

/** Our cookies go with the calls of any page on the same site. Another tenant's is no reason to change a setting. */
async function mayCallWithCookies(context: AppContext): Promise<boolean> {
  if (await mayBeFromSibling(context)) return true;
  return context.request.headers.get("Sec-Fetch-Site") === "same-site" && (await senderOf(context)) === "stranger";
}

/**
 * A CORS preflight has no credentials, and many servers run a page whatever its method. So the gate answers one for a
 * private path itself. "*" lets any page go on with a token of its own, and lets none go on with a person's cookies.
 */
async function answerPreflight(context: AppContext): Promise<Response> {
  const { headers } = context.request;
  const asked = headers.get("Access-Control-Request-Headers") ?? "";
  // The browser will not say that it has blocked a call with cookies.
  if (!/authorization|x-samlgate-token/i.test(asked) && (await mayCallWithCookies(context))) {
    const message = `A page of ${quote(headers.get("Origin"))} asked to call ${context.app.url} with no token. The gateway answered its preflight, so the browser blocks the call if it has cookies. Set forwardPreflights on that app to let it answer.`;
    warnOfApp(context, "preflight_answered", message);
  }
  return new Response(null, {
    status: 204,
    headers: {
      "Access-Control-Allow-Origin": "*",
      "Access-Control-Allow-Methods": headers.get("Access-Control-Request-Method") ?? "",
      // "*" would not cover Authorization.
      "Access-Control-Allow-Headers": asked,
      "Access-Control-Max-Age": "600",
      "Cache-Control": "no-store",
      "X-Samlgate-Preflight": "Answered by the gateway. Calls with cookies need the app's setting forwardPreflights.",
    },
  });
}
