/** The last step: a request that the gate has admitted goes to its origin. */

import { decodeJwt } from "jose";
import { Refusal } from "../../platform/refusal.ts";
import { NO_SELF_HANDLER, serviceBinding } from "../../policy/apps.ts";
import type { HeaderList } from "../../policy/origin-headers.ts";
import { mayClimb } from "../../policy/paths.ts";
import { rootApp } from "../../state/tenants/find-app.ts";
import type { GateResult, SearchedBody } from "../gate/gate.ts";
import type { Access, AppContext, Identity, Principal } from "../http/context.ts";
import { isMethodOverride } from "../http/target.ts";
import { hasDivider } from "./app-cookies.ts";
import { type Destination, forward } from "./forward.ts";
import { identityHeaders } from "./identity.ts";
import { watchAccess, whileAdmitted } from "./live.ts";

export async function proxy(context: AppContext, result: GateResult): Promise<Response> {
  const { app } = context;
  const { access, principal, searched } = result;
  const destination = destinationOf(context, result);
  if (app.onBaseHost && hasDivider(context.request)) context.rootApp = await rootApp(context);
  if (access === "preflight") return forwardPreflight(context, destination);
  const watch = watchAccess(context, principal);
  const identity = principal ? await identityFor(context, principal, access) : [];
  const response = await (searched
    ? forwardSearched(context, destination, identity, searched)
    : forward(context, destination, identity));
  if (response === searched?.refusal) return response;
  if (app.rules.relayWebSockets === false && response.webSocket) return response;
  return whileAdmitted(response, watch, app.rules.origin !== "self");
}

/** Whatever the origin makes of a body that broke off, the client is told why it did. */
async function forwardSearched(
  context: AppContext,
  destination: Destination,
  identity: HeaderList,
  searched: SearchedBody,
): Promise<Response> {
  const request = new Request(context.request, { body: searched.body });
  const signal = AbortSignal.any([searched.brokenOff, destination.init?.signal ?? []].flat());
  const abortable = { ...destination, init: { ...destination.init, signal } };
  try {
    const response = await forward({ ...context, request }, abortable, identity);
    return searched.refusal ?? response;
  } catch (error) {
    if (searched.refusal) return searched.refusal;
    throw error;
  }
}

/** Anyone may ask for a public path, so there someone whose headers cannot be sent is only not named. */
function identityFor(context: AppContext, principal: Principal, access: Access): Promise<HeaderList> {
  const headers = identityHeaders(context, principal);
  return access === "private" ? headers : headers.catch(() => []);
}

function destinationOf(context: AppContext, { access, principal }: GateResult): Destination {
  const { origin } = context.app.rules;
  if (!origin) throw new Refusal("not_found");
  if (origin === "self") return atSelf(context, access === "private" ? principal : null);
  return typeof origin === "string" ? atUrl(context, origin) : atService(context, origin.service);
}

/** For an app with `forwardPreflights`. A preflight has no cookies. Only the CORS answer comes back, in case the origin treats OPTIONS as it does GET. */
async function forwardPreflight(context: AppContext, destination: Destination): Promise<Response> {
  const bodiless = new Request(context.request.url, { method: "OPTIONS", headers: context.request.headers });
  bodiless.headers.delete("Content-Length");
  for (const name of context.headerNames.filter(isMethodOverride)) bodiless.headers.delete(name);
  const response = await forward({ ...context, request: bodiless }, destination, []);
  await response.body?.cancel();
  const headers = [...response.headers].filter(([name]) => /^(access-control-.*|allow|vary)$/.test(name));
  return new Response(null, { status: response.status, headers });
}

// There are three ways to reach an origin: by its URL, by a service binding, and as the next handler.

/** The runtime would otherwise decompress a body that we relay, and hold it back while it compressed it again. */
const UNTOUCHED: RequestInit = { encodeResponseBody: "manual" };

function atUrl({ headerNames }: AppContext, url: string): Destination {
  const mayBeCompressed = headerNames.includes("accept-encoding");
  const send = (request: Request): Promise<Response> => (mayBeCompressed ? fetch(request, UNTOUCHED) : fetch(request));
  // Without "no-store", Cloudflare's cache would keep one person's PDF or CSV for the next.
  return { name: url, base: url, init: { cache: "no-store" }, send };
}

/** A service binding has no address, and sees the public one. */
function atService({ env, app }: AppContext, name: string): Destination {
  const send = (request: Request): Promise<Response> => {
    const service = serviceBinding(env, name);
    if (!service) throw new Error("This deployment has no such service binding.");
    return service.fetch(request, UNTOUCHED);
  };
  return { name, base: app.publicOrigin, send };
}

/** The origin "self": the handler that follows the middleware, in the same Worker. */
function atSelf(context: AppContext, principal: Principal | null): Destination {
  const { request, url, app, self } = context;
  if (!self) throw new Refusal("misconfigured", { problem: NO_SELF_HANDLER });
  // The Worker's router has already chosen a handler by the path as it was sent, and the gate judged the resolved one.
  const sent = /^[^/]*\/\/[^/]*([^?]*)/.exec(request.url)?.[1] ?? "";
  if (sent !== url.pathname && (mayClimb(sent) || /\\|\/(\.|%2e)(\/|$)/i.test(sent))) throw new Refusal("bad_path");
  return {
    name: "self",
    base: app.publicOrigin,
    init: { cf: request.cf, signal: request.signal },
    send: (outgoing) => self(outgoing, principal && identityOf(outgoing, principal)),
  };
}

/** Read back from the JWT that we have just attached, so the two agree and each request gets its own copy. */
function identityOf({ headers }: Request, { member }: Principal): Identity {
  const { groups_overflow: _, ...claims } = decodeJwt<Identity>(headers.get("X-Samlgate-Assertion") ?? "");
  const { groups = [], groupsUnknown } = member?.profile ?? {};
  return { ...claims, groups: [...groups], ...(groupsUnknown && { groups_overflow: true }) };
}
