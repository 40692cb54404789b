/**
 * "restart" mode: an unsolicited response leads to our own sign-in. An IdP that never answers our request would send
 * the browser round for ever, so a restart goes on only when cookies work and none says that it has just been here.
 */

import { MINUTE } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isBrowser } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { jarOf } from "../http/cookies.ts";
import { tabCheckPage } from "../http/pages/notices.tsx";
import { redirect, withCookies } from "../http/responses.ts";
import { returnUrl, signInUrl, stepUrl } from "../http/urls.ts";
import { startSignIn, throughPage } from "./start.ts";

const PROBE = "probe";
/** This ends a loop in a browser that forgets what a tab has stored. */
const MAX_RESTARTS = 20;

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
  const marker = jar.get(markerOf(context));
  const restarts = marker ? Number(marker.split(".")[1]) || 1 : 0;
  const tab = url.searchParams.get("tab");
  // Two tiles that are opened together look the same as a loop. But a loop stays in one tab, which a script can tell.
  if (marker && tab === null && isBrowser(request)) return tabCheckPage(stepUrl(app, "restart", { to, tab: "" }));
  if (marker && (tab !== "new" || restarts >= MAX_RESTARTS))
    throw answeredUnsolicited(
      "If another sign-in is under way in this browser, try again when it has finished. Otherwise the",
    );
  if (!marker && !jar.get(PROBE)) throw new Refusal("browser_mismatch");
  const response = await startSignIn(context, to);
  const counted = jar.set(markerOf(context), `v1.${restarts + 1}`, MINUTE);
  // The `form-action` of the page that posted need not allow a redirect back to the IdP.
  return withCookies(isBrowser(request) ? throughPage(response) : response, [counted]);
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
