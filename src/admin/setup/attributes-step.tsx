/** Mapping the attributes that a test sign-in did not recognize. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { redirect } from "../../edge/http/responses.ts";
import { saveDraft } from "../tenants/drafts.ts";
import { editedSettings } from "../tenants/edits.ts";
import { staleForm, trackedForm, WhatWasRead } from "../tenants/stale-form.tsx";
import { ErrorSummary, type Form, rejectedForm, Submit } from "../ui/forms.tsx";
import { setupPage } from "../ui/layout.tsx";
import { Card } from "../ui/parts.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { AttributeFields, attributesToValues, valuesToAttributes } from "./attribute-form.tsx";
import { type FinishedTest, findTest } from "./test-sign-ins.ts";

const PATH = "/setup/attributes";

export const ATTRIBUTE_ROUTES: Route[] = [
  { method: "GET", path: PATH, scopes: ["setup"], run: (context, tenant) => attributesPage(context, tenant) },
  { method: "POST", path: PATH, scopes: ["setup"], run: saveAttributes },
];

/** For a test's result: what the IdP's answer did not give, and the way to map it. */
export function Unrecognized({ here, test: { id, signed } }: { here: string; test: FinishedTest }): JSX.Element | null {
  if (!signed) return null;
  const { emails, fullName, groups } = signed.profile;
  const found = { "email address": emails.length > 0, name: fullName, groups: groups.length > 0 };
  const missing = Object.entries(found).flatMap(([what, has]) => (has ? [] : what));
  const link = <a href={`${here}${PATH}?test=${id}`}>Map attributes</a>;
  if (missing.length === 0)
    return (
      <p class="muted">
        The email address, name and groups were all recognized. {link} to change where they are read from.
      </p>
    );
  return (
    <p class="notice warn">
      No {missing.join(" or ")} could be recognized. {link} if your identity provider sends that under another name.
    </p>
  );
}

async function attributesPage(context: ConsoleContext, tenant: OpenTenant, submitted?: Form): Promise<Response> {
  const form = submitted ?? trackedForm(attributesToValues(tenant.drafted.settings));
  const test = await findTest(context, tenant.record, context.url.searchParams.get("test") ?? "");
  const sent = test?.signed?.attributes.map(({ name }) => name);
  return setupPage(
    tenant,
    "test",
    { title: "Map attributes", status: form.status },
    <form class="stack" method="post" action={tenant.here + PATH + (test ? `?test=${test.id}` : "")}>
      <ErrorSummary form={form} />
      <WhatWasRead form={form} />
      <Card
        heading="Map attributes"
        lead="The usual names are read by default. Choose one only where your identity provider calls it something else."
      >
        <AttributeFields form={form} sent={sent?.length ? sent : undefined} />
        <Submit label="Save and test again" />
      </Card>
    </form>,
  );
}

async function saveAttributes(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  const { settings } = tenant.drafted;
  const shown = attributesToValues(settings);
  const stale = staleForm(values, shown);
  if (stale) return attributesPage(context, tenant, stale);
  try {
    await saveDraft(context, tenant, editedSettings(settings, valuesToAttributes(shown), valuesToAttributes(values)));
    return redirect(`${tenant.here}/setup/test`);
  } catch (error) {
    return attributesPage(context, tenant, rejectedForm(values, error));
  }
}
