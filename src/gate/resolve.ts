/** Finds the app that a request is for. */
import type { MiddlewareHandler } from "hono";
import { hasApp } from "../http/context.ts";
import { STEPS } from "../http/urls.ts";
import { Refusal } from "../platform/refusal.ts";
import { appAt } from "../tenants/apps.ts";
import { mayClimb } from "../tenants/paths.ts";
import type { GateEnv } from "./principal.ts";

/** There may be none: some of our own routes answer all the same. */
export const resolveApp: MiddlewareHandler<GateEnv> = async (c, next) => {
  const context = c.get("context");
  const { url, config } = context;
  const namesTenant = url.hostname === config.base.hostname && url.pathname.startsWith(STEPS);
  const named = namesTenant ? new URL(`${config.base.origin}/${url.searchParams.get("tenant")}`) : url;
  context.app = await appAt(context, named);
  await next();
};

export const requireApp: MiddlewareHandler<GateEnv> = (c, next) => {
  const context = c.get("context");
  if (!hasApp(context)) throw new Refusal("not_found");
  // Tenants on the base host may share an origin too, where a climbing path could reach another's prefix.
  if (context.app.onBaseHost && mayClimb(context.url.pathname)) throw new Refusal("bad_path");
  c.set("target", context);
  return next();
};
