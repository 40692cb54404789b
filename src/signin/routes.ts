/** Our own routes on a protected host: those under a tenant's path, and the steps under /.samlgate/. */
import { type Context, Hono } from "hono";
import { publishedKeys } from "../directory/public-keys.ts";
import { handleOf } from "../directory/username.ts";
import { limit } from "../http/client.ts";
import { hasSite, type SiteVisit, type Visit } from "../http/context.ts";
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
import { endTrial } from "./test-sign-in.ts";
import { whoAmI } from "./who.ts";

type Routing = { Bindings: { visit: Visit; route: string } };
type Handler = (c: Context<Routing>) => Promise<Response>;
type Action = (visit: SiteVisit) => Response | Promise<Response>;

function siteVisit(visit: Visit): SiteVisit {
  if (!hasSite(visit)) throw new Refusal("not_found");
  return visit;
}

/** For what only the tenant that owns the IdP does. */
function homeVisit(visit: Visit): SiteVisit {
  const found = siteVisit(visit);
  if (isHome(found.site)) return found;
  throw new Refusal("no_idp", {
    problem: `${found.site.url} signs in through ${found.site.realm.key}.`,
    fix: `Give the IdP the URLs of ${found.site.realm.key}.`,
  });
}

function at(place: (visit: Visit) => SiteVisit, action: Action): Handler {
  return async ({ env }) => action(place(env.visit));
}

/** For a route that makes us store or compute something for anyone who asks. */
function limited(name: string, handler: Handler): Handler {
  return async (c) => {
    await limit(c.env.visit.env.SIGN_IN_LIMIT, name, c.env.visit.request);
    return handler(c);
  };
}

export function metadataResponse(config: Config, realm: TenantRecord): Response {
  const certificates = realm.samlKeys.map(({ certificate }) => certificate);
  const xml = writeSpMetadata({ ...urlsOf(config, realm), signsRequests: signsRequests(realm), certificates });
  return content(xml, "application/samlmetadata+xml; charset=utf-8");
}

/** A test sign-in needs no site: its tenant may not have reached KV. */
async function assertionConsumer({ env: { visit } }: Context<Routing>): Promise<Response> {
  const form = await readForm(visit.request);
  return (await endTrial(visit, form)) ?? consume(homeVisit(visit), form);
}

async function keysFile(c: Context<Routing>): Promise<Response> {
  const { env, site } = siteVisit(c.env.visit);
  const [, username, format] = /^(.+)\.(keys|gpg)$/.exec(c.req.param("file") ?? "") ?? [];
  const { key, settings } = site.realm;
  const handle = username && settings.managedUsers?.publishKeys ? handleOf(username, settings) : null;
  const found = handle ? await retrying(() => tenantObject(env, key).member({ handle })) : null;
  const text = found && publishedKeys(site.realm, found.account, found.profile, format === "gpg" ? "gpg" : "keys");
  if (text === null) throw new Refusal("not_found");
  return content(text, "text/plain; charset=utf-8");
}

const metadata: Action = ({ config, site }) => metadataResponse(config, site.realm);
const jwks: Action = ({ site }) => json(jwksOf(site.realm));

const routes = new Hono<Routing>({ getPath: (_request, options) => options?.env?.route ?? "" })
  .get("/saml/metadata", at(siteVisit, metadata))
  .get("/saml/jwks", at(siteVisit, jwks))
  .get("/saml/keys/:file", limited("keys", keysFile))
  .get("/saml/session", at(siteVisit, whoAmI))
  .on("GET", ["/sso", "/saml/sso"], at(siteVisit, startOnRequest))
  .post("/saml/consume", limited("consume", assertionConsumer))
  .on("GET", ["/saml/logout", `${STEPS}logout`], at(siteVisit, askToSignOut))
  .on("POST", ["/saml/logout", `${STEPS}logout`], at(siteVisit, signOut))
  .on(["GET", "POST"], "/saml/slo", limited("slo", at(homeVisit, singleLogout)))
  .get(`${STEPS}finish`, limited("finish", at(siteVisit, finish)))
  .get(`${STEPS}handoff`, limited("handoff", at(homeVisit, handOff)))
  .get(`${STEPS}restart`, limited("restart", at(homeVisit, restart)))
  .get(`${STEPS}resume`, at(homeVisit, resume))
  .onError((error, { env }) => refuse(env.visit, error));

routes.notFound(async ({ env: { visit, route } }) => {
  const methods = routes.routes.filter(({ path }) => path === route).map(({ method }) => method);
  if (!visit.site || methods.length === 0) return refuse(visit, new Refusal("not_found"));
  const response = await refuse(visit, new Refusal("method_not_allowed"));
  response.headers.set("Allow", methods.join(", "));
  return response;
});

/** `route` is the path after the tenant's, or a step's whole path. */
export function serveOwnRoute(visit: Visit, route: string): Response | Promise<Response> {
  return routes.fetch(visit.request, { visit, route });
}
