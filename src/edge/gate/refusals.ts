/** What someone is told when the gate knows who they are, and does not let them through. */

import type { Diagnosis } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Objection } from "../../policy/evaluate.ts";
import { matchingRules, type NumberedRule, nameOfRule } from "../../policy/path-rules.ts";
import { asksForStepUp } from "../../policy/step-up.ts";
import { accountName } from "../../state/sessions/session.ts";
import { isNavigation, mayBeRefetched, showToSiblings } from "../http/client.ts";
import type { AppContext, Principal } from "../http/context.ts";
import { refusalResponse, reportRefusal } from "../http/refuse.ts";
import { targetOf } from "../http/target.ts";
import { logoutUrl, pageOf } from "../http/urls.ts";
import { stepUpFromPage, stepUpUrl } from "../signin/step-up.ts";
import { forbidToken } from "./token.ts";

export async function forbid(context: AppContext, principal: Principal, denial: Objection): Promise<Response> {
  const { app } = context;
  const { member, subject } = principal;
  const { rule } = denial;
  const diagnosis = denial.explain();
  const matched = rule ? whyMatched(context, rule) : "";
  const isUnsearched = matched && context.bodyNames === "delete" && context.headerNames.includes("content-encoding");
  const why = matched + (isUnsearched ? " If its body names no other method, send it uncompressed." : "");
  const refusal = new Refusal(
    "forbidden",
    { ...diagnosis, problem: diagnosis.problem + why },
    { memberId: member?.memberId },
  );
  const reference = await reportRefusal({ ...context, nameId: subject }, refusal);
  const detail = rule && `The rule ${nameOfRule(rule)}, refused this request.${why}`;
  if (!member || principal.credential !== "session") return forbidToken(context, principal, reference, detail);
  const returnTo = await pageOf(context);
  const account = {
    name: accountName(member, app.idpTenant.settings),
    logoutUrl: logoutUrl(app),
    returnTo,
  };
  return refusalResponse(context, refusal, reference, { returnTo, account, detail });
}

/** For a rule that does not name the request's own method, or that guards something below its path. */
function whyMatched(context: AppContext, { index, methods }: NumberedRule): string {
  const { method } = context.request;
  if (methods && !methods.includes(method)) return ` The app could take this ${method} for one of that rule's methods.`;
  const onItsOwnPath = matchingRules(context.app, { ...targetOf(context), onWholeTree: false });
  return onItsOwnPath.some((rule) => rule.index === index) ? "" : ` This ${method} would reach that rule's paths too.`;
}

/** The new session has to meet all of the `rules`, and not only the one that this one missed. */
export async function askToStepUp(
  context: AppContext,
  { credential, member, subject }: Principal,
  rules: NumberedRule[],
  missed: Diagnosis,
): Promise<Response> {
  const asking = rules.filter(asksForStepUp);
  const isSession = credential === "session";
  if (isSession && isNavigation(context.request)) return stepUpFromPage(context, asking);

  const refusal = new Refusal("step_up_required", missed, { memberId: member?.memberId });
  const reference = await reportRefusal({ ...context, nameId: subject }, refusal);
  const retryUrl = stepUpUrl(context.app, asking, await pageOf(context));
  const detail = `${missed.problem}${isSession ? "" : " No personal or OAuth token passes it: use a browser."}`;
  const response = refusalResponse({ ...context, retryUrl }, refusal, reference, { detail });
  // A script ignores this. A browser obeys it if a service worker shows the answer as the page.
  if (isSession && mayBeRefetched(context.request)) response.headers.set("Refresh", `0; url=${retryUrl}`);
  await showToSiblings(context, response);
  return response;
}
