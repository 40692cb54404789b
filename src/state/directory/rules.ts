/** The rules of docs/identity.md, in its order and under its numbers. Each is a question about one account, and is pure. */
import { foldCase } from "../../base/text.ts";
import {
  type Account,
  CLUES,
  has,
  hasLeft,
  hasSignedIn,
  idIn,
  isDeactivated,
  isPost,
  isPresent,
  isRemoval,
  type WriteArrival,
} from "./arrival.ts";
import { givesWay, hasObjectId, hasSameId, identityOf, idsOf, outranks, type Person, userOf } from "./evidence.ts";

/** Whether this account is the person's too. */
export function mayJoin(person: Person, account: Account): boolean {
  const byId = hasSameId(person, account);
  const byName = has(account, "own", "username", "nameId", "user") && identityOf(person, account) !== "other";
  if (!byId && !byName) return false;
  // Removing a user merges nobody.
  if (isRemoval(person.arrival) && person.accounts.some(({ member }) => member)) return false;
  if (!isPresent(account)) return mayInherit(person, account);
  if (returnsRenamed(person, account)) return true;
  if (person.speaker && userOf(person, account) && !(byId && oneUserGivesWay(person, person.speaker, account)))
    return false;
  return byId ? !isUpgradedDuplicate(person, account) : mayJoinByName(person, account);
}

// 1. A stable ID outranks every name.

/** The present IdP's accounts come first. Among them a stable ID does, then the strongest name, then an active user. */
export function strongestFirst(person: Person, accounts: Account[]): Account[] {
  const clueOf = ({ clues }: Account): number => Math.min(CLUES.length, ...clues.map((one) => CLUES.indexOf(one)));
  const isActive = ({ user }: Account): boolean => Boolean(user?.attributes.active);
  return accounts.toSorted(
    (a, b) =>
      Number(isPresent(b)) - Number(isPresent(a)) ||
      Number(hasSameId(person, b)) - Number(hasSameId(person, a)) ||
      clueOf(a) - clueOf(b) ||
      Number(isActive(b)) - Number(isActive(a)),
  );
}

/** Whether an account that did not join holds a name that is now this person's. */
export function losesName(person: Person, account: Account): boolean {
  if (!account.member || isRemoval(person.arrival)) return false;
  const identity = identityOf(person, account);
  const isAnother = identity === "other" || (identity === "unknown" && hasLeft(account));
  return (
    has(account, "own") ||
    (isAnother && (has(account, "sharesUsername") || (isPresent(account) && has(account, "nameId"))))
  );
}

/** Members who shared an object ID before it was used to match are left for an operator to merge, or for a rename. */
function isUpgradedDuplicate(person: Person, account: Account): boolean {
  return (
    hasObjectId(person, account) && person.accounts.some((one) => hasObjectId(person, one)) && !has(account, "nameId")
  );
}

// 2. Otherwise names decide.

/** A name is the weakest evidence, so it never overturns anything else that is known. */
function mayJoinByName(person: Person, account: Account): boolean {
  const { arrival, accounts } = person;
  if (has(account, "own") && accounts.length === 0) return true;
  if ([account, ...accounts].some(hasLeft)) return false;
  if (has(account, "own")) return !accounts.some((one) => hasObjectId(person, one));
  const hasNameId =
    arrival.kind === "sign_in" ? !arrival.transient : accounts.some(({ nameIds }) => nameIds.length > 0);
  return !hasNameId || account.nameIds.length === 0;
}

/** Whether an account that did not join has an active user who claims this person too. */
export function conflicts(person: Person, account: Account): boolean {
  const { arrival, accounts, speaker, settings } = person;
  const user = userOf(person, account);
  if (!settings.scim || !user?.attributes.active || user.id === speaker?.user?.id) return false;
  if (arrival.kind === "write") return repeatsId(person, arrival, account);
  if (hasSameId(person, account)) return speaker !== undefined && !isUpgradedDuplicate(person, account);
  // That user still gives a name of this sign-in's to another member, which only a user with its object ID outranks.
  if (arrival.objectId !== undefined && speaker?.user?.attributes.externalId === arrival.objectId) return false;
  const needsUsername = !speaker && !accounts.some(({ member }) => member?.handle);
  return (
    has(account, "user", "username") ||
    (needsUsername && has(account, "sharesUsername") && identityOf(person, account) === "other")
  );
}

