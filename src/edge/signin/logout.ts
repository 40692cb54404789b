import type { LiveSession } from "../../state/sessions/session.ts";
import { accountName } from "../../state/sessions/views.ts";
import { homeOf, isHome } from "../../state/tenants/apps.ts";
import { displayName } from "../../state/tenants/record.ts";
import type { AppContext } from "../http/context.ts";
import { isFramed, isShown } from "../http/fetch-metadata.ts";
import { signOutPage } from "../http/pages/notices.tsx";
import { referringPage } from "../http/referrer.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { crossOrigin, senderOf } from "../http/sender.ts";
import { clearSessionCookie, currentSession, readSessionRef } from "../http/session-cookie.ts";
import { logoutUrl, returnUrl } from "../http/urls.ts";
import { endBrowser } from "./ending.ts";
import { readForm } from "./idp.ts";
import { noteSignOut, signedOut } from "./signed-out.ts";
import { tellIdp } from "./single-logout.ts";
import { forcedSignInUrl } from "./start.ts";

const MAX_LOGOUT_FORM_BYTES = 64 * 1024;

export async function askToSignOut(context: AppContext): Promise<Response> {
  const { app } = context;
  const back = await referringPage(context);
  // A cookie whose own session is over can still end this browser's others.
  if (!(await readSessionRef(context))) return withoutSession(context, back);
  const live = await currentSession(context);
  const name = live && accountName(live.member, app.idpTenant.settings);
  return signOutPage(displayName(app.idpTenant), name, logoutUrl(app), back);
}

/** The sessions here end first, so the person is signed out whatever the IdP then does. */
export async function signOut(context: AppContext): Promise<Response> {
  const { request, app } = context;
  const sender = await senderOf(context);
  if (sender !== "self" && sender !== "sibling") {
    throw crossOrigin(context, "A sign-out", "Link to the sign-out page instead.");
  }
  const form = await readForm(request, MAX_LOGOUT_FORM_BYTES);
  const ended = await endSessionsHere(context);

  const wanted = form.get("switch_to") ?? form.get("return_to");
  const back = await (wanted === null ? referringPage(context) : returnUrl(context, wanted)).catch(() => app.url);
  let response: Response;
  if (form.has("switch_to")) response = redirect(forcedSignInUrl(context, back));
  else if (!ended) response = withoutSession(context, back);
  else response = (mayGoToIdp(request) && (await tellIdp(context, ended, back))) || signedOut(context, false, back);
  return withCookies(response, [clearSessionCookie(context)]);
}

/** Ends all of this browser's sessions with the tenant, and returns the newest. */
export async function endSessionsHere(context: AppContext): Promise<LiveSession | null> {
  const ref = await readSessionRef(context);
  const ended = ref && (await endBrowser(context.env, context.app.idpTenant, ref));
  if (ended) await noteSignOut(context, "local", ended.member.memberId, ended.member.nameId.value, "signed out");
  return ended;
}

/** A browser says when a script or a frame has posted. Any other client is taken to follow where it is sent. */
function mayGoToIdp(request: Request): boolean {
  return !request.headers.has("Sec-Fetch-Dest") || (isShown(request) && !isFramed(request));
}

/** A browser that has no session at this app may still have one at the tenant's own. */
function withoutSession(context: AppContext, back: string): Response {
  return isHome(context.app)
    ? signedOut(context, false, back)
    : redirect(logoutUrl(homeOf(context.config, context.app)));
}
