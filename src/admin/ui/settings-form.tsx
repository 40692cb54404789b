/** A page that edits some of a tenant's settings, from their fields. Saving it changes only the draft. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import * as z from "zod";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { parseJson } from "../../base/json.ts";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { validate } from "../../platform/validate.ts";
import type { Settings } from "../../policy/record.ts";
import type { Guarded } from "../access.ts";
import { saveDraft } from "../tenants/drafts.ts";
import {
  edited,
  type Fields,
  fieldsIn,
  flatten,
  Inputs,
  labelsOf,
  type Section,
  valueAt,
  valuesOf,
  withValue,
} from "./fields.tsx";
import { ErrorSummary, type Form, freshForm, MAX_FIELDS, rejectedForm, Submit, type Values } from "./forms.tsx";
import { Card } from "./parts.tsx";
import type { Handler, Route } from "./route.ts";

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

const STALE =
  "These settings were changed while the form was open, so nothing was saved. The form now has those changes and yours. Check it, and save again.";

/**
 * A form with fields must carry the values that it was filled from. While those stand, the person has seen all that it can
 * change, so it is saved onto the present settings. Otherwise nothing is saved: the form comes back with the newer values,
 * what the person typed on top of them, and a list of what changed.
 */
export function trackedForm(values: Values): Form {
  return freshForm({ ...values, read: JSON.stringify(Object.entries(comparable(values))) });
}

/** Goes inside each `<form>` that shows a tracked form's values. */
export function WhatWasRead({ form: { values } }: { form: Form }): JSX.Element {
  return <HiddenFields fields={values.read === undefined ? {} : { read: values.read }} />;
}

/** Null if `current`, the values that the form would be filled from now, are still those that it was filled from. */
export function staleForm(fields: Fields, { read: carried = "", ...submitted }: Values, current: Values): Form | null {
  const [read, now] = [parse(carried), comparable(current)];
  const typed = { ...read, ...comparable(submitted) };
  const lists = new Set(flatten(fields).flatMap(([name, { isList }]) => (isList ? name : [])));
  const changed = Object.keys(now).filter((name) => (read[name] ?? "") !== now[name]);
  if (changed.length === 0) return null;
  const merged = changed.map((name) => [name, merge(lists.has(name), read[name], typed[name], now[name])]);
  const errors = changed.map((field) => ({ field, message: describe(lists.has(field), read[field], now[field]) }));
  return {
    values: { ...trackedForm(now).values, ...submitted, ...Object.fromEntries(merged) },
    errors: [{ field: "", message: STALE }, ...errors],
    status: CODES.stale.status,
  };
}

function parse(carried: string): Values {
  try {
    return Object.fromEntries(validate(z.array(z.tuple([z.string(), z.string()])).max(MAX_FIELDS), parseJson(carried)));
  } catch {
    throw new Refusal("invalid_request", { problem: "The form is damaged. Open its page again." });
  }
}

function comparable(values: Values): Values {
  return Object.fromEntries(Object.entries(values).map(([name, text]) => [name, text.replaceAll("\r\n", "\n").trim()]));
}

function without(these: string, those: string): string[] {
  const others = new Set(["", ...those.split("\n")]);
  return these.split("\n").filter((line) => !others.has(line));
}

function merge(isList: boolean, read = "", typed = "", now = ""): string {
  if (typed === read) return now;
  if (!isList) return typed;
  return [...new Set([...without(now, without(read, typed).join("\n")), ...without(typed, read)])].join("\n");
}

function describe(isList: boolean, read = "", now = ""): string {
  if (!isList) return now ? `It is now ${quote(now)}.` : "It is now empty.";
  const changes = Object.entries({ Added: without(now, read), Removed: without(read, now) });
  const said = changes.flatMap(([how, entries]) => (entries.length > 0 ? `${how} ${quoteAll(entries)}.` : []));
  return said.join(" ") || "Its order changed.";
}
