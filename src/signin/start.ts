/** Beginning a sign-in: at the IdP for the tenant's own app, and by a hand-off from there for every other. */

import { isNavigation, limit } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { readSessionRef } from "../http/session-cookie.ts";
import { publicUrl, returnUrl, signInUrl, stepUrl } from "../http/urls.ts";
import type { Login } from "../objects/login.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Stub } from "../platform/rpc.ts";
import { findSession, forgetSessions } from "../sessions/lookup.ts";
import { cookieOwner, homeOf, isHome } from "../tenants/apps.ts";
import { bindBrowser } from "./binding-cookie.ts";
import { type Asked, idpOf, sendAuthnRequest } from "./idp.ts";
import { findLogin, newLogin, requestIdOf } from "./logins.ts";

/** The longest email address. */
const MAX_LOGIN_HINT_LENGTH = 320;

/** For a request that needs a session and has none. Anything but a page load gets a 401, and stores nothing. */
export function requireSignIn(context: AppContext): Promise<Response> {
  if (!isNavigation(context.request)) throw new Refusal("unauthenticated");
  return startSignIn(context, publicUrl(context));
}

/** `T/sso`. With `force=true` the IdP is asked to authenticate the person afresh. */
export async function startOnRequest(context: AppContext): Promise<Response> {
  const { request, app, url } = context;
  // A browser says when it wants an image, a frame or a script's data. Any other client has asked for this by name.
  if (request.headers.has("Sec-Fetch-Dest") && !isNavigation(request)) throw new Refusal("unauthenticated");
  const returnTo = await returnUrl(context, url.searchParams.get("return_to"));
  const force = url.searchParams.get("force") === "true";
  const loginHint = loginHintIn(url);
  if (force && !isHome(app)) return redirect(forcedSignInUrl(context, returnTo, loginHint));
  return startSignIn(context, returnTo, { force, loginHint });
}

/** Whom the IdP should expect. It only fills in a form there, and proves nothing. */
function loginHintIn({ searchParams }: URL): string | undefined {
  const hint = searchParams.get("login_hint") || undefined;
  if (hint === undefined || hint.length <= MAX_LOGIN_HINT_LENGTH) return hint;
  throw new Refusal("invalid_request", { problem: `login_hint is longer than ${MAX_LOGIN_HINT_LENGTH} characters.` });
}

export function forcedSignInUrl({ config, app }: AppContext, returnTo: string, loginHint?: string): string {
  const url = new URL(signInUrl(config, homeOf(config, app), returnTo));
  url.searchParams.set("force", "true");
  if (loginHint) url.searchParams.set("login_hint", loginHint);
  return url.href;
}

/** `returnTo` must already have been checked. */
export async function startSignIn(context: AppContext, returnTo: string, asked: Asked = {}): Promise<Response> {
  const { request, env, config } = context;
  const app = cookieOwner(config, context.app);
  await limit(env.SIGN_IN_LIMIT, "start", request);
  idpOf(app.idpTenant);
  const { id, cookie } = await beginAttempt({ ...context, app }, returnTo);
  const response = isHome(app)
    ? await sendAuthnRequest(config, app.idpTenant, { id: requestIdOf(id), relayState: id, ...asked })
    : redirect(
        stepUrl(homeOf(config, app), "handoff", { login: id, ...(asked.loginHint && { login_hint: asked.loginHint }) }),
        302,
      );
  return withCookies(response, [cookie]);
}

export async function beginAttempt(
  context: AppContext,
  returnTo: string,
): Promise<{ id: string; login: Stub<Login>; cookie: string }> {
  const { app } = context;
  const { nonce, cookie } = await bindBrowser(context);
  const { id, login } = newLogin(context.env);
  await login.begin({
    awaits: isHome(app) ? "assertion" : "session",
    realm: app.idpTenant.instance,
    site: app.url,
    finishUrl: stepUrl(app, "finish", { login: id }),
    returnTo,
    binding: nonce,
  });
  return { id, login, cookie };
}

/** On the tenant's own host: lends this browser's session to the attempt that another app has begun. */
export async function handOff(context: AppContext): Promise<Response> {
  const { env, app, url } = context;
  const id = url.searchParams.get("login") ?? "";
  const login = findLogin(env, id);
  if (!login) throw unknownAttempt();
  const ref = await readSessionRef(context);
  // A remembered check could hand over a session that has just ended.
  if (ref) forgetSessions(ref.object);
  if (ref && (await findSession(env, app.idpTenant, ref))) {
    const finishUrl = await login.answer(app.idpTenant.instance, {
      kind: "session",
      ticket: ref,
      revokedThrough: context.app.idpTenant.revokedThrough,
    });
    if (finishUrl) return redirect(finishUrl);
  } else if (await login.pending(app.idpTenant.instance, "session")) {
    return startSignIn(context, stepUrl(app, "handoff", { login: id }), { loginHint: loginHintIn(url) });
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
