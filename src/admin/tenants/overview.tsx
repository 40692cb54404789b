import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { Facts, Time } from "../../edge/http/pages/page.tsx";
import type { Idp } from "../../state/tenants/record.ts";
import { isOperator, may } from "../access.ts";
import { OPERATIONS } from "../api/operations.ts";
import { activityCard } from "../audit/pages.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Code, Empty, LinkButton, Tiles, Warnings } from "../ui/parts.tsx";
import { action, type ConsoleContext, type OpenTenant, type Route } from "../ui/route.ts";
import { HEALTH_LABELS, healthOf, healthValues } from "./health.tsx";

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
