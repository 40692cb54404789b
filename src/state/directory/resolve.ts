/**
 * Who a person is. A sign-in, a SCIM write, a test sign-in and a preview all ask `resolve`, which is pure: it is handed
 * what the arrival says and the accounts that may be the person's, and it reads and writes nothing.
 *
 * It tries the accounts from the strongest evidence to the weakest, and each that nothing rules out joins the person.
 * Because a sign-in and a write go through the same steps, it does not matter which comes first.
 */
import { foldCase } from "../../base/case.ts";
import type { Settings } from "../tenants/record.ts";
import { type Account, type Arrival, CLUES, has } from "./arrival.ts";
import type { LinkedBy, Member } from "./member.ts";
import { nameIdOf, type ScimUser, speaksOver } from "./provisioned/users.ts";
import type { StableId } from "./stable-ids.ts";

export interface Resolution {
  /** The accounts that are this person's. None for someone new. */
  accounts: Account[];
  /** The one of their members whose ID stays. The others are merged into it. */
  member: Member | undefined;
  /** The one of their SCIM users that speaks for them. */
  user: ScimUser | undefined;
  /** What led to the member and to the user, unless the arrival already had them. */
  linkedBy: { member: LinkedBy | null; user: LinkedBy | null };
  /** Other people's accounts that had a name or a SCIM user which is now this person's. */
  displaced: Account[];
  /** Accounts that were not joined, although no stable ID shows them to be someone else's. */
  lookalikes: Account[];
  /** An account whose active user claims this person too, so that the arrival must be refused. */
  conflict: Account | undefined;
  /** For a POST, the inactive user that it brings back. */
  revives: ScimUser | undefined;
  /** For a write, whether the IdP has given the user to someone else. */
  reused: boolean;
}

interface Person {
  arrival: Arrival;
  settings: Settings;
  accounts: Account[];
  /** The account of the user that speaks for them. */
  speaker?: Account;
}

export function resolve(arrival: Arrival, candidates: Account[], settings: Settings): Resolution {
  const person: Person = { arrival, settings, accounts: [] };
  const reused = isReused(person, candidates);
  const { accounts, dispossessed } = separate(person, candidates, reused);
  const others: Account[] = [];
  for (const account of accounts.toSorted((a, b) => rank(person, a) - rank(person, b))) {
    if (!mayJoin(person, account)) others.push(account);
    else {
      person.accounts.push(account);
      if (userOf(person, account) && !(person.speaker && outranks(person, person.speaker, account))) {
        person.speaker = account;
      }
    }
  }
  // Apps may already know a member who has signed in by their ID, so that is the one to keep.
  const withMembers = person.accounts.filter(({ member }) => member);
  const formerFirst = withMembers.toSorted((a, b) => Number(isPresent(a)) - Number(isPresent(b)));
  const kept = formerFirst.find(hasSignedIn) ?? formerFirst[0];
  const displaced = [...dispossessed, ...others.filter((account) => losesName(person, account))];
  const isPost = arrival.kind === "write" && !arrival.before;
  return {
    accounts: person.accounts,
    member: kept?.member,
    user: person.speaker?.user,
    linkedBy: { member: linkOf(person, kept), user: linkOf(person, person.speaker) },
    displaced,
    lookalikes: others.filter((account) => !displaced.includes(account) && isLookalike(person, account)),
    conflict: [...others, ...dispossessed].find((account) => conflicts(person, account)),
    revives: accounts.find((one) => isPost && isInactiveTwin(person, one))?.user,
    reused,
  };
}

/** IdPs that never delete a user give a leaver's to a new hire, under another `externalId`. */
function isReused({ arrival, settings }: Person, candidates: Account[]): boolean {
  if (arrival.kind !== "write" || !arrival.before) return false;
  const { externalId, active } = arrival.user.attributes;
  const own = candidates.find((account) => has(account, "own"));
  if (!externalId || valuesOf(own, arrival.issuer, "objectId").includes(externalId)) return false;
  const differs = (earlier: string | null | undefined): boolean => Boolean(earlier) && earlier !== externalId;
  const wasVouched = settings.scim?.externalIdIsStable && differs(arrival.before.attributes.externalId);
  return Boolean(wasVouched || (active && differs(arrival.before.deactivatedAs)));
}

