/**
 * Getting a session that meets the tenant's `authnContext`, and a rule's `signInWithinSeconds` or `authnContext`. The
 * tenant's own host asks the IdP, with ForceAuthn. Any other host gets the result by a hand-off, which replaces its cookie.
 */

import { sha256Hex } from "../../base/hash.ts";
import { Refusal } from "../../platform/refusal.ts";
import { cookieOwner, isHome, type ProtectedApp } from "../../policy/apps.ts";
import type { NumberedRule } from "../../policy/path-rules.ts";
import {
  asksForStepUp,
  missedStepUp,
  nameOfRequirement,
  type Requirement,
  tenantRequirements,
} from "../../policy/step-up.ts";
import { ATTEMPT_LIFETIME } from "../../state/objects/login.ts";
import type { LiveSession } from "../../state/sessions/session.ts";
import type { AppContext } from "../http/context.ts";
import { currentSession, jarOf } from "../http/cookies.ts";
import { refusalResponse, reportRefusal } from "../http/refuse.ts";
import { withCookies } from "../http/responses.ts";
import { publicUrl, type Query, returnUrl, stepUrl, stepUrlReturningTo } from "../http/urls.ts";
import { forgetStepUps, STEP_UP_MARKER } from "./attempt.ts";
import { carryFragment, onward, startSignIn } from "./start.ts";

/** The step's URL names the rules, since the page to return to need not be the one that they guard. */
function queryFor(rules: NumberedRule[]): Query {
  return { rules: rules.map(({ index }) => index).join("-") };
}

export function stepUpUrl(app: ProtectedApp, rules: NumberedRule[], returnTo: string): string {
  return stepUrlReturningTo(app, "step-up", queryFor(rules), returnTo) ?? stepUrl(app, "step-up", queryFor(rules));
}

/** For a page load whose session misses one of the `rules`, or the tenant's `authnContext`. */
export async function stepUpFromPage(context: AppContext, rules: NumberedRule[]): Promise<Response> {
  const here = publicUrl(context);
  const page = carryFragment(context, "step-up", queryFor(rules), here);
  return page ?? stepUp(context, requirementsOf(context.app, rules), await currentSession(context), here, here);
}

/** An attempt stores these, and has no use for a rule's allow lists. */
function requirementsOf(app: ProtectedApp, rules: NumberedRule[]): Requirement[] {
  return [...tenantRequirements(app), ...rules.map(({ allow: _, ...rule }) => rule)];
}

/** The step that `stepUpUrl` names. A sign-in comes back through it, so that an IdP that did not comply is noticed. */
export async function stepUpStep(context: AppContext): Promise<Response> {
  const { app, url } = context;
  const named = url.searchParams.get("rules")?.split("-", 100) ?? [];
  const rules = (app.rules.pathRules ?? [])
    .map((rule, index) => ({ ...rule, index }))
    .filter((rule) => named.includes(String(rule.index)) && asksForStepUp(rule));
  const page = await returnUrl(context, url.searchParams.get("return_to"));
  const live = await currentSession(context);
  const requirements = requirementsOf(app, rules);
  if (meetsAll(context, requirements, live)) return onward(context, page);
  return stepUp(context, requirements, live, publicUrl(context), page);
}

export function meetsAll({ app }: AppContext, rules: Requirement[], live: LiveSession | null): boolean {
  return rules.every((rule) => live && !missedStepUp(rule, live.session, app.idpTenant.settings, Date.now()));
}

/**
 * `live` is this host's session, which misses a rule. A marker remembers which session we last sent to the IdP for
 * these rules. If the browser is back with another that never met them, asking again could only loop. It is a cookie,
 * as an IdP may return neither our request's ID nor its RelayState.
 */
export async function stepUp(
  context: AppContext,
  rules: Requirement[],
  live: LiveSession | null,
  returnTo: string,
  destination: string,
): Promise<Response> {
  const { config, app } = context;
  if (!isHome(cookieOwner(config, app))) return startSignIn(context, returnTo, { stepUp: rules }, destination);

  const jar = jarOf(context);
  const marker = STEP_UP_MARKER + sha256Hex(JSON.stringify([app.idpTenant.key, rules])).slice(0, 12);
  const [sent, current] = [jar.get(marker), `v1.${live?.session.createdAt ?? 0}`];
  const ignored = live && sent && sent !== current ? await refuseIfNeverMet(context, rules, live, destination) : null;
  if (ignored) return withCookies(ignored, [jar.clear(marker)]);
  const request = { force: true, contexts: contextsFor(rules), stepUp: rules };
  const response = await startSignIn(context, returnTo, request, destination);
  return withCookies(response, [...forgetStepUps(context, current), jar.set(marker, current, ATTEMPT_LIFETIME)]);
}

/** Of the ways that the rules ask the IdP for, those that every rule accepts, if there are such. */
function contextsFor(rules: Requirement[]): string[] | undefined {
  const requested = new Set(rules.flatMap(({ authnContext }) => (authnContext?.request ? authnContext.accept : [])));
  if (requested.size === 0) return undefined;
  const common = [...requested].filter((one) => rules.every((rule) => rule.authnContext?.accept.includes(one) ?? true));
  return common.length > 0 ? common : [...requested];
}

async function refuseIfNeverMet(
  context: AppContext,
  rules: Requirement[],
  { session, member }: LiveSession,
  retryUrl: string,
): Promise<Response | null> {
  for (const rule of rules) {
    const missed = missedStepUp(rule, session, context.app.idpTenant.settings, session.createdAt);
    if (!missed) continue;
    const problem = `The identity provider was asked for a new sign-in, and its answer does not meet the ${nameOfRequirement(rule).replace(/,$/, "")}.`;
    const refusal = new Refusal("step_up_required", { ...missed, problem }, { memberId: member.memberId });
    const reference = await reportRefusal({ ...context, nameId: member.nameId.value }, refusal);
    const detail = `${problem} Signing out at your identity provider first may help.`;
    return refusalResponse({ ...context, retryUrl }, refusal, reference, { detail });
  }
  return null;
}
