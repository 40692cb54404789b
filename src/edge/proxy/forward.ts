/** Sends a request to its origin and streams the answer back. Only the settings decide where it goes. */

import { randomHex } from "../../base/bytes.ts";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { CODES } from "../../platform/codes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isInPlace } from "../../policy/apps.ts";
import { type HeaderList, secretHeaders } from "../../policy/origin-headers.ts";
import type { AppContext } from "../http/context.ts";
import { warnOfApp } from "../http/refuse.ts";
import { ERROR_HEADER } from "../http/responses.ts";
import { methodsOf } from "../http/target.ts";
import { adaptForBrowser, adaptForOrigin, adaptForUrl, keepFromSharedCaches, namesOf } from "./headers.ts";

/**
 * Cloudflare's own answers for an origin that it could not reach. Deployed, `fetch` returns these and does not throw.
 */
const UNREACHABLE = [520, 521, 522, 523, 525, 526, 530];
const TIMED_OUT = 524;

const IN_PLACE_FIX =
  "An origin in place needs a Worker route, and a proxied DNS record that names the app's server. There is no server behind workers.dev, a Custom Domain or wrangler dev: give origin the server's own URL there.";

export interface Destination {
  /** As the settings name it. */
  name: string;
  /** The scheme and host that the origin sees. */
  base: string;
  init?: RequestInit;
  /** It may also throw. */
  send(request: Request): Promise<Response>;
}

export async function forward(context: AppContext, to: Destination, identity: HeaderList): Promise<Response> {
  const { env, app, url } = context;
  const secrets = app.rules.originHeaders ? secretHeaders(env, app.rules) : [];
  if (secrets.length > 0 && methodsOf(context).some(isEcho)) throw new Refusal("method_not_allowed");
  const added = secrets.length > 0 ? [...identity, ...secrets] : identity;
  let response = await send(context, to, added, url.search);
  let names = namesOf(response.headers);
  // No cache stands between the middleware and its handler.
  if (identity.length > 0 && app.rules.origin !== "self" && mayBeAnothers(context.request, response, names)) {
    response = await sendPastCache(context, to, added, response);
    names = namesOf(response.headers);
  }

  const answered = response.headers;
  adaptForBrowser(answered, names, context, to.base);
  const location = names.includes("location") && answered.get("Location");
  if (location) answered.set("Location", withoutUniqueQuery(location));
  for (const [name] of secrets) if (names.includes(name.toLowerCase())) answered.delete(name);
  if (identity.length > 0) {
    if (names.includes("cf-cache-status")) warnIfKept(context, response);
    keepFromSharedCaches(answered, names);
  }
  return response;
}

async function send(context: AppContext, to: Destination, added: HeaderList, search: string): Promise<Response> {
  const { request, app, url } = context;
  const { method, headers } = request;
  const body = method === "GET" || method === "HEAD" ? null : request.body;
  const outgoing = new Request(to.base + url.pathname + search, {
    method,
    headers,
    body,
    redirect: "manual",
    ...to.init,
  });
  adaptForOrigin(outgoing.headers, context, added);
  if (to.init?.cache) adaptForUrl(outgoing.headers, request, app, to.base);
  let upstream: Response;
  try {
    upstream = await to.send(outgoing);
  } catch (error) {
    throw unreachable(context, to, quote(messageOf(error).replace(/\?\S+/g, "")));
  }
  const { status } = upstream;
  if (status === CODES.loop.status && upstream.headers.get(ERROR_HEADER) === "loop") throw loop(isInPlace(app));
  if (status === TIMED_OUT) throw timedOut(to);
  if (UNREACHABLE.includes(status)) throw unreachable(context, to, `Cloudflare's status ${status}`);
  // The copy's headers can be changed. It keeps the WebSocket, and passes a compressed body on untouched.
  return new Response(upstream.body, upstream);
}

/** Only a read can be sent twice. */
async function sendPastCache(
  context: AppContext,
  to: Destination,
  added: HeaderList,
  hit: Response,
): Promise<Response> {
  const { request, url } = context;
  await hit.body?.cancel();
  if (request.method !== "GET" && request.method !== "HEAD") throw servedFromCache();
  const again = await send(context, to, added, uniqueQuery(url.search));
  if (!mayBeAnothers(request, again, namesOf(again.headers))) return again;
  await again.body?.cancel();
  throw servedFromCache();
}

