/** The `scim` setting. It goes live at once, but only after the person has seen whom it would put out. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { digestOf, isSame } from "../../policy/diff.ts";
import { previewSettings } from "../tenants/notices.ts";
import { writeSettings } from "../tenants/write.ts";
import { edited, Inputs, valuesOf } from "../ui/fields.tsx";
import { freshForm, Submit } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Dangerous, LinkButton, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant } from "../ui/route.ts";
import { vendorOf } from "./connection.tsx";
import { SCIM_FIELDS } from "./fields.ts";

export function TurnOn({ tenant: { here, record } }: { tenant: OpenTenant }): JSX.Element {
  return <Action to={`${here}/scim`} fields={{ seen: digestOf(record, "scim") }} label="Turn SCIM on" kind="primary" />;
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
        fields={{ ...wanted, seen: digestOf(record, "scim") }}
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
        <HiddenFields fields={{ seen: digestOf(tenant.record, "scim") }} />
        <Inputs form={form} fields={SCIM_FIELDS} />
        <Submit label="Save" />
      </form>
      <Dangerous
        to={`${tenant.here}/scim`}
        fields={{ off: "on", seen: digestOf(tenant.record, "scim") }}
        label="Turn SCIM off"
        effect="The IdP can then no longer deactivate anyone. Those whom it has deactivated stay out."
      />
    </Card>
  );
}

export async function saveScim(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  const { record, here } = tenant;
  const scim = values.off ? undefined : edited(SCIM_FIELDS, record.settings.scim ?? {}, values);
  const edit = { patch: { scim }, onto: "live", precondition: { seen: values.seen ?? "", only: "scim" } } as const;
  const notices = values.confirmed ? [] : (await previewSettings(context, record.key, tenant, edit)).notices;
  if (notices.length === 0) {
    await writeSettings(context, record.key, tenant, { ...edit, target: "live" });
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
