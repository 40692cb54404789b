/** The last step: a test sign-in with the draft, its result, and going live. */

import { redirect } from "../../edge/http/responses.ts";
import { beginTestSignIn } from "../../edge/signin/test-sign-in.ts";
import { changedSettings, digestOf } from "../../state/tenants/changes.ts";
import { expiryWarnings, settingsWarnings } from "../../state/tenants/warnings.ts";
import { isSetupLink, ownerOf } from "../access.ts";
import { consoleOrigin } from "../console/session.ts";
import { discardDraft, publishDraft } from "../tenants/drafts.ts";
import { noticesOf } from "../tenants/notices.ts";
import { ErrorSummary, type Form, freshForm, rejectedForm } from "../ui/forms.tsx";
import { setupPage } from "../ui/layout.tsx";
import { Action, Card, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { Unrecognized } from "./attributes-step.tsx";
import { Checks, Outcome, Verdict } from "./test-result.tsx";
import { getTest } from "./test-sign-ins.ts";
import { SUGGESTION_ROUTES, Suggestions } from "./test-suggestions.tsx";

const scopes = ["idp", "setup"] as const;

export const TEST_ROUTES: Route[] = [
  { method: "GET", path: "/setup/test", scopes, run: (context, tenant) => testPage(context, tenant) },
  {
    method: "POST",
    path: "/test",
    scopes,
    run: beginTest,
  },
  { method: "GET", path: "/test/:id", scopes, run: testResultPage },
  ...SUGGESTION_ROUTES,
  { method: "POST", path: "/live", scopes, run: endDraft(publishDraft) },
  { method: "POST", path: "/discard", scopes, run: endDraft(discardDraft) },
];

function beginTest(context: ConsoleContext, { drafted, here }: OpenTenant): Promise<Response> {
  const pagesUrl = (context.loopback ?? consoleOrigin(context)) + here;
  return beginTestSignIn(context.env, context.config, drafted, ownerOf(context), pagesUrl);
}

function endDraft(end: typeof publishDraft): Route["run"] {
  return async (context, tenant, { values }) => {
    try {
      await end(context, tenant, values.seen, values.test);
      return redirect(tenant.here);
    } catch (error) {
      return testPage(context, tenant, rejectedForm({}, error));
    }
  };
}

async function testPage(context: ConsoleContext, tenant: OpenTenant, form: Form = freshForm()): Promise<Response> {
  const { record, idpTenant, draft, drafted, here } = tenant;
  const changes = draft?.changed ?? [];
  const inPortal = isSetupLink(context);
  const fields = { seen: await digestOf(drafted) };
  return setupPage(
    tenant,
    "test",
    { status: form.status, leadsToIdp: true },
    <>
      <ErrorSummary form={form} />
      <Warnings warnings={[...expiryWarnings(drafted, Date.now()), ...(inPortal ? [] : settingsWarnings(drafted))]} />
      {idpTenant === record && (
        <Card
          heading="Test sign-in"
          lead="A real round trip to your identity provider with these settings. It makes no session and changes nothing."
        >
          {drafted.idp ? (
            <Action to={`${here}/test`} label="Test sign-in" kind="primary" />
          ) : (
            <a href={`${here}/setup/idp`}>Connect the IdP first</a>
          )}
        </Card>
      )}
      <Card
        heading="Go live"
        lead={changes.length > 0 ? `Not live yet: ${changes.join(", ")}.` : "What you see is what is live."}
      >
        {changes.length > 0 && inPortal && (
          <p>Run the test sign-in above. Once it passes, its result has the button to go live.</p>
        )}
        {draft && <Warnings warnings={await noticesOf(context, tenant, draft.setup)} />}
        {draft && (
          <div class="row">
            {changes.length > 0 && !inPortal && (
              <Action
                to={`${here}/live`}
                fields={fields}
                label={idpTenant === record ? "Go live without a test" : "Go live"}
              />
            )}
            <Action to={`${here}/discard`} fields={fields} label="Discard the draft" kind="quiet" />
          </div>
        )}
      </Card>
    </>,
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
    "test",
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
            <Action
              to={`${here}/live`}
              fields={{ seen: await digestOf(record), test: id }}
              label="Go live"
              kind="primary"
            />
          )}
          <Action to={`${here}/test`} label="Test again" />
        </div>
      </Card>
      {signed && <Warnings warnings={signed.warnings} />}
      <Suggestions tenant={tenant} test={test} />
      {signed && <Outcome context={context} record={record} signed={signed} at={at} />}
      <Card heading="Rules">
        <Checks checks={checks} />
      </Card>
    </>,
  );
}
