/**
 * An app's own cookies, which must reach no other tenant's server. A browser keeps them apart by host and by path, and
 * tenants under BASE_URL have only the path.
 */
import { isRootApp, type ProtectedApp } from "../../policy/apps.ts";
import { KINDS } from "../../policy/names.ts";
import { isUnder } from "../../policy/paths.ts";
import type { AppContext } from "../http/context.ts";
import { isOurCookie } from "../http/cookies.ts";

const HOST_PREFIX = /^\s*__Host-/i;
/** These decide whether a browser takes a cookie, as in a frame, and which one it replaces. */
const KIND = /;\s*(secure|samesite|partitioned)\s*(=[^;]*)?(?=;|$)/gi;
const PATH = /;\s*path\s*(?:=([^;]*))?(?=;|$)/gi;
/** The paths from which a browser would send a cookie of the root app's to a tenant's. */
const REACHES_TENANTS = new RegExp(`^/?$|^/(${KINDS.join("|")})(/|$)`, "i");
const ROOT_MARK = "samlgate-root.";
const MARKED_CHARACTERS = 16;

/**
 * A browser takes a `__Host-` cookie only with the path "/". So under BASE_URL it is kept under a name of ours, which no
 * origin is sent, and its own app gets it back under the name that it gave.
 */
function hiddenPrefix({ tenant }: ProtectedApp): string {
  return `__Host-samlgate-app-${tenant.key.replace("/", "-")}.`;
}

/** Of the "name=value" pairs that the browser sent, those that are the app's. */
export function cookiesForOrigin(pairs: string[], app: ProtectedApp): string[] {
  const own = pairs.filter((pair) => !isOurCookie(pair));
  if (!app.onBaseHost) return own;
  const prefix = hiddenPrefix(app);
  const hidden = pairs.filter((pair) => pair.startsWith(prefix)).map((pair) => pair.slice(prefix.length));
  return [...hidden.filter((pair) => HOST_PREFIX.test(pair) && !isOurCookie(pair)), ...withoutRootApps(own, pairs)];
}

/**
 * The root app needs the path "/" and its own names. So each of its cookies that would reach a tenant comes with a mark: a
 * cookie with the same path and lifetime, which has its name and the end of its value. A tenant's app may use that name too.
 */
function markOf(pair: string): string {
  const [, name = "", value = ""] = /^(?:([^=]*)=)?(.*)$/s.exec(pair) ?? [];
  return `${ROOT_MARK}${name.trim()}=${value.trim().slice(-MARKED_CHARACTERS).trim()}`;
}

/** Each mark among `all` takes out one of the `pairs`, so a tenant's cookie stays even if it has the same value. */
function withoutRootApps(pairs: string[], all: string[]): string[] {
  const marks = new Set(all.filter((pair) => pair.startsWith(ROOT_MARK)));
  // A browser sends the cookie with the shorter path last.
  return marks.size === 0
    ? pairs
    : pairs
        .toReversed()
        .filter((pair) => !marks.delete(markOf(pair)))
        .reverse();
}

/** Takes the origin's Set-Cookie values, and gives those for the browser. */
export function cookiesForBrowser(cookies: string[], { request, config, app, url }: AppContext): string[] {
  return cookies.flatMap((given) => {
    if (isOurCookie(given.split(";", 1)[0] ?? "")) return [];
    // Without Domain a cookie is for this host alone, and cannot reach another tenant's subdomain.
    const cookie = given.replace(/;\s*domain\s*(=[^;]*)?(?=;|$)/gi, "");
    if (isRootApp(config, app) && REACHES_TENANTS.test(pathOf(cookie, url)))
      return [cookie, `${cookie.replace(/^[^;]*/, markOf)}; HttpOnly`];
    if (!app.onBaseHost) return cookie;
    if (HOST_PREFIX.test(cookie))
      return [...expiryOfHeld(request, cookie, "/"), hiddenPrefix(app) + cookie.trimStart()];
    // A browser compares paths in their case, and a slug may be written in any.
    const own = url.pathname.slice(0, app.tenant.key.length + 1);
    const path = pathOf(cookie, url);
    if (isUnder(path, own)) return cookie;
    const isWider = isUnder(own, path.replace(/(?<=.)\/$/, ""));
    return [...(isWider ? expiryOfHeld(request, cookie, path) : []), `${cookie.replace(PATH, "")}; Path=${own}`];
  });
}

/** The last Path counts, and without a usable one it is the request's folder (RFC 6265, sections 5.1.4 and 5.2.4). */
function pathOf(cookie: string, { pathname }: URL): string {
  const named = [...cookie.matchAll(PATH)].at(-1)?.[1]?.trim() ?? "";
  return named.startsWith("/") ? named : pathname.slice(0, pathname.lastIndexOf("/"));
}

/**
 * The browser may hold the cookie at the `path` that the app asked for, from a script or an earlier release. The app means
 * to replace or delete that one, which a confined cookie does not do: signing out of the app would leave it signed in.
 */
function expiryOfHeld({ headers }: Request, cookie: string, path: string): string[] {
  const nameOf = (pair: string): string | undefined => /^([^=;]+)=/.exec(pair)?.[1]?.trim();
  const name = nameOf(cookie);
  const held = headers.get("Cookie")?.split(";").map(nameOf) ?? [];
  const isHeld = name && held.includes(name) && !held.includes(ROOT_MARK + name);
  return isHeld ? [`${name}=; Max-Age=0; Path=${path}${cookie.match(KIND)?.join("") ?? ""}`] : [];
}
