/** The list of an app's rules for paths, and the page of each. */
import type { Child } from "hono/jsx";
import { sha256Hex } from "../../base/hash.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { PathRule } from "../../state/tenants/record.ts";
import { type App, getApp } from "../apps/apps.ts";
import { ALLOW, describeAllow } from "../apps/fields.tsx";
import { saveDraft } from "../tenants/drafts.ts";
import { withValue } from "../ui/fields.tsx";
import { tenantPage } from "../ui/layout.tsx";
import { DangerousCard, Empty, LinkButton, Table } from "../ui/parts.tsx";
import { act, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { checkPage } from "./check-page.tsx";
import { describeRequests, describeStepUp, ruleSections } from "./fields.ts";

export const RULE_ROUTES: Route[] = [
  { method: "GET", path: "/access-check", scopes: ["read"], run: checkPage },
  { method: "GET", path: "/apps/:app/rules", run: rulesPage },
  ...settingsRoutes("/apps/:app/rules/:rule", {}, ruleForm),
  { method: "POST", path: "/apps/:app/rules/:rule/remove", run: act(removeRule, "/apps/:app/rules") },
];

const NEW = "new";

/** A rule is addressed by what it says, so that a form cannot land on another when the list changes under it. */
function idsOf({ rules }: App): string[] {
  return (rules.pathRules ?? []).map((rule) => sha256Hex(JSON.stringify(rule)).slice(0, 16));
}

/** The rule's path in the settings. */
function placeOf(app: App, id: string | undefined): string {
  const ids = idsOf(app);
  const index = id === NEW ? ids.length : ids.indexOf(id ?? "");
  if (index >= 0) return `${app.at && `${app.at}.`}pathRules[${index}]`;
  throw new Refusal("not_found", { problem: "This rule has been changed or removed. Open the app's rules again." });
}

async function rulesPage({ config }: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<Response> {
  const app = getApp(config, tenant.drafted, params.app);
  const [ids, list] = [idsOf(app), `${tenant.here}/apps/${app.id}/rules`];
  const rows = (app.rules.pathRules ?? []).map((rule, index): Child[] => [
    <>
      <a class="name" href={`${list}/${ids[index]}`}>
        {describeRequests(rule)}
      </a>
      <p class="small muted">pathRules[{index}]</p>
    </>,
    describeWho(rule),
    describeStepUp(rule),
  ]);
  return tenantPage(
    tenant,
    "/apps",
    { title: "Rules for paths", below: [app.url, `/apps/${app.id}`] },
    <>
      {rows.length === 0 ? (
        <Empty heading="No rules" text="Everyone whom this app admits can open all of it." />
      ) : (
        <>
          <p class="muted">A request must pass every rule that matches it, so their order does not matter.</p>
          <Table columns={["Requests", "Who passes", "Sign-in"]} rows={rows} />
        </>
      )}
      <p class="row">
        <LinkButton to={`${list}/${NEW}`} label="Add a rule" primary />
        <LinkButton to={`${tenant.here}/access-check?${new URLSearchParams({ url: app.url })}`} label="Check access" />
      </p>
    </>,
  );
}

function describeWho({ allow, serviceTokens }: PathRule): string {
  return (
    (allow ? describeAllow(allow) : "Everyone whom the app admits") + (serviceTokens ? ", and service tokens" : "")
  );
}

async function ruleForm({ config }: ConsoleContext, tenant: OpenTenant, { params }: Input): Promise<SettingsForm> {
  const app = getApp(config, tenant.drafted, params.app);
  const [at, list, isNew] = [placeOf(app, params.rule), `/apps/${app.id}/rules`, params.rule === NEW];
  const effect = "Once you go live, these paths are open to everyone whom the app and its other rules admit.";
  const removal = !isNew && (
    <DangerousCard
      to={`${tenant.here}${list}/${params.rule}/remove`}
      fields={{ seen: tenant.seen }}
      label="Remove this rule"
      effect={effect}
    />
  );
  const title = isNew ? "Add a rule" : "Change a rule";
  return {
    sections: ruleSections(ALLOW),
    at,
    initial: { paths: [] },
    button: isNew ? "Add the rule" : "Save",
    next: list,
    page: (form, status) =>
      tenantPage(tenant, "/apps", { title, status, below: [`Rules of ${app.url}`, list] }, [form, removal]),
  };
}

async function removeRule(context: ConsoleContext, tenant: OpenTenant, { params, values }: Input): Promise<void> {
  const at = placeOf(getApp(context.config, tenant.drafted, params.app), params.rule);
  await saveDraft(context, tenant, withValue(tenant.drafted.settings, at, undefined), values.seen);
}
