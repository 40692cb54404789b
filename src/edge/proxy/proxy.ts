/** The last step: a request that the gate has admitted goes to its origin. */

import { Refusal } from "../../platform/refusal.ts";
import type { HeaderList } from "../../state/tenants/origin-headers.ts";
import type { Admission, SearchedBody } from "../gate/gate.ts";
import type { Access, Principal } from "../gate/principal.ts";
import type { AppContext } from "../http/context.ts";
import { isMethodOverride } from "../http/target.ts";
import { atService, atUrl, type Destination } from "./destination.ts";
import { forward } from "./forward.ts";
import { identityHeaders } from "./identity.ts";
import { watchAccess, whileAdmitted } from "./live.ts";
import { atSelf, type SelfHandler } from "./self.ts";

/** `self` is the handler after the middleware. */
export async function proxy(context: AppContext, admission: Admission, self?: SelfHandler): Promise<Response> {
  const { app } = context;
  const { access, principal, searched } = admission;
  const destination = destinationOf(context, admission, self);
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

function destinationOf(context: AppContext, { access, principal }: Admission, self?: SelfHandler): Destination {
  const { origin } = context.app.rules;
  if (!origin) throw new Refusal("not_found");
  if (origin === "self") return atSelf(context, self, access === "private" ? principal : null);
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
