/** The gate in front of an app: every request that is not for one of our own routes passes here. */

import type { SiteVisit } from "../http/context.ts";
import { refusalResponse, reportRefusal } from "../http/refuse.ts";
import { redirect } from "../http/responses.ts";
import { crossOrigin, senderOf } from "../http/sender.ts";
import { currentSession } from "../http/session-cookie.ts";
import { logoutUrl, publicUrl } from "../http/urls.ts";
import { Refusal } from "../platform/refusal.ts";
import type { LiveSession } from "../sessions/session.ts";
import { accountName } from "../sessions/views.ts";
import { requireSignIn } from "../signin/start.ts";
import { whoAmI } from "../signin/who.ts";
import { explainDenial, isAllowed } from "../tenants/allow.ts";
import { isPublic } from "../tenants/apps.ts";
import { splitPath } from "../tenants/names.ts";
import { mayClimb } from "../tenants/paths.ts";
import type { Origin } from "../tenants/record.ts";
import { forward } from "./forward.ts";
import { isWebSocket } from "./headers.ts";
import { identityHeaders } from "./identity.ts";

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];

export async function gate(visit: SiteVisit): Promise<Response> {
  const { request, config, site, url } = visit;
  const { origin } = site.rules;
  // Tenants on the base host may share an origin too, where a climbing path could reach another's prefix.
  if (site.onBaseHost && mayClimb(url.pathname)) throw new Refusal("bad_path");
  if (!origin) return withoutOrigin(visit);
  if (isPublic(site, url.pathname)) return forwardPublic(visit, origin);
  if (isPreflight(request)) return forwardPreflight(visit, origin);

  const refusal = await refusalOfSender(visit);
  if (refusal) throw refusal;
  const live = await currentSession(visit);
  if (!live) return requireSignIn(visit);
  if (!isAllowed(site.rules.allow, live.person.profile)) return forbid(visit, live);
  return forward(visit, origin, await identityHeaders(config, site, live));
}

/** Anyone may ask. The origin learns who only if it would on a private path. */
async function forwardPublic(visit: SiteVisit, origin: Origin): Promise<Response> {
  const { request, config, site } = visit;
  const refusal = await refusalOfSender(visit);
  if (refusal && isWebSocket(request)) throw refusal;
  const live = refusal ? null : await currentSession(visit).catch(() => null);
  const known = live && isAllowed(site.rules.allow, live.person.profile);
  return forward(visit, origin, known ? await identityHeaders(config, site, live) : []);
}

function isPreflight({ method, headers }: Request): boolean {
  return method === "OPTIONS" && headers.has("Origin") && headers.has("Access-Control-Request-Method");
}

/** A preflight has no cookies. Only the CORS answer comes back, in case the origin treats OPTIONS as it does GET. */
async function forwardPreflight(visit: SiteVisit, origin: Origin): Promise<Response> {
  const bodiless = new Request(visit.request.url, { method: "OPTIONS", headers: visit.request.headers });
  bodiless.headers.delete("Content-Length");
  for (const name of ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"]) bodiless.headers.delete(name);
  const response = await forward({ ...visit, request: bodiless }, origin, []);
  await response.body?.cancel();
  const headers = [...response.headers].filter(([name]) => /^(access-control-.*|allow|vary)$/.test(name));
  return new Response(null, { status: response.status, headers });
}

/** A browser sends our cookie with a sibling subdomain's form or WebSocket, so the Origin header has to decide. */
async function refusalOfSender(visit: SiteVisit): Promise<Refusal | null> {
  const { request, site } = visit;
  if (isWebSocket(request)) {
    const origin = request.headers.get("Origin");
    if (origin === null || origin === site.publicOrigin || site.rules.webSocketOrigins?.includes(origin)) return null;
    return crossOrigin(visit, "A WebSocket handshake", "If that page is yours, add its origin to webSocketOrigins.");
  }
  if (SAFE_METHODS.includes(request.method) || (await senderOf(visit)) !== "neighbour") return null;
  return crossOrigin(visit, "A request that changes state", "Only this tenant's own hosts may send one.");
}

async function forbid(visit: SiteVisit, { person }: LiveSession): Promise<Response> {
  const { site } = visit;
  const { memberId, nameId, profile } = person;
  const refusal = new Refusal("forbidden", explainDenial(site.rules.allow ?? {}, profile), { memberId });
  const reference = await reportRefusal({ ...visit, nameId: nameId.value }, refusal);
  const account = {
    name: accountName(person, site.realm.settings),
    logoutUrl: logoutUrl(site),
    returnTo: publicUrl(visit),
  };
  return refusalResponse(visit, refusal, reference, account);
}

/** With no origin, the tenant's own URL is the profile page and nothing else exists. */
async function withoutOrigin(visit: SiteVisit): Promise<Response> {
  const { site, url } = visit;
  if (url.pathname === "/") return redirect(site.url, 302);
  const own = splitPath(url.pathname);
  if (own?.key !== site.tenant.key || own.rest.length > 1) throw new Refusal("not_found");
  const live = await currentSession(visit);
  return live && !isAllowed(site.rules.allow, live.person.profile) ? forbid(visit, live) : whoAmI(visit);
}
