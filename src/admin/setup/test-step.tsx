/** The last step: a test sign-in with the draft, its result, and going live. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { redirect } from "../../edge/http/responses.ts";
import { beginTestSignIn } from "../../edge/signin/test-sign-in.ts";
import { changedSettings, digestOf } from "../../state/tenants/changes.ts";
import { ownerOf } from "../../state/tenants/drafts.ts";
import { expiryWarnings } from "../../state/tenants/warnings.ts";
import { isSetupLink } from "../access.ts";
import { changesIn } from "../settings/changes.ts";
import { discardDraft, publishDraft } from "../tenants/drafts.ts";
import { lint } from "../tenants/lint.ts";
import { noticesOf } from "../tenants/notices.ts";
import { ErrorSummary, type Form, freshForm, rejectedForm } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Table, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { consoleOrigin } from "../ui/session.ts";
import { Unrecognized } from "./attributes-step.tsx";
import { CONNECTING, setupPage } from "./steps.tsx";
import { Checks, Outcome, Verdict } from "./test-result.tsx";
import { getTest } from "./test-sign-ins.ts";
import { SUGGESTION_ROUTES, Suggestions } from "./test-suggestions.tsx";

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
      {draft && <Warnings warnings={await noticesOf(context, tenant, draft.setup)} />}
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
        {draft && since.length === 0 && <Warnings warnings={await noticesOf(context, tenant, draft.setup)} />}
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
