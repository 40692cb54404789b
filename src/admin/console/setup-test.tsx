/** The last step: a test sign-in with the draft, its result, and going live. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { usernameOf } from "../../directory/username.ts";
import type { RequestContext } from "../../http/context.ts";
import { ProfileFacts } from "../../http/pages/profile.tsx";
import { redirect } from "../../http/responses.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Check } from "../../saml/report.ts";
import type { TestSignInResult } from "../../sessions/attempt.ts";
import { findLogin } from "../../signin/logins.ts";
import { beginTestSignIn } from "../../signin/test-sign-in.ts";
import { entityIdOf } from "../../tenants/address.ts";
import { isAllowed } from "../../tenants/allow.ts";
import { changedSettings, endsAllSessions } from "../../tenants/changes.ts";
import type { TenantRecord } from "../../tenants/record.ts";
import { expiryWarnings, settingsWarnings } from "../../tenants/warnings.ts";
import { toDocument } from "../setup.ts";
import { applySettings, type TenantDetails } from "../tenants.ts";
import { ErrorSummary, type Form, freshForm, rejectedForm } from "./forms.tsx";
import { setupPage } from "./layout.tsx";
import { Action, Card, Comparison, duration, Table, Warnings } from "./parts.tsx";

type Signed = NonNullable<TestSignInResult["signed"]>;

const MAX_VALUES_SHOWN = 50;
const RESULTS = { passed: ["good", "Passed"], failed: ["bad", "Failed"], not_checked: ["", "Not checked"] };

function tried({ record, draft }: TenantDetails): TenantRecord {
  return { ...record, ...draft };
}

export function testPage(_visit: RequestContext, tenant: TenantDetails, form: Form = freshForm()): Response {
  const { record, idpTenant, draft } = tenant;
  const here = `/${record.key}`;
  const setup = tried(tenant);
  const changes = draft ? changedSettings(record, draft) : [];
  return setupPage(
    tenant,
    "test",
    { status: form.status, leadsToIdp: true },
    <>
      <ErrorSummary form={form} />
      <Warnings warnings={[...expiryWarnings(setup, Date.now()), ...settingsWarnings(setup)]} />
      {idpTenant === record && (
        <Card
          heading="Test sign-in"
          lead="A real round trip to your identity provider with these settings. It makes no session and changes nothing."
        >
          {setup.idp ? (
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
        <EndsSessions tenant={tenant} />
        {changes.length > 0 && (
          <div class="row">
            <Action to={`${here}/live`} label={idpTenant === record ? "Go live without a test" : "Go live"} />
            <Action to={`${here}/discard`} label="Discard the draft" kind="quiet" />
          </div>
        )}
      </Card>
    </>,
  );
}

function EndsSessions({ tenant: { record, draft } }: { tenant: TenantDetails }): JSX.Element | null {
  if (!draft || !endsAllSessions(record, draft)) return null;
  return (
    <p class="notice warn">
      This is another IdP. Going live ends every session, and its people get new accounts unless they inherit the old.
    </p>
  );
}

export function startTest({ env, config }: RequestContext, tenant: TenantDetails): Promise<Response> {
  return beginTestSignIn(env, config, tried(tenant));
}

export async function goLive(context: RequestContext, tenant: TenantDetails): Promise<Response> {
  const { record, draft } = tenant;
  try {
    if (!draft) {
      throw new Refusal("conflict", {
        problem: "There is no draft. It went live, or a save through the API replaced it.",
      });
    }
    await applySettings(context, record.key, toDocument(draft));
    return redirect(`/${record.key}`);
  } catch (error) {
    return testPage(context, tenant, rejectedForm({}, error));
  }
}

export async function testResultPage(context: RequestContext, tenant: TenantDetails, id: string): Promise<Response> {
  const testSignIn = await findLogin(context.env, id)?.trial();
  if (!testSignIn?.result || testSignIn.record.instance !== tenant.record.instance) {
    throw new Refusal("not_found", {
      problem: "This test is gone. A result is kept for 15 minutes from the start of its test.",
    });
  }
  const { record, result } = testSignIn;
  const { signed } = result;
  const here = `/${record.key}`;
  const checks = [...result.checks, ...usernameCheck(signed)];
  const failed = checks.filter((check) => check.result === "failed");
  const current = changedSettings(record, tried(tenant)).length === 0;
  return setupPage(
    tenant,
    "test",
    { title: "Test result", leadsToIdp: true },
    <>
      <Card heading={<Verdict passed={failed.length === 0} />} lead="No session was made.">
        {failed.length > 0 && <Checks checks={failed} />}
        {!current && <p class="notice warn">The settings have changed since this test.</p>}
        {failed.length === 0 && current && <EndsSessions tenant={tenant} />}
        <div class="row">
          {failed.length === 0 && current && tenant.draft && (
            <Action to={`${here}/live`} label="Go live" kind="primary" />
          )}
          <Action to={`${here}/test`} label="Test again" />
        </div>
      </Card>
      {signed && <Warnings warnings={signed.warnings} />}
      {signed && <Outcome context={context} record={record} signed={signed} at={result.at} />}
      <Card heading="Rules">
        <Checks checks={checks} />
      </Card>
    </>,
  );
}

function Verdict({ passed }: { passed: boolean }): JSX.Element {
  return (
    <>
      <span class={`verdict ${passed ? "good" : "bad"}`} aria-hidden="true">
        {passed ? "✓" : "✕"}
      </span>
      {passed ? "The test sign-in worked" : "The test sign-in was refused"}
    </>
  );
}

function usernameCheck(signed: Signed | null): Check[] {
  const claim = signed?.username;
  const check = { rule: "username", title: "A valid username can be made" };
  if (!claim) return [];
  return [claim.handle === null ? { ...check, result: "failed", ...claim.invalid } : { ...check, result: "passed" }];
}

function Checks({ checks }: { checks: Check[] }): JSX.Element {
  return (
    <ul class="plain lines">
      {checks.map((check) => (
        <li class="check">
          <span class={`badge ${RESULTS[check.result][0]}`}>{RESULTS[check.result][1]}</span>
          <div class="stack tight">
            <p>{check.problem ? <strong>{check.problem}</strong> : check.title}</p>
            <Comparison {...check} />
          </div>
        </li>
      ))}
    </ul>
  );
}

function Outcome({
  context,
  record,
  signed,
  at,
}: {
  context: RequestContext;
  record: TenantRecord;
  signed: Signed;
  at: number;
}): JSX.Element {
  const { profile, attributes } = signed;
  const { settings } = record;
  const apps = [{ ...settings, url: entityIdOf(context.config, record) }, ...(settings.apps ?? [])];
  const access = apps.map(({ url, allow }) => (
    <p>
      {isAllowed(allow, profile) ? (
        <span class="badge good">Admitted</span>
      ) : (
        <span class="badge bad">Not admitted</span>
      )}{" "}
      {url}
    </p>
  ));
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
