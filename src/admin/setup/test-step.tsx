/** The last step: a test sign-in with the draft, its result, and going live. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { ProfileFacts } from "../../edge/account/profile.tsx";
import { Unbroken } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { beginTestSignIn } from "../../edge/signin/test-sign-in.ts";
import { changedSettings, digestOf } from "../../policy/diff.ts";
import { callerOf, evaluate } from "../../policy/evaluate.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import { lint } from "../../policy/lint.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { Check } from "../../protocol/saml/report.ts";
import { usernameOf } from "../../state/directory/profile.ts";
import type { TestSignInResult } from "../../state/objects/login.ts";
import { ownerOf } from "../../state/tenants/write.ts";
import { isSetupLink, may } from "../access.ts";
import { type App, servedApps } from "../apps/apps.ts";
import { consoleOrigin } from "../credentials.ts";
import { changesIn } from "../settings/changes.ts";
import { discardDraft, getTest, publishDraft } from "../tenants/drafts.ts";
import { noticesOf } from "../tenants/notices.ts";
import { ErrorSummary, type Form, freshForm, rejectedForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, CheckRow, duration, Table, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { Unrecognized } from "./idp-step.tsx";
import { CONNECTING, setupPage } from "./steps.tsx";
import { SUGGESTION_ROUTES, Suggestions } from "./suggestions.tsx";

export const TEST_ROUTES: Route[] = [
  { method: "GET", path: "/setup/test", ...CONNECTING, run: (context, tenant) => testPage(context, tenant) },
  { method: "GET", path: "/draft", scopes: ["idp"], run: (context, tenant) => draftPage(context, tenant) },
  { method: "POST", path: "/test", ...CONNECTING, run: beginTest },
  { method: "GET", path: "/test/:id", ...CONNECTING, run: testResultPage },
  ...SUGGESTION_ROUTES,
  { method: "POST", path: "/live", ...CONNECTING, run: endDraft(publishDraft) },
  { method: "POST", path: "/discard", ...CONNECTING, run: endDraft(discardDraft) },
];

function beginTest(context: ConsoleContext, { drafted, here }: OpenTenant): Promise<Response> {
  const pages = { origin: context.loopback ?? consoleOrigin(context), path: here, isSecret: Boolean(context.loopback) };
  return beginTestSignIn(context.env, context.config, drafted, ownerOf(context), pages);
}

function endDraft(end: typeof publishDraft): Route["run"] {
  return async (context, tenant, { values }) => {
    try {
      await end(context, tenant, values.seen, values.test);
      return redirect(tenant.here);
    } catch (error) {
      return (isSetupLink(context) ? testPage : draftPage)(context, tenant, rejectedForm({}, error));
    }
  };
}

async function testPage(context: ConsoleContext, tenant: OpenTenant, form: Form = freshForm()): Promise<Response> {
  const { record, idpTenant, drafted, here } = tenant;
  const lead =
    "It is a real round trip to your identity provider with these settings. It makes no session and changes nothing.";
  return setupPage(
    tenant,
    "/setup/test",
    { status: form.status, leadsToIdp: true, showsDraft: true },
    <>
      <ErrorSummary form={form} />
      {idpTenant === record && (
        <Card heading="Test sign-in" lead={lead}>
          {drafted.idp ? (
            <Action to={`${here}/test`} label="Test sign-in" kind="primary" />
          ) : (
            <a href={`${here}/setup/idp`}>Connect the IdP first</a>
          )}
        </Card>
      )}
      {await goLive(context, tenant)}
    </>,
  );
}

async function draftPage(context: ConsoleContext, tenant: OpenTenant, form: Form = freshForm()): Promise<Response> {
  const options = { title: "Go live", status: form.status, leadsToIdp: true, showsDraft: true };
  const testable = tenant.idpTenant === tenant.record && tenant.drafted.idp;
  const test = testable && <Action to={`${tenant.here}/test`} label="Test a sign-in first" />;
  return tenantPage(tenant, "", options, [<ErrorSummary form={form} />, await goLive(context, tenant, test)]);
}

/** What the draft changes, what that would do to people, and the buttons that end it. */
async function goLive(context: ConsoleContext, tenant: OpenTenant, test?: Child): Promise<JSX.Element> {
  const { draft, drafted, here, seen } = tenant;
  const [changes, inPortal] = [changesIn(context.config, tenant), isSetupLink(context)];
  const idpTenant = tenant.idpTenant.key === drafted.key ? drafted : tenant.idpTenant;
  const warnings = inPortal ? [] : lint(context, drafted, { idpTenant }).warnings;
  const live = draft?.changed.includes("idp")
    ? { label: "Go live without a test" }
    : { label: "Go live", kind: "primary" };
  return (
    <Card
      heading="Go live"
      lead={changes.length > 0 ? "These changes are not live yet." : "What you see is what is live."}
    >
      {changes.length > 0 && <Table columns={["Setting", "Live now", "In the draft"]} rows={changes} />}
      <Warnings warnings={[...expiryWarnings(drafted, Date.now()), ...warnings]} />
      {draft && <Warnings warnings={await noticesOf(context, tenant, draft.resolved)} />}
      {changes.length > 0 && inPortal && (
        <p>Run the test sign-in above. Once it passes, its result has the button to go live.</p>
      )}
      {draft && (
        <div class="row">
          {changes.length > 0 && !inPortal && <Action to={`${here}/live`} fields={{ seen }} {...live} />}
          {test}
          <Action to={`${here}/discard`} fields={{ seen }} label="Discard the draft" kind="quiet" />
        </div>
      )}
    </Card>
  );
}

