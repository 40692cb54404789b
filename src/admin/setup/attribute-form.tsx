/** The settings that say how an assertion becomes a profile, as form fields. The apps form and the portal share them. */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { AttributeName, Settings } from "../../state/tenants/record.ts";
import { Field, type Form, Tick, type Values } from "../ui/forms.tsx";

const LABELS: Record<AttributeName, string> = {
  emails: "Email attribute",
  full_name: "Full name attribute",
  groups: "Groups attribute",
  username: "Username attribute",
  public_keys: "SSH keys attribute",
  gpg_keys: "GPG keys attribute",
};
const NAME_ID_SWITCHES = ["isEmail", "ignoreCase"] as const;

export function attributesToValues({ attributes, groupSeparator = "", nameId }: Settings): Values {
  return Object.fromEntries([
    ...Object.entries(attributes ?? {}).map(([name, value]) => [`attributes.${name}`, value ?? ""]),
    // A form's values are trimmed, so a separator with a space in it is written as a JSON string.
    ["groupSeparator", /[\s"\p{C}]/u.test(groupSeparator) ? JSON.stringify(groupSeparator) : groupSeparator],
    ["nameId.format", nameId?.format ?? ""],
    ...NAME_ID_SWITCHES.map((name) => [`nameId.${name}`, nameId?.[name] ? "on" : ""]),
  ]);
}

export function valuesToAttributes(values: Values): Record<string, unknown> {
  const given = (entries: [string, unknown][]): object | undefined => {
    const filled = entries.filter(([, value]) => value);
    return filled.length > 0 ? Object.fromEntries(filled) : undefined;
  };
  return {
    attributes: given(Object.keys(LABELS).map((name) => [name, values[`attributes.${name}`]])),
    groupSeparator: unquoted(values.groupSeparator ?? "") || undefined,
    nameId: given([
      ["format", values["nameId.format"]],
      ...NAME_ID_SWITCHES.map((name): [string, boolean] => [name, values[`nameId.${name}`] === "on"]),
    ]),
  };
}

function unquoted(text: string): string {
  try {
    return text.startsWith('"') ? JSON.parse(text) : text;
  } catch {
    return text;
  }
}

/** With `sent`, the names of the attributes in a test sign-in, each is chosen from a list. */
export function AttributeFields({ form, sent }: { form: Form; sent?: string[] }): JSX.Element {
  const choices = (current: string | undefined): Record<string, string> | undefined =>
    sent && {
      "": "The usual names",
      ...Object.fromEntries([...sent, ...(current ? [current] : [])].map((name) => [name, name])),
    };
  return (
    <>
      <div class="pair">
        {Object.entries(LABELS).map(([name, label]) => (
          <Field
            form={form}
            name={`attributes.${name}`}
            label={label}
            options={choices(form.values[`attributes.${name}`])}
          />
        ))}
      </div>
      <div class="pair">
        <Field
          form={form}
          name="groupSeparator"
          label="Group separator"
          hint='Only if several groups arrive as one value. Put it in quotes if it has a space: " ".'
        />
        <Field
          form={form}
          name="nameId.format"
          label="NameID format to ask for"
          hint="A whole URN. Most IdPs need none."
        />
      </div>
      <Tick
        form={form}
        name="nameId.isEmail"
        label="Use the NameID as the email address"
        hint="When it is an address, and no attribute has one."
      />
      <Tick
        form={form}
        name="nameId.ignoreCase"
        label="Ignore the case of NameIDs"
        hint="Mona@example.com and mona@example.com are then one member."
      />
    </>
  );
}
