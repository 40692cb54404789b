/** What a request says of its client: its address, what it will do with our answer, and whose page sent it. */

import { quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import { originOf } from "../../policy/names.ts";
import { appOnHost, rootApp } from "../../state/tenants/find-app.ts";
import type { AppContext } from "./context.ts";
import { ERROR_HEADER } from "./responses.ts";

/** Cloudflare sets this header, and a client cannot. */
export function addressOf(request: Request): string | null {
  return request.headers.get("CF-Connecting-IP");
}

/** Counts one `action` for the client's network, and says whether that is still within the binding's limit. */
export async function isWithinLimit(limiter: RateLimit, action: string, request: Request): Promise<boolean> {
  return (await limiter.limit({ key: `${action} ${networkOf(addressOf(request) ?? "")}` })).success;
}

export async function limit(limiter: RateLimit, action: string, request: Request): Promise<void> {
  if (!(await isWithinLimit(limiter, action, request))) throw new Refusal("rate_limited");
}

/** An IPv6 client has a whole /64 to choose from. */
function networkOf(address: string): string {
  if (!address.includes(":") || address.includes(".")) return address;
  const [head = [], tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const zeros = Array.from({ length: 8 - head.length - tail.length }, () => "0");
  return [...head, ...zeros, ...tail].slice(0, 4).join(":");
}

/** RFC 9110, section 9.2.1, without TRACE. */
export const SAFE_METHODS: readonly string[] = ["GET", "HEAD", "OPTIONS"];

/** Word and Excel fetch a link themselves, with no cookies, and give the browser the URL at which that ended. */
export function isOfficeProbe({ method, headers }: Request): boolean {
  return SAFE_METHODS.includes(method) && /ms-office|Microsoft Office/i.test(headers.get("User-Agent") ?? "");
}

export function isWebSocket({ method, headers }: Request): boolean {
  return method === "GET" && headers.get("Upgrade")?.toLowerCase() === "websocket";
}

export function wantsJson({ headers }: Request): boolean {
  const accept = headers.get("Accept") ?? "";
  return accept.includes("json") && !accept.includes("text/html");
}

export function bearerToken({ headers }: Request): string | null {
  return /^Bearer +(.+)$/i.exec(headers.get("Authorization") ?? "")?.[1] ?? null;
}

// What a browser will do with our answer, as far as its Fetch Metadata headers say. A service worker makes the app's
// requests anew, and then `Sec-Fetch-Dest` is "empty" whatever they were for.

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

type Sender =
  /** This app's own page, or no page at all. */
  | "self"
  /** Another app with the same sign-in. */
  | "sibling"
  /** Another tenant's, the console's, or a page that hides its origin and so may be either. */
  | "neighbour"
  | "stranger";

/**
 * Whose page sent a request. Tenants on sibling subdomains are one site to a browser, so SameSite cannot tell them
 * apart.
 */
export async function senderOf(context: AppContext): Promise<Sender> {
  const { request, config, app } = context;
  const origin = request.headers.get("Origin");
  const fetchSite = request.headers.get("Sec-Fetch-Site");
  // A page whose Referrer-Policy is "no-referrer" sends the Origin "null", even to itself.
  if (origin === app.publicOrigin || (origin === "null" && fetchSite === "same-origin")) return "self";
  if (origin === null) return fetchSite === "same-site" || fetchSite === "cross-site" ? "neighbour" : "self";
  const hostname = URL.parse(origin)?.hostname.replace(/\.$/, "");
  if (!hostname) return "neighbour";

  const owner = await appOnHost(context, hostname);
  if (owner)
    return owner.idpTenant.key === app.idpTenant.key && origin === owner.publicOrigin ? "sibling" : "neighbour";
  const gatewayHost = hostname === config.base.hostname || hostname === config.admin?.hostname;
  return gatewayHost || (config.tenantDomain && hostname.endsWith(`.${config.tenantDomain}`))
    ? "neighbour"
    : "stranger";
}

/** Whether a page with the same sign-in may have sent it. */
export async function mayBeFromSibling(context: AppContext): Promise<boolean> {
  const { request, config, app } = context;
  const origin = request.headers.get("Origin");
  // On the base host, a tenant's own page has the same origin as its neighbours' pages.
  const isOwn = [app.tenant, app.idpTenant].some((tenant) => originOf(config, tenant) === origin);
  const root = !isOwn && origin === config.base.origin ? await rootApp(context) : null;
  return isOwn || root?.idpTenant.key === app.idpTenant.key || (await senderOf(context)) === "sibling";
}

/** Lets a script of the same tenant read one of our own answers, which CORS would otherwise turn into a bare failure. */
export async function showToSiblings(context: AppContext, { headers }: Response): Promise<void> {
  const origin = context.request.headers.get("Origin");
  if (origin === null || !(await mayBeFromSibling(context))) return;
  headers.set("Access-Control-Allow-Origin", origin);
  headers.set("Access-Control-Allow-Credentials", "true");
  headers.set("Access-Control-Expose-Headers", ERROR_HEADER);
  headers.set("Vary", "Origin");
}

export function crossOrigin({ request, app }: AppContext, what: string, fix: string): Refusal {
  return new Refusal("cross_origin", {
    problem: `${what} came from a page that may not send it.`,
    expected: `the Origin ${quote(app.publicOrigin)}`,
    received: quote(request.headers.get("Origin")),
    fix,
  });
}
