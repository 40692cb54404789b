/**
 * Forms, which are read within bounded memory and keep what was typed. An input is named by the path of its setting, so an
 * API error finds its own field.
 */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { utf8 } from "../../base/bytes.ts";
import { readBody } from "../../platform/body.ts";
import { CODES } from "../../platform/codes.ts";
import { type FieldError, Refusal, toRefusal } from "../../platform/refusal.ts";

/** Each costs far more memory than the one byte that can make it, so they are counted before they are parsed. */
export const MAX_FIELDS = 5000;
/** Room for the largest settings. Text costs dozens of times its size once it is split into lines and shown again. */
const MAX_TYPED = 550_000;
/** What nobody types: pasted metadata, which has a limit of its own, and a form's copy of what it was filled from. */
const UNTYPED = ["idp.metadataXml", "read"];

export interface Submission {
  values: Record<string, string>;
  files: Map<string, Uint8Array>;
}

export async function readSubmission(request: Request, maxBytes: number): Promise<Submission> {
  const body = await readBody(request, maxBytes);
  if (!body) throw new Refusal("too_large");
  const type = request.headers.get("Content-Type") ?? "";
  if (countIn(body, /^\s*multipart\//i.test(type) ? "\n--" : "&") >= MAX_FIELDS) {
    throw new Refusal("invalid_request", { problem: `The form has more than ${MAX_FIELDS} fields.` });
  }
  const data = await new Response(body, { headers: { "Content-Type": type } }).formData().catch(() => {
    throw new Refusal("invalid_request", { problem: "The request is not a form." });
  });
  const texts: [string, string][] = [];
  const files = new Map<string, Uint8Array>();
  let typed = 0;
  for (const [name, value] of data) {
    if (typeof value === "string" && !UNTYPED.includes(name)) typed += lengthInHtml(value);
    if (typed > MAX_TYPED) {
      throw new Refusal("invalid_request", {
        problem: `The form has more than ${MAX_TYPED.toLocaleString("en")} characters of text.`,
      });
    }
    if (typeof value === "string") texts.push([name, value.trim()]);
    else if (value.size > 0) files.set(name, await value.bytes());
  }
  return { values: Object.fromEntries(texts), files };
}

/** At most, as a character that must be escaped becomes up to six. */
function lengthInHtml(text: string): number {
  let length = text.length;
  for (const escaped = /["'<>&]/g; length <= MAX_TYPED && escaped.test(text); ) length += 5;
  return length;
}

function countIn(body: Uint8Array, separator: string): number {
  const bytes = utf8(separator);
  let count = 0;
  for (let at = body.indexOf(bytes[0] as number); at >= 0; at = body.indexOf(bytes[0] as number, at + 1)) {
    if (bytes.every((byte, offset) => body[at + offset] === byte) && ++count === MAX_FIELDS) break;
  }
  return count;
}

export type Values = Record<string, string>;

export interface Form {
  values: Values;
  errors: FieldError[];
  status?: number;
}

export function freshForm(values: Values = {}): Form {
  return { values, errors: [] };
}

/** `at` is the path in the settings under which the form's fields are. */
export function rejectedForm(values: Values, error: unknown, at?: string): Form {
  const { code, fields, message } = toRefusal(error);
  const errors = fields.map((one) => ({ ...one, field: at ? one.field.replace(`${at}.`, "") : one.field }));
  const shown = Object.entries(values).filter(([, value]) => value.length <= 2 * MAX_TYPED);
  return {
    values: Object.fromEntries(shown),
    errors: errors.length > 0 ? errors : [{ field: "", message }],
    status: CODES[code].status,
  };
}

/** `labels` gives the label of each field by its name. */
export function ErrorSummary({ form, labels = {} }: { form: Form; labels?: Values }): JSX.Element | null {
  if (form.errors.length === 0) return null;
  const nameOf = (field: string): string => {
    const [, list = field, index] = /^(.*)\[(\d+)\]$/.exec(field) ?? [];
    const label = labels[list.replace(/\.service$/, "")];
    return label ? `${label}${index ? `, line ${Number(index) + 1}` : ""}` : field;
  };
  return (
    <div class="notice bad" role="alert" tabindex={-1}>
      <strong>That was not accepted.</strong>
      {form.errors.map(({ field, message }) => (
        <p>{field ? `${nameOf(field)}: ${message}` : message}</p>
      ))}
    </div>
  );
}

interface Labelled {
  form: Form;
  name: string;
  label: string;
  hint?: string;
}

/** What ties an input to its hint and to its error, and those two. */
function annotate({ name, hint }: Labelled, error?: FieldError, id = name): [Values, JSX.Element] {
  const note = `${id}-note`.replace(/\W+/g, "-");
  return [
    { id: id.replace(/\W+/g, "-"), name, "aria-describedby": note, ...(error && { "aria-invalid": "true" }) },
    <p id={note} class="small muted" hidden={!error && !hint}>
      {error && <span class="error">{error.message}</span>} {hint}
    </p>,
  ];
}

export interface ControlOptions {
  /** For one of two on a page that have the same name. */
  id?: string;
  type?: "password" | "search" | "file";
  inputmode?: "decimal";
  /** Makes it a text area. */
  rows?: number;
  /** Makes it a list to choose from. */
  options?: Values;
  placeholder?: string;
  /** The ID of a datalist that suggests values. */
  list?: string;
  required?: boolean;
  /** Whether it can stand beside another. */
  half?: boolean;
}

export function Control(props: Labelled & ControlOptions): JSX.Element {
  const { form, name, label, hint: _, options, half, ...rest } = props;
  const error = form.errors.find(({ field }) => `${field}.`.replaceAll("[", ".").startsWith(`${name}.`));
  const [attributes, notes] = annotate(props, error, props.id);
  const value = form.values[name] ?? "";
  const shared = { ...attributes, ...rest, spellcheck: false };
  const choices = Object.entries(options ?? {}).map(([option, text]) => (
    <option value={option} selected={option === value}>
      {text}
    </option>
  ));
  const box = rest.rows ? <textarea {...shared}>{value}</textarea> : <input {...shared} value={value} />;
  return (
    <div class={half ? "stack tight half" : "stack tight"}>
      <label for={attributes.id}>{label}</label>
      {options ? <select {...attributes}>{choices}</select> : box}
      {notes}
    </div>
  );
}

/** A checkbox, or with `option` a radio button. Its children show only while it is chosen. */
export function Tick(props: Labelled & { option?: string; disabled?: boolean; children?: Child }): JSX.Element {
  const { form, name, label, option, disabled, children } = props;
  const [attributes, notes] = annotate(
    props,
    form.errors.find(({ field }) => field === name),
    name + (option ?? ""),
  );
  const state = { type: option ? "radio" : "checkbox", value: option ?? "on", disabled } as const;
  return (
    <div class="tick">
      {/* A browser sends nothing for an empty box, and a field that is not sent is not changed. */}
      {!option && <input type="hidden" name={name} value="" />}
      <input {...attributes} {...state} checked={form.values[name] === state.value} />
      <label for={attributes.id}>{label}</label>
      {notes}
      {children && <div class="under">{children}</div>}
    </div>
  );
}

export function Submit({ label, note }: { label: string; note?: string }): JSX.Element {
  return (
    <p class="row">
      <button class="primary" type="submit">
        {label}
      </button>
      {note && <span class="small muted">{note}</span>}
    </p>
  );
}
