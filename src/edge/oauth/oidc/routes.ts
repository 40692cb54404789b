/** The OpenID Connect provider's routes, under its issuer. Only this file is evaluated for a tenant that has none. */
import type { MiddlewareHandler } from "hono";
import { Hono } from "hono/tiny";
import { isHome, type ProtectedApp } from "../../../state/tenants/apps.ts";
import type { AppContext, HttpEnv } from "../../http/context.ts";
import { atApp, own, refusingOtherMethods, TENANT } from "../../http/own-routes.ts";
import { OIDC_PATHS } from "../../http/urls.ts";

type Endpoint = (context: AppContext) => Response | Promise<Response>;

const hasSetting = (app: ProtectedApp): boolean => app.tenant.settings.oidc !== undefined;
const isProvider = (app: ProtectedApp): boolean => isHome(app) && hasSetting(app);

function endpoint(load: () => Promise<Endpoint>, { page = false, when = isProvider } = {}): MiddlewareHandler<HttpEnv> {
  return own(
    atApp(async (context) => (await load())(context)),
    { when, page },
  );
}

const discovery = endpoint(async () => (await import("./discovery.ts")).discovery);
// An organization that comes to sign in through its enterprise is no provider, but its last logout tokens need its keys.
const jwks = endpoint(async () => (await import("./discovery.ts")).jwks, { when: hasSetting });
const authorize = endpoint(async () => (await import("./authorize.ts")).authorize, { page: true });
const token = endpoint(async () => (await import("./token.ts")).token);
const userinfo = endpoint(async () => (await import("./userinfo.ts")).userinfo);
const endSession = endpoint(async () => (await import("./end-session.ts")).endSession, { page: true });

export const oidcRoutes: Hono<HttpEnv> = refusingOtherMethods(
  new Hono<HttpEnv>()
    .get(TENANT + OIDC_PATHS.discovery, discovery)
    .get(TENANT + OIDC_PATHS.jwks, jwks)
    .on(["GET", "POST"], TENANT + OIDC_PATHS.authorize, authorize)
    .post(TENANT + OIDC_PATHS.token, token)
    .on(["GET", "POST"], TENANT + OIDC_PATHS.userinfo, userinfo)
    .on(["GET", "POST"], TENANT + OIDC_PATHS.endSession, endSession),
);
