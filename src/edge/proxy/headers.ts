/** What crosses the proxy in each direction, and what does not. */

import { oncePer } from "../../platform/cache.ts";
import type { ProtectedApp } from "../../policy/apps.ts";
import { foldHeaderName, type HeaderList } from "../../policy/origin-headers.ts";
import { bearsAdminToken, tokenInAuthorization } from "../gate/presented.ts";
import { addressOf, isWebSocket } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { VIA_HEADER } from "../http/responses.ts";
import { cookiesForBrowser, cookiesForOrigin, needsDividers } from "./app-cookies.ts";

const MOST_REMEMBERED = { names: 100, nameLength: 64 };

/** RFC 9110, section 7.6.1. */
const HOP_BY_HOP = "connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade";
const NOT_FROM_ORIGIN = matcherOf(`${HOP_BY_HOP}|x-samlgate.*`);

/**
 * What a client must not tell an origin, because servers take it for a proxy's word. Many servers fold any punctuation
 * in a header's name into one character, so any is matched.
 */
const FORGEABLE_NAMES = [
  // What the gateway knows.
  "x-samlgate.*|x-forwarded.*|forwarded|host|x-real-.*|(x-|x-cluster-)?client-ip",
  // Who has signed in.
  "(x-)?remote-.*|auth-type|x-auth-request-.*|x-webauth-.*|x-authentik-.*|x-pomerium-.*|x-goog-authenticated-user-.*",
  "x-ms-client-principal.*|x-amzn-oidc-.*|tailscale-user-.*",
  // CGI's variables (RFC 3875, section 4.1) and their like. gunicorn takes SCRIPT_NAME from a header, and cuts it off the path.
  "(x-)?(orig-)?(script-(name|filename|ur[il])|path-(info|translated)|request-(ur[il]|method|scheme)|query-string)",
  "document-(root|uri)|server-(name|port|addr|protocol)|redirect-(ur[il]|status)|https",
  // The path, prefix, host or scheme from before a rewrite.
  "x-original-(ur[il]|path|prefix|method|host|proto|for|forwarded-.*)|x-(rewrite|override)-url|x-http-destinationurl",
  "(iis-wasurlrewritten|unencoded-url)|x-(replaced|ingress|matched|astro)-path|x-envoy-.*|x-vhm-.*",
  "x-(http-)?host(-override)?|x-(url-)?scheme|front-end-https|x-arr-ssl",
  // How Next.js routes within itself, past its middleware, and how Rack has a proxy send a file.
  "x-middleware-(subrequest.*|rewrite|override-headers|request-.*)|x-invoke-.*|x-now-route-matches",
  "x-sendfile-type|x-accel-mapping",
  // CGI makes HTTP_PROXY of this, through which many libraries then send the app's own requests.
  "proxy",
];
/** The gate judges a body by the real Content-Type, so no other spelling may stand in for it. */
const POSING_AS_FRAMING = "content[^a-z0-9-](type|length|encoding)";

/** What the way to an app's origin needs to know of the app. */
const wayTo = oncePer(({ rules: { originHeaders = {} }, publicOrigin }: ProtectedApp) => {
  const forgeable = [HOP_BY_HOP, ...FORGEABLE_NAMES, ...Object.keys(originHeaders).map(foldHeaderName)].join("|");
  const [protocol = "", host = ""] = publicOrigin.split("://");
  // Cloudflare sends X-Forwarded-Proto with every request. It is replaced in any case, so it need not be removed first.
  const unwanted = `(?!x-forwarded-proto$)(${POSING_AS_FRAMING}|${forgeable.replaceAll("-", "[^a-z0-9]")})`;
  return { unwanted: matcherOf(unwanted), protocol, host };
});

/**
 * Tells whether a header's whole name matches. The same few names come with every request, so it remembers them. An LRU
 * cache would spend longer on keeping its order than the pattern takes.
 */
function matcherOf(pattern: string): (name: string) => boolean {
  const whole = new RegExp(`^(${pattern})$`);
  const known = new Map<string, boolean>();
  return (name) => {
    const earlier = known.get(name);
    if (earlier !== undefined) return earlier;
    const matches = whole.test(name);
    if (known.size >= MOST_REMEMBERED.names) known.clear();
    if (name.length <= MOST_REMEMBERED.nameLength) known.set(name, matches);
    return matches;
  };
}

/** Changes the outgoing request's copy of the client's headers in place, as copying them is slow in workerd. */
export function adaptForOrigin(headers: Headers, context: AppContext, added: HeaderList): void {
  const { request, headerNames: names, config, app } = context;
  const { unwanted, protocol, host } = wayTo(app);
  drop(headers, names, unwanted);
  if (
    names.includes("authorization") &&
    (tokenInAuthorization(request.headers, app) || bearsAdminToken(request, config))
  ) {
    headers.delete("Authorization");
  }
  if (names.includes("upgrade") && isWebSocket(request)) headers.set("Upgrade", "websocket");

  const cookies = cookiesForOrigin(listIn(headers, "Cookie", ";"), context);
  if (cookies.length > 0) headers.set("Cookie", cookies.join("; "));
  else headers.delete("Cookie");

  const address = addressOf(request);
  headers.set(VIA_HEADER, config.base.host);
  headers.set("X-Forwarded-Proto", protocol);
  headers.set("X-Forwarded-Host", host);
  if (address) {
    headers.set("X-Forwarded-For", address);
    // Within one zone, Cloudflare makes the origin's CF-Connecting-IP from this.
    headers.set("X-Real-IP", address);
    // A zone can be set to add this one, and otherwise it is the client's own word.
    if (names.includes("true-client-ip")) headers.set("True-Client-IP", address);
  }
  for (const [name, value] of added) headers.set(name, value);
  if (app.rules.rewriteOriginHeader) rewriteOrigin(headers, app);
}

