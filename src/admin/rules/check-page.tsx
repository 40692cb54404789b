/** Pick a person, type a URL, and see each rule pass or fail. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { refuseField, toRefusal } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { servedApps } from "../apps/apps.ts";
import { listMembers } from "../members/members.ts";
import { Control, ErrorSummary, type Form, freshForm, rejectedForm, Submit } from "../ui/forms.tsx";
import { appPage } from "../ui/layout.tsx";
import { Card, CheckRow } from "../ui/parts.tsx";
import type { ConsoleContext, OpenTenant } from "../ui/route.ts";
import { checkAccess } from "./access-check.ts";
import { type AccessAnswer, accessQuestion, type ReasonView } from "./schemas.ts";

const LABELS = { member: "Member", url: "URL", method: "Method" };
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const MAX_SUGGESTIONS = 200;
const MAX_NAME_LENGTH = 1024;

const RESULTS: Record<ReasonView["result"], [label: string, tone: string]> = {
  pass: ["Passes", "good"],
  fail: ["Refuses", "bad"],
  step_up: ["Step-up", "info"],
};

export async function checkPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const [first] = servedApps(context.config, tenant.drafted);
  const { member = "", url = first?.url ?? "", method = "GET" } = Object.fromEntries(context.url.searchParams);
  let form = freshForm({ member, url, method });
  let answers: Child[] = [];
  try {
    if (member) answers = await answersFor(context, tenant, form);
  } catch (error) {
    form = rejectedForm(form.values, error);
  }
  const { items } = await listMembers(context, tenant.idpTenant, { limit: MAX_SUGGESTIONS });
  const options = Object.fromEntries([...METHODS, method].map((name) => [name, name]));
  const hint = "Give their email, NameID, username or member ID.";
  return appPage(
    tenant,
    "Check access",
    form.status,
    <form class="card stack" action={`${tenant.here}/access-check`}>
      <ErrorSummary form={form} labels={LABELS} />
      <div class="fields">
        <Control form={form} name="member" label={LABELS.member} hint={hint} list="members" required half />
        <Control form={form} name="method" label={LABELS.method} options={options} half />
        <Control form={form} name="url" label={LABELS.url} required />
      </div>
      <datalist id="members">
        {items.map(({ id, emails, nameId, fullName }) => (
          <option value={emails[0] ?? nameId ?? id}>{fullName}</option>
        ))}
      </datalist>
      <Submit label="Check" note="It uses the groups and emails that the member has now, and changes nothing." />
    </form>,
    ...answers,
  );
}

async function answersFor(context: ConsoleContext, tenant: OpenTenant, { values }: Form): Promise<Child[]> {
  const memberId = await memberNamed(context, tenant.idpTenant, values.member?.trim() ?? "");
  const question = validate(accessQuestion, { memberId, url: values.url?.trim(), method: values.method });
  const ask = (record: TenantRecord): Promise<AccessAnswer> => checkAccess(context, tenant, record, question);
  if (!tenant.draft?.changed.length) return [<Answer heading="What is live" answer={await ask(tenant.record)} />];
  // The draft may add or remove the app, and then only one of the two has an answer.
  const both = await Promise.allSettled([ask(tenant.record), ask(tenant.drafted)]);
  if (both[0].status === "rejected" && both[1].status === "rejected") throw both[1].reason;
  return both.map((one, index) => {
    const heading = index === 0 ? "What is live" : "With your draft";
    if (one.status === "fulfilled") return <Answer heading={heading} answer={one.value} />;
    return <Card heading={heading} lead={toRefusal(one.reason).message} />;
  });
}

async function memberNamed(context: ConsoleContext, idpTenant: TenantRecord, name: string): Promise<string> {
  if (name.length > MAX_NAME_LENGTH) throw refuseField("invalid_request", "member", "Is too long.");
  for (const filter of [{ nameId: name }, { username: name }, { email: name }]) {
    const [one, another] = (await listMembers(context, idpTenant, { ...filter, limit: 2 })).items;
    if (another) throw refuseField("invalid_request", "member", "Names several members. Give the member ID.");
    if (one) return one.id;
  }
  if (/^[0-9a-f]{32}$/.test(name)) return name;
  throw refuseField("invalid_request", "member", "Names nobody who has signed in or been provisioned.");
}

function Answer({ heading, answer }: { heading: string; answer: AccessAnswer }): JSX.Element {
  const after = answer.reasons.some(({ result }) => result === "step_up") ? ", after any step-up" : "";
  return (
    <Card heading={`${heading}: ${answer.allowed ? `they get in${after}` : "they are refused"}`}>
      <ul class="lines plain">
        {answer.reasons.map(({ result, message, ...details }) => (
          <CheckRow {...details} result={RESULTS[result]} says={message} />
        ))}
      </ul>
    </Card>
  );
}
