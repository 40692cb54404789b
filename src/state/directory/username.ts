/**
 * Managed users' names, as GitHub Enterprise Cloud makes them. What is stored and kept unique is the handle: the
 * name without the "_shortcode" that is shown after it.
 */
import { type Diagnosis, quote } from "../../base/diagnosis.ts";
import type { Claims } from "../../protocol/saml/claims.ts";
import type { Settings } from "../tenants/record.ts";
import { firstValues, spellingsOf, WS_CLAIMS } from "./profile.ts";

/** What a managed user would be called: the raw value, and the name made from it or the reason why none can be. */
export type UsernameClaim = { source: string } & ({ handle: string } | { handle: null; invalid: Diagnosis });

export const MAX_USERNAME_LENGTH = 39;
const MAX_LENGTH_ON_SUBDOMAIN = 30;

/** Null without managed users. */
export function claimUsername(claims: Claims, settings: Settings): UsernameClaim | null {
  if (!settings.managedUsers) return null;
  const names = [...spellingsOf("username", settings), `${WS_CLAIMS}/name`, `${WS_CLAIMS}/emailaddress`];
  const source = firstValues(claims, names)[0] ?? claims.nameId?.value ?? "";
  return usernameFrom(source, settings);
}

/** Null without managed users. */
export function usernameFrom(source: string, settings: Settings): UsernameClaim | null {
  if (!settings.managedUsers) return null;
  const handle = accountPart(source).replace(/[^A-Za-z0-9]/gu, "-");
  const longest = settings.subdomain ? MAX_LENGTH_ON_SUBDOMAIN : MAX_USERNAME_LENGTH - suffixOf(settings).length;
  if (handle.length <= longest && /^[^-]+(-[^-]+)*$/.test(handle)) return { source, handle };
  const invalid = {
    problem: `No valid username can be made from ${quote(source)}.`,
    expected: `1 to ${longest} letters, digits and single dashes, with no dash at either end`,
    received: quote(handle),
    fix: "Have the IdP send a username attribute that makes one.",
  };
  return { source, handle: null, invalid };
}

/** Without the DOMAIN\ before it or the @domain after it. An Entra ID guest is "name_home.example#EXT#…@tenant". */
function accountPart(source: string): string {
  const [account = ""] = source.slice(source.lastIndexOf("\\") + 1).split("@");
  const guest = account.search(/#EXT#/i);
  if (guest < 0) return account;
  const homeDomain = account.lastIndexOf("_", guest);
  return account.slice(0, homeDomain < 0 ? guest : homeDomain);
}

function suffixOf({ subdomain, managedUsers }: Settings): string {
  return subdomain ? "" : `_${managedUsers?.shortcode}`;
}

export function usernameOf(handle: string | null, settings: Settings): string | null {
  return handle !== null && settings.managedUsers ? handle + suffixOf(settings) : null;
}

/** Null when it cannot be one of this tenant's usernames. */
export function handleOf(username: string, settings: Settings): string | null {
  const suffix = suffixOf(settings).toLowerCase();
  if (!settings.managedUsers || !/^[\w-]+$/.test(username) || !username.toLowerCase().endsWith(suffix)) return null;
  return username.slice(0, username.length - suffix.length);
}
