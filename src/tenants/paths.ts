/**
 * Paths that origins read in different ways. The URL parser has already resolved plain dot segments, but an origin
 * may decode again, take a backslash for a slash, or drop ";parameters" before it resolves its own.
 */
import type { TenantKey } from "./names.ts";

const MAX_DECODINGS = 4;
/** Also the bytes that begin overlong UTF-8, which old decoders read as ASCII. */
const PARENT_SEGMENT = /[/\\]\.\.[.\s]*([/\\;?#\0]|$)|[\xC0\xC1][\x80-\xBF]|\xE0\x80/;

/** Whether some origin could take the path for another one. Such a path is never public. */
export function isAmbiguous(pathname: string): boolean {
  return /%(2e|2f|5c|25|[01][0-9a-f]|u)|\\/i.test(pathname) || mayClimb(pathname);
}

/** Whether some origin could find a ".." segment in the path. */
export function mayClimb(pathname: string): boolean {
  let path = pathname;
  for (let round = 0; round < MAX_DECODINGS; round++) {
    const decoded = path.replace(/%(?:u00)?([0-9a-f]{2})/gi, (_, hex: string) =>
      String.fromCharCode(Number(`0x${hex}`)),
    );
    // NFKC makes ASCII of the full-width dot and slashes, and some origins apply it.
    if (decoded === path) {
      return PARENT_SEGMENT.test(path.replace(/\xEF\xBC\x8E/g, ".").replace(/\xEF\xBC[\x8F\xBC]/g, "/"));
    }
    path = decoded;
  }
  return true;
}

/** Whether `prefix`, which has no trailing slash unless it is "/", is whole segments at the start of the path. */
export function isUnder(pathname: string, prefix: string): boolean {
  return prefix === "/" || pathname === prefix || pathname.startsWith(`${prefix}/`);
}

/** On the base host, an entry of `publicPaths` may give the whole path or only what follows the tenant's own. */
export function withinTenant(key: TenantKey, entry: string): string {
  return isUnder(entry.toLowerCase(), `/${key}`) ? entry.slice(key.length + 1) || "/" : entry;
}
