/**
 * Paths that origins read in different ways. The URL parser has already resolved plain dot segments, but an origin
 * may decode again, take a backslash for a slash, or drop ";parameters" before it resolves its own.
 */
import { KINDS, type TenantKey, tenantKey } from "./names.ts";

const MAX_DECODINGS = 4;
/** The bytes that begin overlong UTF-8, which old decoders read as ASCII. */
const OVERLONG = /[\xC0\xC1][\x80-\xBF]|\xE0\x80/;
const PARENT_SEGMENT = /[/\\]\.\.[.\s]*([/\\;?#\0]|$)/;
/** What every origin reads alike, but for its case. */
const PLAIN_PATH = /^(\/[\w-]+(\.[\w-]+)*)*\/?$/;
/** The extensions of programs that are handed the rest of the path, as in "/index.php/admin". */
export const SCRIPT = "php\\d?|phtml|phar|f?cgi|wsgi|pl|py|rb|aspx?|as[hm]x|svc|cfm|dll|jspx?|do|action";
/** With MultiViews, Apache finds "index.php" as "index". */
const SCRIPT_SEGMENT = new RegExp(`^index$|\\.(${SCRIPT})($|[.:])`);
/** ASP.NET takes a cookieless session, such as "/(S(abc))", out of a path, even from the middle of a name. */
const COOKIELESS = /\/\([a-z]\([^/]*\)\)(?=\/|$)/g;
const PART_OF_COOKIELESS = /[/\\]\([a-z]\(/i;
/** Each one costs a look-up. */
const MAX_TENANTS_IN_PATH = 16;
/** Where segments may be dropped, each of them is compared with every path of every rule. */
const MAX_DROPPABLE_SEGMENTS = 64;

/** Whether some origin could take the path for another one. Such a path is never public. */
export function isAmbiguous(pathname: string): boolean {
  return (
    /%(2e|2f|5c|25|[01][0-9a-f]|u)|\\/i.test(pathname) ||
    mayClimb(pathname) ||
    PART_OF_COOKIELESS.test(decodeFully(pathname) ?? "")
  );
}

/** Whether some origin could find a ".." segment in the path. */
export function mayClimb(pathname: string): boolean {
  const bytes = decodeFully(pathname);
  // NFKC makes ASCII of the full-width dot and slashes, and some origins apply it.
  return bytes === null || PARENT_SEGMENT.test(bytes.replace(/\xEF\xBC\x8E/g, ".").replace(/\xEF\xBC[\x8F\xBC]/g, "/"));
}

/** A path with all taken out that some origin ignores: case, encoding, empty segments, parameters and trailing dots. */
export interface Reading {
  segments: string[];
  /** Whether an origin may skip some of them: a parameter that holds an encoded slash, or "//host". */
  mayDrop: boolean;
  /** Whether one of them may be a short name of Windows'. */
  hasShortName?: boolean;
}

/** Every path that an origin could serve for this one. A script may be given all that follows it, or be left out. */
export function readingsOf(pathname: string): (Reading | null)[] {
  const reading = readPath(pathname);
  if (!reading?.segments.some((segment) => SCRIPT_SEGMENT.test(segment) || segment.includes(".php"))) return [reading];
  // Some cut the script's name off the path as mere text, and so serve "/index.phpadmin".
  const cut = reading.segments.flatMap((segment) => segment.split(/(?<=\.php)(?![.:])/));
  const variants = [reading.segments, cut].flatMap((segments) => {
    const isScript = (segment: string): boolean => SCRIPT_SEGMENT.test(segment);
    const afterScripts = [segments.findIndex(isScript), segments.findLastIndex(isScript)]
      .map((index) => segments.slice(index + 1))
      .filter((rest) => rest.length > 0);
    const withoutScripts = segments.filter(
      (segment, index) => !isScript(segment) || (index === segments.length - 1 && !segment.startsWith("index")),
    );
    return [segments, withoutScripts, ...afterScripts];
  });
  return variants.map((segments) => ({ ...reading, segments }));
}

/** Null when the path may climb, hides what it says or can be read in too many ways, and so could be any. */
export function readPath(pathname: string): Reading | null {
  if (PLAIN_PATH.test(pathname)) return { segments: pathname.toLowerCase().split("/").filter(Boolean), mayDrop: false };
  const bytes = decodeFully(pathname);
  if (bytes === null) return null;
  // A URL parser drops tabs and newlines, and a lenient decoder what is not UTF-8.
  const whole = fold(bytes).replace(/[\t\n\r\uFFFD]/g, "");
  const path = whole.replace(COOKIELESS, "");
  if (PARENT_SEGMENT.test(path) || PART_OF_COOKIELESS.test(path)) return null;
  const hidesSlash = whole.split(/[/\\]/).length > pathname.split("/").length;
  const mayDrop = /^[/\\]{2}/.test(path) || (hidesSlash && path.includes(";"));
  const segments = segmentsOf(path);
  if (mayDrop && segments.length > MAX_DROPPABLE_SEGMENTS) return null;
  return { segments, mayDrop, hasShortName: path.includes("~") };
}

/** S3 and some frameworks read "+" as a space, in a path too. */
function segmentsOf(path: string): string[] {
  return path
    .split(/[/\\]/)
    .map((segment) => /^\s*([^;?#\0]*)/.exec(segment)?.[1] ?? "")
    .map((segment) => withoutTrailingDots(segment).replaceAll("+", " "))
    .filter(Boolean);
}

/** Every tenant whose prefix some origin could find at the start of the path. Null when there is no telling. */
export function tenantsReadInto(pathname: string): TenantKey[] | null {
  const bytes = decodeFully(pathname);
  if (bytes === null) return null;
  const path = fold(bytes).replace(COOKIELESS, "");
  if (PART_OF_COOKIELESS.test(path)) return null;
  const segments = segmentsOf(path.replace(/:[^/\\]*/g, ""));
  // An origin may drop any segment before "..", a parameter that holds an encoded slash, "//host", or a script.
  const mayDrop =
    PARENT_SEGMENT.test(path) || path.includes(";") || /^[/\\]{2}/.test(path) || SCRIPT_SEGMENT.test(segments[0] ?? "");
  const keys = KINDS.flatMap((kind) => {
    const at = segments.indexOf(kind);
    const slugs = mayDrop && at >= 0 ? segments.slice(at + 1) : at === 0 ? segments.slice(1, 2) : [];
    return [...new Set(slugs)].flatMap((slug) => tenantKey(kind, slug) ?? []);
  });
  return keys.length > MAX_TENANTS_IN_PATH ? null : keys;
}

/** Windows ignores the dots and spaces that end a name. */
function withoutTrailingDots(segment: string): string {
  let end = segment.length;
  while (end > 0 && /[.\s]/.test(segment.charAt(end - 1))) end--;
  return segment.slice(0, end);
}

/** One character for each byte. Null when the path is encoded in a way that only serves to hide what it says. */
function decodeFully(pathname: string): string | null {
  let path = pathname;
  for (let round = 0; round < MAX_DECODINGS; round++) {
    const decoded = path.replace(/%(?:u00)?([0-9a-f]{2})/gi, (_, hex: string) => fromHex(hex));
    if (decoded === path) return OVERLONG.test(path) ? null : path;
    path = decoded;
  }
  return null;
}

/** Makes lower-case ASCII of all that a server could match with it, such as full-width letters and the dotless i. */
function fold(bytes: string): string {
  if (!/[%\x80-\xFF]/.test(bytes)) return bytes.toLowerCase();
  const text = new TextDecoder()
    .decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)))
    .replace(/%u([0-9a-f]{4})/gi, (_, hex: string) => fromHex(hex))
    .normalize("NFKD")
    .replace(/[\p{M}\p{Cf}]/gu, "");
  // The capital sharp s takes three steps to become "ss", and a sigma's lower case depends on what follows it.
  return text.toLowerCase().toUpperCase().toLowerCase().replaceAll("ς", "σ");
}

function fromHex(hex: string): string {
  return String.fromCharCode(Number.parseInt(hex, 16));
}

/** Whether `prefix`, which has no trailing slash unless it is "/", is whole segments at the start of the path. */
export function isUnder(pathname: string, prefix: string): boolean {
  return prefix === "/" || pathname === prefix || pathname.startsWith(`${prefix}/`);
}

/** On the base host, an entry of `publicPaths` may give the whole path or only what follows the tenant's own. */
export function withinTenant(key: TenantKey, entry: string): string {
  return isUnder(entry.toLowerCase(), `/${key}`) ? entry.slice(key.length + 1) || "/" : entry;
}

/** As much of an app as decides which of its paths are public. */
export interface PublicPaths {
  rules: { publicPaths?: string[] };
  onBaseHost: boolean;
  tenant: { key: TenantKey };
}

/** With `withAllBelow`, an entry for that path alone is not enough. */
export function isPublic(
  { rules, onBaseHost, tenant: { key } }: PublicPaths,
  pathname: string,
  withAllBelow = false,
): boolean {
  if (!rules.publicPaths?.length || isAmbiguous(pathname)) return false;
  const asListed = (path: string): string => (onBaseHost ? withinTenant(key, path) : path);
  const path = asListed(pathname);
  return rules.publicPaths.some((entry) =>
    entry.endsWith("$") ? !withAllBelow && path === asListed(entry.slice(0, -1)) : isUnder(path, asListed(entry)),
  );
}
