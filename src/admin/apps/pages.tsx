/** The list of a tenant's apps, and the page of each. */

import { Unbroken } from "../../edge/http/pages/page.tsx";
import { redirect } from "../../edge/http/responses.ts";
import { refuseField } from "../../platform/refusal.ts";
import { isSame } from "../../policy/diff.ts";
import type { TenantKey } from "../../policy/names.ts";
import { isOperator } from "../access.ts";
import { ClientList } from "../clients/pages.tsx";
import { saveDraft } from "../tenants/drafts.ts";
import { addTenant } from "../tenants/write.ts";
import { edited, type Fields, Inputs, labelsOf, text, valuesOf, withValue } from "../ui/fields.tsx";
import { ErrorSummary, type Form, freshForm, rejectedForm, Submit, type Values } from "../ui/forms.tsx";
import { appPage, consolePage, tenantPage } from "../ui/layout.tsx";
import { Code, DangerousCard, Heading, LinkButton, Table } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { appsIn, getApp, withLanding } from "./apps.ts";
import { ALLOW, appSections, describeAllow, describeOrigin, originField, REWRITE_ORIGIN } from "./fields.tsx";

/** What the console turns on for an app that it adds. */
const NEW_APP = { keepFragments: true };

export const APP_ROUTES: Route[] = [
  { method: "GET", path: "/apps", scopes: ["read"], run: appsPage },
  ...settingsRoutes("/new-app", {}, newAppForm),
  ...settingsRoutes("/apps/:app", {}, appForm),
  { method: "POST", path: "/apps/:app/remove", run: act(removeApp, "/apps") },
];

