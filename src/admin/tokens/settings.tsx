import type { JSX } from "hono/jsx/jsx-runtime";
import { Field, type Form, Tick } from "../ui/forms.tsx";

/** The `tokens` setting, as a part of the "Apps and rules" form. */
export function TokenSettings({ form }: { form: Form }): JSX.Element {
  return (
    <details class="card" open={form.errors.length > 0}>
      <summary>Tokens for git and scripts</summary>
      <div class="stack">
        <Tick form={form} name="tokensOn" label="Allow personal and service tokens" />
        <div class="pair">
          <Field form={form} name="tokens.maxDays" label="Most days that a new token lasts" placeholder="90" />
          <Field
            form={form}
            name="tokens.maxDaysSinceSignIn"
            label="Most days since a sign-in"
            placeholder="30"
            hint="After that, a member's tokens rest until they sign in again."
          />
        </div>
      </div>
    </details>
  );
}
