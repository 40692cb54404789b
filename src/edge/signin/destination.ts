/**
 * The page that a person set out from. A Login keeps it for longer than the attempt itself, so that a link can still
 * lead there when the sign-in has failed, expired or been used.
 */

import { homeOf } from "../../state/tenants/apps.ts";
import type { AppContext } from "../http/context.ts";
import { returnUrl, signInUrl } from "../http/urls.ts";
import { findLogin, newLogin } from "./logins.ts";

/** Nothing need be kept for the page where a sign-in ends anyway. */
export function worthKeeping({ config, app }: AppContext, url: string): string | undefined {
  const home = homeOf(config, app);
  return signInUrl(config, home, url) === signInUrl(config, home) ? undefined : url;
}

/** A RelayState that stands for `url`, which itself may not fit in the 80 bytes allowed. Failing costs only the link. */
export async function relayStateFor(context: AppContext, url: string): Promise<string | null> {
  if (!worthKeeping(context, url)) return null;
  try {
    const { id, login } = newLogin(context.env);
    await login.keepDestination(context.app.idpTenant.instance, url);
    return id;
  } catch {
    return null;
  }
}

/** `state` is a Login's ID, or else a page as `return_to` would name it. */
export async function destinationOf(context: AppContext, state: string | null): Promise<string> {
  const login = findLogin(context.env, state);
  if (!login) return returnUrl(context, state);
  return returnUrl(context, await login.destination(context.app.idpTenant.instance).catch(() => null));
}

/** Runs a step. If that is refused, "Try again" leads to the destination of `state`. */
export async function retryingTo(
  context: AppContext,
  state: string | null,
  step: () => Promise<Response>,
): Promise<Response> {
  try {
    return await step();
  } catch (error) {
    const destination = await destinationOf(context, state).catch(() => undefined);
    context.retryUrl = signInUrl(context.config, context.app, destination);
    throw error;
  }
}
