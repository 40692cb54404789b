/** The last step: a request that the gate has admitted goes to its origin. */
import type { Handler, MiddlewareHandler } from "hono";
import type { GateEnv } from "../gate/principal.ts";
import type { AppContext, HttpEnv } from "../http/context.ts";
import { refusalResponse } from "../http/refuse.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Origin } from "../tenants/record.ts";
import { forward, loop } from "./forward.ts";
import { VIA_HEADER } from "./headers.ts";
import { identityHeaders } from "./identity.ts";

export const proxy: Handler<GateEnv> = async (c) => {
  const context = c.get("target");
  const principal = c.get("principal");
  const { config, app } = context;
  const { origin } = app.rules;
  if (!origin) throw new Refusal("not_found");
  if (c.get("access") === "preflight") return forwardPreflight(context, origin);
  return forward(context, origin, principal ? await identityHeaders(config, app, principal) : []);
};

/** Stops a request that we forwarded and that has come back. The request that set out is the one that reports it. */
export const stopLoop: MiddlewareHandler<HttpEnv> = async (c, next) => {
  const context = c.get("context");
  const cameBack = context.request.headers.get(VIA_HEADER) === context.config.base.host;
  return cameBack ? refusalResponse(context, loop()) : next();
};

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
