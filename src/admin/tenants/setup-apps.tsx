/** The third step: origins, who may reach them, and the remaining settings. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { redirect } from "../../edge/http/responses.ts";
import { entityIdOf } from "../../state/tenants/address.ts";
import { kindOf } from "../../state/tenants/names.ts";
import { AttributeFields } from "../setup/attribute-form.tsx";
import { ClaimFields } from "../setup/claims-form.tsx";
import { TokenSettings } from "../tokens/settings.tsx";
import { ErrorSummary, Field, type Form, rejectedForm, Submit, Tick } from "../ui/forms.tsx";
import { setupPage } from "../ui/layout.tsx";
import { Card } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { saveDraft } from "./drafts.ts";
import { editedSettings } from "./edits.ts";
import { proposedLanding } from "./landing.ts";
import { countApps, settingsToValues, valuesToSettings, withoutDroppedApps } from "./settings-form.ts";
import { staleForm, trackedForm, WhatWasRead } from "./stale-form.tsx";

const UNSOLICITED = { accept: "Accept it", restart: "Begin our own sign-in instead", refuse: "Refuse it" };

export const APPS_ROUTES: Route[] = [
  { method: "GET", path: "/setup/apps", run: (context, tenant) => appsPage(context, tenant) },
  { method: "POST", path: "/setup/apps", run: saveApps },
];

function appsPage({ config }: ConsoleContext, tenant: OpenTenant, submitted?: Form): Response {
  const { record, drafted } = tenant;
  const form = submitted ?? trackedForm(settingsToValues(drafted.settings));
  const apps = countApps(form.values);
  const rejected = form.errors.length > 0;
  const forNewApp = { ...form, values: { [`apps[${apps}].keepFragments`]: "on" } };
  return setupPage(
    tenant,
    "apps",
    { status: form.status },
    <form class="stack" method="post" action={`${tenant.here}/setup/apps`}>
      <ErrorSummary form={form} />
      <WhatWasRead form={form} />
      <Card
        heading="The tenant's own app"
        lead={
          <>
            People reach it at <code>{entityIdOf(config, record)}</code>.
          </>
        }
      >
        <Rules form={form} prefix="" />
        <Field
          form={form}
          name="landingUrl"
          label="Landing page"
          placeholder={proposedLanding(config, drafted, Boolean(form.values.origin), form.values["apps[0].url"])}
          hint="Where a sign-in from the IdP's dashboard ends. If you leave it empty as you add the first app, it becomes that app's root."
        />
      </Card>
      {Array.from({ length: apps + 1 }, (_, index) => (
        <details
          class="card"
          open={index < apps && (rejected || form.values[`apps[${index}].url`] === config.base.origin)}
        >
          <summary>
            {index < apps ? form.values[`apps[${index}].url`] || "An app" : "Add an app on a host of its own"}
          </summary>
          <div class="stack">
            <Field
              form={form}
              name={`apps[${index}].url`}
              label="Public URL"
              placeholder="https://wiki.example.com"
              hint={`Its DNS and route must lead to this Worker. One app can have ${config.base.origin} itself.`}
            />
            <Rules form={index < apps ? form : forNewApp} prefix={`apps[${index}].`} />
            {index < apps && <Tick form={form} name={`apps[${index}].remove`} label="Remove this app" />}
          </div>
        </details>
      ))}
      {kindOf(record.key) === "enterprises" && (
        <details class="card" open={rejected}>
          <summary>Managed users</summary>
          <div class="stack">
            <Tick
              form={form}
              name="managed"
              label="Give each member a username"
              hint="Its organizations then cannot have an IdP of their own."
            />
            <div class="pair">
              <Field
                form={form}
                name="managedUsers.shortcode"
                label="Shortcode"
                hint="3 to 8 letters or digits. Not shown on a subdomain."
              />
              <Field
                form={form}
                name="managedUsers.keysMaxAgeDays"
                label="Days that keys stay published"
                placeholder="7"
                hint="Counted from the member's last sign-in."
              />
            </div>
            <Tick form={form} name="managedUsers.publishKeys" label="Publish members' SSH and GPG keys" />
          </div>
        </details>
      )}
      <details class="card" open={rejected}>
        <summary>Attribute names</summary>
        <div class="stack">
          <p class="muted">
            The vendors' usual names are read by default. Fill one in only if your IdP calls it something else.
          </p>
          <AttributeFields form={form} />
        </div>
      </details>
      <details class="card" open={rejected}>
        <summary>Forwarded attributes and multi-factor</summary>
        <div class="stack">
          <ClaimFields form={form} />
        </div>
      </details>
      <details class="card" open={rejected}>
        <summary>Name, security and sessions</summary>
        <div class="stack">
          <div class="pair">
            <Field form={form} name="name" label="Tenant name" />
            <Field form={form} name="unsolicited" label="When a sign-in begins at the IdP" options={UNSOLICITED} />
          </div>
          <Tick form={form} name="signRequests" label="Sign our requests" />
          <Tick form={form} name="requireEncryption" label="Require encrypted assertions" />
          <Tick
            form={form}
            name="allowLegacyAlgorithms"
            label="Allow SHA-1 and short RSA keys"
            hint="Only for an IdP that cannot be changed."
          />
          <div class="pair">
            <Field form={form} name="clockSkewSeconds" label="Clock skew, in seconds" />
            <Field
              form={form}
              name="sessionCacheSeconds"
              label="Session cache, in seconds"
              hint="The longest that a revoked member can go on."
            />
          </div>
          <Field
            form={form}
            name="inheritAccountsFrom"
            label="Inherit accounts from"
            hint="A former IdP's entity ID. People from this IdP take over its accounts by username or NameID."
          />
        </div>
      </details>
      <TokenSettings form={form} />
      <Submit label="Save and continue" />
    </form>,
  );
}

function Rules({ form, prefix }: { form: Form; prefix: string }): JSX.Element {
  return (
    <>
      <Field
        form={form}
        name={`${prefix}origin`}
        label="Origin"
        placeholder="https://app.internal.example.com"
        hint="Where requests go: the app’s own https://HOST for the server that its DNS names, another server’s URL, service:BINDING, or self behind the middleware. A server in another Cloudflare zone must send Cache-Control: private, or that zone may cache its files for anyone."
      />
      <Tick
        form={form}
        name={`${prefix}restricted`}
        label="Admit only these people"
        hint="One a line; any match admits. With no tick and no entry, all who sign in are admitted."
      />
      <div class="pair">
        <Field form={form} name={`${prefix}allow.groups`} rows={2} label="Groups" />
        <Field form={form} name={`${prefix}allow.emails`} rows={2} label="Emails" />
        <Field form={form} name={`${prefix}allow.emailDomains`} rows={2} label="Email domains" />
      </div>
      <div class="pair">
        <Field
          form={form}
          name={`${prefix}publicPaths`}
          rows={2}
          label="Public paths"
          hint="Such as /health. They need no sign-in."
        />
        <Field
          form={form}
          name={`${prefix}webSocketOrigins`}
          rows={2}
          label="WebSocket senders"
          hint="Other origins whose pages may open one."
        />
      </div>
      <Tick
        form={form}
        name={`${prefix}keepFragments`}
        label="Keep #fragments through a sign-in"
        hint="For links such as /board#/card/7. It adds one small page on the way."
      />
      <Tick
        form={form}
        name={`${prefix}rewriteOriginHeader`}
        label="Rewrite the Origin and Referer headers"
        hint="For an app that compares them with Host, as Jupyter and Django do."
      />
    </>
  );
}

async function saveApps(context: ConsoleContext, tenant: OpenTenant, submission: Input): Promise<Response> {
  const values = withoutDroppedApps(submission.values);
  const { drafted } = tenant;
  const shown = settingsToValues(drafted.settings);
  const stale = staleForm(values, shown);
  if (stale) return appsPage(context, tenant, stale);
  const hadNoApp = !drafted.settings.origin && !drafted.settings.apps?.length;
  const proposed = proposedLanding(context.config, drafted, Boolean(values.origin), values["apps[0].url"]);
  const landingUrl = values.landingUrl || (hadNoApp ? proposed : "");
  try {
    const submitted = valuesToSettings({ ...values, landingUrl });
    await saveDraft(context, tenant, editedSettings(drafted.settings, valuesToSettings(shown), submitted));
    return redirect(`${tenant.here}/setup/test`);
  } catch (error) {
    return appsPage(context, tenant, rejectedForm(values, error));
  }
}
