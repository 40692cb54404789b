/** Merging a member into another, on their page. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { redirect } from "../../edge/http/responses.ts";
import { validate } from "../../platform/validate.ts";
import { Control, freshForm } from "../ui/forms.tsx";
import type { Route } from "../ui/route.ts";
import { mergeMembers } from "./members.ts";
import { mergeRequest } from "./schemas.ts";

export const MERGE_ROUTE: Route = {
  method: "POST",
  path: "/members/:id/merge",
  async run(context, { idpTenant, here }, { params: { id = "" }, values }) {
    const { into } = validate(mergeRequest, { into: values.into });
    await mergeMembers(context, idpTenant, id, into);
    return redirect(`${here}/members/${into}`);
  },
};

export function Merge({ to }: { to: string }): JSX.Element {
  return (
    <details>
      <summary>Merge into another member…</summary>
      <form class="stack" method="post" action={to}>
        <p class="muted">
          Do this only if the two are one person. The other member stays, with the NameIDs of both, any suspension and
          the active SCIM user. The sessions and personal tokens of both end, and it cannot be undone.
        </p>
        <Control
          form={freshForm()}
          name="into"
          label="ID of the member who stays"
          hint="Copy it from that member's page. Choose the one that your apps already know."
          required
        />
        <p class="row">
          <button class="danger" type="submit">
            Merge
          </button>
        </p>
      </form>
    </details>
  );
}
