/** Beginning a sign-in: at the IdP for the tenant's own app, and by a hand-off from there for every other. */

import { Refusal } from "../../platform/refusal.ts";
import type { Stub } from "../../platform/rpc.ts";
import type { Login } from "../../state/objects/login.ts";
import type { Attempt } from "../../state/sessions/attempt.ts";
import { cookieOwner, homeOf, isHome, type ProtectedApp } from "../../state/tenants/apps.ts";
import { isNavigation, isOfficeProbe, isSameSiteFrame, limit, mayBeFramed, mayBeRefetched } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { clearSessionCookie, currentSession, readSessionRef } from "../http/cookies.ts";
import { pausePage } from "../http/pages/notices.tsx";
import { redirect, withCookies } from "../http/responses.ts";
import { publicUrl, signInUrl, stepUrl } from "../http/urls.ts";
import { bindBrowser, destinationOf, forgetStepUps, newLogin, requestIdOf, worthKeeping } from "./attempt.ts";
import { type Asked, expectResponse, idpOf, sendAuthnRequest } from "./idp.ts";
import { carryFragment, officePage, onward, refuseRefetched, throughPage } from "./onward.ts";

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

/** The same on the app's own host, for the pages and headers of onward.ts. */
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
