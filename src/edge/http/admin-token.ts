/** Recognizes the tokens of the admin API, which shares its host with apps that must never be sent one. */

import type { Config } from "../../platform/config.ts";
import { CREDENTIALS } from "../../state/credentials/kinds.ts";

/** Whether Authorization holds ADMIN_TOKEN or a tenant's admin token, under any scheme or as Basic credentials. */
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
