/** The Settings tab: a few short forms, and the page that deletes the tenant. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { iso, readableTime } from "../../base/time.ts";
import { redirect } from "../../edge/http/responses.ts";
import { Refusal } from "../../platform/refusal.ts";
import { kindOf } from "../../policy/names.ts";
import type { TenantDetails } from "../tenants/tenants.ts";
import { type Options, tenantPage } from "../ui/layout.tsx";
import { Card, CopyValue, Dangerous, Relative } from "../ui/parts.tsx";
import { action, type ConsoleContext, type Input, type OpenTenant, type Route } from "../ui/route.ts";
import { type SettingsForm, settingsRoutes } from "../ui/settings-form.tsx";
import { settingsPages } from "./fields.ts";

export const SETTINGS_ROUTES: Route[] = [
  { method: "GET", path: "/settings", run: (_context, { here }) => redirect(`${here}/settings/general`) },
  { method: "GET", path: "/settings/delete", run: deletePage },
  ...settingsRoutes("/settings/:page", {}, settingsForm),
  action("/delete", "deleteTenant", () => redirect("/"), { isConditional: true }),
];

function settingsPage(tenant: OpenTenant, name: string, options: Options, body: Child): Response {
  const pages = { ...settingsPages(kindOf(tenant.record.key)), delete: { label: "Delete" } };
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

function deletePage(_context: ConsoleContext, tenant: OpenTenant): Response {
  return settingsPage(
    tenant,
    "delete",
    { title: "Delete" },
    <Card heading="Delete" lead="Its keys, members, sessions and audit log are erased, and its apps stop answering.">
      <LastBackup tenant={tenant} />
      <Dangerous
        to={`${tenant.here}/delete`}
        fields={{ revision: String(tenant.record.revision) }}
        label="Delete this tenant"
        effect="This happens at once, and not in a draft."
      />
    </Card>,
  );
}

/** What an operator should know before deleting a tenant: whether a restore could undo it, and what that would still lose. */
function LastBackup({ tenant: { record, lastBackupAt } }: { tenant: TenantDetails }): JSX.Element {
  return (
    <>
      {lastBackupAt === undefined ? (
        <p class="notice warn">
          This tenant has never been backed up. If you delete it and make it again, every member gets a new ID, so the
          apps no longer know them. Suspended and deactivated people can sign in again, no token works, and the IdP
          needs our new certificates.
        </p>
      ) : (
        <p class="notice info">
          It was last backed up <Relative at={iso(lastBackupAt)} />, on {readableTime(lastBackupAt)}. If you still have
          that file, a restore brings back its keys, members and audit log as they were then. Every change since is
          lost, and so are its sessions, drafts, set-up links, admin tokens and OAuth grants.
        </p>
      )}
      <CopyValue
        label="Command to back it up now"
        value={`npx --no-install samlgate backup backups/by-hand ${record.key}`}
      />
    </>
  );
}
