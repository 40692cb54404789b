/** Whether a member would get into a URL. Every decision here is made by the gate's own functions. */

import { type Diagnosis, quoteAll } from "../../base/diagnosis.ts";
import { type Caller, denialOf, explainRule, passes } from "../../edge/gate/authorize.ts";
import { accessOf, rulesFor } from "../../edge/gate/gate.ts";
import { mayLeaveApp } from "../../edge/gate/resolve.ts";
import { snapshotOf } from "../../edge/gate/token.ts";
import type { AppContext, RequestContext } from "../../edge/http/context.ts";
import { STEPS } from "../../edge/http/urls.ts";
import { refuseField } from "../../platform/refusal.ts";
import { shutOutUnder } from "../../state/directory/member.ts";
import { asksForStepUp, nameOfRequirement, tenantRequirements } from "../../state/sessions/step-up.ts";
import { listsOf } from "../../state/tenants/allow.ts";
import { isListedApp, type ProtectedApp, protectedAppsOf } from "../../state/tenants/apps.ts";
import { splitPath } from "../../state/tenants/names.ts";
import { type NumberedRule, nameOfRule } from "../../state/tenants/path-rules.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import type { Admin } from "../admin.ts";
import { detailsOf } from "../members/members.ts";
import type { TenantDetails } from "../tenants/tenants.ts";
import type { AccessAnswer, AccessQuestion, Reason } from "./schemas.ts";

/** `record` is the tenant's live one, or that with a draft's settings. */
export async function checkAccess(
  admin: Admin & RequestContext,
  tenant: TenantDetails,
  record: TenantRecord,
  question: AccessQuestion,
): Promise<AccessAnswer> {
  const url = new URL(question.url);
  const app = appFor(admin, record, tenant.idpTenant.key === record.key ? record : tenant.idpTenant, url);
  const { member, profile } = await detailsOf(admin, tenant.idpTenant, question.memberId);
  const context: AppContext = {
    ...admin,
    request: new Request(url, { method: question.method }),
    headerNames: [],
    url,
    app,
  };

  if (await mayLeaveApp(context, url.pathname)) {
    return answer([fail("path", { problem: "This path belongs to another tenant, or could be read as if it did." })]);
  }
  const rules = app.rules.origin ? rulesFor(context) : [];
  if (app.rules.origin && accessOf(context, rules) === "public") {
    return answer([pass("publicPaths", "This path is public, so anyone gets in without signing in.")]);
  }

  const { id: memberId, nameId, handle } = member;
  const snapshot = snapshotOf({ memberId, nameId, handle, profile, serial: 0 });
  const caller: Caller = { credential: "session", id: "", subject: nameId, member: snapshot };
  const shutOut = shutOutUnder(app.idpTenant.settings, member);
  const denial = denialOf(app, [], caller);
  const admits = listsOf(app.rules.allow) ? "The app's allow admits them." : "The app admits all who sign in.";
  return answer([
    shutOut ? fail("member", shutOut.diagnosis) : pass("member", "They can sign in."),
    denial ? fail("allow", denial.diagnosis) : pass("allow", admits),
    ...tenantRequirements(app).map((requirement): Reason => {
      const message = `The ${nameOfRequirement(requirement)} admits them once they have signed in by one of ${quoteAll(requirement.authnContext?.accept ?? [])}.`;
      return { check: "authnContext", result: "step_up", message };
    }),
    ...rules.map((rule) => judge(rule, caller)),
  ]);
}

function judge(rule: NumberedRule, caller: Caller): Reason {
  const [check, name] = [`pathRules[${rule.index}]`, `The rule ${nameOfRule(rule)},`];
  if (!passes(rule, caller)) return fail(check, explainRule(rule, caller));
  if (!asksForStepUp(rule)) return pass(check, `${name} allows them.`);
  const when = rule.signInWithinSeconds ? ` in the last ${rule.signInWithinSeconds} seconds` : "";
  const how = rule.authnContext ? ` by one of ${quoteAll(rule.authnContext.accept)}` : "";
  return { check, result: "step_up", message: `${name} allows them once they have signed in${when}${how}.` };
}

const pass = (check: string, message: string): Reason => ({ check, result: "pass", message });

function fail(check: string, { problem, ...details }: Diagnosis): Reason {
  return { check, result: "fail", message: problem, ...details };
}

function answer(reasons: Reason[]): AccessAnswer {
  return { allowed: reasons.every(({ result }) => result !== "fail"), reasons };
}

/** The gate finds an app by way of KV, which has no draft and may lag. This looks in one record. */
function appFor(context: RequestContext, record: TenantRecord, idpTenant: TenantRecord, url: URL): ProtectedApp {
  const apps = protectedAppsOf(context.config, record, idpTenant);
  const [named, here] = [splitPath(url.pathname), apps.filter(({ publicOrigin }) => publicOrigin === url.origin)];
  const own = here.find((app) => !isListedApp(app));
  const isOwnPath = named?.key === record.key;
  if (url.pathname.startsWith(STEPS) || (own && isOwnPath && context.routeAt(own, url.pathname))) {
    throw refuseField("invalid_request", "url", "Is one of samlgate's own routes, which no rule guards.");
  }
  // With no origin, all that the tenant's own app has is its profile page.
  const serves = own?.rules.origin ? isOwnPath || !own.onBaseHost : isOwnPath && named.rest.length <= 1;
  const app = serves ? own : here.find(isListedApp);
  if (app) return app;
  const urls = quoteAll(apps.map((one) => one.url));
  throw refuseField("invalid_request", "url", `Is in none of this tenant's apps, which are at ${urls}.`);
}
