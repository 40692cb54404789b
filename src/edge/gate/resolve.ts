/** Finds the app that a request is for. */
import type { MiddlewareHandler } from "hono";
import { Refusal } from "../../platform/refusal.ts";
import { appNamedBy, isRootApp, type ProtectedApp, servingApp, tenantOnBaseHost } from "../../state/tenants/apps.ts";
import { splitPath } from "../../state/tenants/names.ts";
import { mayClimb, tenantsReadInto } from "../../state/tenants/paths.ts";
import { type AppContext, hasApp, type RequestContext } from "../http/context.ts";
import { STEPS } from "../http/urls.ts";
import type { GateEnv } from "./principal.ts";

/** There may be none: some of our own routes answer all the same. */
export const resolveApp: MiddlewareHandler<GateEnv> = async (c, next) => {
  const context = c.get("context");
  context.app = await appOfRoute(context);
  await next();
};

/** The base host serves many tenants, so there a step names its own. One that names none is the root app's. */
function appOfRoute(context: RequestContext): Promise<ProtectedApp | null> {
  const { url, config } = context;
  const isSharedStep = url.hostname === config.base.hostname && url.pathname.startsWith(STEPS);
  const tenant = isSharedStep ? url.searchParams.get("tenant") : null;
  return tenant === null ? appNamedBy(context, url) : tenantOnBaseHost(context, splitPath(`/${tenant}`)?.key);
}

/** For a request that none of our own routes took. */
export const requireApp: MiddlewareHandler<GateEnv> = async (c, next) => {
  const context = c.get("context");
  if (!hasApp(context)) throw new Refusal("not_found");
  context.app = await servingApp(context, context.app, context.url.pathname);
  if (await mayLeaveApp(context)) throw new Refusal("bad_path");
  c.set("target", context);
  await next();
};

/** Apps on the base host may share an origin too, which could read the path as one under another app's prefix. */
async function mayLeaveApp(context: AppContext): Promise<boolean> {
  const { config, app, url } = context;
  if (app.onBaseHost) return mayClimb(url.pathname);
  if (!isRootApp(config, app)) return false;
  const keys = tenantsReadInto(url.pathname);
  if (keys === null) return true;
  const tenants = await Promise.all(keys.map((key) => tenantOnBaseHost(context, key)));
  return tenants.some((tenant) => tenant?.rules.origin);
}
