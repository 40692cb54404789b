/**
 * A CORS preflight has no credentials, and many servers run a page whatever its method. So the gate answers one for a
 * private path itself. "*" lets any page go on with a token of its own, and lets none go on with a person's cookies.
 */

import { PROBE_HEADER, probeFor } from "../../base/command-headers.ts";
import { quote } from "../../base/diagnosis.ts";
import { isSameSecret } from "../../base/hash.ts";
import type { AppContext } from "../http/context.ts";
import { warnOfApp } from "../http/refuse.ts";
import { mayBeFromSibling, senderOf } from "../http/sender.ts";

export function isForwardedPreflight({ request, url, config, app }: AppContext): boolean {
  if (app.rules.forwardPreflights) return true;
  const probe = request.headers.get(PROBE_HEADER);
  return probe !== null && isSameSecret(probe, probeFor(url, config.adminToken));
}

/** Our cookies go with the calls of any page on the same site. Another tenant's is no reason to change a setting. */
async function mayCallWithCookies(context: AppContext): Promise<boolean> {
  if (await mayBeFromSibling(context)) return true;
  return context.request.headers.get("Sec-Fetch-Site") === "same-site" && (await senderOf(context)) === "stranger";
}

export async function answerPreflight(context: AppContext): Promise<Response> {
  const { headers } = context.request;
  const asked = headers.get("Access-Control-Request-Headers") ?? "";
  // The browser will not say that it has blocked a call with cookies.
  if (!/authorization|x-samlgate-token/i.test(asked) && (await mayCallWithCookies(context))) {
    const message = `A page of ${quote(headers.get("Origin"))} asked to call ${context.app.url} with no token. The gateway answered its preflight, so the browser blocks the call if it has cookies. Set forwardPreflights on that app to let it answer.`;
    warnOfApp(context, "preflight_answered", message);
  }
  return new Response(null, {
    status: 204,
    headers: {
      "Access-Control-Allow-Origin": "*",
      "Access-Control-Allow-Methods": headers.get("Access-Control-Request-Method") ?? "",
      // "*" would not cover Authorization.
      "Access-Control-Allow-Headers": asked,
      "Access-Control-Max-Age": "600",
      "Cache-Control": "no-store",
      "X-Samlgate-Preflight": "Answered by the gateway. Calls with cookies need the app's setting forwardPreflights.",
    },
  });
}
