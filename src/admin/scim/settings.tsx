/** The `scim` setting. It goes live at once, but only after the person has seen whom it would put out. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { isSame } from "../../state/tenants/changes.ts";
import type { TenantRecord } from "../../state/tenants/record.ts";
import { atRevision, stale } from "../../state/tenants/write.ts";
import { noticesOf } from "../tenants/notices.ts";
import { prepareChanges } from "../tenants/setup.ts";
import { saveSetup } from "../tenants/tenants.ts";
import { edited, Inputs, valuesOf } from "../ui/fields.tsx";
import { freshForm, Submit } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Dangerous, LinkButton, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant } from "../ui/route.ts";
import { vendorOf } from "./connection.tsx";
import { SCIM_FIELDS } from "./fields.ts";

/** Each form carries the setting that it was drawn from. */
function whatWasRead({ settings }: TenantRecord): string {
  return JSON.stringify(settings.scim ?? null);
}

export function TurnOn({ tenant: { here, record } }: { tenant: OpenTenant }): JSX.Element {
  return <Action to={`${here}/scim`} fields={{ read: whatWasRead(record) }} label="Turn SCIM on" kind="primary" />;
}

/** Offers the settings that suit the chosen IdP, until they are the live ones. */
export function Proposal({ tenant: { here, record }, idp }: { tenant: OpenTenant; idp: string }): JSX.Element | null {
  const [, { name, matching }] = vendorOf(idp);
  if (!matching) return null;
  const { why, ...proposed } = matching;
  const [live, wanted] = [record.settings.scim, { ...record.settings.scim, ...proposed }].map((scim) =>
    valuesOf(SCIM_FIELDS, scim),
  );
  if (isSame(live, wanted)) return null;
  return (
    <Card heading={`Settings that suit ${name}`} lead={why}>
      <Action
        to={`${here}/scim?idp=${idp}`}
        fields={{ ...wanted, read: whatWasRead(record) }}
        label="Use these settings"
      />
    </Card>
  );
}

export function ScimSettings({ tenant }: { tenant: OpenTenant }): JSX.Element {
  const form = freshForm(valuesOf(SCIM_FIELDS, tenant.record.settings.scim));
  return (
    <Card
      heading="Settings"
      lead="These go live when you save them. Before a change takes anyone's access away, you are told how many members it affects."
    >
      <form class="stack" method="post" action={`${tenant.here}/scim`}>
        <HiddenFields fields={{ read: whatWasRead(tenant.record) }} />
        <Inputs form={form} fields={SCIM_FIELDS} />
        <Submit label="Save" />
      </form>
      <Dangerous
        to={`${tenant.here}/scim`}
        fields={{ off: "on", read: whatWasRead(tenant.record) }}
        label="Turn SCIM off"
        effect="The IdP can then no longer deactivate anyone. Those whom it has deactivated stay out."
      />
    </Card>
  );
}

export async function saveScim(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  const { record, here } = tenant;
  if (values.read !== whatWasRead(record)) throw stale("The SCIM settings were changed while this page was open.");
  const scim = values.off ? undefined : edited(SCIM_FIELDS, record.settings.scim ?? {}, values);
  const { setup: changed } = await prepareChanges(context, record, { scim });
  const notices = values.confirmed ? [] : await noticesOf(context, tenant, changed);
  if (notices.length === 0) {
    await saveSetup(context, record.key, changed, { ...atRevision(record), partial: true });
    return redirect(`${here}/scim${context.url.search}`);
  }
  return tenantPage(
    tenant,
    "/scim",
    { title: "Before this goes live" },
    <Card heading="Before this goes live" lead="Nothing has changed yet.">
      <Warnings warnings={notices} />
      <div class="row">
        <Action to={`${here}/scim`} fields={{ ...values, confirmed: "on" }} label="Go live anyway" kind="danger" />
        <LinkButton to={`${here}/scim`} label="Cancel" />
      </div>
    </Card>,
  );
}
