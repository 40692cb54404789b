/** The list of a tenant's apps, and the page of each. */

import { Unbroken } from "../../edge/http/pages/page.tsx";
import { isSame } from "../../policy/diff.ts";
import { isOperator } from "../access.ts";
import { ClientList } from "../clients/pages.tsx";
import { saveDraft } from "../tenants/drafts.ts";
import { withValue } from "../ui/fields.tsx";
import { appPage, tenantPage } from "../ui/layout.tsx";
import { DangerousCard, Heading, LinkButton, Table } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { appsIn, getApp, withLanding } from "./apps.ts";
import { appSections, describeAllow, describeOrigin } from "./fields.tsx";

/** What the console turns on for an app that it adds. */
export const NEW_APP = { keepFragments: true };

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