/** Parts a user from a member who turns out to be someone else, and gives a write its own account. */
function separate(
  { arrival, settings }: Person,
  candidates: Account[],
  reused: boolean,
): Record<"accounts" | "dispossessed", Account[]> {
  const id = idIn(arrival) ?? "";
  const objectIdsOf = (account: Account): string[] => valuesOf(account, arrival.issuer, "objectId");
  const isObjectId = arrival.kind === "sign_in" || candidates.some((account) => objectIdsOf(account).includes(id));
  const nobody: Account = { standing: "present", clues: ["own"], stableIds: [], nameIds: [], exemptFrom: [] };
  const [was, is] = (arrival.kind === "write" ? [arrival.before, arrival.user] : []).map(
    (user) => user && foldCase(nameIdOf(user, settings) ?? ""),
  );
  const isReleased = (nameId: string): boolean => was !== is && foldCase(nameId) === was;
  const dispossessed: Account[] = [];
  const accounts = candidates.map((account) => {
    const written = arrival.kind === "write" && has(account, "own") ? arrival.user : undefined;
    const user = written ?? account.user;
    const isTheirs = arrival.kind === "write" ? written : isPresent(account) && user?.attributes.externalId === id;
    const hasAnother = objectIdsOf(account).length > 0 && !objectIdsOf(account).includes(id);
    if (!isTheirs || !account.member || !(reused || (isObjectId && hasAnother)))
      return { ...account, user, nameIds: account.nameIds.filter((one) => !written || !isReleased(one)) };
    dispossessed.push(account);
    return { ...nobody, user, clues: written ? nobody.clues : [] };
  });
  if (arrival.kind === "write" && !arrival.before) accounts.push({ ...nobody, user: arrival.user });
  return { accounts, dispossessed };
}

/** The written user, then a stable ID, then the names. Any of the present IdP's accounts comes before a former one's. */
function rank(person: Person, account: Account): number {
  if (person.arrival.kind === "write" && has(account, "own")) return -Infinity;
  const clue = Math.min(CLUES.length, ...account.clues.map((one) => CLUES.indexOf(one)));
  const isIdle = !account.user?.attributes.active;
  return (isPresent(account) ? 0 : 200) + (hasSameId(person, account) ? 0 : 100) + clue * 2 + Number(isIdle);
}

function mayJoin(person: Person, account: Account): boolean {
  const { arrival, accounts, speaker } = person;
  if (arrival.kind === "write" && has(account, "own")) return true;
  const [byId, byName] = [hasSameId(person, account), has(account, "own", "username", "nameId", "user")];
  if (!(byId || byName) || isSomeoneElse(person, account)) return false;
  // Removing a user merges nobody.
  if (arrival.kind === "write" && !arrival.user.attributes.active && accounts.some(({ member }) => member))
    return false;
  if (!isPresent(account)) return mayInherit(person, account);
  if (speaker && userOf(person, account)) {
    const [winner, loser] = outranks(person, speaker, account) ? [speaker, account] : [account, speaker];
    if (!byId || !winner.user?.attributes.active || !givesWay(person, loser)) return false;
  }
  if (byId) return !isUpgradedDuplicate(person, account);
  if (accounts.length === 0 && has(account, "own")) return true;
  // Someone who is known by their object ID takes a NameID from its holder, who may be another person.
  if (has(account, "own") && accounts.some((one) => valuesOf(one, arrival.issuer, "objectId").length > 0)) return false;
  // A name alone does not bring back someone whose user has gone to another person, nor join two lasting NameIDs.
  if ([account, ...accounts].some(hasLeft)) return false;
  const hasNameId =
    arrival.kind === "sign_in" ? !arrival.transient : accounts.some(({ nameIds }) => nameIds.length > 0);
  return has(account, "own") || !hasNameId || account.nameIds.length === 0;
}

/** One former member at most, and only for someone whose own member could not have inherited them by signing in. */
function mayInherit({ arrival, accounts }: Person, { member, standing }: Account): boolean {
  if (!member || standing !== "claimable" || !accounts.every(isPresent)) return false;
  const isPost = arrival.kind === "write" && !arrival.before;
  const mayYield = (one: Account): boolean =>
    isPost && !has(one, "nameId", "username") && member.number < (one.member?.number ?? 0);
  return accounts.filter(hasSignedIn).every(mayYield);
}

/** Members who shared an object ID before it was used to match are left for an operator to merge, or a rename. */
function isUpgradedDuplicate({ arrival, accounts }: Person, account: Account): boolean {
  const hasObjectId = (one: Account): boolean => valuesOf(one, arrival.issuer, "objectId").length > 0;
  return hasObjectId(account) && accounts.some(hasObjectId) && !has(account, "nameId");
}

/** The object ID that a sign-in asserts, or the `externalId` of a write, which may be one. */
function idIn(arrival: Arrival): string | undefined {
  return arrival.kind === "sign_in" ? arrival.objectId : arrival.user.attributes.externalId;
}

function valuesOf(account: Account | undefined, issuer: string, kind: StableId["kind"]): string[] {
  const { stableIds = [], user } = account ?? {};
  const ofUser = kind === "externalId" && user?.issuer === issuer ? user.attributes.externalId : undefined;
  return [
    ...stableIds.filter((id) => id.issuer === issuer && id.kind === kind).map(({ value }) => value),
    ofUser || [],
  ].flat();
}

/** An object ID is the same everywhere. An `externalId` is stable if it is one, or if the setting vouches for it. */
function hasSameId({ arrival, settings }: Person, account: Account): boolean {
  const id = idIn(arrival);
  if (!id) return false;
  if (account.stableIds.some(({ kind, value }) => kind === "objectId" && value === id)) return true;
  if (arrival.kind === "sign_in" && account.user?.attributes.externalId === id) return true;
  const isStable = arrival.kind === "sign_in" || Boolean(settings.scim?.externalIdIsStable);
  return isStable && valuesOf(account, arrival.issuer, "externalId").includes(id);
}

