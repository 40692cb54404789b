/** What an origin could take a request to be, beyond the method and the path in its first line. */
import { foldHeaderName } from "../../state/tenants/origin-headers.ts";
import { isCopyOrMove, type RuleTarget } from "../../state/tenants/path-rules.ts";
import { isWebSocket } from "./client.ts";
import type { RequestContext } from "./context.ts";

export type Sent = Pick<RequestContext, "request" | "headerNames" | "url">;

/** PHP reads a dot or a space in a parameter's name as an underscore, and Express takes the first of a list. */
const METHOD_PARAMETER = /^\s*[_. ]method\s*($|[[\0])/i;

export function targetOf(sent: Sent): RuleTarget {
  const [{ pathname }, destination] = [sent.url, destinationPath(sent)];
  return {
    paths: destination === null ? [pathname] : [pathname, destination],
    // Whatever a method could do, a message on the socket may.
    methods: sent.headerNames.includes("upgrade") && isWebSocket(sent.request) ? null : methodsOf(sent),
  };
}

export function isMethodOverride(header: string): boolean {
  return header.includes("method") && /^x-(http-method(-override)?|method-override)$/.test(foldHeaderName(header));
}

/** The request's own method, and then those that it names in an override header or in `_method`. */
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
