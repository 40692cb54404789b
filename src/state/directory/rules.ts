/**
 * Who a person is: the rules of docs/identity.md, under its numbers. They are pure. They are handed what a sign-in or a
 * SCIM write says, with the accounts that it could concern, and they read and write nothing.
 */
import { areApart, hasObjectId, isSameId, looksGenerated, type StableId, signInIdsIn } from "./ids.ts";
import type { Account, Ban, Claim, Resolution, UserChange } from "./matching.ts";
import type { LinkedBy } from "./member.ts";

export const idsOf = (...accounts: Account[]): StableId[] =>
  accounts.flatMap(({ ids, userIds }) => [...ids, ...userIds]);

/** The user of someone who left may have been reactivated for another person. */
const mayHaveLeft = ({ hasLeft, member }: Account): boolean => hasLeft || !!member?.wasDeactivated;
const some = (...accounts: (Account | undefined | false)[]): Account[] => [...new Set(accounts.filter((one) => !!one))];
export const isFoundById = (claim: Claim, one?: Account): boolean =>
  some(...claim.owners, claim.userById).includes(one as Account);
export const hasActiveUser = ({ issuer }: { issuer: string }, one?: Account): boolean =>
  one?.issuer === issuer && !!one.user?.attributes.active;

export const isRemoval = ({ reason }: Ban): boolean => reason === "deprovisioned";

export const signsInWithId = ({ ids, issuer }: Account): boolean =>
  signInIdsIn(ids).some((one) => one.issuer === issuer);

/** Whether the member signs in with their user's `externalId`. */
export function sharesId({ member, user, ids }: Account, externalId = user?.attributes.externalId): boolean {
  const signInIds = signInIdsIn(ids).map(({ value }) => value);
  if (member && looksGenerated(member.nameId)) signInIds.push(member.nameId);
  return !!externalId && signInIds.some((value) => isSameId(value, externalId));
}

/** Whether more than a name ties the member to their user: an ID, or the operator's word. */
export const isTied = (account: Account): boolean => account.user?.linkedBy === "merge" || sharesId(account);

/** Rule 5. The last case is someone who signed in under a new name before SCIM told of it. */
function mayMerge(found: Account, holder: Account): boolean {
  const beganLater = (holder.member?.createdAt ?? 0) >= (found.member?.lastSignInAt ?? 0);
  const arePlainlyOne = !found.isKnown || !holder.isKnown || (!holder.user && beganLater);
  // Handing a user to a suspended member risks nothing if nobody has signed in on it, and an ID will show whose it is.
  const isOut =
    found.isSuspended || holder.hasLeft || (holder.isSuspended && (found.isKnown || !signsInWithId(holder)));
  return arePlainlyOne && !isOut && !areApart(holder.ids, idsOf(found));
}

/**
 * Rules 3, 5 and 10. `found` is in order of strength: the first is the person, and the others may be merged with them.
 * Someone who `cameEarly` signed in at a new IdP before it had told us the name that they inherit by.
 */
function gather(claim: Claim, found: Account[], cameEarly = false): Account[] {
  const accounts = found.slice(0, 1);
  for (const one of found.slice(1)) {
    if (!claim.owners.includes(one) && accounts.every((other) => mayMerge(other, one))) accounts.push(one);
  }
  const ids = [...claim.ids, ...idsOf(...accounts)];
  const former = claim.formerHolders.find((one) => !mayHaveLeft(one) && !areApart(ids, one.ids));
  const mayInherit = (one: Account): boolean =>
    one.issuer === claim.issuer && (!one.isKnown || cameEarly) && !one.isSuspended && !former?.isSuspended;
  const all = some(accounts.every(mayInherit) && former, ...accounts);
  const known = all.find(({ isKnown }) => isKnown);
  return some(known, ...all);
}

