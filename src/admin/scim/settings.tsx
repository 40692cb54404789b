/** The `scim` setting. It goes live at once, but only after the person has seen whom it would put out. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { atRevision, stale } from "../../state/tenants/write.ts";
import { noticesOf } from "../tenants/notices.ts";
import { prepareSetup, toDocument } from "../tenants/setup.ts";
import { saveSetup } from "../tenants/tenants.ts";
import { Field, freshForm, Submit, Tick, type Values } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Card, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant } from "../ui/route.ts";

/** Each form carries the setting that it was drawn from. */
function whatWasRead({ settings }: TenantRecord): string {
  return JSON.stringify(settings.scim ?? null);
}

function Post(props: { tenant: OpenTenant; fields: Values; label: string; kind: string }): JSX.Element {
  return (
    <form method="post" action={`${props.tenant.here}/scim`}>
      <HiddenFields fields={{ ...props.fields, read: whatWasRead(props.tenant.record) }} />
      <button class={props.kind} type="submit">
        {props.label}
      </button>
    </form>
  );
}

export function TurnOn({ tenant }: { tenant: OpenTenant }): JSX.Element {
  return <Post tenant={tenant} fields={{}} label="Turn SCIM on" kind="primary" />;
}

export function ScimSettings({ tenant }: { tenant: OpenTenant }): JSX.Element {
  const { requireProvisioning, ...choices } = tenant.record.settings.scim ?? {};
  const form = freshForm({ ...choices, requireProvisioning: requireProvisioning ? "on" : "" });
  return (
    <Card
      heading="Settings"
      lead="Before a change takes anyone's access away, you are told how many members it affects."
    >
      <form class="stack" method="post" action={`${tenant.here}/scim`}>
        <HiddenFields fields={{ read: whatWasRead(tenant.record) }} />
        <Tick form={form} name="requireProvisioning" label="Refuse anyone whom the IdP has not provisioned" />
        <div class="pair">
          <Field
            form={form}
            name="groupsFrom"
            label="Groups come from"
            options={{ assertion: "Each sign-in", scim: "SCIM" }}
          />
          <Field
            form={form}
            name="groupKey"
            label="Rules and apps know a SCIM group by"
            options={{ displayName: "Its display name", externalId: "Its external ID" }}
          />
        </div>
        <Submit label="Save" />
      </form>
      <details>
        <summary>Turn SCIM off…</summary>
        <div class="stack">
          <p class="muted">The IdP can then no longer deactivate anyone. Those whom it has deactivated stay out.</p>
          <Post tenant={tenant} fields={{ off: "on" }} label="Turn SCIM off" kind="danger" />
        </div>
      </details>
    </Card>
  );
}

export async function saveScim(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  const { record, here } = tenant;
  if (values.read !== whatWasRead(record)) throw stale("The SCIM settings were changed while this page was open.");
  const { off, groupsFrom, groupKey, requireProvisioning, confirmed } = values;
  const scim = off ? undefined : { requireProvisioning: requireProvisioning === "on", groupsFrom, groupKey };
  const { setup } = await prepareSetup(context, record.key, { ...toDocument(record), scim }, record.idp);
  // The IdP is not what this form changes, so it stays exactly as it is.
  const changed = { settings: setup.settings, idp: record.idp };
  const notices = confirmed ? [] : await noticesOf(context, tenant, changed);
  if (notices.length === 0) {
    await saveSetup(context, record.key, changed, { ...atRevision(record), partial: true });
    return redirect(`${here}/scim`);
  }
  return tenantPage(
    tenant,
    "/scim",
    { title: "Before this goes live" },
    <Card heading="Before this goes live" lead="Nothing has changed yet.">
      <Warnings warnings={notices} />
      <div class="row">
        <Post tenant={tenant} fields={{ ...values, confirmed: "on" }} label="Go live anyway" kind="danger" />
        <a class="button" href={`${here}/scim`}>
          Cancel
        </a>
      </div>
    </Card>,
  );
}
