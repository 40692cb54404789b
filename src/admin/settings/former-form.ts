/** Earlier releases had one form, at /setup/apps, for the apps and most settings. It can still be posted. */
import { redirect } from "../../edge/http/responses.ts";
import { kindOf } from "../../state/tenants/names.ts";
import { stale } from "../../state/tenants/write.ts";
import { appSections } from "../apps/fields.tsx";
import { withLanding } from "../tenants/landing.ts";
import { edited, type Fields, fieldsIn } from "../ui/fields.tsx";
import type { Values } from "../ui/forms.tsx";
import type { ConsoleContext, Input, OpenTenant, Route } from "../ui/route.ts";
import { saveSettings } from "../ui/settings-form.tsx";
import { tenantFields } from "./changes.ts";

export const FORMER_ROUTES: Route[] = [
  { method: "GET", path: "/setup/apps", run: (_context, { here }) => redirect(`${here}/apps`) },
  { method: "POST", path: "/setup/apps", run: save },
];

/** Three of its boxes had other names. */
const RENAMED: Values = { tokensOn: "tokens", managed: "managedUsers", restricted: "allow" };

function valuesUnder(prefix: string, sent: Values): Values {
  const own = Object.entries(sent).filter(([name]) => name.startsWith(prefix));
  const values = Object.fromEntries(
    own.map(([name, value]) => [RENAMED[name.slice(prefix.length)] ?? name.slice(prefix.length), value]),
  );
  return "origin" in values ? { ...values, place: values.origin ? "url" : "none" } : values;
}

async function save(context: ConsoleContext, tenant: OpenTenant, { values }: Input): Promise<Response> {
  // A page that was opened before the upgrade cannot be checked against what has changed since.
  if ("read" in values)
    throw stale("The console was upgraded while this page was open. Use the Apps and Settings tabs.");
  const { key, settings } = tenant.drafted;
  const fields = (isOwn: boolean): Fields => fieldsIn(appSections({ url: "", page: "", isOwn }));
  const apps = [...(settings.apps ?? []), { url: "", origin: "" }].flatMap((app, index) => {
    const typed = valuesUnder(`apps[${index}].`, values);
    return typed.remove || !(typed.url ?? app.url) ? [] : edited(fields(false), app, typed);
  });
  const own = edited({ ...tenantFields(kindOf(key)), ...fields(true) }, settings, valuesUnder("", values));
  const saved = { ...own, apps: apps.length > 0 ? apps : undefined };
  await saveSettings(context, tenant, withLanding(context.config, tenant.drafted, saved));
  return redirect(`${tenant.here}/draft`);
}
