/**
 * An app's own cookies, which must reach no other tenant's server. A browser keeps them apart by host and by path, and
 * tenants under BASE_URL have only the path.
 */
import { DAY } from "../../base/time.ts";
import { isRootApp, type ProtectedApp } from "../../policy/apps.ts";
import { KINDS } from "../../policy/names.ts";
import { isUnder } from "../../policy/paths.ts";
import { isShown } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { isOurCookie } from "../http/cookies.ts";

const HOST_PREFIX = /^\s*__Host-/i;
/** These decide whether a browser takes a cookie, as in a frame, and which one it replaces. */
const KIND = /;\s*(secure|samesite|partitioned)\s*(=[^;]*)?(?=;|$)/gi;
const PATH = /;\s*path\s*(?:=([^;]*))?(?=;|$)/gi;

/**
 * A browser takes a `__Host-` cookie only with the path "/". So under BASE_URL it is kept under a name of ours, which no
 * origin is sent, and its own app gets it back under the name that it gave.
 */
function hiddenPrefix({ tenant }: ProtectedApp): string {
  return `__Host-samlgate-app-${tenant.key.replace("/", "-")}.`;
}

/** Of the "name=value" pairs that the browser sent, those that are the app's. */
export function cookiesForOrigin(pairs: string[], context: AppContext): string[] {
  const { app, rootApp } = context;
  if (!app.onBaseHost) return pairs.filter((pair) => !isOurCookie(pair));
  const prefix = hiddenPrefix(app);
  const hidden = pairs.filter((pair) => pair.startsWith(prefix)).map((pair) => pair.slice(prefix.length));
  const isApart = rootApp && JSON.stringify(rootApp.rules.origin) !== JSON.stringify(app.rules.origin);
  const open = isApart ? pairs.slice(0, Math.max(0, pairs.indexOf(DIVIDER))) : pairs;
  const own = [...hidden.filter((pair) => HOST_PREFIX.test(pair)), ...open].filter((pair) => !isOurCookie(pair));
  if (!rootApp || isApart) return own;
  // One server has both apps. Some would take the last cookie of a name, which is the root app's.
  return [...Map.groupBy(own, (pair) => nameOf(pair) ?? pair).values()].flatMap((named) => named.slice(0, 1));
}

/** Takes the origin's Set-Cookie values, and gives those for the browser. */
export function cookiesForBrowser(cookies: string[], context: AppContext): string[] {
  const confined = cookies.flatMap((cookie) => confine(cookie, context));
  return isRootApp(context.config, context.app) ? [...confined, ...dividersBeside(confined, context)] : confined;
}

function confine(given: string, context: AppContext): string[] {
  const { config, app, url } = context;
  if (isOurCookie(given.split(";", 1)[0] ?? "")) return [];
  // Without Domain a cookie is for this host alone, and cannot reach another tenant's subdomain.
  const cookie = given.replace(/;\s*domain\s*(=[^;]*)?(?=;|$)/gi, "");
  const path = pathOf(cookie, url);
  if (isRootApp(config, app) && DIVIDER_PATHS.includes(path)) return [withPath(cookie, path.slice(0, -1))];
  if (!app.onBaseHost) return [cookie];
  if (HOST_PREFIX.test(cookie)) return [...expiryOfHeld(context, cookie, "/"), hiddenPrefix(app) + cookie.trimStart()];
  // A browser compares paths in their case, and a slug may be written in any.
  const own = url.pathname.slice(0, app.tenant.key.length + 1);
  if (isUnder(path, own)) return [cookie];
  const isWider = isUnder(own, path.replace(/(?<=.)\/$/, ""));
  return [...(isWider ? expiryOfHeld(context, cookie, path) : []), withPath(cookie, own)];
}

function withPath(cookie: string, path: string): string {
  return `${cookie.replace(PATH, "")}; Path=${path}`;
}

function nameOf(pair: string): string | undefined {
  return /^([^=;]+)=/.exec(pair)?.[1]?.trim();
}

/** The last Path counts, and without a usable one it is the request's folder (RFC 6265, sections 5.1.4 and 5.2.4). */
function pathOf(cookie: string, { pathname }: URL): string {
  const named = [...cookie.matchAll(PATH)].at(-1)?.[1]?.trim() ?? "";
  return named.startsWith("/") ? named : pathname.slice(0, pathname.lastIndexOf("/"));
}

/**
 * The browser may hold the cookie at the `path` that the app asked for, from a script or an earlier release. The app means
 * to replace or delete that one, which a confined cookie does not do: signing out of the app would leave it signed in.
 * Where there is a root app, the wider cookie is that app's.
 */
function expiryOfHeld({ request, rootApp }: AppContext, cookie: string, path: string): string[] {
  const name = nameOf(cookie);
  const isHeld = name && !rootApp && request.headers.get("Cookie")?.split(";").map(nameOf).includes(name);
  return isHeld ? [`${name}=; Max-Age=0; Path=${path}${cookie.match(KIND)?.join("") ?? ""}`] : [];
}

// The root app needs the path "/", so a browser sends its cookies to the tenants too, and does not say whose each is. But
// it sends those with longer paths first (RFC 6265, section 5.4). So a cookie of ours at "/orgs/", the divider, stands after
// all that are under the tenant's path and before all others, even those that a script has set.

const DIVIDER = "samlgate-divider=v1";
const DIVIDER_PATHS = KINDS.map((kind) => `/${kind}/`);
/** Browsers keep no cookie longer. */
const DIVIDER_SECONDS = (400 * DAY) / 1000;

export function isDivider(pair: string): boolean {
  return pair.trim() === DIVIDER;
}

/** Whether the browser has been to the root app, and so may have its cookies. */
export function hasDivider({ headers }: Request): boolean {
  return headers.get("Cookie")?.split(";").some(isDivider) === true;
}

/** For the root app, the scripts of whose pages can set cookies too. */
export function needsDividers({ request, config, app }: AppContext): boolean {
  return isRootApp(config, app) && isShown(request);
}

/** They must be sent whenever one of the root app's `cookies` is, as from another site, and last as long. */
function dividersBeside(cookies: string[], { app }: AppContext): string[] {
  const secure = app.publicOrigin.startsWith("https:") ? "; Secure; SameSite=None" : "";
  const kinds = secure && cookies.some((cookie) => /;\s*partitioned/i.test(cookie)) ? ["", "; Partitioned"] : [""];
  return DIVIDER_PATHS.flatMap((path) =>
    kinds.map((kind) => `${DIVIDER}; Max-Age=${DIVIDER_SECONDS}; Path=${path}; HttpOnly${secure}${kind}`),
  );
}