/** Any other sender stays as it is, so the app's own check against forged requests still works. */
function rewriteOrigin(headers: Headers, { rules: { origin }, publicOrigin }: ProtectedApp): void {
  // An origin that is no URL sees the public Host.
  if (typeof origin !== "string" || !URL.canParse(origin)) return;
  for (const name of ["Origin", "Referer"]) {
    const value = headers.get(name);
    const isOwn = value === publicOrigin || (name === "Referer" && value?.startsWith(`${publicOrigin}/`));
    if (value && isOwn) headers.set(name, origin + value.slice(publicOrigin.length));
  }
}

/** For an origin that is reached by its URL, and so knows itself by that and not by the public one. */
export function adaptForUrl(headers: Headers, { method }: Request, app: ProtectedApp, origin: string): void {
  // The runtime would add "no-cache", to which Express and others never answer 304.
  if (!headers.has("Cache-Control")) headers.set("Cache-Control", "max-age=0");
  if (method === "GET") return;
  // WebDAV names other resources by their URLs (RFC 4918, sections 10.3 and 10.4). This mirrors `Location`.
  const atOrigin = (url: string): string => {
    const [, host = "", rest = ""] = /^((?:https?:)?\/\/[^/?#\\]*)(.*)$/i.exec(url) ?? [];
    return host && URL.parse(host, app.publicOrigin)?.origin === app.publicOrigin ? origin + rest : url;
  };
  const [destination, conditions] = [headers.get("Destination"), headers.get("If")];
  if (destination) headers.set("Destination", atOrigin(destination));
  if (conditions) headers.set("If", conditions.replace(/"[^"]*"|(?<=<)[^<>]*(?=>)/g, atOrigin));
}

/** Changes the origin's response headers in place. `names` are all of theirs, and `origin` is where the request went. */
export function adaptForBrowser(headers: Headers, names: string[], context: AppContext, origin: string): void {
  drop(headers, names, NOT_FROM_ORIGIN);

  if (names.includes("set-cookie") || needsDividers(context)) {
    const cookies = cookiesForBrowser(headers.getSetCookie(), context);
    headers.delete("Set-Cookie");
    for (const cookie of cookies) headers.append("Set-Cookie", cookie);
  }
  // It would clear the cookies of the whole registrable domain, and so of every tenant.
  const cleared =
    names.includes("clear-site-data") &&
    headers.get("Clear-Site-Data")?.replaceAll('"*"', '"cache", "storage"').split(",");
  if (cleared) headers.set("Clear-Site-Data", cleared.filter((type) => !/cookies/i.test(type)).join(","));

  for (const name of ["Location", "Content-Location"]) {
    const value = names.includes(name.toLowerCase()) ? headers.get(name) : null;
    const url = value !== null && /^(https?:)?\/\//i.test(value) ? URL.parse(value, origin) : null;
    if (url && url.host === new URL(origin).host) {
      headers.set(name, context.app.publicOrigin + url.pathname + url.search + url.hash);
    }
  }
}

/** An origin that knows nothing of the gateway may think its pages fit for any cache. */
export function keepFromSharedCaches(headers: Headers, names: string[]): void {
  const given = names.includes("cache-control") ? listIn(headers, "Cache-Control") : [];
  const kept = given.filter((directive) => !/^(public|s-maxage=.*)$/i.test(directive));
  if (!kept.some((directive) => /^(private|no-store|no-cache)$/i.test(directive))) kept.unshift("private");
  headers.set("Cache-Control", kept.join(", "));
}

/** In lower case. An iterator would be one more object for workerd to make and collect. */
export function namesOf(headers: Headers): string[] {
  const names: string[] = [];
  headers.forEach((_, name) => {
    names.push(name);
  });
  return names;
}

/** Removes the `unwanted` ones, and those that `Connection` names. */
function drop(headers: Headers, names: string[], unwanted: (name: string) => boolean): void {
  const connection = names.includes("connection") ? headers.get("Connection")?.toLowerCase() : undefined;
  const named = connection && connection !== "keep-alive" ? connection.split(",").map((name) => name.trim()) : [];
  for (const name of names) if (unwanted(name) || named.includes(name)) headers.delete(name);
}

function listIn(headers: Headers, name: string, separator = ","): string[] {
  const value = headers.get(name);
  return value === null ? [] : value.split(separator).map((item) => item.trim());
}
