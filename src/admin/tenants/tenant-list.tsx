/** The list of tenants, and adding one. */

import { redirect } from "../../edge/http/responses.ts";
import { refuseField } from "../../platform/refusal.ts";
import { tenantKey } from "../../policy/names.ts";
import { displayName } from "../../policy/record.ts";
import { firstAppPage, NEW_TENANT } from "../apps/pages.tsx";
import { ENTERPRISE, NAME } from "../settings/fields.ts";
import { choice, Inputs, labelsOf, text } from "../ui/fields.tsx";
import { ErrorSummary, type Form, freshForm, rejectedForm, Submit, type Values } from "../ui/forms.tsx";
import { consolePage, kindLabel } from "../ui/layout.tsx";
import { LinkButton, NextPage, Table } from "../ui/parts.tsx";
import type { ConsoleContext } from "../ui/route.ts";
import { withDraft } from "./drafts.ts";
import { HEALTH_LABELS, healthOf, healthValues } from "./overview.tsx";
import { listTenants } from "./tenants.ts";
import { addTenant } from "./write.ts";

const PAGE_SIZE = 25;

export async function tenantListPage(context: ConsoleContext): Promise<Response> {
  const { items, cursor } = await listTenants(context, null, PAGE_SIZE, context.url.searchParams.get("cursor") ?? "");
  if (items.length === 0 && !context.url.searchParams.get("cursor")) return firstAppPage(context);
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
      <Table columns={["Tenant", ...HEALTH_LABELS]} rows={rows} />
      <NextPage url={context.url} cursor={cursor} />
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