// 3. Order does not matter.

/** Apps may already know a member who has signed in by their ID, so that is the one to keep, an inherited one first. */
export function survivorOf({ accounts }: Person): Account | undefined {
  const members = accounts.filter(({ member }) => member).sort((a, b) => Number(isPresent(a)) - Number(isPresent(b)));
  return members.find(hasSignedIn) ?? members[0];
}

/** A member has one user, so two accounts that each have one can join only if an active user can take the other's place. */
function oneUserGivesWay(person: Person, one: Account, other: Account): boolean {
  const [winner, loser] = outranks(person, one, other) ? [one, other] : [other, one];
  return Boolean(winner.user?.attributes.active) && givesWay(person, loser);
}

// 4. A user who comes back from deactivation under another `externalId` is a new member.

/** IdPs that never delete a user give a leaver's to a new hire, under another `externalId`. */
export function isReused(person: Person, { before, user }: WriteArrival, own: Account): boolean {
  const { externalId, active } = user.attributes;
  if (!before || !externalId || idsOf(person, own, "objectId").includes(externalId)) return false;
  const earlier = [
    active && before.deactivatedAs,
    person.settings.scim?.externalIdIsStable && before.attributes.externalId,
  ];
  return earlier.some((one) => one && one !== externalId);
}

/**
 * Someone who was deactivated signs in with their object ID and a new name, which an active user has that nobody has
 * signed in as. Where the IdP's `externalId` is a nickname, that is how it looks when they come back renamed.
 */
function returnsRenamed(person: Person, account: Account): boolean {
  const { arrival, accounts } = person;
  const isReturning = (one: Account): boolean =>
    isDeactivated(one) &&
    hasSameId(person, one) &&
    !has(one, "own") &&
    !idsOf(person, one, "externalId").includes(idIn(arrival) ?? "");
  const isFree = has(account, "user") && account.user?.attributes.active === true && !hasSignedIn(account);
  return arrival.kind === "sign_in" && isFree && accounts.length > 0 && accounts.every(isReturning);
}

// 5. A POST with a user's stable ID revives that user if it is inactive, and is refused if it is active.

export function isRevived(person: Person, account: Account): boolean {
  const { active = true, externalId } = userOf(person, account)?.attributes ?? {};
  return isPost(person.arrival) && !active && externalId === idIn(person.arrival) && hasSameId(person, account);
}

/** Whether a write newly claims the stable ID of this account's active user. A deactivation never fails. */
function repeatsId(person: Person, arrival: WriteArrival, account: Account): boolean {
  const claimsId = !arrival.before || (!isRemoval(arrival) && arrival.before.attributes.externalId !== idIn(arrival));
  return claimsId && hasSameId(person, account) && !givesWay(person, account);
}

// 6 and 7. A ban is copied, and removal reaches widely. `bans.ts` applies both to the accounts that this finds.

/** Whether an account that did not join could still be the person's. */
export function isLookalike(person: Person, account: Account): boolean {
  const identity = identityOf(person, account);
  return (
    identity === "same" || (identity === "unknown" && has(account, "own", "username", "nameId", "user", "resembles"))
  );
}

// 8. Inheriting takes over a member, never a SCIM user.

/**
 * One former member at most. Someone who has signed in here keeps their own, unless that sign-in came before their POST
 * and lacked the name that would have inherited.
 */
function mayInherit({ arrival, accounts }: Person, { member, user, nameIds, standing }: Account): boolean {
  if (!member || standing !== "claimable" || !accounts.every(isPresent)) return false;
  const names = [...nameIds, user?.attributes.userName ?? ""].map(foldCase);
  const hadName = (one: Account): boolean =>
    has(one, "username") || one.nameIds.some((nameId) => names.includes(foldCase(nameId)));
  const cameEarly = (one: Account): boolean =>
    isPost(arrival) && !hadName(one) && member.number < (one.member?.number ?? 0);
  return accounts.filter(hasSignedIn).every(cameEarly);
}
