/** Beginning a sign-in: at the IdP for the tenant's own app, and by a hand-off from there for every other. */

import { Refusal } from "../../platform/refusal.ts";
import type { Stub } from "../../platform/rpc.ts";
import { cookieOwner, homeOf, isHome, type ProtectedApp } from "../../policy/apps.ts";
import { STEPS } from "../../policy/names.ts";
import type { Attempt, Login } from "../../state/objects/login.ts";
import {
  isBrowser,
  isForwarded,
  isNavigation,
  isOfficeProbe,
  isSameSiteFrame,
  limit,
  mayBeFramed,
  mayBeRefetched,
} from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { clearSessionCookie, currentSession, readSessionRef } from "../http/cookies.ts";
import { fragmentPage, onwardPage, pausePage } from "../http/pages/notices.tsx";
import { refuse } from "../http/refuse.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { isOidcRequest, publicUrl, type Query, signInUrl, stepUrl, stepUrlReturningTo } from "../http/urls.ts";
import { bindBrowser, destinationOf, forgetStepUps, newLogin, requestIdOf, worthKeeping } from "./attempt.ts";
import { type Asked, expectResponse, idpOf, sendAuthnRequest } from "./idp.ts";

/** The longest email address. */
const MAX_LOGIN_HINT_LENGTH = 320;

/** For a request that needs a session and has none. Only a page load or a frame's hand-off stores anything. */
export async function requireSignIn(context: AppContext): Promise<Response> {
  const { request } = context;
  const here = publicUrl(context);
  if (isOfficeProbe(request)) return officePage(context, here);
  if (mayBeRefetched(request)) return refuseRefetched(context, here);
  if (!isNavigation(request)) {
    if (isSameSiteFrame(request)) return startSignIn(context, here);
    throw new Refusal("unauthenticated");
  }
  return carryFragment(context, "start", {}, here) ?? startSignIn(context, here);
}

/** `T/sso`. With `force=true` the IdP is asked to authenticate the person afresh. */
export async function startOnRequest(context: AppContext): Promise<Response> {
  const { returnTo, asked } = await readStart(context);
  if (isOfficeProbe(context.request)) return officePage(context, returnTo, asked);
  if (mayBeRefetched(context.request)) return refuseRefetched(context, returnTo, asked);
  // A script may load its `signInUrl` in a frame, to get the hand-off for the app that it calls.
  if (isSameSiteFrame(context.request) && !asked.force && (await currentSession(context))) return redirect(returnTo);
  return startAsAsked(context, returnTo, asked);
}

/** The same on the app's own host, for the pages and headers at the end of this file. */
export async function startStep(context: AppContext): Promise<Response> {
  const { returnTo, asked } = await readStart(context);
  // A service worker that has cached the answer that leads here would otherwise go round for ever.
  if (!asked.force && (await currentSession(context))) return pausePage("You are signed in", returnTo);
  return startAsAsked(context, returnTo, asked);
}

async function readStart(context: AppContext): Promise<{ returnTo: string; asked: Asked }> {
  const { config, app, url } = context;
  const { page: returnTo } = await destinationOf(
    context,
    url.searchParams.get("resume") ?? url.searchParams.get("return_to"),
  );
  context.retryUrl = signInUrl(config, app, returnTo);
  return { returnTo, asked: { force: url.searchParams.get("force") === "true", loginHint: loginHintIn(url) } };
}

async function startAsAsked(context: AppContext, returnTo: string, asked: Asked): Promise<Response> {
  const { request, config, app } = context;
  if (!asked.force || isHome(app)) return startSignIn(context, returnTo, asked);
  // This app's own cookie would go on naming the earlier session. Without it, a hand-off brings the new one.
  const outdated = isNavigation(request) && !isHome(cookieOwner(config, app)) && (await readSessionRef(context));
  const response = onward(context, forcedSignInUrl(context, returnTo, asked.loginHint));
  return withCookies(response, outdated ? [clearSessionCookie(context)] : []);
}

/** Whom the IdP should expect. It only fills in a form there, and proves nothing. */
export function loginHintIn({ searchParams }: URL): string | undefined {
  const hint = searchParams.get("login_hint") || undefined;
  if (hint === undefined || hint.length <= MAX_LOGIN_HINT_LENGTH) return hint;
  throw new Refusal("invalid_request", { problem: `login_hint is longer than ${MAX_LOGIN_HINT_LENGTH} characters.` });
}

export function forcedSignInUrl({ config, app }: AppContext, returnTo: string, loginHint?: string): string {
  return signInUrl(config, homeOf(config, app), returnTo, { force: "true", login_hint: loginHint });
}

