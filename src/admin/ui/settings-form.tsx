/** A page that edits some of a tenant's settings, from their fields. Saving it changes only the draft. */
import type { Child } from "hono/jsx";
import { redirect } from "../../edge/http/responses.ts";
import type { Settings } from "../../state/tenants/record.ts";
import type { Guarded } from "../access.ts";
import { saveDraft } from "../tenants/drafts.ts";
import { edited, fieldsIn, Inputs, labelsOf, type Section, valueAt, valuesOf, withValue } from "./fields.tsx";
import { ErrorSummary, type Form, rejectedForm, Submit } from "./forms.tsx";
import { Card } from "./parts.tsx";
import type { Handler, Route } from "./route.ts";
import { staleForm, trackedForm, WhatWasRead } from "./stale-form.tsx";

export interface SettingsForm {
  sections: Section[];
  /** The path of the object that the fields are in, such as "apps[2]". One past a list's end adds to the list. */
  at?: string;
  /** What that object starts with, where it has no value yet. */
  initial?: object;
  /** Makes any further change that follows from the edits. */
  finish?(settings: Settings): Settings;
  button?: string;
  /** The tenant's page that comes after saving. It is this one unless given. */
  next?: string | ((saved: Settings) => string);
  page(form: Child, status?: number): Response;
}

export function settingsRoutes(path: string, guard: Guarded, describe: Handler<SettingsForm>): Route[] {
  const run: Handler = async (context, tenant, input) => {
    const { sections, at, initial, finish, button = "Save", next, page } = await describe(context, tenant, input);
    const { settings } = tenant.drafted;
    const [fields, here] = [fieldsIn(sections), context.url.pathname + context.url.search];
    const subject = { ...initial, ...(valueAt(settings, at ?? "") as object) };
    const shown = valuesOf(fields, subject);
    const show = (form: Form): Response =>
      page(
        <form class="stack" method="post" action={here}>
          <ErrorSummary form={form} labels={labelsOf(fields)} />
          <WhatWasRead form={form} />
          {sections.map(({ heading, lead, fields: own }) => (
            <Card heading={heading} lead={lead}>
              <Inputs form={form} fields={own} />
            </Card>
          ))}
          <Submit label={button} note="Saving changes only the draft. Nothing is live until you go live." />
        </form>,
        form.status,
      );
    if (context.request.method !== "POST") return show(trackedForm(shown));
    const stale = staleForm(fields, input.values, shown);
    if (stale) return show(stale);
    try {
      const result = edited(fields, subject, input.values);
      const whole = at ? withValue(settings, at, result) : (result as Settings);
      const saved = finish?.(whole) ?? whole;
      await saveDraft(context, tenant, saved, tenant.seen);
      return redirect(next === undefined ? here : tenant.here + (typeof next === "string" ? next : next(saved)));
    } catch (error) {
      return show(rejectedForm({ ...shown, ...input.values }, error, at));
    }
  };
  return (["GET", "POST"] as const).map((method) => ({ method, path, ...guard, run }));
}
