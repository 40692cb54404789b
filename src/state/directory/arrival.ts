/** What the resolver is given: what a sign-in or a SCIM write says of a person, and the accounts that may be theirs. */
import type { Member } from "./member.ts";
import type { ScimUser } from "./scim-users.ts";
import type { StableId } from "./stable-ids.ts";
import type { UsernameClaim } from "./username.ts";

export interface SignInArrival {
  kind: "sign_in";
  /** The name of its Member object, which is all that the first format kept of some NameIDs. */
  object: string;
  issuer: string;
  nameId: string;
  transient: boolean;
  objectId?: string;
  username: UsernameClaim | null;
}

export interface WriteArrival {
  kind: "write";
  issuer: string;
  /** As it is stored. A POST has none. */
  before?: ScimUser;
  /** As the write would leave it. */
  user: ScimUser;
}

export type Arrival = SignInArrival | WriteArrival;

/** The object ID that a sign-in asserts, or the `externalId` of a write, which may be one. */
export function idIn(arrival: Arrival): string | undefined {
  return arrival.kind === "sign_in" ? arrival.objectId : arrival.user.attributes.externalId;
}

export function isPost(arrival: Arrival): boolean {
  return arrival.kind === "write" && !arrival.before;
}

/** A write that leaves the user inactive, or deletes it. */
export function isRemoval(arrival: Arrival): boolean {
  return arrival.kind === "write" && !arrival.user.attributes.active;
}

/** The names that lead from an arrival to an account, the strongest first. An email attribute is never one. */
export const CLUES = [
  /** It has the sign-in's NameID, or the user that is being written. */
  "own",
  /** Its username was made from the same value, and no lasting NameID says otherwise. */
  "username",
  /** Its NameID is the name that the arrival gives. */
  "nameId",
  /** Its SCIM user has the name that the arrival gives. */
  "user",
  /** It has a name of the arrival's in another case or another field. That can keep someone out, but links nobody. */
  "resembles",
  /** Its username was made from the same value, but it is known by another NameID. */
  "sharesUsername",
] as const;
export type Clue = (typeof CLUES)[number];

/** A member with their SCIM user, or either alone. One that only a stable ID leads to has no clues. */
export interface Account {
  member?: Member;
  user?: ScimUser;
  /** Whether it is the present IdP's, a former IdP's that can be inherited, or one whose bans alone still count. */
  standing: "present" | "claimable" | "binding";
  clues: Clue[];
  stableIds: StableId[];
  /** Its NameIDs that are not transient. */
  nameIds: string[];
  /** The IDs of the members whose suspension does not bind this one. */
  exemptFrom: string[];
}

export function has({ clues }: Account, ...wanted: Clue[]): boolean {
  return clues.some((clue) => wanted.includes(clue));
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
