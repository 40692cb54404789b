/**
 * A field is declared once, and knows both directions: how its setting is shown, and what setting a form then means.
 * Nothing here checks a value. The result goes through the same validation as the API's input.
 */
import type { JSX } from "hono/jsx/jsx-runtime";
import { refuseField } from "../../platform/refusal.ts";
import { isSame } from "../../policy/diff.ts";
import { Control, type ControlOptions, type Form, Tick, type Values } from "./forms.tsx";

export interface Field {
  label: string;
  /** One or two plain sentences that someone who has not read the manual can act on. */
  hint: string;
  toValues(value: unknown, name: string): Values;
  /** Undefined leaves the setting out. `current` is the value that the form was filled from. */
  fromValues(values: Values, name: string, current: unknown): unknown;
  render(form: Form, name: string): JSX.Element;
  /** For an object, the fields of what is in it. */
  parts?: Fields;
  /** Whether it holds one entry a line, so that two people's edits can be merged. */
  isList?: boolean;
}

/** By the path of each setting, such as "nameId.isEmail". Its input has that name, so an API error finds its field. */
export type Fields = Record<string, Field>;

export interface Section {
  heading: string;
  lead?: string;
  fields: Fields;
}

type Tree = Record<string, unknown>;

const stepsOf = (path: string): string[] => path.match(/[^.[\]]+/g) ?? [];

export function valueAt(tree: unknown, path: string): unknown {
  return stepsOf(path).reduce((part, step) => (part as Tree | undefined)?.[step], tree);
}

/** A copy with one value replaced. An object that this leaves empty is left out too. */
export function withValue<Root extends object>(tree: Root, path: string, value: unknown): Root {
  const [step = "", ...rest] = stepsOf(path);
  const part = (tree as Tree)[step] ?? (rest[0] === "0" ? [] : {});
  const inner = rest.length > 0 ? withValue(part, rest.join("."), value) : value;
  const gone = inner === undefined || (rest.length > 0 && Object.keys(inner as object).length === 0);
  if (Array.isArray(tree)) return tree.toSpliced(Number(step), 1, ...(gone ? [] : [inner])) as Root;
  const entries = Object.entries({ ...tree, [step]: inner }).filter(([name]) => name !== step || !gone);
  return Object.fromEntries(entries) as Root;
}

export function fieldsIn(sections: Section[]): Fields {
  return Object.assign({}, ...sections.map(({ fields }) => fields));
}

/** Every field and every part of one, by its whole path. */
export function flatten(fields: Fields, prefix = ""): [path: string, field: Field][] {
  return Object.entries(fields).flatMap(([name, field]): [string, Field][] => [
    [prefix + name, field],
    ...flatten(field.parts ?? {}, `${prefix + name}.`),
  ]);
}

export function labelsOf(fields: Fields): Values {
  return Object.fromEntries(flatten(fields).map(([name, { label }]) => [name, label]));
}

export function valuesOf(fields: Fields, tree: unknown, prefix = ""): Values {
  const each = Object.entries(fields).map(([name, field]) => field.toValues(valueAt(tree, name), prefix + name));
  return Object.assign({}, ...each);
}

/**
 * `tree` with a form's edits. A form cannot say all that settings can: it has no field for some, and one empty box
 * stands for both `[]` and nothing. So a value changes only if its field was sent, and means something else than before.
 */
export function edited<Root extends object>(fields: Fields, tree: Root, values: Values, prefix = ""): Root {
  return Object.entries(fields).reduce((result, [path, field]) => {
    const [name, current] = [prefix + path, valueAt(tree, path)];
    const shown = field.toValues(current, name);
    const now = field.fromValues({ ...shown, ...values }, name, current);
    return isSame(now, field.fromValues(shown, name, current)) ? result : withValue(result, path, now);
  }, tree);
}

export function Inputs({ form, fields, prefix = "" }: { form: Form; fields: Fields; prefix?: string }): JSX.Element {
  return <div class="fields">{Object.entries(fields).map(([name, field]) => field.render(form, prefix + name))}</div>;
}

