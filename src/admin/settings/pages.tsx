/** The Settings tab: a few short forms, the tenant's backups, and the page that deletes it. */
import type { Child } from "hono/jsx";
import { redirect } from "../../edge/http/responses.ts";
import { Refusal } from "../../platform/refusal.ts";
import { kindOf } from "../../policy/names.ts";
import { Backups, Deletion } from "../backup/pages.tsx";
import { type Options, tenantPage } from "../ui/layout.tsx";
import { action, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { settingsPages } from "./fields.ts";

export const SETTINGS_ROUTES: Route[] = [
  { method: "GET", path: "/settings", run: (_context, { here }) => redirect(`${here}/settings/general`) },
  { method: "GET", path: "/settings/backups", run: backupsPage },
  { method: "GET", path: "/settings/delete", run: deletePage },
  ...settingsRoutes("/settings/:page", {}, settingsForm),
  action("/delete", "deleteTenant", () => redirect("/"), { input: () => ({}), isConditional: true }),
];

function settingsPage(tenant: OpenTenant, name: string, options: Options, body: Child): Response {
  const pages = {
    ...settingsPages(kindOf(tenant.record.key)),
    backups: { label: "Backups" },
    delete: { label: "Delete" },
  };
  const side = Object.entries(pages).map(([id, { label }]) => ({
    label,
    path: `/settings/${id}`,
    current: id === name,
  }));
  return tenantPage(tenant, "/settings", { ...options, side }, body);
}

function settingsForm(_context: ConsoleContext, tenant: OpenTenant, { params: { page = "" } }: Input): SettingsForm {
  const found = new Map(Object.entries(settingsPages(kindOf(tenant.record.key)))).get(page);
  if (!found) throw new Refusal("not_found");
  return { ...found, page: (form, status) => settingsPage(tenant, page, { title: found.label, status }, form) };
}

async function backupsPage(_context: ConsoleContext, tenant: OpenTenant): Promise<Response> {
  const { items } = await tenant.perform("listBackups");
  return settingsPage(tenant, "backups", { title: "Backups" }, <Backups tenant={tenant} backups={items} />);
}

function deletePage(_context: ConsoleContext, tenant: OpenTenant): Response {
  return settingsPage(tenant, "delete", { title: "Delete" }, <Deletion tenant={tenant} />);
}
