/**
 * "restart" mode: an unsolicited response leads to our own sign-in. An IdP that never answers our request would send
 * the browser round for ever, so a restart goes on only when cookies work and none says that it has just been here.
 */

import { MINUTE } from "../base/time.ts";
import type { SiteVisit } from "../http/context.ts";
import { Jar } from "../http/cookies.ts";
import { redirect, withCookies } from "../http/responses.ts";
import { returnUrl, stepUrl } from "../http/urls.ts";
import { Refusal } from "../platform/refusal.ts";
import { startSignIn } from "./start.ts";

const PROBE = "probe";

function markerOf({ site }: SiteVisit): string {
  return `restarted-${site.realm.key.replace("/", "-")}`;
}

function jarOf({ request, site }: SiteVisit): Jar {
  return new Jar(request, site.publicOrigin);
}

/** From the ACS, which can set a cookie but is sent none. */
export function sendToRestart(visit: SiteVisit, to: string): Response {
  return withCookies(redirect(stepUrl(visit.site, "restart", { to })), [jarOf(visit).set(PROBE, "v1", MINUTE)]);
}

export async function restart(visit: SiteVisit): Promise<Response> {
  const jar = jarOf(visit);
  if (jar.get(markerOf(visit))) throw answeredUnsolicited();
  if (!jar.get(PROBE)) throw new Refusal("browser_mismatch");
  const response = await startSignIn(visit, await returnUrl(visit, visit.url.searchParams.get("to")));
  return withCookies(response, [jar.set(markerOf(visit), "v1", MINUTE)]);
}

/** The cookies to clear once a sign-in has finished, and so was no loop. */
export function forgetRestart(visit: SiteVisit): string[] {
  const jar = jarOf(visit);
  return jar.get(markerOf(visit)) ? [jar.clear(markerOf(visit))] : [];
}

export function answeredUnsolicited(): Refusal {
  return new Refusal("unsolicited", {
    problem: "The IdP answered our request as though it had not been asked.",
    expected: "a signed InResponseTo",
    received: "none",
    fix: 'Give idp.ssoUrl the URL for SP-initiated sign-in, and have the IdP sign the Response; or set unsolicited to "accept".',
  });
}