/** `returnTo` must already have been checked. Where it is a hand-off, `destination` is the page beyond it. */
export async function startSignIn(
  context: AppContext,
  returnTo: string,
  { stepUp, ...asked }: Asked & Pick<Attempt, "stepUp"> = {},
  destination: string = returnTo,
): Promise<Response> {
  const { request, env, config } = context;
  const app = cookieOwner(config, context.app);
  if (!mayBegin(request, app)) throw new Refusal("unauthenticated");
  await limit(env.SIGN_IN_LIMIT, "start", request);
  idpOf(app.idpTenant);
  const { id, cookie } = await beginAttempt({ ...context, app }, returnTo, destination, {
    forced: asked.force,
    stepUp,
  });
  if (!isHome(app)) {
    const query = { login: id, step_up: stepUp && "true", login_hint: asked.loginHint || undefined };
    return withCookies(onward(context, stepUrl(homeOf(config, app), "handoff", query), 302), [cookie]);
  }
  expectResponse(context);
  const response = await sendAuthnRequest(config, app.idpTenant, { id: requestIdOf(id), relayState: id, ...asked });
  const cookies = [cookie, ...(stepUp ? [] : forgetStepUps(context))];
  return withCookies(mayBeRefetched(request) || mayBeFramed(request) ? throughPage(response) : response, cookies);
}

/** A browser says when it wants an image, a frame or a script's data. Any other client has asked for this by name. */
function mayBegin(request: Request, app: ProtectedApp): boolean {
  if (!request.headers.has("Sec-Fetch-Dest") || isNavigation(request) || mayBeRefetched(request)) return true;
  return isSameSiteFrame(request) && !isHome(app);
}

export async function beginAttempt(
  context: AppContext,
  returnTo: string,
  destination: string,
  asked: Pick<Attempt, "forced" | "stepUp"> = {},
): Promise<{ id: string; login: Stub<Login>; cookie: string }> {
  const { app } = context;
  const { nonce, cookie } = await bindBrowser(context);
  const { id, login } = newLogin(context.env);
  await login.begin({
    awaits: isHome(app) ? "assertion" : "session",
    instance: app.idpTenant.instance,
    appUrl: app.url,
    finishUrl: stepUrl(app, "finish", { login: id }),
    returnTo,
    destination: worthKeeping(context, destination),
    ...asked,
    binding: nonce,
  });
  return { id, login, cookie };
}

export function unknownAttempt(): Refusal {
  return new Refusal("unknown_request", {
    problem: "No sign-in is waiting for this answer.",
    expected: "the answer to a sign-in that this tenant began in the last 15 minutes and has not finished",
    received: "the answer to another",
    fix: "Sign in again. A bookmark of the IdP's sign-in page causes this: bookmark the app instead.",
  });
}

/** How the browser gets from one step of a sign-in to the next: by a redirect, wherever that works. */
export function onward({ request }: AppContext, url: string, status?: 302): Response {
  return mayBeRefetched(request) ? onwardPage(url, true) : redirect(url, status);
}

/**
 * For a step that the IdP's form leads to. Browsers hold every redirect after a form to its page's `form-action`, which
 * may name only the ACS's host. A page of ours ends that chain before it leaves the host, as a hand-off or an
 * OpenID Connect request will.
 */
export function onwardFromIdp(context: AppContext, url: string): Response {
  const { origin, pathname } = new URL(url);
  const isOidc = isOidcRequest(context.app, "authorize", url) || isOidcRequest(context.app, "endSession", url);
  const leaves = origin !== context.app.publicOrigin || pathname === `${STEPS}handoff` || isOidc;
  return leaves && isBrowser(context.request) ? onwardPage(url, true) : onward(context, url);
}

/** Turns a redirect to the IdP into a page, which no frame will load and no script will follow. */
export function throughPage(response: Response): Response {
  const location = response.headers.get("Location");
  return location === null ? response : withCookies(onwardPage(location, false), response.headers.getSetCookie());
}

// The answers below begin no sign-in themselves. They point the browser to the step that does.

function startUrl({ app }: AppContext, returnTo: string, { force, loginHint }: Asked = {}): string | null {
  return stepUrlReturningTo(app, "start", { force: force ? "true" : undefined, login_hint: loginHint }, returnTo);
}

/** For an app with `keepFragments`, a page that takes the fragment along to that step. Null when none is needed or can be made. */
export function carryFragment(context: AppContext, step: string, query: Query, returnTo: string): Response | null {
  const url = context.app.rules.keepFragments && stepUrlReturningTo(context.app, step, query, returnTo);
  return url ? fragmentPage(url, isForwarded(context.request)) : null;
}

/** Office hands a link to the browser once it has had a page from it. A sign-in begun here would be bound to Office. */
function officePage(context: AppContext, returnTo: string, asked?: Asked): Response {
  return pausePage("Open this link in your browser", startUrl(context, returnTo, asked) ?? returnTo);
}

/** A script ignores `Refresh`. A browser obeys it if a service worker shows this answer as the page. */
async function refuseRefetched(context: AppContext, returnTo: string, asked?: Asked): Promise<Response> {
  const response = await refuse(context, new Refusal("unauthenticated"));
  response.headers.set("Refresh", `0; url=${startUrl(context, returnTo, asked) ?? stepUrl(context.app, "start")}`);
  return response;
}