/** Rules 6, 8 and 9: the bans that bind a person. `provisionedAt` is the last write to an active user that is surely theirs. */
export function bansOn(claim: Claim, accounts: Account[], provisionedAt?: number, provider?: Account): Ban[] {
  // An externalId that they once had says nothing of who has a name now, and nor does an account that only the name found.
  const sure = accounts.filter((one) => one === provider || isFoundById(claim, one));
  const signInIds = sure.flatMap((one) => signInIdsIn(one.ids));
  const ids = [...claim.ids, ...signInIds, ...sure.flatMap((one) => (one.user?.disputed ? [] : one.userIds))];
  return claim.bans.filter(({ owner, reason, isOnId, identified, issuer, at }) => {
    // On a return to an earlier IdP, its users say nothing of what the one in between has done since.
    const isOutdated = reason === "deprovisioned" && issuer !== claim.issuer && at > (provisionedAt ?? 0);
    const isProvisioned = provisionedAt !== undefined && !isOutdated;
    const isOverruled = isProvisioned && (!isOnId || accounts.some((one) => isFoundById(claim, one)));
    if (accounts.includes(owner) || (reason === "deprovisioned" && isOverruled)) return false;
    // Two active users are two people, and so are two members of a former IdP.
    const areTwo =
      (identified && areApart(ids, idsOf(owner))) ||
      (isProvisioned && hasActiveUser(claim, owner) && owner !== provider) ||
      accounts.some((one) => claim.formerHolders.includes(one) && one.issuer === owner.issuer);
    return isOnId || !areTwo;
  });
}

function linkOf(claim: Claim, kept: Account | undefined, provider: Account | undefined): LinkedBy | null {
  if (!isFoundById(claim, kept) && !isFoundById(claim, provider)) {
    return kept && kept.issuer !== claim.issuer ? "inheritance" : null;
  }
  const kinds = [...claim.ids, ...(kept?.ids ?? [])].map(({ kind }) => kind);
  return kinds.includes("objectId") ? "object_id" : kinds.includes("subjectId") ? "subject_id" : "external_id";
}

type Found = Pick<Resolution, "accounts" | "provider" | "link" | "isProven">;

function finish(claim: Claim, found: Found, provisionedAt?: number): Resolution {
  const { accounts, provider } = found;
  const displaced = claim.holders.filter((one) => !accounts.includes(one));
  const isNewId = claim.owners.length === 0 && !claim.userById;
  const named = some(...displaced, claim.userByName);
  const changedId = named.find((one) => isNewId && !one.hasLeft && areApart(claim.ids, idsOf(one)));
  const bans = bansOn(claim, accounts, provisionedAt, provider);
  return { ...found, displaced, changedId, bans, linkedBy: linkOf(claim, accounts[0], provider) };
}

/** Rule 4. A link that only a name made gives way, unless its member has since signed in under that name. */
function providerFor(claim: Claim, first: Account | undefined): Account | undefined {
  const { userById, userByName } = claim;
  const own = hasActiveUser(claim, first) ? first : undefined;
  const isFirm = (one?: Account): boolean => !!one?.isKnown && (sharesId(one) || !!one.user?.confirmed);
  if (userById) return claim.owners.includes(userById) ? own : userById;
  return userByName && !isFirm(userByName) && !isFirm(own) ? userByName : own;
}

export function resolveSignIn(claim: Claim): Resolution {
  const { owners, userById, holders, userByName } = claim;
  const others = some(userById, ...holders, userByName).filter((one) => one.id && !areApart(claim.ids, one.ids));
  const [first, ...rest] = some(owners.find((one) => holders.includes(one)) ?? owners[0], ...others);
  const provider = providerFor(claim, first);
  const isSure = !!provider && (provider === userById || provider === userByName || isTied(provider));
  // A user that was reactivated for another person has another name than the leaver signs in with.
  const isDoubtful = !isSure || (provider === first && !isTied(first) && !!first.user?.disputed);
  const staysOut = first?.hasLeft || (first?.member?.wasDeactivated && isDoubtful);
  const mergeable = rest.filter((one) => one === provider || !hasActiveUser(claim, one));
  const accounts = staysOut ? some(first) : gather(claim, some(first, ...mergeable));
  const isTheirs = isSure || (!!provider?.user?.confirmed && !provider.user.disputed && !userByName);
  const link = { confirmed: isTheirs || !!provider?.user?.confirmed, disputed: !isTheirs };
  return finish(
    claim,
    { accounts, provider, link, isProven: !staysOut },
    isSure ? provider.user?.modifiedAt : undefined,
  );
}

