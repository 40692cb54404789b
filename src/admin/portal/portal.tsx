/** The set-up portal, at ADMIN_URL/setup/. It is the console's own steps, for whoever has a set-up link, with a first and a last page of its own. It reads only its own cookie, and the console never reads that one. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { Hono } from "hono/tiny";
import { DAY } from "../../base/time.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { Jar } from "../../edge/http/cookies.ts";
import { type PageOptions, page, Sheet } from "../../edge/http/pages/page.tsx";
import { redirect, withCode, withCookies } from "../../edge/http/responses.ts";
import { CODES } from "../../platform/codes.ts";
import type { Config } from "../../platform/config.ts";
import { log } from "../../platform/log.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import { expiryWarnings } from "../../policy/idp.ts";
import { urlsOf } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { rootOf } from "../../state/credentials/apps.ts";
import { tenantObject } from "../../state/objects/env.ts";
import {
  admitForm,
  authenticateOwn,
  consoleOrigin,
  endSession,
  parseSetupLink,
  readSession,
  startSession,
} from "../credentials.ts";
import { SCIM_ROUTES } from "../scim/pages.tsx";
import { SETUP_ROUTES } from "../setup/routes.ts";
import { VENDORS } from "../setup/vendors.ts";
import { IdpFacts } from "../tenants/overview.tsx";
import { Control, freshForm, readSubmission, Submit } from "../ui/forms.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { Card, CopyValue, Dangerous, LinkButton, Warnings } from "../ui/parts.tsx";
import { type ConsoleContext, type OpenTenant, type Route, runRoute } from "../ui/route.ts";
import { CONSOLE_SCRIPT, CONSOLE_STYLES } from "../ui/styles.ts";

const HOME_ROUTES: Route[] = [
  { method: "GET", path: "", scopes: ["setup"], run: homePage },
  { method: "POST", path: "/finish", scopes: ["setup"], run: finish },
];

function homePage(context: ConsoleContext, tenant: OpenTenant): Response {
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
            <Address config={context.config} record={record} />
            <IdpFacts idp={record.idp} />
            <p>
              If its certificate has changed, or nobody can sign in, give its metadata again. You test it before it goes
              live.
            </p>
            <div class="row">
              <LinkButton to={`${here}/setup/idp`} label="Renew the certificate" />
              <LinkButton to={`${here}/setup/test`} label="Test a sign-in" />
              <LinkButton to={`${here}/setup/values`} label="Change identity provider" />
            </div>
          </Card>
          <Card
            heading="Provisioning"
            lead="With SCIM, someone whom you deactivate is out within seconds. This is optional."
          >
            <p>
              <LinkButton to={`${here}/scim`} label={record.settings.scim ? "See how SCIM is going" : "Set up SCIM"} />
            </p>
          </Card>
          <Card
            heading="All done?"
            lead="You can simply close this page. Finishing also makes sure that nobody can use your link again."
          >
            <Dangerous
              to={`${here}/finish`}
              label="Finish the set-up"
              effect={`This ends your link${pending ? ", and discards the changes that are not live" : ""}. For a later change, you will need a new one.`}
            />
          </Card>
        </>
      ) : (
        <Welcome here={here} />
      )}
    </>,
  );
}

/** It is one of the tenant's own URLs, so it says nothing of its apps. A sign-in there ends on the landing page. */
function Address({ config, record }: { config: Config; record: TenantRecord }): JSX.Element {
  const { entityId, ssoUrl } = urlsOf(config, record);
  const value = record.settings.origin ? rootOf(config, entityId) : record.settings.landingUrl ? ssoUrl : entityId;
  return <CopyValue label="The address that your people open" value={value} />;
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
            <LinkButton to={`${here}/setup/values?idp=${id}`} label={name} />
          ))}
        <LinkButton to={`${here}/setup/values?idp=any`} label="Another SAML provider" />
      </div>
      <p>
        You will add an application there, bring its metadata here, and try a sign-in. Nothing changes for your people
        until that test passes and you go live. You can leave, and come back with the same link.
      </p>
    </Card>
  );
}

