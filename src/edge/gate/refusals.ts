/** What someone is told when the gate knows who they are, and does not let them through. */

import { Refusal } from "../../platform/refusal.ts";
import { asksForStepUp } from "../../state/sessions/step-up.ts";
import { accountName } from "../../state/sessions/views.ts";
import { type NumberedRule, nameOfRule } from "../../state/tenants/path-rules.ts";
import type { AppContext } from "../http/context.ts";
import { isNavigation, mayBeRefetched } from "../http/fetch-metadata.ts";
import { pageOf } from "../http/referrer.ts";
import { refusalResponse, reportRefusal } from "../http/refuse.ts";
import { showToSiblings } from "../http/sender.ts";
import { logoutUrl } from "../http/urls.ts";
import { stepUpFromPage, stepUpUrl } from "../signin/step-up.ts";
import type { Denial } from "./authorize.ts";
import type { Principal } from "./principal.ts";
import { forbidToken } from "./token-refusals.ts";

export async function forbid(context: AppContext, principal: Principal, denial: Denial): Promise<Response> {
  const { app } = context;
  const { member, subject } = principal;
  const refusal = new Refusal("forbidden", denial.diagnosis, { memberId: member?.memberId });
  const reference = await reportRefusal({ ...context, nameId: subject }, refusal);
  const detail = denial.rule && `The rule ${nameOfRule(denial.rule)}, refused this request.`;
  if (!member || principal.credential !== "session") return forbidToken(context, principal, reference, detail);
  const returnTo = await pageOf(context);
  const account = {
    name: accountName(member, app.idpTenant.settings),
    logoutUrl: logoutUrl(app),
    returnTo,
  };
  return refusalResponse(context, refusal, reference, { returnTo, account, detail });
}

/** The new session has to meet all of the `rules`, and not only the one that this one missed. */
export async function askToStepUp(
  context: AppContext,
  { credential, member, subject }: Principal,
  rules: NumberedRule[],
  missed: Required<Denial>,
): Promise<Response> {
  const asking = rules.filter(asksForStepUp);
  const isSession = credential === "session";
  if (isSession && isNavigation(context.request)) return stepUpFromPage(context, asking);

  const refusal = new Refusal("step_up_required", missed.diagnosis, { memberId: member?.memberId });
  const reference = await reportRefusal({ ...context, nameId: subject }, refusal);
  const retryUrl = stepUpUrl(context.app, asking, await pageOf(context));
  const detail = `${missed.diagnosis.problem}${isSession ? "" : " No personal or OAuth token passes it: use a browser."}`;
  const response = refusalResponse({ ...context, retryUrl }, refusal, reference, { detail });
  // A script ignores this. A browser obeys it if a service worker shows the answer as the page.
  if (isSession && mayBeRefetched(context.request)) response.headers.set("Refresh", `0; url=${retryUrl}`);
  await showToSiblings(context, response);
  return response;
}
