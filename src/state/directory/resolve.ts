/**
 * Who a person is. A sign-in, a SCIM write, a test sign-in and a preview all ask `resolve`, which is pure: it is handed
 * what the input says and the accounts that may be the person's, and it reads and writes nothing.
 *
 * It tries the accounts from the strongest evidence to the weakest, and each that `mayJoin` accepts joins the person.
 * Because a sign-in and a write go through the same steps, it does not matter which comes first.
 */
import { foldCase } from "../../base/text.ts";
import type { Settings } from "../../policy/record.ts";
import {
  type Account,
  compareIds,
  givesWay,
  hasAnotherObjectId,
  hasLeft,
  hasObjectId,
  hasSameId,
  hasSignedIn,
  hasThatObjectId,
  idIn,
  idsOf,
  isDeactivated,
  isMatchedBy,
  isPost,
  isPresent,
  isRemoval,
  MATCHES,
  type MatchInput,
  outranks,
  type Person,
  userOf,
  type WriteInput,
} from "./evidence.ts";
import type { LinkedBy, Member } from "./member.ts";
import { nameIdOf, type ScimUser } from "./scim-users.ts";

export interface Resolution {
  /** The accounts that are this person's. None for someone new. */
  accounts: Account[];
  /** The one of their members whose ID stays. The others are merged into it. */
  member: Member | undefined;
  /** The one of their SCIM users that counts. */
  user: ScimUser | undefined;
  /** What led to the member and to the user, unless the input already had them. */
  linkedBy: { member: LinkedBy | null; user: LinkedBy | null };
  /** Other people's accounts that had a name or a SCIM user which is now this person's. */
  displaced: Account[];
  /** Accounts that were not joined, although no stable ID shows them to be someone else's. */
  possibleMatches: Account[];
  /** An account whose active user claims this person too, so that the input must be refused. */
  conflict: Account | undefined;
  /** For a POST, the inactive user that it brings back. */
  revives: ScimUser | undefined;
  /** For a POST, the users from before an upgrade that give way to it. */
  replaces: ScimUser[];
  /** For a write, whether the IdP has given the user to someone else. */
  reused: boolean;
}

const NOBODY: Account = { standing: "present", matches: [], stableIds: [], nameIds: [], exemptFrom: [] };

export function resolve(input: MatchInput, candidates: Account[], settings: Settings): Resolution {
  const person: Person = { input, settings, accounts: [] };
  const { accounts, formerOwners, reused } =
    input.kind === "write" ? startWrite(person, input, candidates) : startSignIn(person, candidates);
  const others: Account[] = [];
  for (const account of strongestFirst(person, accounts)) {
    if (mayJoin(person, account)) join(person, account);
    else others.push(account);
  }
  const kept = survivorOf(person);
  const displaced = [...formerOwners, ...others.filter((account) => losesName(person, account))];
  return {
    accounts: person.accounts,
    member: kept?.member,
    user: person.primary?.user,
    linkedBy: { member: linkOf(person, kept), user: linkOf(person, person.primary) },
    displaced,
    possibleMatches: others.filter((account) => !displaced.includes(account) && isPossibleMatch(person, account)),
    conflict: [...others, ...formerOwners].find((account) => conflicts(person, account)),
    revives: accounts.find((account) => isRevived(person, account))?.user,
    replaces: person.accounts.flatMap((one) => (isPresent(one) && !userOf(person, one) && one.user) || []),
    reused,
  };
}

interface Start {
  /** Those that are still to be tried. */
  accounts: Account[];
  /** Those whose SCIM user turns out to be this person's, while their member is someone else. */
  formerOwners: Account[];
  reused: boolean;
}

/** A link that a name made is provisional: an object ID takes its user from a member who has another. */
function startSignIn(person: Person, candidates: Account[]): Start {
  const id = idIn(person.input);
  const formerOwners = candidates.filter(
    (one) => id !== undefined && userOf(person, one)?.attributes.externalId === id && hasAnotherObjectId(person, one),
  );
  const accounts = candidates.map((one) => (formerOwners.includes(one) ? { ...NOBODY, user: one.user } : one));
  return { accounts, formerOwners, reused: false };
}

