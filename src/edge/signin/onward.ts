/** How the browser gets from one step of a sign-in to the next: by a redirect, wherever that works. */
import type { AppContext } from "../http/context.ts";
import { isBrowser, mayBeRefetched } from "../http/fetch-metadata.ts";
import { onwardPage } from "../http/pages/onward.tsx";
import { redirect, withCookies } from "../http/responses.ts";
import { isOidcRequest, STEPS } from "../http/urls.ts";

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
