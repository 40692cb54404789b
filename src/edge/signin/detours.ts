/** Answers that begin no sign-in themselves, and point the browser to the step that does. */

import { Refusal } from "../../platform/refusal.ts";
import type { AppContext } from "../http/context.ts";
import { isForwarded } from "../http/fetch-metadata.ts";
import { fragmentPage, MAX_URL_LENGTH, pausePage } from "../http/pages/onward.tsx";
import { refuse } from "../http/refuse.ts";
import { stepUrl } from "../http/urls.ts";
import type { Asked } from "./idp.ts";

/** Null when the page's address is too long to fit in another. The step checks `return_to`, which comes last. */
function startUrl({ app }: AppContext, returnTo: string, { force, loginHint }: Asked = {}): string | null {
  const asked = { ...(force && { force: "true" }), ...(loginHint && { login_hint: loginHint }) };
  const url = stepUrl(app, "start", { ...asked, return_to: returnTo });
  return url.length <= MAX_URL_LENGTH ? url : null;
}

export function carryFragment(context: AppContext, returnTo: string): Response | null {
  const url = startUrl(context, returnTo);
  return url === null ? null : fragmentPage(url, isForwarded(context.request));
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
