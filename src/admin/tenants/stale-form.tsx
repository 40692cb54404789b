/**
 * A form carries the values that it was filled from. If they have changed by the time it is sent, nothing is saved:
 * the form comes back with the newer values, what the person typed on top of them, and a list of what changed.
 */
import type { JSX } from "hono/jsx/jsx-runtime";
import * as z from "zod";
import { quote, quoteAll } from "../../base/diagnosis.ts";
import { HiddenFields } from "../../edge/http/pages/page.tsx";
import { CODES } from "../../platform/codes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { type Form, freshForm, type Values } from "../ui/forms.tsx";

const READ = "read";
const APP = /^apps\[(.*)\]\.([\w.]+)$/s;
/** The fields that hold one entry a line, and so can be merged line by line. */
const LIST = /(allow\.\w+|publicPaths|webSocketOrigins|forwardAttributes|authnContext\.accept)$/;

type Fields = Map<string, string>;

export function trackedForm(values: Values): Form {
  return freshForm({ ...values, [READ]: JSON.stringify([...comparable(values)]) });
}

/** Goes inside each `<form>` that shows a tracked form's values. */
export function WhatWasRead({ form }: { form: Form }): JSX.Element {
  const read = form.values[READ];
  return <HiddenFields fields={read === undefined ? {} : { [READ]: read }} />;
}

/**
 * Null if `current`, the values that the form would be filled from now, are still those that it was filled from.
 * `unsent` names those of them for which the form has no field.
 */
export function staleForm(
  { [READ]: carried, ...submitted }: Values,
  current: Values,
  unsent: string[] = [],
): Form | null {
  if (carried === undefined) return null;
  const [read, typed, now] = [parse(carried), comparable(submitted), comparable(current)];
  for (const [name, value] of read) if (unsent.includes(name)) typed.set(name, value);
  const names = [...new Set([...now.keys(), ...typed.keys(), ...read.keys()])];
  const changed = names.filter((name) => read.get(name) !== now.get(name));
  if (changed.length === 0) return null;

  const merged = new Map(names.map((name) => [name, merge(name, read.get(name), typed.get(name), now.get(name))]));
  const message =
    "These settings were changed while the form was open, so nothing was saved. The form now has those changes and yours. Check it, and save again.";
  return {
    values: { ...numbered(merged, typed, read), [READ]: JSON.stringify([...now]) },
    errors: [
      { field: "", message },
      ...changed.map((field) => ({ field, message: describe(field, read.get(field), now.get(field)) })),
    ],
    status: CODES.stale.status,
  };
}

function parse(carried: string): Fields {
  try {
    return new Map(z.array(z.tuple([z.string(), z.string()])).parse(JSON.parse(carried)));
  } catch {
    throw new Refusal("invalid_request", { problem: "The form is damaged. Open its page again." });
  }
}

/** Without empty fields, and with each app under its URL, since its position changes when another is removed. */
function comparable(values: Values): Fields {
  const fields = Object.entries(values).map(([name, value]): [string, string] => [
    name.replace(APP, (_, index, rest) => `apps[${values[`apps[${index}].url`] || index}].${rest}`),
    value.replaceAll("\r\n", "\n").trim(),
  ]);
  return new Map(fields.filter(([, value]) => value !== ""));
}

const lines = (text: string): string[] => text.split("\n").filter(Boolean);
const without = (these: string, those: string): string[] => {
  const others = new Set(lines(those));
  return lines(these).filter((line) => !others.has(line));
};

function merge(name: string, read = "", typed = "", now = ""): string {
  if (typed === read) return now;
  if (!LIST.test(name)) return typed;
  const kept = without(now, without(read, typed).join("\n"));
  return [...new Set([...kept, ...without(typed, read)])].join("\n");
}

function describe(name: string, read = "", now = ""): string {
  if (!LIST.test(name)) return now ? `It is now ${quote(now)}.` : "It is now empty.";
  const changes = Object.entries({ Added: without(now, read), Removed: without(read, now) });
  return (
    changes.flatMap(([how, entries]) => (entries.length > 0 ? `${how} ${quoteAll(entries)}.` : [])).join(" ") ||
    "Its order changed."
  );
}

/** Back to apps by position. An app that was removed elsewhere stays only if the person edited it, marked for removal. */
function numbered(merged: Fields, typed: Fields, read: Fields): Values {
  const values: Values = {};
  const apps = new Map<string, string[]>();
  for (const [name, value] of merged) {
    const app = APP.exec(name)?.[1];
    if (app === undefined) values[name] = value;
    else apps.set(app, [...(apps.get(app) ?? []), name]);
  }
  let index = 0;
  for (const [app, names] of apps) {
    const url = `apps[${app}].url`;
    const gone = read.has(url) && !merged.get(url);
    if (gone && (!typed.has(url) || names.every((name) => typed.get(name) === read.get(name)))) continue;
    values[`apps[${index}].url`] = "";
    for (const name of names) values[name.replace(APP, `apps[${index}].$2`)] = (gone ? typed : merged).get(name) ?? "";
    if (gone) values[`apps[${index}].remove`] = "on";
    index++;
  }
  return values;
}
