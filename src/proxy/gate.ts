/** The gate in front of an app: every request that is not for one of our own routes passes here. */

import type { AppContext } from "../http/context.ts";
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

export async function gate(context: AppContext): Promise<Response> {
  const { request, config, app, url } = context;
  const { origin } = app.rules;
  // Tenants on the base host may share an origin too, where a climbing path could reach another's prefix.
  if (app.onBaseHost && mayClimb(url.pathname)) throw new Refusal("bad_path");
  if (!origin) return withoutOrigin(context);
  if (isPublic(app, url.pathname)) return forwardPublic(context, origin);
  if (isPreflight(request)) return forwardPreflight(context, origin);

  const refusal = await refusalOfSender(context);
  if (refusal) throw refusal;
  const live = await currentSession(context);
  if (!live) return requireSignIn(context);
  if (!isAllowed(app.rules.allow, live.person.profile)) return forbid(context, live);
  return forward(context, origin, await identityHeaders(config, app, live));
}

/** Anyone may ask. The origin learns who only if it would on a private path. */
async function forwardPublic(context: AppContext, origin: Origin): Promise<Response> {
  const { request, config, app } = context;
  const refusal = await refusalOfSender(context);
  if (refusal && isWebSocket(request)) throw refusal;
  const live = refusal ? null : await currentSession(context).catch(() => null);
  const known = live && isAllowed(app.rules.allow, live.person.profile);
  return forward(context, origin, known ? await identityHeaders(config, app, live) : []);
}

function isPreflight({ method, headers }: Request): boolean {
  return method === "OPTIONS" && headers.has("Origin") && headers.has("Access-Control-Request-Method");
}

/** A preflight has no cookies. Only the CORS answer comes back, in case the origin treats OPTIONS as it does GET. */
async function forwardPreflight(context: AppContext, origin: Origin): Promise<Response> {
  const bodiless = new Request(context.request.url, { method: "OPTIONS", headers: context.request.headers });
  bodiless.headers.delete("Content-Length");
  for (const name of ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"]) bodiless.headers.delete(name);
  const response = await forward({ ...context, request: bodiless }, origin, []);
  await response.body?.cancel();
  const headers = [...response.headers].filter(([name]) => /^(access-control-.*|allow|vary)$/.test(name));
  return new Response(null, { status: response.status, headers });
}

/** A browser sends our cookie with a sibling subdomain's form or WebSocket, so the Origin header has to decide. */
async function refusalOfSender(context: AppContext): Promise<Refusal | null> {
  const { request, app } = context;
  if (isWebSocket(request)) {
    const origin = request.headers.get("Origin");
    if (origin === null || origin === app.publicOrigin || app.rules.webSocketOrigins?.includes(origin)) return null;
    return crossOrigin(context, "A WebSocket handshake", "If that page is yours, add its origin to webSocketOrigins.");
  }
  if (SAFE_METHODS.includes(request.method) || (await senderOf(context)) !== "neighbour") return null;
  return crossOrigin(context, "A request that changes state", "Only this tenant's own hosts may send one.");
}

async function forbid(context: AppContext, { person }: LiveSession): Promise<Response> {
  const { app } = context;
  const { memberId, nameId, profile } = person;
  const refusal = new Refusal("forbidden", explainDenial(app.rules.allow ?? {}, profile), { memberId });
  const reference = await reportRefusal({ ...context, nameId: nameId.value }, refusal);
  const account = {
    name: accountName(person, app.idpTenant.settings),
    logoutUrl: logoutUrl(app),
    returnTo: publicUrl(context),
  };
  return refusalResponse(context, refusal, reference, account);
}

/** With no origin, the tenant's own URL is the profile page and nothing else exists. */
async function withoutOrigin(context: AppContext): Promise<Response> {
  const { app, url } = context;
  if (url.pathname === "/") return redirect(app.url, 302);
  const own = splitPath(url.pathname);
  if (own?.key !== app.tenant.key || own.rest.length > 1) throw new Refusal("not_found");
  const live = await currentSession(context);
  return live && !isAllowed(app.rules.allow, live.person.profile) ? forbid(context, live) : whoAmI(context);
}
