/**
 * Forms that keep what was typed. An input is named by the path of its setting, so an API error finds its own field.
 */
import type { JSX } from "hono/jsx/jsx-runtime";
import { readBody } from "../../base/streams.ts";
import { CODES } from "../../platform/codes.ts";
import { type FieldError, Refusal, toRefusal } from "../../platform/refusal.ts";

export type Values = Record<string, string>;

export interface Form {
  values: Values;
  errors: FieldError[];
  status?: number;
}

export function freshForm(values: Values = {}): Form {
  return { values, errors: [] };
}

export function rejectedForm(values: Values, error: unknown): Form {
  const { code, fields, message } = toRefusal(error);
  return { values, errors: fields.length > 0 ? fields : [{ field: "", message }], status: CODES[code].status };
}

export interface Submission {
  values: Values;
  files: Map<string, Uint8Array>;
}

export async function readSubmission(request: Request, maxBytes: number): Promise<Submission> {
  const body = await readBody(request, maxBytes);
  if (!body) throw new Refusal("too_large");
  const data = await new Response(body, { headers: { "Content-Type": request.headers.get("Content-Type") ?? "" } })
    .formData()
    .catch(() => {
      throw new Refusal("invalid_request", { problem: "The request is not a form." });
    });
  const texts: [string, string][] = [];
  const files = new Map<string, Uint8Array>();
  for (const [name, value] of data) {
    if (typeof value === "string") texts.push([name, value.trim()]);
    else if (value.size > 0) files.set(name, await value.bytes());
  }
  return { values: Object.fromEntries(texts), files };
}

/** The entries of a field that takes one a line. Undefined when it has none. */
export function linesOf(text: string | undefined): string[] | undefined {
  return text?.match(/\S[^\r\n]*/g) ?? undefined;
}

export function ErrorSummary({ form }: { form: Form }): JSX.Element | null {
  if (form.errors.length === 0) return null;
  return (
    <div class="notice bad" role="alert" tabindex={-1}>
      <strong>That was not accepted.</strong>
      <ul class="plain">
        {form.errors.map(({ field, message }) => (
          <li>
            {field && <code>{field}: </code>}
            {message}
          </li>
        ))}
      </ul>
    </div>
  );
}

interface FieldProps {
  form: Form;
  name: string;
  label: string;
  hint?: string;
}

interface Control {
  attributes: { id: string; name: string; "aria-describedby"?: string; "aria-invalid"?: "true" };
  notes: JSX.Element;
}

function control({ form, name, hint }: FieldProps): Control {
  const id = name.replace(/\W+/g, "-");
  const error = form.errors.find(
    ({ field }) => field === name || field.startsWith(`${name}[`) || field.startsWith(`${name}.`),
  );
  const note = error?.message ?? hint;
  return {
    attributes: { id, name, "aria-describedby": note && `${id}-note`, "aria-invalid": error && "true" },
    notes: (
      <p id={`${id}-note`} class={error ? "error" : "small muted"} hidden={!note}>
        {note}
      </p>
    ),
  };
}

export function Field(
  props: FieldProps & {
    type?: string;
    rows?: number;
    options?: Record<string, string>;
    placeholder?: string;
    required?: boolean;
  },
): JSX.Element {
  const { attributes, notes } = control(props);
  const { form, name, type = "text", rows, options, placeholder, required } = props;
  const value = form.values[name] ?? "";
  let input = (
    <input {...attributes} type={type} value={value} placeholder={placeholder} required={required} spellcheck={false} />
  );
  if (rows) {
    input = (
      <textarea {...attributes} rows={rows} placeholder={placeholder} spellcheck={false}>
        {value}
      </textarea>
    );
  } else if (options) {
    input = (
      <select {...attributes}>
        {Object.entries(options).map(([option, label]) => (
          <option value={option} selected={option === value}>
            {label}
          </option>
        ))}
      </select>
    );
  }
  return (
    <div class="stack tight">
      <label for={attributes.id}>{props.label}</label>
      {input}
      {notes}
    </div>
  );
}

export function Tick(props: FieldProps): JSX.Element {
  const { attributes, notes } = control(props);
  return (
    <div class="tick">
      <input {...attributes} type="checkbox" value="on" checked={props.form.values[props.name] === "on"} />
      <label for={attributes.id}>{props.label}</label>
      {notes}
    </div>
  );
}

export function Submit({ label }: { label: string }): JSX.Element {
  return (
    <p>
      <button class="primary" type="submit">
        {label}
      </button>
    </p>
  );
}
