/** Whether a member would get into a URL. Every decision here is made by the gate's own functions. */
import * as z from "zod";
import { type Diagnosis, quoteAll } from "../../base/diagnosis.ts";
import { accessOf, mayLeaveApp, rulesFor } from "../../edge/gate/gate.ts";
import type { AppContext, RequestContext } from "../../edge/http/context.ts";
import { refuseField } from "../../platform/refusal.ts";
import { listsOf } from "../../policy/allow.ts";
import { isListedApp, type ProtectedApp, protectedAppsOf } from "../../policy/apps.ts";
import { callerOf, evaluate, type Reason } from "../../policy/evaluate.ts";
import { STEPS, splitPath } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { httpMethod } from "../../policy/schema.ts";
import { nameOfRequirement } from "../../policy/step-up.ts";
import { shutOutUnder } from "../../state/directory/member.ts";
import { type Call, operation, TENANT } from "../api/operation.ts";
import { detailsOf } from "../members/operations.ts";
import { withDraft } from "../tenants/drafts.ts";

const accessQuestion = z.strictObject({
  memberId: z.string().max(100),
  url: z
    .string()
    .max(16_000)
    .refine(
      (text) => /^https?:$/.test(URL.parse(text)?.protocol ?? ""),
      "Must be a whole URL, such as https://wiki.example.com/admin.",
    ),
  method: httpMethod.default("GET"),
  draft: z.boolean().optional().describe("Checks your draft from the console, if you have one, and not what is live."),
});
type AccessQuestion = z.output<typeof accessQuestion>;

const reason = z.object({
  check: z
    .string()
    .describe('"path", "publicPaths", "member", "allow", "authnContext", or a rule that matches, as "pathRules[0]".'),
  result: z.enum(["pass", "fail", "step_up"]).describe("step_up passes once their session meets the rule."),
  message: z.string(),
  expected: z.string().optional(),
  received: z.string().optional(),
  fix: z.string().optional(),
});
export type ReasonView = z.output<typeof reason>;

const accessAnswer = z.object({
  allowed: z.boolean().describe("Whether the member gets through in a browser, after any step-up."),
  reasons: z.array(reason),
});
export type AccessAnswer = z.output<typeof accessAnswer>;

export const RULE_OPERATIONS = {
  checkAccess: operation({
    method: "POST",
    path: `${TENANT}/access-checks`,
    summary: "Say whether a member gets into a URL, and which rules decide it",
    scopes: ["read"],
    input: accessQuestion,
    output: accessAnswer,
    run: checkAccess,
  }),
};

async function checkAccess(call: Call, question: AccessQuestion): Promise<AccessAnswer> {
  const tenant = await call.tenant();
  const record = question.draft ? (await withDraft(call, tenant)).drafted : tenant.record;
  const url = new URL(question.url);
  const app = appFor(call, record, tenant.idpTenant.key === record.key ? record : tenant.idpTenant, url);
  const { member, profile } = await detailsOf(call, question.memberId);
  const context: AppContext = {
    ...call,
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

  const shutOut = shutOutUnder(app.idpTenant.settings, member);
  const caller = callerOf({ member: { nameId: { value: member.nameId }, profile } });
  return answer([
    shutOut ? fail("member", shutOut.diagnosis) : pass("member", "They can sign in."),
    ...evaluate(app, caller, { rules }).reasons.map((reason) => viewReason(app, reason)),
  ]);
}

/** The question names no session, so a step-up says what a sign-in would need, and not what one lacks. */
function viewReason(app: ProtectedApp, reason: Reason): ReasonView {
  const { requirement, rule } = reason;
  const check = rule ? `pathRules[${rule.index}]` : requirement ? "authnContext" : "allow";
  if (reason.result === "fail") return fail(check, reason.explain());
  if (!requirement) {
    return pass(check, listsOf(app.rules.allow) ? "The app's allow admits them." : "The app admits all who sign in.");
  }
  const verdict = `The ${nameOfRequirement(requirement)} ${rule ? "allows" : "admits"} them`;
  if (reason.result === "pass") return pass(check, `${verdict}.`);
  const when = requirement.signInWithinSeconds ? ` in the last ${requirement.signInWithinSeconds} seconds` : "";
  const how = requirement.authnContext ? ` by one of ${quoteAll(requirement.authnContext.accept)}` : "";
  return { check, result: "step_up", message: `${verdict} once they have signed in${when}${how}.` };
}

const pass = (check: string, message: string): ReasonView => ({ check, result: "pass", message });

function fail(check: string, { problem, ...details }: Diagnosis): ReasonView {
  return { check, result: "fail", message: problem, ...details };
}

function answer(reasons: ReasonView[]): AccessAnswer {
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
