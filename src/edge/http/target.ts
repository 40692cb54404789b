/** What an origin could take a request to be, beyond the method and the path in its first line. */
import { foldHeaderName } from "../../policy/origin-headers.ts";
import { isCopyOrMove, PLAIN_WRITES, type RuleTarget } from "../../policy/path-rules.ts";
import { isWebSocket } from "./client.ts";
import type { RequestContext } from "./context.ts";

export type Sent = Pick<RequestContext, "request" | "headerNames" | "url" | "bodyNames">;

/** PHP reads a dot or a space in a parameter's name as an underscore, and Express takes the first of a list. */
const METHOD_PARAMETER = /^\s*([_. ]method|x-http-method-override)\s*($|[[\0])/i;

export function targetOf(sent: Sent): RuleTarget {
  const { request, headerNames, url } = sent;
  const named = methodsOf(sent);
  const body = request.method === "POST" ? bodyKindOf(request) : null;
  // Whatever a method could do, a message on the socket may.
  const couldBeAny = (body && sent.bodyNames !== "none") || (headerNames.includes("upgrade") && isWebSocket(request));
  return {
    paths: [url.pathname, destinationPath(sent), pathInQuery(url)].filter((path) => path !== null),
    methods: couldBeAny ? null : body === "form" ? [...named, ...PLAIN_WRITES] : named,
    onWholeTree:
      (body !== null && sent.bodyNames === "delete") || named.some((method) => reachesBelow(method, request)),
  };
}

/** Whether it acts on all that lies below the paths that it names (RFC 4918, sections 9 and 10.2). */
function reachesBelow(method: string, { headers }: Request): boolean {
  if (method === "DELETE" || isCopyOrMove(method)) return true;
  if (!["PROPFIND", "LOCK", "SEARCH", "REPORT"].includes(method)) return false;
  return !/^[01]$/.test(headers.get("Depth") ?? (method === "REPORT" ? "0" : "infinity"));
}

/** Of the bodies from which frameworks take `_method`. Rack reads one with no type as a form, and Laravel reads JSON too. */
function bodyKindOf({ headers, body }: Request): "form" | "text" | null {
  const type = headers.get("Content-Type") ?? "";
  if (/form-urlencoded|multipart\//i.test(type)) return "form";
  if (!body || headers.get("Content-Length") === "0") return null;
  return /^\s*($|[;,])/.test(type) ? "form" : /[/+]json|text\/plain/i.test(type) ? "text" : null;
}

export function isMethodOverride(header: string): boolean {
  return header.includes("method") && /^x-(http-)?method(-override)?$/.test(foldHeaderName(header));
}

/** The request's own method, and then those that it names in an override header or in its query. */
export function methodsOf({ request, headerNames, url: { search } }: Sent): string[] {
  const { method } = request;
  const named = [method];
  for (const name of headerNames) if (isMethodOverride(name)) named.push(request.headers.get(name) ?? "");
  // Some servers split a query at ";" too.
  for (const [name, value] of search ? new URLSearchParams(search.replaceAll(";", "&")) : []) {
    if (METHOD_PARAMETER.test(name)) named.push(value);
  }
  return named.length === 1
    ? [method.toUpperCase()]
    : (named
        .join()
        .toUpperCase()
        .match(/[A-Z-]+/g) ?? []);
}

/**
 * Where WebDAV's MOVE or COPY would write (RFC 4918, section 10.3), with no dot segment resolved. Some servers ignore
 * the host there, so this does too. What is neither a URL nor a whole path could lead anywhere, as ".." can.
 */
export function destinationPath(sent: Sent): string | null {
  const destination = sent.headerNames.includes("destination") ? sent.request.headers.get("Destination") : null;
  if (destination === null || !methodsOf(sent).some(isCopyOrMove)) return null;
  const path = destination.replace(/^https?:\/\/[\w.:@[\]-]+/i, "");
  return path.startsWith("/") ? path.toWellFormed().replace(/[^ -~]+/g, encodeURIComponent) : "/..";
}

/** CodeIgniter serves "/index.php?/admin" and "/?/admin" as "/admin". */
function pathInQuery({ pathname, search }: URL): string | null {
  return search.startsWith("?/") && /(\/|\.php)$/i.test(pathname)
    ? pathname.replace(/\/$/, "") + search.slice(1)
    : null;
}
