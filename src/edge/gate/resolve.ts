/** Finds the app that serves a request, and refuses a path that its origin could read as another app's. */
import { Refusal } from "../../platform/refusal.ts";
import { isRootApp, servingApp, tenantOnBaseHost } from "../../state/tenants/apps.ts";
import { splitPath } from "../../state/tenants/names.ts";
import { mayClimb, tenantsReadInto } from "../../state/tenants/paths.ts";
import { type AppContext, hasApp, type RequestContext } from "../http/context.ts";
import { resolveApp } from "../http/own-routes.ts";
import { destinationPath } from "../http/target.ts";

/** For a request that none of our own routes took. */
export async function requireApp(context: RequestContext): Promise<AppContext> {
  await resolveApp(context);
  if (!hasApp(context)) throw new Refusal("not_found");
  const { config, url } = context;
  if (context.app.onBaseHost) context.app = await servingApp(context, context.app, url.pathname);
  if (!context.app.onBaseHost && !isRootApp(config, context.app)) return context;
  for (const path of [url.pathname, destinationPath(context)]) {
    if (path !== null && (await mayLeaveApp(context, path))) throw new Refusal("bad_path");
  }
  return context;
}

/** Apps on the base host may share an origin too, which could read the path as one under another app's prefix. */
export async function mayLeaveApp(context: AppContext, path: string): Promise<boolean> {
  const { app } = context;
  if (app.onBaseHost)
    return mayClimb(path) || (path !== context.url.pathname && splitPath(path)?.key !== app.tenant.key);
  if (!isRootApp(context.config, app)) return false;
  const keys = tenantsReadInto(path);
  if (keys === null) return true;
  const tenants = await Promise.all(keys.map((key) => tenantOnBaseHost(context, key)));
  return tenants.some((tenant) => tenant?.rules.origin);
}
