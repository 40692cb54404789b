/** Our own routes on a protected host: those under a tenant's path, and the steps under /.samlgate/. */
import { type Context, Hono } from "hono";
import { publishedKeys } from "../directory/public-keys.ts";
import { handleOf } from "../directory/username.ts";
import { limit } from "../http/client.ts";
import { type AppContext, hasApp, type RequestContext } from "../http/context.ts";
import { refuse } from "../http/refuse.ts";
import { content, json } from "../http/responses.ts";
import { STEPS } from "../http/urls.ts";
import { tenantObject } from "../objects/env.ts";
import type { Config } from "../platform/config.ts";
import { Refusal } from "../platform/refusal.ts";
import { retrying } from "../platform/retry.ts";
import { writeSpMetadata } from "../saml/sp-metadata.ts";
import { urlsOf } from "../tenants/address.ts";
import { isHome } from "../tenants/apps.ts";
import { jwksOf } from "../tenants/keys.ts";
import { signsRequests, type TenantRecord } from "../tenants/record.ts";
import { consume } from "./consume.ts";
import { finish, resume } from "./finish.ts";
import { readForm } from "./idp.ts";
import { askToSignOut, signOut, singleLogout } from "./logout.ts";
import { restart } from "./restart.ts";
import { handOff, startOnRequest } from "./start.ts";
import { endTestSignIn } from "./test-sign-in.ts";
import { whoAmI } from "./who.ts";

type Routing = { Bindings: { context: RequestContext; route: string } };
type Handler = (c: Context<Routing>) => Promise<Response>;
type Action = (context: AppContext) => Response | Promise<Response>;

function appContext(context: RequestContext): AppContext {
  if (!hasApp(context)) throw new Refusal("not_found");
  return context;
}

/** For what only the tenant that owns the IdP does. */
function homeContext(context: RequestContext): AppContext {
  const found = appContext(context);
  if (isHome(found.app)) return found;
  throw new Refusal("no_idp", {
    problem: `${found.app.url} signs in through ${found.app.idpTenant.key}.`,
    fix: `Give the IdP the URLs of ${found.app.idpTenant.key}.`,
  });
}

function at(place: (context: RequestContext) => AppContext, action: Action): Handler {
  return async ({ env }) => action(place(env.context));
}

/** For a route that makes us store or compute something for anyone who asks. */
function limited(name: string, handler: Handler): Handler {
  return async (c) => {
    await limit(c.env.context.env.SIGN_IN_LIMIT, name, c.env.context.request);
    return handler(c);
  };
}

export function metadataResponse(config: Config, idpTenant: TenantRecord): Response {
  const certificates = idpTenant.samlKeys.map(({ certificate }) => certificate);
  const xml = writeSpMetadata({ ...urlsOf(config, idpTenant), signsRequests: signsRequests(idpTenant), certificates });
  return content(xml, "application/samlmetadata+xml; charset=utf-8");
}

/** A test sign-in needs no app: its tenant may not have reached KV. */
async function assertionConsumer({ env: { context } }: Context<Routing>): Promise<Response> {
  const form = await readForm(context.request);
  return (await endTestSignIn(context, form)) ?? consume(homeContext(context), form);
}

async function keysFile(c: Context<Routing>): Promise<Response> {
  const { env, app } = appContext(c.env.context);
  const [, username, format] = /^(.+)\.(keys|gpg)$/.exec(c.req.param("file") ?? "") ?? [];
  const { key, settings } = app.idpTenant;
  const handle = username && settings.managedUsers?.publishKeys ? handleOf(username, settings) : null;
  const found = handle ? await retrying(() => tenantObject(env, key).member({ handle })) : null;
  const text = found && publishedKeys(app.idpTenant, found.account, found.profile, format === "gpg" ? "gpg" : "keys");
  if (text === null) throw new Refusal("not_found");
  return content(text, "text/plain; charset=utf-8");
}

const metadata: Action = ({ config, app }) => metadataResponse(config, app.idpTenant);
const jwks: Action = ({ app }) => json(jwksOf(app.idpTenant));

const routes = new Hono<Routing>({ getPath: (_request, options) => options?.env?.route ?? "" })
  .get("/saml/metadata", at(appContext, metadata))
  .get("/saml/jwks", at(appContext, jwks))
  .get("/saml/keys/:file", limited("keys", keysFile))
  .get("/saml/session", at(appContext, whoAmI))
  .on("GET", ["/sso", "/saml/sso"], at(appContext, startOnRequest))
  .post("/saml/consume", limited("consume", assertionConsumer))
  .on("GET", ["/saml/logout", `${STEPS}logout`], at(appContext, askToSignOut))
  .on("POST", ["/saml/logout", `${STEPS}logout`], at(appContext, signOut))
  .on(["GET", "POST"], "/saml/slo", limited("slo", at(homeContext, singleLogout)))
  .get(`${STEPS}finish`, limited("finish", at(appContext, finish)))
  .get(`${STEPS}handoff`, limited("handoff", at(homeContext, handOff)))
  .get(`${STEPS}restart`, limited("restart", at(homeContext, restart)))
  .get(`${STEPS}resume`, at(homeContext, resume))
  .onError((error, { env }) => refuse(env.context, error));

routes.notFound(async ({ env: { context, route } }) => {
  const methods = routes.routes.filter(({ path }) => path === route).map(({ method }) => method);
  if (!context.app || methods.length === 0) return refuse(context, new Refusal("not_found"));
  const response = await refuse(context, new Refusal("method_not_allowed"));
  response.headers.set("Allow", methods.join(", "));
  return response;
});

/** `route` is the path after the tenant's, or a step's whole path. */
export function serveOwnRoute(context: RequestContext, route: string): Response | Promise<Response> {
  return routes.fetch(context.request, { context, route });
}