/** Rule 1. Whether a user now has another person's ID. */
export function isReassigned(claim: Claim, own: Account): boolean {
  return !claim.owners.includes(own) && areApart(claim.ids, idsOf(own));
}

/** For a write that leaves a user active. `own` is the user's account, which a POST has not. */
export function resolveWrite(
  claim: Claim,
  own: Account | undefined,
  { externalId = "", keepsName, keepsPerson }: UserChange,
): Resolution {
  const { owners, userById, holders } = claim;
  const mayLink = (one: Account): boolean => !hasActiveUser(claim, one) && !areApart(claim.ids, idsOf(one));
  const keepsId = !!own?.userIds.some(({ value }) => isSameId(value, externalId));
  const owner = (keepsId && own?.id ? own : owners.find((one) => one === own)) ?? owners[0] ?? userById;
  const removes = (one: Account, ban: Ban): boolean =>
    isRemoval(ban) &&
    (ban.identified || one.ids.length === 0) &&
    ![own?.id, own?.user?.id, owner?.id].includes(ban.owner.id);
  const isRemoved = (one: Account): boolean =>
    one.hasLeft || bansOn({ ...claim, ids: [] }, [one], undefined, one).some((ban) => removes(one, ban));
  const holder = holders.slice(0, 1).find((one) => mayLink(one) && !isRemoved(one));
  const isReused = !!own && isReassigned(claim, own);
  const wasOut = own?.user?.attributes.active === false;
  // Entra ID gives a leaver's user to whoever has the name next, and that person may have signed in already.
  const followsName =
    keepsName && (wasOut || !keepsPerson) && claim.ids.length === 0 && areApart(holder?.ids ?? [], own?.ids ?? []);
  const found = some(owner, !isReused && !followsName && own, holder).filter(({ id }) => id);
  const hadName = claim.formerHolders.some(({ member }) => member?.nameId === found[0]?.member?.nameId);
  const gathered = gather(claim, found, !own && !found[0]?.user && !hadName);
  const accounts = gathered.length > 0 ? gathered : some(claim.suspended?.find(mayLink));

  const [kept] = accounts;
  const isProven = (keepsId && !own?.user?.disputed) || accounts.some((one) => isFoundById(claim, one));
  const hasId = !!kept && sharesId(kept, externalId);
  const isVouchedFor = kept === own && own?.user?.linkedBy === "merge";
  const isFirm = hasId || isVouchedFor;
  const isSame = (keepsName && isProven) || (keepsPerson && (isVouchedFor || (keepsName && !wasOut)));
  const confirmed = kept === own && !!own?.user?.confirmed && (hasId || isSame);
  // An externalId and an object ID that are not equal prove nothing, but only a sign-in can show them to be one person's.
  const hasOtherId = claim.ids.length > 0 && hasObjectId(kept?.ids ?? [], claim.issuer);
  const wasDisputed = kept === own && !!own?.user?.disputed && (keepsName || !holders.includes(own));
  const link = { confirmed, disputed: !isFirm && (wasDisputed || (hasOtherId && !confirmed)) };
  const resolution = finish(claim, { accounts, provider: own, link, isProven }, Infinity);
  const isChanged = isReused && keepsName && !own.hasLeft && !owner;
  return isChanged ? { ...resolution, changedId: own } : resolution;
}

/** Rules 4 and 8. Whether a managed user's username passes from its holder to this person. */
export function passesUsername(claim: Claim, resolution: Resolution, holder: Account, isSameSource: boolean): boolean {
  const { accounts, provider, displaced } = resolution;
  const isAnother =
    some(...displaced, ...claim.formerHolders, provider).includes(holder) ||
    areApart(claim.ids, idsOf(holder)) ||
    accounts.some((one) => (one.isKnown && one === provider) || isFoundById(claim, one));
  return accounts.includes(holder) || (isSameSource && isAnother);
}