/** The person's stable IDs of one kind, and the account's. */
function idsOfBoth({ arrival, accounts, settings }: Person, account: Account): [string[], string[]][] {
  const kinds = settings.scim?.externalIdIsStable ? (["objectId", "externalId"] as const) : (["objectId"] as const);
  return kinds.map((kind) => {
    const asserted = kind === "objectId" && arrival.kind === "sign_in" && arrival.objectId;
    const own = asserted ? [asserted] : accounts.flatMap((one) => valuesOf(one, arrival.issuer, kind));
    return [own, valuesOf(account, arrival.issuer, kind)];
  });
}

function sharesId(person: Person, account: Account): boolean {
  const overlap = ([own, theirs]: [string[], string[]]): boolean => own.some((id) => theirs.includes(id));
  return hasSameId(person, account) || idsOfBoth(person, account).some(overlap);
}

/** Two different stable IDs of one kind, from one issuer, are two people. */
function isSomeoneElse(person: Person, account: Account): boolean {
  return (
    !sharesId(person, account) && idsOfBoth(person, account).some((both) => both.every(({ length }) => length > 0))
  );
}

/** The user that counts. A former IdP's never does, nor one that an earlier release may have moved here, against a POST. */
function userOf({ arrival }: Person, account: Account): ScimUser | undefined {
  const yields = arrival.kind === "write" && !arrival.before && account.user?.unconfirmed;
  return isPresent(account) && !yields ? account.user : undefined;
}

function outranks({ arrival }: Person, { user: one }: Account, { user: other }: Account): boolean {
  return arrival.kind === "write"
    ? one === arrival.user
    : Boolean(one && other && speaksOver(one, other, arrival.objectId));
}

/** A link that a name made is provisional. It gives way once the user is inactive, or the member has lost that name. */
function givesWay({ arrival, settings }: Person, { user, nameIds, clues }: Account): boolean {
  if (!user?.attributes.active) return true;
  if (user.attributes.externalId === idIn(arrival)) return false;
  const name = foldCase(nameIdOf(user, settings) ?? "");
  const lapsed = nameIds.length > 0 && !clues.includes("user") && !nameIds.some((nameId) => foldCase(nameId) === name);
  return lapsed || user.unconfirmed;
}

function isInactiveTwin(person: Person, account: Account): boolean {
  const { active = true, externalId } = userOf(person, account)?.attributes ?? {};
  return !active && !has(account, "own") && externalId === idIn(person.arrival) && hasSameId(person, account);
}

function losesName(person: Person, account: Account): boolean {
  const { arrival } = person;
  if (!account.member || (arrival.kind === "write" && !arrival.user.attributes.active)) return false;
  if (!isSomeoneElse(person, account) && !(hasLeft(account) && !sharesId(person, account))) return has(account, "own");
  return has(account, "sharesUsername") || (isPresent(account) && has(account, "own", "nameId"));
}

function isLookalike(person: Person, account: Account): boolean {
  const isNamed = has(account, "own", "username", "nameId", "user", "resembles");
  return sharesId(person, account) || (isNamed && !isSomeoneElse(person, account));
}

function conflicts(person: Person, account: Account): boolean {
  const { arrival, speaker, settings } = person;
  const user = userOf(person, account);
  if (!settings.scim || !user?.attributes.active || user.id === speaker?.user?.id) return false;
  if (arrival.kind === "write") {
    // A deactivation never fails.
    const { before } = arrival;
    const isNew = !before || (arrival.user.attributes.active && before.attributes.externalId !== idIn(arrival));
    return Boolean(isNew) && hasSameId(person, account) && !givesWay(person, account);
  }
  if (hasSameId(person, account)) return speaker !== undefined && !isUpgradedDuplicate(person, account);
  const hasOwnUser = arrival.objectId !== undefined && speaker?.user?.attributes.externalId === arrival.objectId;
  const needsUsername = !speaker && !person.accounts.some(({ member }) => member?.handle);
  const isTaken = needsUsername && has(account, "sharesUsername") && isSomeoneElse(person, account);
  return !hasOwnUser && (isTaken || has(account, "user", "username"));
}

function linkOf(person: Person, account: Account | undefined): LinkedBy | null {
  const { arrival, settings } = person;
  if (!account || has(account, "own")) return null;
  if (!isPresent(account)) return "inheritance";
  const isAsserted =
    arrival.kind === "sign_in" || valuesOf(account, arrival.issuer, "objectId").includes(idIn(arrival) ?? "");
  if (hasSameId(person, account)) return isAsserted ? "object_id" : "external_id";
  if (has(account, "username")) return "username";
  return settings.scim?.nameIdMatches === "externalId" ? "external_id" : "user_name";
}

function isPresent({ standing }: Account): boolean {
  return standing === "present";
}

function hasSignedIn({ member }: Account): boolean {
  return Boolean(member?.lastSignInAt);
}

/** Deactivated, and since parted from their user. */
function hasLeft({ member, user }: Account): boolean {
  return member?.provisioning === "deactivated" && !user;
}
