/**
 * "restart" mode: an unsolicited response leads to our own sign-in. An IdP that never answers our request would send
 * the browser round for ever, so a restart goes on only when cookies work and none says that it has just been here.
 */

import { MINUTE, SECOND } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isBrowser } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { jarOf } from "../http/cookies.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { returnUrl, signInUrl, stepUrl } from "../http/urls.ts";
import { startSignIn, throughPage } from "./start.ts";

const PROBE = "probe";
const WAIT = SECOND;
/** Someone whose IdP does loop waits this many times for the page that says so. */
const MAX_WAITS = 4;

function markerOf({ app }: AppContext): string {
  return `restarted-${app.idpTenant.key.replace("/", "-")}`;
}

/** From the ACS, which can set a cookie but is sent none. */
export function sendToRestart(context: AppContext, to: string): Response {
  return withCookies(redirect(stepUrl(context.app, "restart", { to })), [jarOf(context).set(PROBE, "v1", MINUTE)]);
}

export async function restart(context: AppContext): Promise<Response> {
  const { request, config, app, url } = context;
  const to = await returnUrl(context, url.searchParams.get("to"));
  context.retryUrl = signInUrl(config, app, to);
  const jar = jarOf(context);
  if (jar.get(markerOf(context))) return waitForOtherTab(context, to);
  if (!jar.get(PROBE)) throw new Refusal("browser_mismatch");
  const response = await startSignIn(context, to);
  // The `form-action` of the page that posted need not allow a redirect back to the IdP.
  return withCookies(isBrowser(request) ? throughPage(response) : response, [jar.set(markerOf(context), "v1", MINUTE)]);
}

/**
 * Two tiles that are opened together look the same as a loop. But the other tab's sign-in will finish and clear the marker,
 * which only a new request can show.
 */
async function waitForOtherTab({ app, url }: AppContext, to: string): Promise<Response> {
  const waited = Math.abs(Number(url.searchParams.get("waited")));
  if (!(waited < MAX_WAITS))
    throw answeredUnsolicited("If another tab is still signing in, try again when it has. Otherwise the");
  await scheduler.wait(WAIT);
  return redirect(stepUrl(app, "restart", { to, waited: String(waited + 1) }));
}

/** The cookies to clear once a sign-in has finished, and so was no loop. */
export function forgetRestart(context: AppContext): string[] {
  const jar = jarOf(context);
  return jar.get(markerOf(context)) ? [jar.clear(markerOf(context))] : [];
}

export function answeredUnsolicited(opening = "The"): Refusal {
  return new Refusal("unsolicited", {
    problem: `${opening} identity provider answered our request as though it had not been asked. Such an answer is taken only if the setting unsolicited is "accept".`,
    expected: "a signed InResponseTo",
    received: "none",
    fix: 'Give idp.ssoUrl the URL for SP-initiated sign-in, and have the IdP sign the Response; or set unsolicited to "accept".',
  });
}