/** The answer to these is the request itself, with its headers (RFC 9110, section 9.3.8). TRACK is IIS's. */
function isEcho(method: string): boolean {
  return method === "TRACE" || method === "TRACK";
}

function unreachable({ app }: AppContext, { name }: Destination, received: string): Refusal {
  const fix = "Check that the app is running, and that its DNS, certificate and firewall let Cloudflare in.";
  return new Refusal("origin_unreachable", {
    problem: "The origin could not be reached.",
    expected: `an answer from ${quote(name)}`,
    received,
    fix: isInPlace(app) ? `${fix} ${IN_PLACE_FIX}` : fix,
  });
}

function timedOut({ name }: Destination): Refusal {
  return new Refusal("origin_unreachable", {
    problem: "The origin took the request, and then sent nothing for 125 seconds.",
    expected: `an answer from ${quote(name)} within that time`,
    received: `Cloudflare's status ${TIMED_OUT}`,
    fix: "The app is slow, and may still carry the request out. Have it answer sooner, stream its answer, or do long work in the background.",
  });
}

function loop(inPlace: boolean): Refusal {
  return new Refusal("loop", {
    problem: "A forwarded request came back to this gateway.",
    fix: inPlace ? IN_PLACE_FIX : "Set origin to the app's own address, not to one that the gateway serves.",
  });
}

// Our "no-store" does not reach the cache of another Cloudflare zone, of a bound Worker or of another CDN. Such a cache
// knows nothing of who is asking, so what it serves may have been made for someone else.

/** How caches say that they have served a response: Cloudflare's, RFC 9211's, many CDNs', and any by RFC 9111. */
const HITS = new Map([
  ["cf-cache-status", /^(HIT|STALE|UPDATING|REVALIDATED)$/i],
  ["cache-status", /;\s*hit\s*(=\s*\?1\s*)?($|[;,])/i],
  ["x-cache", /hit/i],
  ["age", /[1-9]/],
]);
const SAME_FOR_ALL =
  /^(text\/css|(text|application)\/(x-)?(java|ecma)script|font\/|application\/(x-)?font|application\/vnd\.ms-fontobject)/i;

const ADVICE = `Have the app's origin send "Cache-Control: private", or "public" for what is the same for everyone.`;

/** `names` are those of the response's headers. A 304 holds nobody's content. */
function mayBeAnothers(request: Request, response: Response, names: string[]): boolean {
  const signs = names.filter((name) => HITS.get(name)?.test(response.headers.get(name) ?? ""));
  // No cache that follows RFC 9111 answers a write, so there `Age` is the app's own.
  const isHit = signs.some((name) => name !== "age" || ["GET", "HEAD"].includes(request.method));
  return isHit && response.status !== 304 && !isSameForAll(response.headers);
}

function isSameForAll(headers: Headers): boolean {
  const isPublic = /(^|,)\s*public\s*(,|$)/i.test(headers.get("Cache-Control") ?? "");
  return isPublic || SAME_FOR_ALL.test(headers.get("Content-Type") ?? "");
}

/** A query that no cache has seen, and that nobody can guess in order to read what one then keeps. */
function uniqueQuery(search: string): string {
  return `${search ? `${search}&` : "?"}samlgate-uncached=${randomHex(16)}`;
}

/** A redirect often keeps the query, which would then be in the address bar and in the links that people share. */
function withoutUniqueQuery(location: string): string {
  return location.replace(/[?&]samlgate-uncached=[0-9a-f]{32}(?=#|$)/, "");
}

function servedFromCache(): Refusal {
  return new Refusal("origin_cached", {
    problem: `A cache in front of the origin answered, and could not be bypassed. ${ADVICE}`,
    fix: "Or turn that cache off for this app, or have it tell URLs apart by their query.",
  });
}

/** For a response that Cloudflare has just stored, and so may give to anyone who goes round the gateway. */
function warnIfKept(context: AppContext, { headers }: Response): void {
  if (!/^(MISS|EXPIRED)$/i.test(headers.get("CF-Cache-Status") ?? "") || isSameForAll(headers)) return;
  const message = `Cloudflare keeps signed-in responses from the origin of ${context.app.url}, going by CF-Cache-Status, and may give them to whoever asks it directly. ${ADVICE}`;
  warnOfApp(context, "origin_cached", message);
}
