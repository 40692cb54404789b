/** Reads a profile and a username from an assertion's attributes, under our names for them or the vendors'. */

import { type Diagnosis, quote } from "../../base/diagnosis.ts";
import type { AttributeName, Settings } from "../../policy/record.ts";
import { type Claims, valuesOf } from "../../protocol/saml/claims.ts";
import { EMAIL_ADDRESS } from "../../protocol/saml/values.ts";
import { hasGroupsLink } from "../../protocol/saml/warnings.ts";
import type { Profile } from "./member.ts";

/** All that a profile is read from. */
export type Sent = Pick<Claims, "nameId" | "attributes">;

const WS_CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
const AD_FS_CLAIMS = "http://schemas.xmlsoap.org/claims";

/** Tried in order, after our own name. The first that has a value is the only one read. */
const SPELLINGS: Record<AttributeName, string[]> = {
  username: [],
  full_name: [
    "displayName",
    "http://schemas.microsoft.com/identity/claims/displayname",
    "urn:oid:2.16.840.1.113730.3.1.241",
    "urn:mace:dir:attribute-def:displayName",
    "cn",
    "urn:oid:2.5.4.3",
    `${AD_FS_CLAIMS}/CommonName`,
  ],
  emails: [
    "email",
    "mail",
    "Email",
    "emailAddress",
    "User.email",
    `${WS_CLAIMS}/emailaddress`,
    `${AD_FS_CLAIMS}/EmailAddress`,
    "urn:oid:0.9.2342.19200300.100.1.3",
    "urn:oid:1.2.840.113549.1.9.1",
    "urn:mace:dir:attribute-def:mail",
  ],
  groups: [
    "Groups",
    "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups",
    `${AD_FS_CLAIMS}/Group`,
    "memberOf",
    "isMemberOf",
    "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
    "urn:oid:1.2.840.113556.1.2.102",
  ],
  public_keys: ["sshPublicKey", "urn:oid:1.3.6.1.4.1.24552.500.1.1.1.13"],
  gpg_keys: [],
};

const NAME_PARTS = [
  ["givenName", "firstName", "User.FirstName", `${WS_CLAIMS}/givenname`, "urn:oid:2.5.4.42"],
  ["sn", "surname", "lastName", "User.LastName", `${WS_CLAIMS}/surname`, "urn:oid:2.5.4.4"],
];

/** In lower case and without punctuation. */
const CLOSE_SPELLINGS = {
  whole: ["fullname", "displayname", "userdisplayname", "userfullname", "commonname", "cn"],
  parts: [
    ["givenname", "firstname", "userfirstname"],
    ["surname", "lastname", "familyname", "userlastname", "sn"],
  ],
};

/** An attribute that the operator has renamed is read under that name alone. */
function spellingsOf(name: AttributeName, { attributes }: Settings): string[] {
  const renamed = attributes?.[name];
  return renamed === undefined ? [name, ...SPELLINGS[name]] : [renamed];
}

export function firstValues({ attributes }: Sent, names: readonly string[]): string[] {
  for (const name of names) {
    const values = valuesOf(attributes, name).filter(Boolean);
    if (values.length > 0) return [...new Set(values)];
  }
  return [];
}

export function readProfile(claims: Sent, settings: Settings): Profile {
  const read = (name: AttributeName): string[] => firstValues(claims, spellingsOf(name, settings));
  const emails = read("emails");
  const groups = splitGroups(read("groups"), settings);
  return {
    fullName: read("full_name")[0] ?? nameFromOthers(claims, settings),
    emails: emails.length > 0 ? emails : emailInNameId(claims, settings),
    groups,
    groupsUnknown: groups.length === 0 && hasGroupsLink(claims),
    publicKeys: settings.managedUsers ? read("public_keys") : [],
    gpgKeys: settings.managedUsers ? read("gpg_keys") : [],
    attributes: attributesNamed(settings.forwardAttributes, (name) => firstValues(claims, [name])),
  };
}

/** The attributes that apps get now. One that was taken off the list goes at once, without a new sign-in. */
export function forwardedAttributes({ attributes = {} }: Profile, settings: Settings): Profile["attributes"] {
  return attributesNamed(
    settings.forwardAttributes,
    (name) => (Object.hasOwn(attributes, name) && attributes[name]) || [],
  );
}

function attributesNamed(names: string[] | undefined, valuesFor: (name: string) => string[]): Profile["attributes"] {
  return (
    names &&
    Object.fromEntries(names.map((name) => [name, valuesFor(name)] as const).filter(([, all]) => all.length > 0))
  );
}

export function isEmailAddress(text: string): boolean {
  return /^[^@\s]+@[^@\s]+$/.test(text);
}

/** Google and Okta send no attribute at all until one is mapped, and Okta does not say that its NameID is an address. */
function emailInNameId({ nameId }: Sent, settings: Settings): string[] {
  if (!nameId) return [];
  const declared = nameId.format === EMAIL_ADDRESS && !settings.attributes?.emails;
  return declared || (settings.nameId?.isEmail && isEmailAddress(nameId.value)) ? [nameId.value] : [];
}

/** The separator is never guessed, because a distinguished name holds commas. */
function splitGroups(values: string[], { groupSeparator }: Settings): string[] {
  if (groupSeparator === undefined) return values;
  const parts = values.flatMap((value) => value.split(groupSeparator)).map((part) => part.trim());
  return [...new Set(parts.filter(Boolean))];
}

/** A name decides nothing, so unlike emails and groups it may be read from a spelling that is only close. */
function nameFromOthers(claims: Sent, settings: Settings): string | null {
  const exact = NAME_PARTS.map((names) => firstValues(claims, names)[0]);
  if (exact.every(Boolean)) return exact.join(" ");
  const whole = settings.attributes?.full_name ? undefined : closeValue(claims, CLOSE_SPELLINGS.whole);
  const parts = CLOSE_SPELLINGS.parts.map((names, index) => exact[index] ?? closeValue(claims, names));
  return whole ?? (parts.filter(Boolean).join(" ") || null);
}

function closeValue({ attributes }: Sent, spellings: string[]): string | undefined {
  const plain = (name: string | null): string => name?.toLowerCase().replace(/[\s\p{P}]/gu, "") ?? "";
  const named = attributes.map(({ name, friendlyName, values }) => ({
    names: [plain(name), plain(friendlyName)],
    values,
  }));
  return spellings
    .flatMap((spelling) => named.filter(({ names }) => names.includes(spelling)))
    .flatMap(({ values }) => values)
    .find(Boolean);
}

// Managed users' names, as GitHub Enterprise Cloud makes them. What is stored and kept unique is the handle: the
// name without the "_shortcode" that is shown after it.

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