/** The person begins as the written user, with its member unless that is someone else now. */
function startWrite(person: Person, input: WriteInput, candidates: Account[]): Start {
  const { before, user } = input;
  const own = candidates.find((one) => isMatchedBy(one, "own")) ?? NOBODY;
  const reused = isReused(person, input, own);
  const isObjectId = candidates.some((one) => hasThatObjectId(person, one));
  const parts = reused || (isObjectId && hasAnotherObjectId(person, own));
  // A rename gives up the old NameID.
  const [was, is] = [before, user].map((one) => one && foldCase(nameIdOf(one, person.settings) ?? ""));
  const nameIds = own.nameIds.filter((nameId) => was === is || foldCase(nameId) !== was);
  join(person, { ...(parts ? NOBODY : { ...own, nameIds }), user, matches: ["own"] });
  return { accounts: candidates.filter((one) => one !== own), formerOwners: parts ? [own] : [], reused };
}

function join(person: Person, account: Account): void {
  person.accounts.push(account);
  if (userOf(person, account) && !(person.primary && outranks(person, person.primary, account)))
    person.primary = account;
}

function linkOf(person: Person, account: Account | undefined): LinkedBy | null {
  const { input, settings } = person;
  if (!account || isMatchedBy(account, "own")) return null;
  if (!isPresent(account)) return "inheritance";
  if (hasSameId(person, account)) {
    return input.kind === "sign_in" || hasThatObjectId(person, account) ? "object_id" : "external_id";
  }
  if (isMatchedBy(account, "username")) return "username";
  return settings.scim?.nameIdMatches === "externalId" ? "external_id" : "user_name";
}

// The rest of this file has the rules of docs/identity.md, in its order and under its numbers. Each is a question about one account.

/** Whether this account is the person's too. */
function mayJoin(person: Person, account: Account): boolean {
  const byId = hasSameId(person, account);
  const byName = isMatchedBy(account, "own", "username", "nameId", "user") && compareIds(person, account) !== "other";
  if (!byId && !byName) return false;
  // Removing a user merges nobody.
  if (isRemoval(person.input) && person.accounts.some(({ member }) => member)) return false;
  if (!isPresent(account)) return mayInherit(person, account);
  if (returnsRenamed(person, account)) return true;
  if (person.primary && userOf(person, account) && !(byId && oneUserGivesWay(person, person.primary, account)))
    return false;
  return byId ? !isUpgradedDuplicate(person, account) : mayJoinByName(person, account);
}

// 1. A stable ID outranks every name.

/** The present IdP's accounts come first. Among them a stable ID does, then the strongest name, then an active user. */
function strongestFirst(person: Person, accounts: Account[]): Account[] {
  const rankOf = ({ matches }: Account): number =>
    Math.min(MATCHES.length, ...matches.map((one) => MATCHES.indexOf(one)));
  const isActive = ({ user }: Account): boolean => Boolean(user?.attributes.active);
  return accounts.toSorted(
    (a, b) =>
      Number(isPresent(b)) - Number(isPresent(a)) ||
      Number(hasSameId(person, b)) - Number(hasSameId(person, a)) ||
      rankOf(a) - rankOf(b) ||
      Number(isActive(b)) - Number(isActive(a)),
  );
}

/** Whether an account that did not join holds a name that is now this person's. */
function losesName(person: Person, account: Account): boolean {
  if (!account.member || isRemoval(person.input)) return false;
  const ids = compareIds(person, account);
  const isAnother = ids === "other" || (ids === "unknown" && hasLeft(account));
  return (
    isMatchedBy(account, "own") ||
    (isAnother && (isMatchedBy(account, "sharesUsername") || (isPresent(account) && isMatchedBy(account, "nameId"))))
  );
}

/** Members who shared an object ID before it was used to match are left for an operator to merge, or for a rename. */
function isUpgradedDuplicate(person: Person, account: Account): boolean {
  return (
    hasObjectId(person, account) &&
    person.accounts.some((one) => hasObjectId(person, one)) &&
    !isMatchedBy(account, "nameId")
  );
}

// 2. Otherwise names decide.

