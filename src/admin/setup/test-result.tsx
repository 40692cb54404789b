/** What a test sign-in found, rule by rule. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { ProfileFacts } from "../../edge/account/profile-page.tsx";
import { Unbroken } from "../../edge/http/pages/page.tsx";
import type { Check } from "../../protocol/saml/report.ts";
import { usernameOf } from "../../state/directory/profile.ts";
import type { TestSignInResult } from "../../state/sessions/attempt.ts";
import { callerOf, evaluate } from "../../state/sessions/evaluate.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { may } from "../access.ts";
import { type App, servedApps } from "../apps/apps.ts";
import { Card, CheckRow, duration, Table } from "../ui/parts.tsx";
import type { ConsoleContext } from "../ui/route.ts";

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
