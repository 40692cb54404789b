/**
 * What the resolver works on: the input, which is what a sign-in or a SCIM write says of a person, the accounts that may
 * be theirs, and the questions that it asks of each account. All of it is pure.
 */

import { foldCase } from "../../base/text.ts";
import type { Settings } from "../../policy/record.ts";
import type { StableId } from "./identities.ts";
import type { Member } from "./member.ts";
import type { UsernameClaim } from "./profile.ts";
import { nameIdOf, type ScimUser, takesPrecedence } from "./scim-users.ts";

export interface SignInInput {
  kind: "sign_in";
  /** The name of its Member object, which is all that the first format kept of some NameIDs. */
  object: string;
  issuer: string;
  nameId: string;
  transient: boolean;
  objectId?: string;
  username: UsernameClaim | null;
}

export interface WriteInput {
  kind: "write";
  issuer: string;
  /** As it is stored. A POST has none. */
  before?: ScimUser;
  /** As the write would leave it. */
  user: ScimUser;
}

export type MatchInput = SignInInput | WriteInput;

/** The object ID that a sign-in asserts, or the `externalId` of a write, which may be one. */
export function idIn(input: MatchInput): string | undefined {
  return input.kind === "sign_in" ? input.objectId : input.user.attributes.externalId;
}

export function isPost(input: MatchInput): boolean {
  return input.kind === "write" && !input.before;
}

/** A write that leaves the user inactive, or deletes it. */
export function isRemoval(input: MatchInput): boolean {
  return input.kind === "write" && !input.user.attributes.active;
}

/** The ways in which a name in the input can match an account, the strongest first. An email attribute never matches. */
export const MATCHES = [
  /** It has the sign-in's NameID, or the user that is being written. */
  "own",
  /** Its username was made from the same value, and no lasting NameID says otherwise. */
  "username",
  /** Its NameID is the name that the input gives. */
  "nameId",
  /** Its SCIM user has the name that the input gives. */
  "user",
  /** It has a name of the input's in another case or another field. That can keep someone out, but links nobody. */
  "resembles",
  /** Its username was made from the same value, but it is known by another NameID. */
  "sharesUsername",
] as const;
export type Match = (typeof MATCHES)[number];

/** A member with their SCIM user, or either alone. One that was found only by a stable ID has no `matches`. */
export interface Account {
  member?: Member;
  user?: ScimUser;
  /** Whether it is the present IdP's, a former IdP's that can be inherited, or one whose bans alone still count. */
  standing: "present" | "claimable" | "binding";
  matches: Match[];
  stableIds: StableId[];
  /** Its NameIDs that are not transient. */
  nameIds: string[];
  /** The IDs of the members whose suspension does not bind this one. */
  exemptFrom: string[];
}

export function isMatchedBy({ matches }: Account, ...wanted: Match[]): boolean {
  return matches.some((match) => wanted.includes(match));
}

export function isPresent({ standing }: Account): boolean {
  return standing === "present";
}

export function hasSignedIn({ member }: Account): boolean {
  return Boolean(member?.lastSignInAt);
}

export function isDeactivated({ member, user }: Account): boolean {
  return user ? !user.attributes.active : member?.provisioning === "deactivated";
}

/** Deactivated, and since parted from their user. */
export function hasLeft(account: Account): boolean {
  return !account.user && isDeactivated(account);
}

/** What the resolver knows of the person so far. */
export interface Person {
  input: MatchInput;
  settings: Settings;
  /** Those that have been found to be theirs. */
  accounts: Account[];
  /** The account whose SCIM user counts for them, if they have several. */
  primary?: Account;
}

/** The account's IDs of one kind at the input's IdP. */
export function idsOf({ input: { issuer } }: Person, { stableIds, user }: Account, kind: StableId["kind"]): string[] {
  const kept = stableIds.flatMap((id) => (id.issuer === issuer && id.kind === kind ? id.value : []));
  return kept.concat((kind === "externalId" && user?.issuer === issuer && user.attributes.externalId) || []);
}

export function hasObjectId(person: Person, account: Account): boolean {
  return idsOf(person, account, "objectId").length > 0;
}

/** Whether the ID that the input brings has been seen as this account's object ID. */
export function hasThatObjectId(person: Person, account: Account): boolean {
  return idsOf(person, account, "objectId").includes(idIn(person.input) ?? "");
}

/** Its object ID is not the input's ID, and no operator's merge has said that both are one person's. */
export function hasAnotherObjectId(person: Person, account: Account): boolean {
  const { user, stableIds } = account;
  const isMerged = user?.linkedBy === "merge" && stableIds.some(({ value }) => value === idIn(person.input));
  return hasObjectId(person, account) && !hasThatObjectId(person, account) && !isMerged;
}

/**
 * Whether the input itself brings a stable ID of the account's. An object ID is the same at every IdP. An `externalId`
 * is stable if it is an object ID, or if the setting vouches for it.
 */
export function hasSameId(person: Person, account: Account): boolean {
  const { input, settings } = person;
  const id = idIn(input);
  if (!id) return false;
  if (account.stableIds.some(({ kind, value }) => kind === "objectId" && value === id)) return true;
  if (input.kind === "sign_in" && account.user?.attributes.externalId === id) return true;
  const isStable = input.kind === "sign_in" || settings.scim?.externalIdIsStable === true;
  return isStable && idsOf(person, account, "externalId").includes(id);
}

/** The same stable ID is the same person. Two different ones of one kind, from one IdP, are two people. */
export function compareIds(person: Person, account: Account): "same" | "other" | "unknown" {
  const { input, accounts, settings } = person;
  const kinds = settings.scim?.externalIdIsStable ? (["objectId", "externalId"] as const) : (["objectId"] as const);
  const comparisons = kinds.flatMap((kind) => {
    const asserted = kind === "objectId" && input.kind === "sign_in" && input.objectId;
    const own = asserted ? [asserted] : accounts.flatMap((one) => idsOf(person, one, kind));
    const theirs = idsOf(person, account, kind);
    return own.length > 0 && theirs.length > 0 ? own.some((id) => theirs.includes(id)) : [];
  });
  if (hasSameId(person, account) || comparisons.includes(true)) return "same";
  return comparisons.length > 0 ? "other" : "unknown";
}

/** The account's SCIM user, unless it is a former IdP's, or may have been one's and now meets a POST. */
export function userOf({ input }: Person, account: Account): ScimUser | undefined {
  return isPresent(account) && !(isPost(input) && account.user?.unconfirmed) ? account.user : undefined;
}

/** Whether the first account's user counts for the person rather than the second's. One that is being written does. */
export function outranks({ input }: Person, { user: one }: Account, { user: other }: Account): boolean {
  if (input.kind === "write") return one === input.user;
  return Boolean(one && other && takesPrecedence(one, other, input.objectId));
}

/** Whether another user may take the place of this one: it is inactive, or the name that linked it no longer holds. */
export function givesWay(person: Person, account: Account): boolean {
  const { input, settings } = person;
  const { member, user, nameIds, matches } = account;
  if (!user?.attributes.active) return true;
  if (user.attributes.externalId === idIn(input)) return false;
  // A rename has taken the member's last NameID, so no name is left to set against a user who has their object ID.
  if (input.kind === "write" && hasThatObjectId(person, account) && !member?.nameId) return true;
  const name = foldCase(nameIdOf(user, settings) ?? "");
  const holds = nameIds.length === 0 || matches.includes("user") || nameIds.some((nameId) => foldCase(nameId) === name);
  return !holds || user.unconfirmed;
}