/** A name is the weakest evidence, so it never overturns anything else that is known. */
function mayJoinByName(person: Person, account: Account): boolean {
  const { input, accounts } = person;
  if (isMatchedBy(account, "own") && accounts.length === 0) return true;
  if ([account, ...accounts].some(hasLeft)) return false;
  if (isMatchedBy(account, "own")) return !accounts.some((one) => hasObjectId(person, one));
  const hasNameId = input.kind === "sign_in" ? !input.transient : accounts.some(({ nameIds }) => nameIds.length > 0);
  return !hasNameId || account.nameIds.length === 0;
}

/** Whether an account that did not join has an active user who claims this person too. */
export function conflicts(person: Person, account: Account): boolean {
  const { input, accounts, primary, settings } = person;
  const user = userOf(person, account);
  if (!settings.scim || !user?.attributes.active || user.id === primary?.user?.id) return false;
  if (input.kind === "write") return repeatsId(person, input, account);
  if (hasSameId(person, account)) return primary !== undefined && !isUpgradedDuplicate(person, account);
  // That user still gives a name of this sign-in's to another member, which only a user with its object ID outranks.
  if (input.objectId !== undefined && primary?.user?.attributes.externalId === input.objectId) return false;
  const needsUsername = !primary && !accounts.some(({ member }) => member?.handle);
  return (
    isMatchedBy(account, "user", "username") ||
    (needsUsername && isMatchedBy(account, "sharesUsername") && compareIds(person, account) === "other")
  );
}

// 3. Order does not matter.

/** Apps may already know a member who has signed in by their ID, so that is the one to keep, an inherited one first. */
function survivorOf({ accounts }: Person): Account | undefined {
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
function isReused(person: Person, { before, user }: WriteInput, own: Account): boolean {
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
  const { input, accounts } = person;
  const isReturning = (one: Account): boolean =>
    isDeactivated(one) &&
    hasSameId(person, one) &&
    !isMatchedBy(one, "own") &&
    !idsOf(person, one, "externalId").includes(idIn(input) ?? "");
  const isFree = isMatchedBy(account, "user") && account.user?.attributes.active === true && !hasSignedIn(account);
  return input.kind === "sign_in" && isFree && accounts.length > 0 && accounts.every(isReturning);
}

// 5. A POST with a user's stable ID revives that user if it is inactive, and is refused if it is active.

function isRevived(person: Person, account: Account): boolean {
  const { active = true, externalId } = userOf(person, account)?.attributes ?? {};
  return isPost(person.input) && !active && externalId === idIn(person.input) && hasSameId(person, account);
}

/** Whether a write newly claims the stable ID of this account's active user. A deactivation never fails. */
function repeatsId(person: Person, input: WriteInput, account: Account): boolean {
  const claimsId = !input.before || (!isRemoval(input) && input.before.attributes.externalId !== idIn(input));
  return claimsId && hasSameId(person, account) && !givesWay(person, account);
}

// 6 and 7. A ban is copied, and removal reaches widely. `bans.ts` applies both to the accounts that this finds.

/** Whether an account that did not join could still be the person's. */
function isPossibleMatch(person: Person, account: Account): boolean {
  const ids = compareIds(person, account);
  return (
    ids === "same" || (ids === "unknown" && isMatchedBy(account, "own", "username", "nameId", "user", "resembles"))
  );
}

// 8. Inheriting takes over a member, never a SCIM user.

/**
 * One former member at most. Someone who has signed in here keeps their own, unless that sign-in came before their POST
 * and lacked the name that would have inherited.
 */
function mayInherit({ input, accounts }: Person, { member, user, nameIds, standing }: Account): boolean {
  if (!member || standing !== "claimable" || !accounts.every(isPresent)) return false;
  const names = [...nameIds, user?.attributes.userName ?? ""].map(foldCase);
  const hadName = (one: Account): boolean =>
    isMatchedBy(one, "username") || one.nameIds.some((nameId) => names.includes(foldCase(nameId)));
  const cameEarly = (one: Account): boolean =>
    isPost(input) && !hadName(one) && member.number < (one.member?.number ?? 0);
  return accounts.filter(hasSignedIn).every(cameEarly);
}
