/** The list of an app's rules for paths, the page of each, and the page that tries them. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { sha256Hex } from "../../base/hash.ts";
import { Refusal, refuseField, toRefusal } from "../../platform/refusal.ts";
import type { PathRule } from "../../policy/record.ts";
import { type App, getApp, servedApps } from "../apps/apps.ts";
import { ALLOW, describeAllow } from "../apps/fields.tsx";
import { saveDraft } from "../tenants/drafts.ts";
import { withValue } from "../ui/fields.tsx";
import { Control, ErrorSummary, type Form, freshForm, rejectedForm, Submit } from "../ui/forms.tsx";
import { appPage, tenantPage } from "../ui/layout.tsx";
import { Card, CheckRow, DangerousCard, Empty, LinkButton, Table } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { describeRequests, describeStepUp, ruleSections } from "./fields.ts";
import type { AccessAnswer, ReasonView } from "./operations.ts";

export const RULE_ROUTES: Route[] = [
  { method: "GET", path: "/access-check", scopes: ["read"], run: checkPage },
  { method: "GET", path: "/apps/:app/rules", run: rulesPage },
  ...settingsRoutes("/apps/:app/rules/:rule", {}, ruleForm),
  { method: "POST", path: "/apps/:app/rules/:rule/remove", run: act(removeRule, "/apps/:app/rules") },
];

const NEW = "new";

/** A rule is addressed by what it says, so that a form cannot land on another when the list changes under it. */
function idsOf({ rules }: App): string[] {
  return (rules.pathRules ?? []).map((rule) => sha256Hex(JSON.stringify(rule)).slice(0, 16));
}

/** The rule's path in the settings. */
function placeOf(app: App, id: string | undefined): string {
  const ids = idsOf(app);
  const index = id === NEW ? ids.length : ids.indexOf(id ?? "");
  if (index >= 0) return `${app.at && `${app.at}.`}pathRules[${index}]`;
  throw new Refusal("not_found", { problem: "This rule has been changed or removed. Open the app's rules again." });
}

async function rulesPage({ config }: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<Response> {
  const app = getApp(config, tenant.drafted, params.app);
  const [ids, list] = [idsOf(app), `${tenant.here}/apps/${app.id}/rules`];
  const rows = (app.rules.pathRules ?? []).map((rule, index): Child[] => [
    <>
      <a class="name" href={`${list}/${ids[index]}`}>
        {describeRequests(rule)}
      </a>
      <p class="small muted">pathRules[{index}]</p>
    </>,
    describeWho(rule),
    describeStepUp(rule),
  ]);
  return tenantPage(
    tenant,
    "/apps",
    { title: "Rules for paths", below: [app.url, `/apps/${app.id}`] },
    <>
      {rows.length === 0 ? (
        <Empty heading="No rules" text="Everyone whom this app admits can open all of it." />
      ) : (
        <>
          <p class="muted">A request must pass every rule that matches it, so their order does not matter.</p>
          <Table columns={["Requests", "Who passes", "Sign-in"]} rows={rows} />
        </>
      )}
      <p class="row">
        <LinkButton to={`${list}/${NEW}`} label="Add a rule" primary />
        <LinkButton to={`${tenant.here}/access-check?${new URLSearchParams({ url: app.url })}`} label="Check access" />
      </p>
    </>,
  );
}

function describeWho({ allow, serviceTokens }: PathRule): string {
  return (
    (allow ? describeAllow(allow) : "Everyone whom the app admits") + (serviceTokens ? ", and service tokens" : "")
  );
}

async function ruleForm({ config }: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<SettingsForm> {
  const app = getApp(config, tenant.drafted, params.app);
  const [at, list, isNew] = [placeOf(app, params.rule), `/apps/${app.id}/rules`, params.rule === NEW];
  const effect = "Once you go live, these paths are open to everyone whom the app and its other rules admit.";
  const removal = !isNew && (
    <DangerousCard
      to={`${tenant.here}${list}/${params.rule}/remove`}
      fields={{ seen: tenant.seen }}
      label="Remove this rule"
      effect={effect}
    />
  );
  const title = isNew ? "Add a rule" : "Change a rule";
  return {
    sections: ruleSections(ALLOW),
    at,
    initial: { paths: [] },
    button: isNew ? "Add the rule" : "Save",
    next: list,
    page: (form, status) =>
      tenantPage(tenant, "/apps", { title, status, below: [`Rules of ${app.url}`, list] }, [form, removal]),
  };
}

async function removeRule(context: ConsoleContext, tenant: OpenTenant, { params, values }: Input): Promise<void> {
  const at = placeOf(getApp(context.config, tenant.drafted, params.app), params.rule);
  await saveDraft(context, tenant, withValue(tenant.drafted.settings, at, undefined), values.seen);
}

const LABELS = { member: "Member", url: "URL", method: "Method" };
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const MAX_SUGGESTIONS = 200;
const MAX_NAME_LENGTH = 1024;

const RESULTS: Record<ReasonView["result"], [label: string, tone: string]> = {
  pass: ["Passes", "good"],
  fail: ["Refuses", "bad"],
  step_up: ["Step-up", "info"],
};

/** Pick a person, type a URL, and see each rule pass or fail. */
async function checkPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const [first] = servedApps(context.config, tenant.drafted);
  const { member = "", url = first?.url ?? "", method = "GET" } = Object.fromEntries(context.url.searchParams);
  let form = freshForm({ member, url, method });
  let answers: Child[] = [];
  try {
    if (member) answers = await answersFor(tenant, form);
  } catch (error) {
    form = rejectedForm(form.values, error);
  }
  const { items } = await tenant.perform("listMembers", { limit: MAX_SUGGESTIONS });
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

async function answersFor(tenant: OpenTenant, { values }: Form): Promise<Child[]> {
  const memberId = await memberNamed(tenant, values.member?.trim() ?? "");
  const question = { memberId, url: values.url?.trim() ?? "", method: values.method };
  const ask = (draft: boolean): Promise<AccessAnswer> => tenant.perform("checkAccess", { ...question, draft });
  if (!tenant.draft?.changed.length) return [<Answer heading="What is live" answer={await ask(false)} />];
  // The draft may add or remove the app, and then only one of the two has an answer.
  const both = await Promise.allSettled([ask(false), ask(true)]);
  if (both[0].status === "rejected" && both[1].status === "rejected") throw both[1].reason;
  return both.map((one, index) => {
    const heading = index === 0 ? "What is live" : "With your draft";
    if (one.status === "fulfilled") return <Answer heading={heading} answer={one.value} />;
    return <Card heading={heading} lead={toRefusal(one.reason).message} />;
  });
}

async function memberNamed(tenant: OpenTenant, name: string): Promise<string> {
  if (name.length > MAX_NAME_LENGTH) throw refuseField("invalid_request", "member", "Is too long.");
  for (const filter of [{ nameId: name }, { username: name }, { email: name }]) {
    const [one, another] = (await tenant.perform("listMembers", { ...filter, limit: 2 })).items;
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