function appsPage({ config }: ConsoleContext, tenant: OpenTenant): Response {
  const { record, drafted, here, viewer } = tenant;
  const [own, ...listed] = appsIn(config, drafted);
  const rows = (own.rules.origin ? [own, ...listed] : [...listed, own]).map(({ id, url, at, rules }) => {
    const isLive = !at || record.settings.apps?.some((live) => isSame(live, rules));
    return [
      <>
        <a class="name" href={isOperator(viewer) ? `${here}/apps/${id}` : undefined}>
          <Unbroken text={url} />
        </a>{" "}
        {!isLive && <span class="badge info">Not live yet</span>}
        {!at && <p class="small muted">The tenant's own address</p>}
      </>,
      rules.origin ? describeOrigin(rules.origin, url) : <span class="muted">It shows the profile page</span>,
      <>
        {describeAllow(rules.allow)}
        {rules.pathRules?.[0] && <p class="small muted">Rules narrow this for some paths.</p>}
      </>,
      <a href={url} aria-label={`Open ${url}`}>
        Open
      </a>,
    ];
  });
  return tenantPage(
    tenant,
    "/apps",
    { title: "Apps" },
    <>
      <Heading text="Apps">
        <LinkButton to={`${here}/access-check`} label="Check access" />
        {isOperator(viewer) && <LinkButton to={`${here}/new-app`} label="Add an app" primary />}
      </Heading>
      <Table columns={["App", "Where it runs", "Who gets in", "Link"]} rows={rows} />
      <ClientList tenant={tenant} />
    </>,
  );
}

function newAppForm({ config, self }: ConsoleContext, tenant: OpenTenant): SettingsForm {
  return {
    sections: appSections({ url: "", page: "", self }).slice(0, 2),
    at: `apps[${tenant.drafted.settings.apps?.length ?? 0}]`,
    initial: { url: "", origin: "", ...NEW_APP },
    finish: (settings) => withLanding(config, tenant.drafted, settings),
    button: "Add the app",
    next: "/apps",
    page: (form, status) => appPage(tenant, "Add an app", status, form),
  };
}

function appForm({ config, self }: ConsoleContext, tenant: OpenTenant, { params }: Input): SettingsForm {
  const { drafted } = tenant;
  const { id, url, at, rules } = getApp(config, drafted, params.app);
  const page = `${tenant.here}/apps/${id}`;
  const effect =
    "Once you go live, its address stops answering and no token opens it. Adding it again does not bring its tokens back.";
  const removal = at && (
    <DangerousCard to={`${page}/remove`} fields={{ seen: tenant.seen }} label="Remove this app" effect={effect} />
  );
  return {
    sections: appSections({ url, page, isOwn: !at, self }),
    at,
    // The tenant's own address becomes a new app when it is given an origin, and not before.
    initial: rules.origin ? {} : NEW_APP,
    finish(settings) {
      const stillNone = !rules.origin && !settings.origin;
      return withLanding(config, drafted, stillNone ? { ...settings, keepFragments: rules.keepFragments } : settings);
    },
    next: "/apps",
    page: (form, status) => appPage(tenant, url, status, form, removal),
  };
}

async function removeApp(context: ConsoleContext, tenant: OpenTenant, { params, values }: Input): Promise<void> {
  const { drafted } = tenant;
  const { at } = getApp(context.config, drafted, params.app);
  const settings = withValue(drafted.settings, at || "origin", undefined);
  await saveDraft(context, tenant, withLanding(context.config, drafted, settings), values.seen);
}

// What an empty deployment asks: only enough to put one app at the root of the base host.

/** What the console turns on for a tenant that it creates. The API leaves each setting off unless it is given. */
export const NEW_TENANT = { nameId: { isEmail: true } };

const MAX_SLUG_LENGTH = 63;

function fieldsFor({ config, self }: ConsoleContext): Fields {
  const hint = "People see it on the sign-out and error pages, and it goes in the URLs that your IdP gets.";
  return {
    name: text("Company or team", hint, { placeholder: "Acme", required: true }),
    origin: originField({ url: config.base.origin, page: "", self }),
    allow: ALLOW,
    rewriteOriginHeader: REWRITE_ORIGIN,
  };
}

export function firstAppPage(context: ConsoleContext, submitted?: Form): Response {
  const { hostname, origin } = context.config.base;
  const fields = fieldsFor(context);
  const likeliest = context.self ? "self" : hostname.endsWith(".workers.dev") ? undefined : origin;
  const form = submitted ?? freshForm(valuesOf(fields, { origin: likeliest }));
  return consolePage(
    { title: "Protect your app", status: form.status },
    <form class="stack narrow" method="post" action="/first">
      <h1>Protect your app</h1>
      <p class="muted">
        People will reach it at <Code text={origin} />. After this page you connect your identity provider, test a
        sign-in and go live. Nobody gets in before that.
      </p>
      <ErrorSummary form={form} labels={labelsOf(fields)} />
      <div class="card stack">
        <Inputs form={form} fields={fields} />
      </div>
      <Submit label="Create and continue" />
      <p class="muted">
        To serve several companies, or apps on other hosts, <a href="/new">add a tenant</a> instead.
      </p>
    </form>,
  );
}

export async function createFirstApp(context: ConsoleContext, values: Values): Promise<Response> {
  const url = context.config.base.origin;
  const key: TenantKey = `orgs/${slugFrom(values.name ?? "")}`;
  try {
    const { name, ...app } = edited(fieldsFor(context), { name: "", url, origin: "", ...NEW_APP }, values);
    const settings = { ...NEW_TENANT, name, landingUrl: `${url}/`, apps: [app] };
    await addTenant(context, key, settings, refuseField("conflict", "name", `The tenant ${key} exists already.`));
    return redirect(`/${key}/setup/values`);
  } catch (error) {
    return firstAppPage(context, rejectedForm(values, error, "apps[0]"));
  }
}

/** A name with no Latin letter or digit leaves nothing to make one of. */
function slugFrom(name: string): string {
  const plain = name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const words = plain.match(/[a-z0-9]+/g) ?? ["main"];
  return words.join("-").slice(0, MAX_SLUG_LENGTH).replace(/-$/, "");
}
