/**
 * The apps that a member's token may be made for: those with the same sign-in, whose `allow` admits them.
 *
 * Any script on a browser origin can list and revoke tokens at the page that is there. So a page speaks only for the apps whose tenant,
 * or whose tenant's enterprise, has its routes on that origin. An organization's are under BASE_URL with other tenants'
 * apps, and that must not undo the subdomain of its enterprise.
 */

import { quote } from "../../base/diagnosis.ts";
import { refuseFields } from "../../platform/refusal.ts";
import { type ProtectedApp, protectedAppsOf } from "../../policy/apps.ts";
import { type Caller, evaluate } from "../../policy/evaluate.ts";
import { entityIdOf, kindOf, originOf, type TenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import { appsOf } from "../../state/credentials/apps.ts";
import { type Env, registry } from "../../state/objects/env.ts";
import { appAt } from "../../state/tenants/find-app.ts";
import { publishedTenant } from "../../state/tenants/published.ts";
import type { AppContext } from "../http/context.ts";

/** Each costs a read of KV. The app of any other can still be named, in the page's `app` parameter. */
const MOST_ORGANIZATIONS = 100;

export async function organizationsOf(env: Env, key: TenantKey): Promise<TenantRecord[]> {
  const keys = kindOf(key) === "enterprises" ? await registry(env).organizationsOf(key, MOST_ORGANIZATIONS) : [];
  return (await Promise.all(keys.map((one) => publishedTenant(env, one)))).filter((tenant) => tenant !== null);
}

export async function appsOnOffer(context: AppContext, caller: Caller, wanted: string | null): Promise<ProtectedApp[]> {
  const { env, config, app } = context;
  const organizations = await organizationsOf(env, app.idpTenant.key);
  const offered = [app.tenant, app.idpTenant, ...organizations]
    .flatMap((tenant) => (speaksFor(context, tenant) ? protectedAppsOf(config, tenant, app.idpTenant) : []))
    .filter((one) => one.rules.origin && !evaluate(one, caller).denial);
  const named = wanted !== null && (await admittingApp(context, caller, wanted));
  return [...new Map((named ? [named, ...offered] : offered).map((one) => [one.url, one])).values()];
}

/** The apps at these URLs. One that does not admit them gets the same answer as one that does not exist. */
export async function requireAdmitted(context: AppContext, caller: Caller, urls: string[]): Promise<ProtectedApp[]> {
  const admitted = await Promise.all(urls.map((url) => admittingApp(context, caller, url)));
  const { idpTenant } = context.app;
  const elsewhere = speaksFor(context, idpTenant)
    ? ""
    : ` Tokens for the enterprise's own apps are made at ${entityIdOf(context.config, idpTenant)}/saml/tokens.`;
  const fields = urls.flatMap((url, index) => {
    const message = `${quote(url)} is not an app that you have access to.${elsewhere}`;
    return admitted[index] ? [] : { field: `apps[${index}]`, message };
  });
  if (fields.length > 0) throw refuseFields("invalid_request", fields);
  return admitted.filter((app) => app !== null);
}

export async function admittingApp(context: AppContext, caller: Caller, url: string): Promise<ProtectedApp | null> {
  const parsed = URL.parse(url);
  const app = parsed && (await appAt(context, parsed));
  const sameSignIn = app?.url === url && app.idpTenant.instance === context.app.idpTenant.instance;
  const isOffered = sameSignIn && speaksFor(context, app.tenant) && app.rules.origin !== undefined;
  return isOffered && !evaluate(app, caller).denial ? app : null;
}

/** Whether this page may show and revoke a token for these apps. */
export function mayManage(context: AppContext, urls: string[]): boolean {
  const { config, app } = context;
  return speaksFor(context, app.idpTenant) || !appsOf(config, app.idpTenant).some(({ url }) => urls.includes(url));
}

/** `tenant` has the same sign-in as this page. */
function speaksFor({ config, app }: AppContext, tenant: TenantRecord): boolean {
  return [tenant, app.idpTenant].some((one) => originOf(config, one) === app.publicOrigin);
}