async function finish(context: ConsoleContext, { record }: OpenTenant): Promise<Response> {
  await tenantObject(context.env, record.key).tokens.finishLink(context.actor.id ?? "", context.actor);
  return sheetPage(
    "The set-up is finished",
    { script: CONSOLE_SCRIPT },
    <>
      {record.idp && <Address config={context.config} record={record} />}
      <p>You can close this page. For a later change, ask the person who sent you the link for a new one.</p>
    </>,
  );
}

/** Takes the link out of the address bar and the history, and sends it in a form. */
const OPEN_LINK = `
function openLink() {
  if (!location.hash) return;
  const [form] = document.forms;
  form.link.value = location.hash;
  form.hidden = true;
  history.replaceState(null, "", location.pathname);
  form.submit();
}
addEventListener("hashchange", openLink);
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
openLink();`;

function sheetPage(heading: string, options: Partial<PageOptions>, body: Child): Response {
  return page(
    { title: heading, styles: CONSOLE_STYLES, ...options },
    <Sheet eyebrow="Single sign-on set-up" heading={heading}>
      {body}
    </Sheet>,
  );
}

/** Like `refusalPage`, this is for someone who is not inside, and so names no tenant. */
function openingPage(): Response {
  return sheetPage(
    "Open your set-up link",
    { script: OPEN_LINK },
    <form class="stack" method="post" action="/setup/open">
      <p>Open the link that you were sent, or paste it here. Anything that you had saved is still there.</p>
      <Control form={freshForm()} name="link" type="password" required label="Set-up link" />
      <Submit label="Continue" />
    </form>,
  );
}

export function refusalPage({ config }: RequestContext, { code, message }: Refusal): Response {
  if (code === "unavailable") log({ event: "refusal", code, message });
  const ended = code === "unauthenticated";
  const response = sheetPage(
    ended ? "This link does not work" : "That did not work",
    { status: CODES[code].status },
    <>
      <p>{code === "unavailable" || code === "misconfigured" ? CODES[code].cause : message}</p>
      {ended ? (
        <p>
          Ask the person who sent you the link for a new one, or else the support team of the service at{" "}
          {config.tenantDomain ?? config.base.hostname}.
        </p>
      ) : (
        <p>Go back, or open your set-up link again. If it goes on, tell the person who sent you the link.</p>
      )}
    </>,
  );
  return withCode(response, code);
}

const MAX_FORM_BYTES = 4096;

export const PORTAL_ROUTES = [...HOME_ROUTES, ...SETUP_ROUTES, ...SCIM_ROUTES].filter(({ scopes }) =>
  scopes?.includes("setup"),
);

/** Nothing is stored: the session is a cookie that holds the link. */
async function open(context: RequestContext): Promise<Response> {
  const { link = "" } = (await readSubmission(context.request, MAX_FORM_BYTES)).values;
  const credential = parseSetupLink(link);
  await authenticateOwn(context, "setup", credential);
  return withCookies(redirect(`/setup/${credential.tenant}`), [await startSession(context, "setup", credential)]);
}

export const portal = new Hono<{ Bindings: RequestContext }>()
  .get("/", () => openingPage())
  .post("/open", (c) => open(c.env))
  .post("/logout", async (c) => withCookies(redirect("/setup/"), [await endSession(c.env, "setup")]))
  .onError((error, c) => refusalPage(c.env, toRefusal(error)));

for (const route of PORTAL_ROUTES) {
  portal.on(route.method, `/:kind/:slug${route.path}`, async (c) => {
    const admitted = await admitForm(c.env, async () => {
      const credential = (await readSession(c.env, "setup"))?.credential;
      return credential ? authenticateOwn(c.env, "setup", credential) : null;
    });
    if (!admitted) return redirect("/setup/");
    // The kind of IdP that was chosen outlasts the trip to it, so that later pages speak of the same one.
    const jar = new Jar(c.req.raw, consoleOrigin(c.env));
    const chosen = /^[a-z]{1,20}$/.exec(c.req.query("idp") ?? "")?.[0];
    const response = await runRoute({ ...admitted, vendor: jar.get("setup-idp") }, route, c.req.param());
    return chosen ? withCookies(response, [jar.set("setup-idp", chosen, DAY)]) : response;
  });
}
portal.all("*", () => {
  throw new Refusal("not_found");
});
