/** The OpenID Connect provider's routes, under its issuer. Only this file is evaluated for a tenant that has none. */
import type { MiddlewareHandler } from "hono";
import { Hono } from "hono/tiny";
import { isHome, type ProtectedApp } from "../../../policy/apps.ts";
import { issuerOf, splitPath } from "../../../policy/names.ts";
import { publishedIssuers, publishedTenant } from "../../../state/tenants/published.ts";
import type { AppContext, HttpEnv, RequestContext } from "../../http/context.ts";
import { type Action, atApp, lazy, own, refusingOtherMethods, TENANT } from "../../http/own-routes.ts";
import { OIDC_PATHS } from "../../http/urls.ts";
import type { Issuer } from "./discovery.ts";

type Document = (issuer: Issuer) => Promise<Response>;

const hasSetting = (app: ProtectedApp): boolean => app.tenant.settings.oidc !== undefined;
const isProvider = (app: ProtectedApp): boolean => isHome(app) && hasSetting(app);

function endpoint(action: Action<AppContext>, { page = false, when = isProvider } = {}): MiddlewareHandler<HttpEnv> {
  return own(atApp(action), { when, page });
}

/** The issuer that the request's host and path name, while former clients are still sent logout tokens under it. */
async function formerIssuerAt({ env, url }: RequestContext): Promise<Issuer | null> {
  const key = splitPath(url.pathname)?.key;
  const former = key && (await publishedIssuers(env, key));
  const issuer = former?.issuers.find((one) => new URL(one).hostname === url.hostname);
  return key && former && issuer ? { url: issuer, tenant: await publishedTenant(env, key), former } : null;
}

/** It needs no tenant, and comes before the present issuer's route, which would lack a deleted tenant's key. */
function atFormerIssuer(document: Document): MiddlewareHandler<HttpEnv> {
  return async (c, next) => {
    const issuer = await formerIssuerAt(c.env);
    return issuer ? document(issuer) : next();
  };
}

function atPresentIssuer(document: Document): Action<AppContext> {
  return ({ config, app: { tenant } }) => document({ url: issuerOf(config, tenant), tenant, former: null });
}

const discovery: Document = lazy(() => import("./discovery.ts"), "discovery");
const jwks: Document = lazy(() => import("./discovery.ts"), "jwks");
const authorize: Action<AppContext> = lazy(() => import("./authorize.ts"), "authorize");
const token: Action<AppContext> = lazy(() => import("./token.ts"), "token");
const userinfo: Action<AppContext> = lazy(() => import("./token.ts"), "userinfo");
const endSession: Action<AppContext> = lazy(() => import("./end-session.ts"), "endSession");

const presentRoutes = refusingOtherMethods(
  new Hono<HttpEnv>()
    .get(TENANT + OIDC_PATHS.discovery, endpoint(atPresentIssuer(discovery)))
    // An organization that comes to sign in through its enterprise is no provider, but keeps the keys of what it has signed.
    .get(TENANT + OIDC_PATHS.jwks, endpoint(atPresentIssuer(jwks), { when: hasSetting }))
    .on(["GET", "POST"], TENANT + OIDC_PATHS.authorize, endpoint(authorize, { page: true }))
    .post(TENANT + OIDC_PATHS.token, endpoint(token))
    .on(["GET", "POST"], TENANT + OIDC_PATHS.userinfo, endpoint(userinfo))
    .on(["GET", "POST"], TENANT + OIDC_PATHS.endSession, endpoint(endSession, { page: true })),
);

export const oidcRoutes: Hono<HttpEnv> = new Hono<HttpEnv>()
  .get(TENANT + OIDC_PATHS.discovery, atFormerIssuer(discovery))
  .get(TENANT + OIDC_PATHS.jwks, atFormerIssuer(jwks))
  .route("/", presentRoutes);
