/** Beginning a sign-in: at the IdP for the tenant's own site, and by a hand-off from there for every other. */

import { isNavigation, limit } from "../http/client.ts";
import type { SiteVisit } from "../http/context.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { readTicket } from "../http/session-cookie.ts";
import { publicUrl, returnUrl, signInUrl, stepUrl } from "../http/urls.ts";
import type { Login } from "../objects/login.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Stub } from "../platform/rpc.ts";
import { findSession, forgetSessions } from "../sessions/lookup.ts";
import { homeOf, isHome } from "../tenants/apps.ts";
import { bindBrowser } from "./binding-cookie.ts";
import { idpOf, sendAuthnRequest } from "./idp.ts";
import { findLogin, newLogin, requestIdOf } from "./logins.ts";

/** For a request that needs a session and has none. Anything but a page load gets a 401, and stores nothing. */
export function requireSignIn(visit: SiteVisit): Promise<Response> {
  if (!isNavigation(visit.request)) throw new Refusal("unauthenticated");
  return startSignIn(visit, publicUrl(visit));
}

/** `T/sso`. With `force=true` the IdP is asked to authenticate the person afresh. */
export async function startOnRequest(visit: SiteVisit): Promise<Response> {
  const { request, site, url } = visit;
  // A browser says when it wants an image, a frame or a script's data. Any other client has asked for this by name.
  if (request.headers.has("Sec-Fetch-Dest") && !isNavigation(request)) throw new Refusal("unauthenticated");
  const returnTo = await returnUrl(visit, url.searchParams.get("return_to"));
  const force = url.searchParams.get("force") === "true";
  return force && !isHome(site) ? redirect(forcedSignInUrl(visit, returnTo)) : startSignIn(visit, returnTo, force);
}

export function forcedSignInUrl({ config, site }: SiteVisit, returnTo: string): string {
  const url = new URL(signInUrl(config, homeOf(config, site), returnTo));
  url.searchParams.set("force", "true");
  return url.href;
}

/** `returnTo` must already have been checked. */
export async function startSignIn(visit: SiteVisit, returnTo: string, force = false): Promise<Response> {
  const { request, env, config, site } = visit;
  await limit(env.SIGN_IN_LIMIT, "start", request);
  idpOf(site.realm);
  const { id, cookie } = await beginAttempt(visit, returnTo);
  const response = isHome(site)
    ? await sendAuthnRequest(config, site.realm, { id: requestIdOf(id), relayState: id, force })
    : redirect(stepUrl(homeOf(config, site), "handoff", { login: id }), 302);
  return withCookies(response, [cookie]);
}

export async function beginAttempt(
  visit: SiteVisit,
  returnTo: string,
): Promise<{ id: string; login: Stub<Login>; cookie: string }> {
  const { site } = visit;
  const { nonce, cookie } = await bindBrowser(visit);
  const { id, login } = newLogin(visit.env);
  await login.begin({
    awaits: isHome(site) ? "assertion" : "session",
    realm: site.realm.instance,
    site: site.url,
    finishUrl: stepUrl(site, "finish", { login: id }),
    returnTo,
    binding: nonce,
  });
  return { id, login, cookie };
}

/** On the tenant's own host: lends this browser's session to the attempt that another site has begun. */
export async function handOff(visit: SiteVisit): Promise<Response> {
  const { env, site, url } = visit;
  const id = url.searchParams.get("login") ?? "";
  const login = findLogin(env, id);
  if (!login) throw unknownAttempt();
  const ticket = await readTicket(visit);
  // A remembered check could hand over a session that has just ended.
  if (ticket) forgetSessions(ticket.object);
  if (ticket && (await findSession(env, site.realm, ticket))) {
    const finishUrl = await login.answer(site.realm.instance, { kind: "session", ticket });
    if (finishUrl) return redirect(finishUrl);
  } else if (await login.pending(site.realm.instance, "session")) {
    return startSignIn(visit, stepUrl(site, "handoff", { login: id }));
  }
  throw unknownAttempt();
}

export function unknownAttempt(): Refusal {
  return new Refusal("unknown_request", {
    problem: "No sign-in is waiting for this answer.",
    expected: "the answer to a sign-in that this tenant began in the last 15 minutes and has not finished",
    received: "the answer to another",
    fix: "Sign in again. A bookmark of the IdP's sign-in page causes this: bookmark the app instead.",
  });
}
