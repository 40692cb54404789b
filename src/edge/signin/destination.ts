/**
 * The page that a person set out from. A Login keeps it for longer than the attempt itself, so that a link can still
 * lead there when the sign-in has failed, expired or been used. The Login's ID passes through the IdP, so it alone
 * tells only the page's path.
 */

import { homeOf } from "../../state/tenants/apps.ts";
import type { AppContext } from "../http/context.ts";
import { readSessionRef } from "../http/session-cookie.ts";
import { returnUrl, signInUrl } from "../http/urls.ts";
import { bindBrowser, readBindings } from "./binding-cookie.ts";
import { findLogin, newLogin } from "./logins.ts";

/** Nothing need be kept for the page where a sign-in ends anyway. */
export function worthKeeping({ config, app }: AppContext, url: string): string | undefined {
  const home = homeOf(config, app);
  return signInUrl(config, home, url) === signInUrl(config, home) ? undefined : url;
}

/**
 * For a sign-out: a RelayState that stands for `url`, which itself may not fit in the 80 bytes allowed. The browser will
 * be known by the new cookie, or at another host by its ended session. Failing costs only the link.
 */
export async function relayStateFor(
  context: AppContext,
  url: string,
  browser: string,
): Promise<{ relayState: string; cookie: string } | null> {
  if (!worthKeeping(context, url)) return null;
  try {
    const [{ id, login }, { nonce, cookie }] = [newLogin(context.env), await bindBrowser(context)];
    await login.keepDestination(context.app.idpTenant.instance, url, [nonce, browser]);
    return { relayState: id, cookie };
  } catch {
    return null;
  }
}

interface Destination {
  page: string;
  /** The Login's ID, when it has told only the path. The IdP's POST has no cookies, but a later GET with this will. */
  resume?: string;
}

/** `state` is a Login's ID, or else a page as `return_to` would name it. */
export async function destinationOf(context: AppContext, state: string | null): Promise<Destination> {
  const login = findLogin(context.env, state);
  if (!login || state === null) return { page: await returnUrl(context, state) };
  const [bindings, session] = await Promise.all([readBindings(context), readSessionRef(context)]);
  const browser = [...bindings.map(({ nonce }) => nonce), ...(session ? [session.browser] : [])];
  const kept = await login.destination(context.app.idpTenant.instance, browser).catch(() => null);
  return { page: await returnUrl(context, kept?.url ?? null), resume: kept && !kept.isWhole ? state : undefined };
}

/** Runs a step. If that is refused, "Try again" leads to the destination of `state`, unless the step has set another. */
export async function retryingTo(
  context: AppContext,
  state: string | null,
  step: () => Promise<Response>,
): Promise<Response> {
  const { retryUrl } = context;
  try {
    return await step();
  } catch (error) {
    if (context.retryUrl !== retryUrl) throw error;
    const back = await destinationOf(context, state).catch(() => undefined);
    context.retryUrl = signInUrl(context.config, context.app, back?.page, { resume: back?.resume });
    throw error;
  }
}
