/** Finds out who is asking. A private request goes no further without a principal. */

import { type Refusal, toRefusal } from "../../platform/refusal.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import { findSession } from "../../state/sessions/lookup.ts";
import type { SessionAddress } from "../../state/sessions/session.ts";
import { crossOrigin, isWebSocket, SAFE_METHODS, senderOf } from "../http/client.ts";
import type { Access, AppContext, Principal } from "../http/context.ts";
import { readSessionRef } from "../http/cookies.ts";
import { requireSignIn } from "../signin/start.ts";
import { mayBearToken, type PresentedToken, presentedToken } from "./presented.ts";
import { askForToken, offersBasic, refuseToken, tokenPrincipal } from "./token.ts";

const NO_BASIC_FROM = ["neighbour", "stranger"];

/** A token speaks for its request alone: the cookie is never read beside one. A response ends the request here. */
export async function authenticate(context: AppContext, access: Access): Promise<Principal | Response | null> {
  if (access === "preflight") return null;
  const token = mayBearToken(context.headerNames) && presentedToken(context.request, context.app);
  if (token) return access === "private" ? fromToken(context, token) : fromTokenIfGood(context, token);
  // A plain read needs no look at its sender, and nearly every request is one.
  const onlyReads = !context.headerNames.includes("upgrade") && SAFE_METHODS.includes(context.request.method);
  const principal = await (onlyReads && access === "private" ? sessionPrincipal(context) : fromCookie(context, access));
  if (principal || access === "public") return principal;
  return offersBasic(context) ? askForToken(context) : requireSignIn(context);
}

async function fromToken(context: AppContext, { text, basic }: PresentedToken): Promise<Principal | Response> {
  const refusal = basic && (await refusalOfSender(context, NO_BASIC_FROM));
  if (refusal) throw refusal;
  const found = await tokenPrincipal(context, text);
  return "reason" in found ? refuseToken(context, text, found) : found;
}

async function fromTokenIfGood(context: AppContext, token: PresentedToken): Promise<Principal | null> {
  const refusal = token.basic && (await refusalOfSender(context, NO_BASIC_FROM).catch(toRefusal));
  // The app's own cookies would still go along with another page's handshake.
  if (refusal && isWebSocket(context.request)) throw refusal;
  const found = refusal ? null : await tokenPrincipal(context, token.text).catch(() => null);
  return found && !("reason" in found) ? found : null;
}

/** Anyone may ask for a public path, so there a cookie that cannot be trusted or checked is only ignored. */
async function fromCookie(context: AppContext, access: Access): Promise<Principal | null> {
  const refusal = await refusalOfSender(context, ["neighbour"]);
  if (refusal && (access === "private" || isWebSocket(context.request))) throw refusal;
  if (refusal) return null;
  return await (access === "private" ? sessionPrincipal(context) : sessionPrincipal(context).catch(() => null));
}

/**
 * A browser sends our cookie with a sibling subdomain's form or WebSocket, and Basic credentials that it remembers with
 * any site's. So the Origin header has to decide.
 */
async function refusalOfSender(context: AppContext, refused: string[]): Promise<Refusal | null> {
  const { request, app } = context;
  if (isWebSocket(request)) {
    if (mayOpenSocket(request, app)) return null;
    return crossOrigin(context, "A WebSocket handshake", "If that page is yours, add its origin to webSocketOrigins.");
  }
  if (SAFE_METHODS.includes(request.method) || !refused.includes(await senderOf(context))) return null;
  return crossOrigin(context, "A request that changes state", "Only this tenant's own hosts may send one.");
}

/** Whether the page that sent a WebSocket's handshake may have it. No browser sends a bearer token unasked. */
export function mayOpenSocket(request: Request, app: ProtectedApp): boolean {
  const origin = request.headers.get("Origin");
  if (origin === null || origin === app.publicOrigin || app.rules.webSocketOrigins?.includes(origin)) return true;
  return presentedToken(request, app)?.basic === false;
}

/** The session cookie as a credential. */
export async function sessionPrincipal(context: AppContext): Promise<Principal | null> {
  const ref = await readSessionRef(context);
  return ref && (await principalAt(context, ref));
}

async function principalAt(context: AppContext, address: SessionAddress): Promise<Principal | null> {
  const live = await findSession(context.env, context.app.idpTenant, address, context.waitUntil);
  if (!live) return null;
  const { session, member } = live;
  return {
    credential: "session",
    id: session.id,
    subject: member.nameId.value,
    member,
    revision: member.serial,
    authentication: session.authentication,
    createdAt: session.createdAt,
    expiresAt: session.expiresAt,
    // A tenant that was deleted and made again under the same name has none of the earlier one's sessions.
    recheck: async (app) =>
      app.idpTenant.instance === context.app.idpTenant.instance ? principalAt({ ...context, app }, address) : null,
  };
}
