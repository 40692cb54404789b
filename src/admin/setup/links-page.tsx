/** Making and revoking a tenant's set-up links. */
import { Time } from "../../edge/http/pages/page.tsx";
import { CREDENTIALS } from "../../state/credentials/kinds.ts";
import type { IssuedLinkView, SetupLinkView } from "../tokens/operations.ts";
import { edited, Inputs, labelsOf, number } from "../ui/fields.tsx";
import { ErrorSummary, type Form, freshForm, Submit } from "../ui/forms.tsx";
import { Card, CopyValue, Dangerous, Relative, Table } from "../ui/parts.tsx";
import { action, type ConsoleContext, type OpenTenant, type Route } from "../ui/route.ts";
import { setupPage } from "./steps.tsx";

const PATH = "/setup-links";

export const SETUP_LINK_ROUTES: Route[] = [
  { method: "GET", path: PATH, run: (context, tenant) => linksPage(context, tenant) },
  action(PATH, "createSetupLink", (context, tenant, issued) => linksPage(context, tenant, undefined, issued), {
    input: (_context, _tenant, { values }) => edited(FIELDS, {}, values),
    rejected: linksPage,
  }),
  action(`${PATH}/:id/revoke`, "revokeSetupLink", PATH),
];

const FIELDS = { expiresInDays: number("Days until it expires", "A link can last up to 30 days.") };

const STATES: Record<SetupLinkView["state"], [label: string, tone: string]> = {
  open: ["Open", "info"],
  finished: ["Finished", "good"],
  expired: ["Expired", ""],
};

async function linksPage(
  _context: ConsoleContext,
  tenant: OpenTenant,
  form: Form = freshForm({ expiresInDays: String(CREDENTIALS.setup.days) }),
  issued?: IssuedLinkView,
): Promise<Response> {
  const { here } = tenant;
  const rows = (await tenant.perform("listSetupLinks")).items.map(({ id, state, createdAt, expiresAt }) => [
    <a href={`${here}/audit?actor=setup_link&actorId=${id}`}>
      <code>{id}</code>
    </a>,
    <span class={`badge ${STATES[state][1]}`}>{STATES[state][0]}</span>,
    <Relative at={createdAt} />,
    <Time at={expiresAt} />,
    <Dangerous
      to={`${here}${PATH}/${id}/revoke`}
      label="Revoke"
      effect="The link stops working, and so do the SCIM tokens that it made. The IdP that it connected stays."
    />,
  ]);
  return setupPage(
    tenant,
    PATH,
    { status: form.status },
    <>
      <ErrorSummary form={form} labels={labelsOf(FIELDS)} />
      {issued && (
        <Card
          heading="Send this link to the customer's IT administrator"
          lead="It is shown only this once. Whoever has it can choose who signs in to this tenant."
        >
          <CopyValue label="Set-up link" value={issued.url} />
        </Card>
      )}
      <Card
        heading="Let the customer connect their own IdP"
        lead="A link opens a guided set-up for this tenant alone, which shows nothing of its apps or rules. For a tenant that is live, it is how they renew a certificate or recover from a lock-out."
      >
        <form class="stack" method="post" action={here + PATH}>
          <Inputs form={form} fields={FIELDS} />
          <Submit label="Make a link" />
        </form>
      </Card>
      {rows.length > 0 && <Table columns={["Link", "State", "Made", "Expires", "Action"]} rows={rows} />}
    </>,
  );
}
