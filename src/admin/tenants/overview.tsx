import type { JSX } from "hono/jsx/jsx-runtime";
import { Facts, Time } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { entityIdOf } from "../../state/tenants/address.ts";
import type { AppRules, Idp } from "../../state/tenants/record.ts";
import { isOperator, may } from "../access.ts";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Dangerous, Empty, Table, Warnings } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { HEALTH_LABELS, healthOf, healthValues } from "./health.tsx";
import { changeTenant, deleteTenant, endAllSessions } from "./tenants.ts";

export const OVERVIEW_ROUTES: Route[] = [
  { method: "GET", path: "", scopes: ["read"], run: overviewPage },
  {
    method: "POST",
    path: "/refresh",
    scopes: ["idp"],
    run: act((context, tenant) => changeTenant(context, tenant, { kind: "refresh" }), ""),
  },
  {
    method: "POST",
    path: "/revoke",
    scopes: ["members"],
    run: act((context, tenant) => endAllSessions(context, tenant), "/audit"),
  },
  { method: "POST", path: "/delete", run: remove },
];

async function remove(
  context: ConsoleContext,
  { record }: OpenTenant,
  { values: { revision } }: Input,
): Promise<Response> {
  await deleteTenant(context, record.key, revision ? { ifMatch: [revision] } : {});
  return redirect("/");
}

async function overviewPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { record, idpTenant, draft, here } = tenant;
  const health = await healthOf(context, tenant);
  const apps = [{ ...record.settings, url: entityIdOf(context.config, record) }, ...(record.settings.apps ?? [])];
  return tenantPage(
    tenant,
    "",
    { title: "Overview" },
    <>
      {draft && draft.changed.length > 0 && (
        <p class="notice info">
          There are changes that are not live yet. <a href={`${here}/setup/test`}>Test them and go live</a>.
        </p>
      )}
      <Warnings warnings={health.warnings.filter(({ code }) => code !== "no_idp")} />
      <dl class="tiles">
        {healthValues(tenant, health).map((value, index) => (
          <div class="card">
            <dt>{HEALTH_LABELS[index]}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      <Table
        columns={["App", "Origin", "Admits"]}
        rows={apps.map((app) => [<a href={app.url}>{app.url}</a>, describeOrigin(app), describeAllow(app)])}
      />
      {idpTenant.idp ? (
        <Card heading="Identity provider">
          <IdpFacts idp={idpTenant.idp} />
          {idpTenant === record && record.idp?.metadataUrl && may(context, { scopes: ["idp"] }) && (
            <Action to={`${here}/refresh`} label="Refresh the metadata now" />
          )}
        </Card>
      ) : (
        <Empty heading="Connect an identity provider" text="Nobody can sign in here until there is one.">
          <a class="button primary" href={`${here}/setup/values`}>
            Continue the set-up
          </a>
        </Empty>
      )}
      {may(context, { scopes: ["members"] }) && (
        <Card heading="Danger zone">
          <Dangerous
            to={`${here}/revoke`}
            label="End all sessions"
            effect={`Everyone who signs in through ${idpTenant.key} has to sign in again.`}
          />
          {isOperator(context) && (
            <Dangerous
              to={`${here}/delete`}
              fields={{ revision: String(record.revision) }}
              label="Delete this tenant"
              effect="Its keys, members, sessions and audit log are erased, and its apps stop answering."
            />
          )}
        </Card>
      )}
    </>,
  );
}

function describeOrigin({ origin }: AppRules): string {
  if (!origin) return "None: it shows the profile page";
  return typeof origin === "string" ? origin : `service:${origin.service}`;
}

function describeAllow({ allow }: AppRules): string {
  if (!allow) return "All who sign in";
  const rules = [
    ...(allow.groups ?? []),
    ...(allow.emails ?? []),
    ...(allow.emailDomains ?? []).map((domain) => `@${domain}`),
  ];
  return rules.slice(0, 3).join(", ") + (rules.length > 3 ? ` and ${rules.length - 3} more` : "") || "Nobody";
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
  return (
    <Facts
      rows={[
        ["Entity ID", <code>{idp.entityId}</code>],
        ["Sign-in URL", <code>{idp.sso.redirect ?? idp.sso.post}</code>],
        [
          "Single logout",
          idp.slo.redirect || idp.slo.post ? <code>{idp.slo.redirect ?? idp.slo.post}</code> : "Not offered",
        ],
        ["Metadata", idp.metadataUrl && <code>{idp.metadataUrl}</code>],
        ["Certificates", certificates],
      ]}
    />
  );
}
