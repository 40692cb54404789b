import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { DAY, iso } from "../../base/time.ts";
import { Facts, Time } from "../../edge/http/pages/page.tsx";
import type { Idp } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { refusalLog } from "../../state/objects/env.ts";
import { type Admin, isOperator, may } from "../access.ts";
import { OPERATIONS } from "../api/operations.ts";
import { listEvents } from "../audit/operations.ts";
import { activityCard } from "../audit/pages.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Code, Empty, LinkButton, Relative, Tiles, Warnings } from "../ui/parts.tsx";
import { action, type ConsoleContext, type OpenTenant, type Route } from "../ui/route.ts";
import { warningsOf } from "./tenant-view.ts";
import type { TenantDetails } from "./tenants.ts";

export const OVERVIEW_ROUTES: Route[] = [
  { method: "GET", path: "", scopes: ["read"], run: overviewPage },
  action("/refresh", "refreshMetadata", ""),
];

async function overviewPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { record, idpTenant, drafted, here } = tenant;
  const [health, activity] = await Promise.all([
    healthOf(context, tenant),
    record.idp && idpTenant === record && activityCard(context, tenant),
  ]);
  return tenantPage(
    tenant,
    "",
    { title: "Overview" },
    <>
      <Warnings warnings={health.warnings.filter(({ code }) => code !== "no_idp")} />
      <Tiles tiles={healthValues(tenant, health).map((value, index) => [HEALTH_LABELS[index] ?? "", value])} />
      {isOperator(context) && !drafted.settings.origin && !drafted.settings.apps?.length && (
        <p class="notice info">
          This tenant protects no app yet. <a href={`${here}/new-app`}>Add an app</a>.
        </p>
      )}
      {activity}
      {idpTenant.idp ? (
        <Card heading="Identity provider">
          <IdpFacts idp={idpTenant.idp} />
          {idpTenant === record && record.idp?.metadataUrl && may(context, OPERATIONS.refreshMetadata) && (
            <Action to={`${here}/refresh`} label="Refresh the metadata now" />
          )}
        </Card>
      ) : (
        <Empty heading="Connect an identity provider" text="Nobody can sign in here until there is one.">
          <LinkButton to={`${here}/setup/${drafted.idp ? "test" : "values"}`} label="Continue the set-up" primary />
        </Empty>
      )}
    </>,
  );
}

export function IdpFacts({ idp }: { idp: Idp }): JSX.Element {
  const certificates = (
    <ul class="plain stack">
      {idp.certificates.map(({ subject, notAfter, fingerprint }) => (
        <li>
          {subject}, until <Time at={notAfter} />
          <p class="muted">
            <code>SHA-256 {fingerprint}</code>
          </p>
        </li>
      ))}
    </ul>
  );
  const rows = {
    "Entity ID": idp.entityId,
    "Sign-in URL": idp.sso.redirect ?? idp.sso.post,
    "Single logout": idp.slo.redirect ?? idp.slo.post,
    Metadata: idp.metadataUrl,
  };
  const urls = Object.entries(rows).map(([label, text]): [string, Child] => [label, text && <Code text={text} />]);
  return <Facts rows={[...urls, ["Certificates", certificates]]} />;
}

/** How a tenant is doing, at a glance. */
interface Health {
  /** In the last day. Null when the refusal log cannot be reached, as under a flood. */
  refusals: number | null;
  warnings: Warning[];
}

/** Warnings that only a sign-in can raise. The others are worked out from the settings as they are now. */
const FROM_SIGN_INS = ["transient_name_id", "short_session", "groups_overage", "encrypted_attribute"];

export async function healthOf(admin: Admin, tenant: TenantDetails): Promise<Health> {
  const since = Date.now() - DAY;
  const [refusals, { items }] = await Promise.all([
    refusalLog(admin.env, tenant.record)
      .countEvents(since)
      .catch(() => null),
    listEvents(admin, tenant, { type: "warning", since: iso(since), limit: 100 }),
  ]);
  const recent = FROM_SIGN_INS.flatMap((code) => {
    const event = items.find((one) => one.code === code);
    return event ? { code, message: event.message } : [];
  });
  return { refusals, warnings: [...(await warningsOf(admin, tenant)), ...recent] };
}

export const HEALTH_LABELS = ["Status", "IdP certificate", "Last sign-in", "Refusals, 24 h"];

export function healthValues(tenant: TenantDetails, health: Health): Child[] {
  const { record, idpTenant, lastSignInAt } = tenant;
  // During a rollover, the newest certificate is the one that matters.
  const expiry = idpTenant.idp?.certificates
    .map(({ notAfter }) => notAfter)
    .sort()
    .at(-1);
  const none = (text: string): Child => <span class="muted">{text}</span>;
  return [
    <Status connected={idpTenant.idp !== null} warnings={health.warnings.length} />,
    expiry ? (
      <>
        {Date.parse(expiry) > Date.now() ? "Expires" : "Expired"} <Relative at={expiry} />
      </>
    ) : (
      none("None")
    ),
    lastSignInAt ? <Relative at={lastSignInAt} /> : none(idpTenant === record ? "Never" : "At the enterprise"),
    health.refusals ? (
      <a href={`/${record.key}/audit?type=refusal`}>{health.refusals}</a>
    ) : (
      none(health.refusals === 0 ? "None" : "Unknown")
    ),
  ];
}

function Status({ connected, warnings }: { connected: boolean; warnings: number }): JSX.Element {
  if (!connected) return <span class="badge">No IdP yet</span>;
  if (warnings === 0) return <span class="badge good">Healthy</span>;
  return <span class="badge warn">{warnings === 1 ? "1 warning" : `${warnings} warnings`}</span>;
}
