/**
 * How a route becomes one of ours. Our routes share their hosts with the apps, so a matching path is not enough:
 * each handler first decides whether the request is ours, and otherwise leaves it to the app.
 */
import type { Hono, MiddlewareHandler } from "hono";
import { Refusal } from "../../platform/refusal.ts";
import { isHome, isListedApp, type ProtectedApp } from "../../policy/apps.ts";
import { KINDS, SCIM_KINDS, STEPS, splitPath, tenantKey } from "../../policy/names.ts";
import { appAt, appNamedBy, tenantOnBaseHost } from "../../state/tenants/find-app.ts";
import { limit, wantsJson } from "./client.ts";
import { type AppContext, type HttpEnv, hasApp, isSameApp, type RequestContext } from "./context.ts";
import { welcomePage } from "./pages/notices.tsx";
import { refuse } from "./refuse.ts";
import { withCode } from "./responses.ts";
import { signInUrl } from "./urls.ts";

type Handler = MiddlewareHandler<HttpEnv>;
export type Action<Context> = (context: Context, params: Record<string, string>) => Response | Promise<Response>;

interface RouteOptions {
  /** A page is somewhere that a sign-in may return to. */
  page?: boolean;
  /** The name of its rate limit, for a route that makes us store or compute something for anyone who asks. */
  limit?: string;
  /** For a route that a setting turns on. While this is false, the path belongs to the app. */
  when?: (app: ProtectedApp) => boolean;
}

/** The pattern of a tenant's path. */
export const TENANT = `/:kind{${KINDS.join("|")}}/:slug`;

const optionsOf = new WeakMap<object, RouteOptions>();

/**
 * Finds the app whose routes a request would be among. There may be none: some of our routes answer all the same. The
 * base host serves many tenants, so there a step names its own. One that names none is the root app's.
 */
export async function resolveApp(context: RequestContext): Promise<ProtectedApp | null> {
  const { url, config } = context;
  const isSharedStep = url.hostname === config.base.hostname && url.pathname.startsWith(STEPS);
  const tenant = isSharedStep ? url.searchParams.get("tenant") : null;
  context.app ??= await (tenant === null
    ? appNamedBy(context, url)
    : tenantOnBaseHost(context, splitPath(`/${tenant}`)?.key));
  return context.app;
}

/** A route under a tenant's path or under /.samlgate/. */
export function own(action: Action<RequestContext>, options: RouteOptions = {}): Handler {
  const handler: Handler = async (c, next) => {
    const context = c.env;
    await resolveApp(context);
    if (!isOurs(context, options)) return next();
    if (context.app) context.retryUrl = signInUrl(context.config, context.app);
    return finishing(context, async () => {
      if (options.limit) await limit(context.env.SIGN_IN_LIMIT, options.limit, context.request);
      return action(context, c.req.param());
    });
  };
  optionsOf.set(handler, options);
  return handler;
}

function isOurs({ app, url }: RequestContext, { when }: RouteOptions): boolean {
  if (when && !(app && when(app))) return false;
  if (url.pathname.startsWith(STEPS)) return true;
  const named = splitPath(url.pathname);
  if (!named || (app && isListedApp(app))) return false;
  if (app && named.key !== app.tenant.key) throw new Refusal("not_found");
  return true;
}

/** A route at any path. It answers every request for which `when` holds. */
export function ownWhen(
  when: (context: RequestContext) => boolean | Promise<boolean>,
  action: Action<RequestContext>,
): Handler {
  return async (c, next) => {
    const context = c.env;
    return (await when(context)) ? finishing(context, async () => action(context, {})) : next();
  };
}

/** Stands for the export `name` of a module, which is evaluated by the first call. Most isolates only proxy. */
export function lazy<Name extends string, Args extends unknown[]>(
  load: () => Promise<NoInfer<Record<Name, (...args: Args) => Response | Promise<Response>>>>,
  name: Name,
): (...args: Args) => Promise<Response> {
  return async (...args) => (await load())[name](...args);
}

/** The runtime cancels a request whose client hangs up, which could leave a change without its audit event. */
function finishing(context: RequestContext, work: () => Promise<Response>): Promise<Response> {
  const answer = work().catch((error) => refuse(context, error));
  context.waitUntil(answer);
  return answer;
}

export function atApp(action: Action<AppContext>): Action<RequestContext> {
  return (context, params) => {
    if (!hasApp(context)) throw new Refusal("not_found");
    return action(context, params);
  };
}

/** For what only the tenant that owns the IdP does. */
export function atHome(action: Action<AppContext>): Action<RequestContext> {
  return atApp((context, params) => {
    const { app } = context;
    if (isHome(app)) return action(context, params);
    throw new Refusal("no_idp", {
      problem: `${app.url} signs in through ${app.idpTenant.key}.`,
      fix: `Give the IdP the URLs of ${app.idpTenant.key}.`,
    });
  });
}

export const notFound: Handler = own(() => {
  throw new Refusal("not_found");
});

/** The page at BASE_URL while no app is there. */
export const welcome: Handler = async (c, next) => {
  const { request, url, config } = c.env;
  if (url.hostname !== config.base.hostname || (await resolveApp(c.env)) || wantsJson(request)) return next();
  // A monitor must not take this page for the app.
  return withCode(welcomePage(config.base.origin), "not_found");
};

/** Makes each path of `routes` ours for every method, so that none of them reaches the app. */
export function refusingOtherMethods(routes: Hono<HttpEnv>): Hono<HttpEnv> {
  for (const [path, listed] of Map.groupBy(routes.routes, (route) => route.path)) {
    const allowed = listed.map(({ method }) => method);
    const notAllowed = atApp((context) => refuseMethod(context, allowed));
    routes.all(path, own(notAllowed, { when: listed[0] && optionsOf.get(listed[0].handler)?.when }));
  }
  return routes;
}

export async function refuseMethod(context: RequestContext, allowed: string[]): Promise<Response> {
  const response = await refuse(context, new Refusal("method_not_allowed"));
  response.headers.set("Allow", allowed.join(", "));
  return response;
}

export function ownRouteAt(
  router: Hono["router"],
  app: ProtectedApp,
  pathname: string,
): ReturnType<RequestContext["routeAt"]> {
  const [matched] = router.match("GET", pathname);
  const options = matched.map(([[handler]]) => optionsOf.get(handler)).find((one) => one && (one.when?.(app) ?? true));
  if (!options) return null;
  return options.page ? "page" : "endpoint";
}

/**
 * For one of an app's own routes, once its body is here. The app was looked up before that, and since then its sessions
 * may have been ended, its rules narrowed or its IdP's certificate withdrawn.
 */
export async function refreshApp(context: AppContext): Promise<void> {
  const app = await appNamedBy(context, context.url);
  if (!app || !isSameApp(app, context.app)) throw new Refusal("not_found");
  context.app = app;
}

// Which tenant's SCIM endpoint a request is for, if any. Every other request for these paths belongs to the app.

/** `path` is what follows the tenant's SCIM URL. */
export async function scimEndpoint(context: RequestContext): Promise<{ app: ProtectedApp; path: string } | null> {
  const [, kind, slug, path = ""] = /^\/scim\/v2\/(\w+)\/([^/]+)(\/.*)?$/.exec(context.url.pathname) ?? [];
  const key = tenantKey(
    KINDS.find((one) => SCIM_KINDS[one] === kind),
    slug,
  );
  const app = key && (await appAt(context, new URL(`/${key}`, context.url)));
  return app && app.tenant.key === key && !isListedApp(app) && app.tenant.settings.scim ? { app, path } : null;
}
