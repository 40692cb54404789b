/** Reads a profile from an assertion's attributes, under our names for them or the vendors'. */
import { type Claims, valuesOf } from "../saml/claims.ts";
import { EMAIL_ADDRESS } from "../saml/names.ts";
import { hasGroupsLink } from "../saml/warnings.ts";
import type { AttributeName, Settings } from "../tenants/record.ts";
import type { Profile } from "./member.ts";

export const WS_CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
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

/** An attribute that the operator has renamed is read under that name alone. */
export function spellingsOf(name: AttributeName, { attributes }: Settings): string[] {
  const renamed = attributes?.[name];
  return renamed === undefined ? [name, ...SPELLINGS[name]] : [renamed];
}

export function firstValues({ attributes }: Claims, names: readonly string[]): string[] {
  for (const name of names) {
    const values = valuesOf(attributes, name).filter(Boolean);
    if (values.length > 0) return [...new Set(values)];
  }
  return [];
}

export function readProfile(claims: Claims, settings: Settings): Profile {
  const read = (name: AttributeName): string[] => firstValues(claims, spellingsOf(name, settings));
  const joinedName = NAME_PARTS.flatMap((names) => firstValues(claims, names).slice(0, 1)).join(" ");
  const emails = read("emails");
  const groups = read("groups");
  // Google and Okta send no attribute at all until one is mapped.
  if (emails.length === 0 && claims.nameId?.format === EMAIL_ADDRESS && !settings.attributes?.emails) {
    emails.push(claims.nameId.value);
  }
  return {
    fullName: read("full_name")[0] ?? (joinedName || null),
    emails,
    groups,
    groupsUnknown: groups.length === 0 && hasGroupsLink(claims),
    publicKeys: settings.managedUsers ? read("public_keys") : [],
    gpgKeys: settings.managedUsers ? read("gpg_keys") : [],
  };
}
