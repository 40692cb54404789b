/** How tenants are doing: the overview of one, and the list of all, where one is added. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { DAY, iso } from "../../base/time.ts";
import { Facts, Time } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { refuseField } from "../../platform/refusal.ts";
import { tenantKey } from "../../policy/names.ts";
import { displayName, type Idp } from "../../policy/record.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import { refusalLog } from "../../state/objects/env.ts";
import { refuseAsLost } from "../../state/tenants/shelf.ts";
import { type Admin, isOperator, may } from "../access.ts";
import { OPERATIONS } from "../api/operations.ts";
import { firstAppPage, NEW_TENANT } from "../apps/pages.tsx";
import { listEvents } from "../audit/operations.ts";
import { activityCard } from "../audit/pages.tsx";
import { ENTERPRISE, NAME } from "../settings/fields.ts";
import { choice, Inputs, labelsOf, text } from "../ui/fields.tsx";
import { ErrorSummary, type Form, freshForm, rejectedForm, Submit, type Values } from "../ui/forms.tsx";
import { consolePage, kindLabel, tenantPage } from "../ui/layout.tsx";
import {
  Action,
  Card,
  Code,
  Empty,
  LinkButton,
  NextPage,
  Readable,
  Relative,
  Table,
  Tiles,
  Warnings,
} from "../ui/parts.tsx";
import { action, type ConsoleContext, type OpenTenant, type Route } from "../ui/route.ts";
import { withDraft } from "./drafts.ts";
import { listShelved } from "./shelf.ts";
import { SHELF_PAGE_SIZE, ShelvedTenants } from "./shelf-pages.tsx";
import { warningsOf } from "./tenant-view.ts";
import { listTenants, type TenantDetails } from "./tenants.ts";
import { addTenant } from "./write.ts";

export const OVERVIEW_ROUTES: Route[] = [
  { method: "GET", path: "", scopes: ["read"], run: overviewPage },
  action("/refresh", "refreshMetadata", ""),
  action("/dismiss-restored", "dismissRestored", ""),
];

async function overviewPage(context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { record, idpTenant, drafted, here } = tenant;
  const [health, activity] = await Promise.all([
    healthOf(context, tenant),
    record.idp && idpTenant === record && activityCard(context, tenant),
  ]);
  const restored = health.warnings.find(({ code }) => code === "restored");
  return tenantPage(
    tenant,
    "",
    { title: "Overview" },
    <>
      <Warnings warnings={health.warnings.filter(({ code }) => code !== "no_idp" && code !== "restored")} />
      {restored && (
        <div class="notice warn stack">
          <p>
            <Readable text={restored.message} />
          </p>
          {may(context, OPERATIONS.dismissRestored) && (
            <Action to={`${here}/dismiss-restored`} label="Done, dismiss this" />
          )}
        </div>
      )}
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

async function healthOf(admin: Admin, tenant: TenantDetails): Promise<Health> {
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

const HEALTH_LABELS = ["Status", "IdP certificate", "Last sign-in", "Refusals, 24 h"];

function healthValues(tenant: TenantDetails, health: Health): Child[] {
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

const PAGE_SIZE = 25;

export async function tenantListPage(context: ConsoleContext): Promise<Response> {
  const after = context.url.searchParams.get("cursor") ?? "";
  const [{ items, cursor, lost = [] }, shelved] = await Promise.all([
    listTenants(context, null, PAGE_SIZE, after),
    after ? null : listShelved(context, SHELF_PAGE_SIZE),
  ]);
  const losses = [...lost, ...(shelved?.lost ?? [])].map((key) => refuseAsLost("not_found", key));
  if (items.length + losses.length === 0 && shelved?.items.length === 0) return firstAppPage(context);
  const rows = await Promise.all(
    items.map(async (tenant) => [
      <>
        <a class="name" href={`/${tenant.record.key}`}>
          {displayName(tenant.record)}
        </a>{" "}
        {(await withDraft(context, tenant)).draft && <span class="badge info">Has a draft</span>}
        <p class="small muted">{kindLabel(tenant.record)}</p>
      </>,
      ...healthValues(tenant, await healthOf(context, tenant)),
    ]),
  );
  return consolePage(
    { title: "Tenants" },
    <>
      <div class="row spread">
        <h1>Tenants</h1>
        <LinkButton to="/new" label="Add a tenant" primary />
      </div>
      <Warnings warnings={losses} />
      <Table columns={["Tenant", ...HEALTH_LABELS]} rows={rows}>
        <Empty heading="No live tenants" text="Add one, or undelete one." />
      </Table>
      <NextPage url={context.url} cursor={cursor} />
      {shelved && <ShelvedTenants {...shelved} />}
    </>,
  );
}

export function newTenantPage({ config }: ConsoleContext, form: Form = freshForm()): Response {
  const shapes = {
    orgs: `Organization, at ${config.base.host}/orgs/…`,
    enterprises: `Enterprise, at ${config.base.host}/enterprises/…`,
  };
  const options = config.tenantDomain
    ? { subdomain: `Enterprise on its own subdomain of ${config.tenantDomain}`, ...shapes }
    : shapes;
  const fields = {
    name: NAME,
    slug: text("Slug", "It goes in the tenant's URLs, and cannot be changed.", { placeholder: "acme", required: true }),
    shape: choice(
      "Kind",
      `Tenants under ${config.base.host} share a browser origin, so unrelated ones cannot have different apps there unless you allow it.`,
      options,
    ),
    enterprise: ENTERPRISE,
  };
  return consolePage(
    { title: "Add a tenant", status: form.status },
    <form class="stack narrow" method="post" action="/new">
      <h1>Add a tenant</h1>
      <ErrorSummary form={form} labels={labelsOf(fields)} />
      <div class="card">
        <Inputs form={form} fields={fields} />
      </div>
      <Submit label="Create and continue" />
    </form>,
  );
}

export async function createTenant(context: ConsoleContext, values: Values): Promise<Response> {
  const { shape, slug, name, enterprise } = values;
  try {
    const key = tenantKey(shape === "subdomain" ? "enterprises" : shape, slug);
    if (!key) throw refuseField("invalid_request", "slug", "Use up to 63 letters, digits and inner hyphens.");
    const settings = {
      ...NEW_TENANT,
      name: name || undefined,
      enterprise: enterprise || undefined,
      subdomain: shape === "subdomain" || undefined,
    };
    await addTenant(
      context,
      key,
      settings,
      refuseField("conflict", "slug", "A tenant of this kind already has that slug."),
    );
    return redirect(`/${key}/setup/values`);
  } catch (error) {
    return newTenantPage(context, rejectedForm(values, error));
  }
}
