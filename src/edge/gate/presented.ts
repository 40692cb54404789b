/** Finds a token in a request. An `Authorization` header that holds none of ours is the app's own. */
import { fromBase64, latin1 } from "../../base/bytes.ts";
import type { Config } from "../../platform/config.ts";
import { type ProtectedApp, takesTokens } from "../../policy/apps.ts";
import { CREDENTIALS } from "../../state/credentials/kinds.ts";
import { holdsToken, kindOfToken } from "../../state/credentials/secrets.ts";

const TOKEN_HEADER = "x-samlgate-token";

export interface PresentedToken {
  text: string;
  /** A browser remembers Basic credentials, and sends them unasked as it does a cookie. */
  basic: boolean;
}

export function mayBearToken(headerNames: string[]): boolean {
  return headerNames.includes("authorization") || headerNames.includes(TOKEN_HEADER);
}

export function presentedToken({ headers }: Request, app: ProtectedApp): PresentedToken | null {
  const text = headers.get(TOKEN_HEADER);
  if (text && (takesTokens(app) || holdsToken(text))) return { text, basic: false };
  return tokenInAuthorization(headers, app);
}

/**
 * A whole token is ours anywhere. A damaged one is known only by its prefix, which some apps' own tokens share, so it
 * counts as ours only where tokens are on, and not beside X-Samlgate-Token.
 */
export function tokenInAuthorization(headers: Headers, app: ProtectedApp): PresentedToken | null {
  const authorization = headers.get("Authorization");
  if (authorization === null) return null;
  const credentials = authorization.replace(/^\S+\s+/, "");
  const basic = /^basic\s/i.test(authorization);
  const candidates = basic ? passwordAndUser(credentials) : [credentials];
  const byPrefix = takesTokens(app) && !headers.get(TOKEN_HEADER);
  const text =
    candidates.find(holdsToken) ??
    [authorization].find(holdsToken) ??
    candidates.slice(0, 1).find((candidate) => byPrefix && kindOfToken(candidate));
  return text === undefined ? null : { text, basic };
}

/** Some clients send a token as the user name. A header that was sent twice has the two values joined by a comma. */
function passwordAndUser(credentials: string): string[] {
  return credentials.split(/,\s*(?:basic\s+)?/i, 8).flatMap((encoded) => {
    const pair = latin1(fromBase64(encoded) ?? new Uint8Array());
    const colon = pair.indexOf(":");
    return [pair.slice(colon + 1), pair.slice(0, Math.max(colon, 0))];
  });
}

/**
 * Whether Authorization holds ADMIN_TOKEN or a tenant's admin token, under any scheme or as Basic credentials. The admin API
 * shares its host with apps that must never be sent one.
 */
export function bearsAdminToken({ headers }: Request, { adminToken }: Config): boolean {
  const header = headers.get("Authorization");
  if (header === null) return false;
  const basic = Array.from(header.matchAll(/\bBasic +([A-Za-z0-9+/]+)/gi), ([, encoded = ""]) => decode(encoded));
  const text = [header, ...basic].join(" ");
  const starts = Array.from(text.matchAll(/(?<=^|[\s:,="])/g), ({ index }) => index);
  return starts.some((start) => text.startsWith(CREDENTIALS.admin.prefix, start) || holdsAt(text, start, adminToken));
}

function decode(base64: string): string {
  return base64.length % 4 === 1 ? "" : atob(base64);
}

/** Compares every character, so that the time taken does not say how much of the secret was right. */
function holdsAt(text: string, start: number, secret: string): boolean {
  let difference = 0;
  for (let index = 0; index < secret.length; index++)
    difference |= text.charCodeAt(start + index) ^ secret.charCodeAt(index);
  return difference === 0;
}
