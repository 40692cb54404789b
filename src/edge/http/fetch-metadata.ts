/**
 * What a browser will do with our answer, as far as its Fetch Metadata headers say. A service worker makes the app's
 * requests anew, and then `Sec-Fetch-Dest` is "empty" whatever they were for.
 */

const FRAMES = ["iframe", "frame", "embed", "object"];

/** Browsers send these headers to every https origin. Programs as a rule do not. */
export function isBrowser({ headers }: Request): boolean {
  return headers.has("Sec-Fetch-Site");
}

/** Whether the answer will be shown as a document, in a tab or in a frame, after a link or after a form. */
export function isShown({ headers }: Request): boolean {
  const mode = headers.get("Sec-Fetch-Mode");
  if (mode !== "same-origin") return mode === "navigate";
  // A worker that passes options to `fetch` changes the mode, and keeps the headers that only a page load has.
  const accept = headers.get("Accept") ?? "";
  return accept.startsWith("text/html") && (headers.has("Upgrade-Insecure-Requests") || accept.includes("xhtml+xml"));
}

/** A browser loading a page in a tab, which is the only kind of request that may be sent to an IdP. */
export function isNavigation(request: Request): boolean {
  const { headers } = request;
  if (!isPlainGet(request)) return false;
  if (!headers.has("Sec-Fetch-Mode")) {
    return (headers.get("Accept") ?? "").includes("text/html") && !headers.has("X-Requested-With");
  }
  return isShown(request) && ["document", "empty"].includes(headers.get("Sec-Fetch-Dest") ?? "document");
}

export function isFramed({ headers }: Request): boolean {
  return headers.get("Sec-Fetch-Mode") === "navigate" && FRAMES.includes(headers.get("Sec-Fetch-Dest") ?? "");
}

/** A frame that can keep our cookies. A browser withholds them from a frame in another site's page. */
export function isSameSiteFrame(request: Request): boolean {
  return isPlainGet(request) && isFramed(request) && request.headers.get("Sec-Fetch-Site") !== "cross-site";
}

/** For a request that is, or may be, a page load: whether it came by way of a service worker. */
export function isForwarded({ headers }: Request): boolean {
  return headers.get("Sec-Fetch-Dest") === "empty";
}

/**
 * A worker that fetches a page by its URL alone looks exactly like the app's own script. Neither may be redirected to
 * an IdP, and the browser refuses to show the worker's answer if it came by a redirect.
 */
export function mayBeRefetched(request: Request): boolean {
  const { headers } = request;
  const fromItself = isForwarded(request) && headers.get("Sec-Fetch-Site") === "same-origin";
  return fromItself && isPlainGet(request) && !isShown(request) && /\*\/\*|html/.test(headers.get("Accept") ?? "");
}

/** Behind a worker a frame looks like a tab. Only a request that no page referred can be taken for a tab's. */
export function mayBeFramed(request: Request): boolean {
  return isForwarded(request) && request.headers.has("Referer");
}

function isPlainGet({ method, headers }: Request): boolean {
  return method === "GET" && !headers.has("Upgrade") && !headers.get("Sec-Purpose")?.includes("prefetch");
}