export function text(label: string, hint: string, options: ControlOptions = {}): Field {
  return {
    label,
    hint,
    toValues: (value, name) => ({ [name]: String(value ?? "") }),
    fromValues: (values, name) => values[name] || undefined,
    render: (form, name) => <Control {...{ form, name, label, hint, ...options }} />,
  };
}

export function number(label: string, hint: string, placeholder?: string): Field {
  const fromValues = (values: Values, name: string): number | undefined => {
    if (Number.isNaN(Number(values[name]))) throw refuseField("invalid_request", name, "Must be a number.");
    return values[name] ? Number(values[name]) : undefined;
  };
  return { ...text(label, hint, { placeholder, inputmode: "decimal", half: true }), fromValues };
}

/** A list, with one entry a line. */
export function lines(label: string, hint: string, placeholder?: string): Field {
  return {
    ...text(label, hint, { placeholder, rows: 2 }),
    isList: true,
    toValues: (value, name) => ({ [name]: (value as string[] | undefined)?.join("\n") ?? "" }),
    fromValues: (values, name) => values[name]?.match(/\S[^\r\n]*/g) ?? undefined,
  };
}

/** `options` gives each value its label. The first is the one that holds when the setting is absent. */
export function choice(label: string, hint: string, options: Record<string, string>): Field {
  const toValues: Field["toValues"] = (value, name) => ({ [name]: String(value ?? Object.keys(options)[0]) });
  return { ...text(label, hint, { options }), toValues };
}

/** True or false. `absent` is the one that holds when the setting is absent. */
export function tick(label: string, hint: string, absent = false): Field {
  return {
    label,
    hint,
    toValues: (value, name) => ({ [name]: (value ?? absent) ? "on" : "" }),
    fromValues: (values, name) => (Boolean(values[name]) === absent ? undefined : !absent),
    render: (form, name) => <Tick {...{ form, name, label, hint }} />,
  };
}

/** True, false or absent, with a label for absent, true and false. */
export function optionalBoolean(label: string, hint: string, [absent, on, off]: [string, string, string]): Field {
  return {
    ...text(label, hint, { options: { "": absent, on, off } }),
    toValues: (value, name) => ({ [name]: value === undefined ? "" : value ? "on" : "off" }),
    fromValues: (values, name) => (values[name] ? values[name] === "on" : undefined),
  };
}

/** An object whose presence turns something on: a box, with its parts below it. `least` is what it must always hold. */
export function toggle(label: string, hint: string, parts: Fields, least: object = {}): Field {
  return {
    label,
    hint,
    parts,
    toValues: (value, name) => ({ [name]: value ? "on" : "", ...valuesOf(parts, value, `${name}.`) }),
    fromValues: (values, name, current) =>
      values[name] ? { ...least, ...edited(parts, current ?? {}, values, `${name}.`) } : undefined,
    render: (form, name) => (
      <Tick {...{ form, name, label, hint }}>
        <Inputs form={form} fields={parts} prefix={`${name}.`} />
      </Tick>
    ),
  };
}

/** A toggle that keeps people out. Filling in one of its parts turns it on, even if its box was not ticked. */
export function restriction(label: string, hint: string, parts: Fields, least: object = {}): Field {
  const field = toggle(label, hint, parts, least);
  const fromValues: Field["fromValues"] = (values, name, current) => {
    const implied = !current && !isSame(edited(parts, {}, values, `${name}.`), {});
    return field.fromValues(implied ? { ...values, [name]: "on" } : values, name, current);
  };
  return { ...field, fromValues };
}

/** A setting that has a page of its own. A form says how it stands and links to that page, but never changes it. */
export function ownPage<Value>(label: string, hint: string, href: string, describe: (value?: Value) => string): Field {
  return {
    label,
    hint,
    toValues: (value, name) => ({ [name]: describe(value as Value) }),
    fromValues: () => undefined,
    render: (form, name) => (
      <div class="stack tight">
        <p>
          <a href={href}>{label}</a>: {form.values[name]}
        </p>
        <p class="small muted">{hint}</p>
      </div>
    ),
  };
}
