/** What an origin could take a request to be, beyond the method and the path in its first line. */
import { foldHeaderName } from "../../state/tenants/origin-headers.ts";
import { isCopyOrMove, type RuleTarget } from "../../state/tenants/path-rules.ts";
import { isWebSocket } from "./client.ts";

/** PHP reads a dot or a space in a parameter's name as an underscore, and Express takes the first of a list. */
const METHOD_PARAMETER = /^\s*[_. ]method\s*($|[[\0])/i;

export function targetOf(request: Request, url: URL): RuleTarget {
  const destination = destinationPath(request, url);
  return {
    paths: destination === null ? [url.pathname] : [url.pathname, destination],
    // Whatever a method could do, a message on the socket may.
    methods: isWebSocket(request) ? null : methodsOf(request, url),
  };
}

export function isMethodOverride(header: string): boolean {
  return header.includes("method") && /^x-(http-method(-override)?|method-override)$/.test(foldHeaderName(header));
}

/** The request's own method, and then those that it names in an override header or in `_method`. */
export function methodsOf({ method, headers }: Request, { search }: URL): string[] {
  const named = [method];
  for (const name of headers.keys()) if (isMethodOverride(name)) named.push(headers.get(name) ?? "");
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
export function destinationPath(request: Request, url: URL): string | null {
  const destination = request.headers.get("Destination");
  if (destination === null || !methodsOf(request, url).some(isCopyOrMove)) return null;
  const path = destination.replace(/^https?:\/\/[\w.:@[\]-]+/i, "");
  return path.startsWith("/") ? path.toWellFormed().replace(/[^ -~]+/g, encodeURIComponent) : "/..";
}
