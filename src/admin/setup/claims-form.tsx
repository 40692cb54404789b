/** The settings for what apps are told of a person, and for how the IdP must have authenticated them. */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { Settings } from "../../state/tenants/record.ts";
import { Field, type Form, linesOf, Tick, type Values } from "../ui/forms.tsx";

export function claimsToValues({ forwardAttributes = [], authnContext }: Settings): Values {
  return {
    forwardAttributes: forwardAttributes.join("\n"),
    "authnContext.accept": authnContext?.accept.join("\n") ?? "",
    "authnContext.request": authnContext?.request ? "on" : "",
  };
}

export function valuesToClaims(values: Values): Record<string, unknown> {
  const accept = linesOf(values["authnContext.accept"]);
  const request = values["authnContext.request"] === "on" || undefined;
  return {
    forwardAttributes: linesOf(values.forwardAttributes),
    // A tick with no classes is refused rather than dropped, since it was meant to restrict.
    authnContext: accept || request ? { accept: accept ?? [], request } : undefined,
  };
}

export function ClaimFields({ form }: { form: Form }): JSX.Element {
  return (
    <>
      <Field
        form={form}
        name="forwardAttributes"
        rows={2}
        label="Attributes to forward"
        hint="One name a line. Apps get them in the token's attributes claim, from each member's next sign-in."
      />
      <Field
        form={form}
        name="authnContext.accept"
        rows={2}
        label="Accepted ways to authenticate"
        placeholder="https://refeds.org/profile/mfa"
        hint="One AuthnContextClassRef a line. The IdP must assert one of them. With none, any is accepted."
      />
      <Tick form={form} name="authnContext.request" label="Also ask the IdP for them" />
    </>
  );
}
