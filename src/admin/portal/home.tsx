/** The portal's first page, which says where the set-up stands, and its last. */
import type { JSX } from "hono/jsx/jsx-runtime";
import { expiryWarnings } from "../../state/tenants/warnings.ts";
import { endSetupLink } from "../setup/links.ts";
import { VENDORS } from "../setup/vendors.ts";
import { IdpFacts } from "../tenants/overview.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Action, Card, Warnings } from "../ui/parts.tsx";
import type { ConsoleContext, OpenTenant, Route } from "../ui/route.ts";
import { sheetPage } from "./entrance.tsx";

export const HOME_ROUTES: Route[] = [
  { method: "GET", path: "", scopes: ["setup"], run: homePage },
  { method: "POST", path: "/finish", scopes: ["setup"], run: finish },
];

function homePage(_context: ConsoleContext, tenant: OpenTenant): Response {
  const { record, draft, here } = tenant;
  const pending = Boolean(draft?.changed.length);
  return tenantPage(
    tenant,
    "",
    { title: "Single sign-on" },
    <>
      <Warnings warnings={expiryWarnings(record, Date.now())} />
      {record.idp ? (
        <>
          <Card heading="Single sign-on is live" lead="Your people sign in through this identity provider.">
            <IdpFacts idp={record.idp} />
            <p>
              If its certificate has changed, or nobody can sign in, give its metadata again. You test it before it goes
              live.
            </p>
            <div class="row">
              <a class="button" href={`${here}/setup/idp`}>
                Renew the certificate
              </a>
              <a class="button" href={`${here}/setup/test`}>
                Test a sign-in
              </a>
              <a class="button" href={`${here}/setup/values`}>
                Change identity provider
              </a>
            </div>
          </Card>
          <Card
            heading="Provisioning"
            lead="With SCIM, someone whom you deactivate is out within seconds. This is optional."
          >
            <p>
              <a class="button" href={`${here}/scim`}>
                {record.settings.scim ? "See how SCIM is going" : "Set up SCIM"}
              </a>
            </p>
          </Card>
          <Card
            heading="All done?"
            lead={`Finishing ends this link${pending ? ", and discards the changes that are not live" : ""}. For a later change, you will need a new one.`}
          >
            <Action to={`${here}/finish`} label="Finish the set-up" kind="primary" />
          </Card>
        </>
      ) : (
        <Welcome here={here} />
      )}
    </>,
  );
}

function Welcome({ here }: { here: string }): JSX.Element {
  return (
    <Card
      heading="Which identity provider do you use?"
      lead="Your identity provider (IdP) is where your people already sign in for work. You need to be one of its administrators."
    >
      <div class="row">
        {Object.entries(VENDORS)
          .filter(([id]) => id !== "any")
          .map(([id, { name }]) => (
            <a class="button" href={`${here}/setup/values?idp=${id}`}>
              {name}
            </a>
          ))}
        <a class="button" href={`${here}/setup/values`}>
          Another SAML provider
        </a>
      </div>
      <p>
        You will add an application there, bring its metadata here, and try a sign-in. Nothing changes for your people
        until that test passes and you go live. You can leave, and come back with the same link.
      </p>
    </Card>
  );
}

async function finish(context: ConsoleContext, { record }: OpenTenant): Promise<Response> {
  await endSetupLink(context, record.key, context.actor.id ?? "", "finished");
  return sheetPage(
    "The set-up is finished",
    {},
    <p>You can close this page. For a later change, ask the person who sent you the link for a new one.</p>,
  );
}
