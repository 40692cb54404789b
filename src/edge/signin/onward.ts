/** How the browser gets from one step of a sign-in to the next: by a redirect, wherever that works. */

import { Refusal } from "../../platform/refusal.ts";
import { isBrowser, isForwarded, mayBeRefetched } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { fragmentPage, onwardPage, pausePage } from "../http/pages/notices.tsx";
import { refuse } from "../http/refuse.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { isOidcRequest, type Query, STEPS, stepUrl, stepUrlReturningTo } from "../http/urls.ts";
import type { Asked } from "./idp.ts";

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
export function officePage(context: AppContext, returnTo: string, asked?: Asked): Response {
  return pausePage("Open this link in your browser", startUrl(context, returnTo, asked) ?? returnTo);
}

/** A script ignores `Refresh`. A browser obeys it if a service worker shows this answer as the page. */
export async function refuseRefetched(context: AppContext, returnTo: string, asked?: Asked): Promise<Response> {
  const response = await refuse(context, new Refusal("unauthenticated"));
  response.headers.set("Refresh", `0; url=${startUrl(context, returnTo, asked) ?? stepUrl(context.app, "start")}`);
  return response;
}
