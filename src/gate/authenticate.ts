/** Finds out who is asking. A private request goes no further without a principal. */
import type { MiddlewareHandler } from "hono";
import { isWebSocket } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { crossOrigin, senderOf } from "../http/sender.ts";
import type { Refusal } from "../platform/refusal.ts";
import { requireSignIn } from "../signin/start.ts";
import { isPublic } from "../tenants/apps.ts";
import type { GateEnv, Principal } from "./principal.ts";
import { sessionPrincipal } from "./session.ts";

type Access = GateEnv["Variables"]["access"];

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];

export const authenticate: MiddlewareHandler<GateEnv> = async (c, next) => {
  const context = c.get("target");
  const access = accessOf(context);
  const principal = access === "preflight" ? null : await fromCookie(context, access);
  if (!principal && access === "private") return requireSignIn(context);
  c.set("access", access);
  c.set("principal", principal);
  return next();
};

function accessOf({ request: { method, headers }, app, url }: AppContext): Access {
  if (isPublic(app, url.pathname)) return "public";
  const isPreflight = method === "OPTIONS" && headers.has("Origin") && headers.has("Access-Control-Request-Method");
  return isPreflight ? "preflight" : "private";
}

/** Anyone may ask for a public path, so there a cookie that cannot be trusted or checked is only ignored. */
async function fromCookie(context: AppContext, access: Access): Promise<Principal | null> {
  const refusal = await refusalOfSender(context);
  if (refusal && (access === "private" || isWebSocket(context.request))) throw refusal;
  if (refusal) return null;
  return access === "private" ? sessionPrincipal(context) : sessionPrincipal(context).catch(() => null);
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