async function testResultPage(context: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<Response> {
  const test = await getTest(context, tenant.record, params.id);
  const { id, record, signed, checks, failed, at } = test;
  const { here, draft, drafted } = tenant;
  const since = changedSettings(record, drafted);
  const ready = failed.length === 0 && since.length === 0 && Boolean(draft?.changed.length);
  return setupPage(
    tenant,
    "/setup/test",
    { title: "Test result", leadsToIdp: true },
    <>
      <Card heading={<Verdict passed={failed.length === 0} />} lead="No session was made.">
        {failed.length > 0 && <Checks checks={failed} />}
        {since.length > 0 && (
          <p class="notice warn">
            The settings have changed since this test{isSetupLink(context) ? "" : `: ${since.join(", ")}`}.
          </p>
        )}
        {isSetupLink(context) && <Unrecognized here={here} test={test} />}
        {draft && since.length === 0 && <Warnings warnings={await noticesOf(context, tenant, draft.resolved)} />}
        <div class="row">
          {ready && (
            <Action to={`${here}/live`} fields={{ seen: digestOf(record), test: id }} label="Go live" kind="primary" />
          )}
          <Action to={`${here}/test`} label="Test again" />
        </div>
      </Card>
      {signed && <Warnings warnings={signed.warnings} />}
      <Suggestions tenant={tenant} test={test} />
      {signed && <Outcome context={context} record={record} signed={signed} at={at} />}
      <details class="card">
        <summary>
          {checks.filter(({ result }) => result === "passed").length} of {checks.length} rules passed
        </summary>
        <Checks checks={checks} />
      </details>
    </>,
  );
}

// What a test sign-in found, rule by rule.

type Signed = NonNullable<TestSignInResult["signed"]>;

const MAX_VALUES_SHOWN = 50;
const RESULTS: Record<Check["result"], [label: string, tone: string]> = {
  passed: ["Passed", "good"],
  failed: ["Failed", "bad"],
  not_checked: ["Not checked", ""],
};

export function Verdict({ passed }: { passed: boolean }): JSX.Element {
  return (
    <>
      <span class={`verdict ${passed ? "good" : "bad"}`} aria-hidden="true">
        {passed ? "✓" : "✕"}
      </span>
      {passed ? "The test sign-in worked" : "The test sign-in was refused"}
    </>
  );
}

export function Checks({ checks }: { checks: Check[] }): JSX.Element {
  return (
    <ul class="plain lines">
      {checks.map((check) => (
        <CheckRow
          {...check}
          result={RESULTS[check.result]}
          says={check.problem ? <strong>{check.problem}</strong> : check.title}
        />
      ))}
    </ul>
  );
}

function AccessBadge({ admitted, note }: { admitted: boolean; note: string }): JSX.Element {
  return (
    <p>
      <span class={`badge ${admitted ? "good" : "bad"}`}>{admitted ? "Admitted" : "Not admitted"}</span>{" "}
      <Unbroken text={note} />
    </p>
  );
}

export function Outcome({
  context,
  record,
  signed,
  at,
}: {
  context: ConsoleContext;
  record: TenantRecord;
  signed: Signed;
  at: number;
}): JSX.Element {
  const { profile, attributes } = signed;
  const { settings } = record;
  const served = servedApps(context.config, record);
  const caller = callerOf({ member: { nameId: { value: signed.nameId?.value ?? "" }, profile } });
  const admits = (app: App): boolean => !evaluate({ ...app, tenant: record, idpTenant: record }, caller).denial;
  const access = may(context, { scopes: ["read"] }) ? (
    served.map((app) => <AccessBadge admitted={admits(app)} note={app.url} />)
  ) : (
    <AccessBadge
      admitted={served.some(admits)}
      note={served.some(admits) ? "" : "Ask the person who sent you the link."}
    />
  );
  const length = `${duration(Math.max(0, signed.sessionEnd - at))}, ${signed.sessionEndAsserted ? "as the IdP asserts" : "the default"}`;
  const rows = attributes.map(({ name, friendlyName, values }) => [
    <code>{friendlyName ? `${name} (${friendlyName})` : name}</code>,
    <>
      {values.slice(0, MAX_VALUES_SHOWN).map((value) => (
        <p>{value}</p>
      ))}
      {values.length > MAX_VALUES_SHOWN && <p class="muted">and {values.length - MAX_VALUES_SHOWN} more</p>}
    </>,
  ]);
  return (
    <>
      <Card heading="What the identity provider signed">
        <ProfileFacts
          profile={{
            ...profile,
            nameId: signed.nameId?.value ?? "",
            username: usernameOf(signed.username?.handle ?? null, settings),
          }}
          more={[
            ["Session length", length],
            ["Under the allow rules", <div class="stack tight">{access}</div>],
          ]}
        />
      </Card>
      {rows.length > 0 ? (
        <Table columns={["Attribute", "Values"]} rows={rows} />
      ) : (
        <p class="notice info">The IdP sent no attributes.</p>
      )}
    </>
  );
}
