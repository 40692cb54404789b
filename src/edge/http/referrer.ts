/** Where a link on one of our pages should lead back to. */
import type { AppContext } from "./context.ts";
import { isShown } from "./fetch-metadata.ts";
import { publicUrl, returnUrl } from "./urls.ts";

/** The page that was asked for. What any other method asked for cannot be linked to, so then the page that sent it. */
export async function pageOf(context: AppContext): Promise<string> {
  return context.request.method === "GET" ? publicUrl(context) : referringPage(context);
}

/** The Referer under the rule for `return_to`. */
export function referringPage(context: AppContext): Promise<string> {
  const { request, app } = context;
  const referer = request.headers.get("Referer");
  // Another app's script needs a session here, and would not get one by returning to its own page.
  const usable = isShown(request) || referer?.startsWith(`${app.publicOrigin}/`);
  return returnUrl(context, usable ? referer : null);
}
