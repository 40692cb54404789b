/** Applies what an IdP says about a user to their member, their sessions and their tokens. Call in a transaction. */
import { randomHex } from "../../base/bytes.ts";
import { quote } from "../../base/diagnosis.ts";
import { foldCase } from "../../base/text.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import { keysOf, keysOfUser, valuesOfUser } from "./bans.ts";
import { areApart, isNamed, valuesOf } from "./ids.ts";
import type { Account, Claim, EventCode, Resolution, Settling } from "./matching.ts";
import type { Member, Username } from "./member.ts";
import { idsChanging } from "./refusals.ts";
import { hasActiveUser, isReassigned, isRemoval, isTied, resolveWrite, signsInWithId } from "./rules.ts";
import { userNotUnique, usernameNotFree } from "./scim-refusals.ts";
import { nameIdOf, primaryEmailOf, profileFrom, type ScimUser } from "./scim-users.ts";
import { Search } from "./search.ts";
import { ban, giveUsername, putOut, settle, takeName } from "./settle.ts";

/** One write, and what it finds before it changes anything. `own` is the account of `before`. */
interface Write extends Settling {
  search: Search;
  claim: Claim;
  before: ScimUser | undefined;
  own: Account | undefined;
  attributes: UserAttributes;
  /** The full name is as it was. */
  keepsPerson: boolean;
}

function writeOf(settling: Settling, before: ScimUser | undefined, attributes: UserAttributes): Write {
  const search = new Search(settling.directory, settling.record);
  const claim = search.forWrite({ id: before?.id ?? "", attributes });
  const keepsPerson = !!before && profileFrom(before.attributes).fullName === profileFrom(attributes).fullName;
  return { ...settling, search, claim, before, own: before && search.accountOf(before), attributes, keepsPerson };
}

/** Makes the user if `before` is undefined, and returns `before` itself if there is nothing to do. */
export function saveUser(settling: Settling, before: ScimUser | undefined, given: UserAttributes): ScimUser {
  const { directory, effects, issuer } = settling;
  const attributes = { ...given, active: given.active ?? before?.attributes.active ?? true };
  const unchanged = JSON.stringify(before?.attributes) === JSON.stringify(attributes);
  // A removal that is repeated holds anew, since a ban of its may have been lifted meanwhile. Any other write that is
  // repeated lifts a removal by another IdP.
  const isRepeated = before?.member && unchanged && attributes.active && !before.moved && !before.idForgotten;
  const bans = isRepeated ? directory.bans.matching(keysOf("NameID", attributes.userName)) : [];
  if (isRepeated && !bans.some((one) => one.reason === "deprovisioned" && one.issuer !== issuer)) return before;
  const write = writeOf(settling, before, attributes);

  const same = write.claim.userById?.user;
  // Rule 8. A POST that is a removal never fails either.
  if (!before && same && !(same.attributes.active && attributes.active)) return saveUser(settling, same, attributes);
  if (attributes.active && makeRoom(write)) return saveUser(settling, before, attributes);

  const { own, claim } = write;
  if (before && own?.member && !own.isSuspended && own.userIds.length > claim.ids.length)
    directory.stableIds.keepExternalId(own.member, before);
  const user = directory.scimUsers.save(issuer, before, attributes, (unchanged && before?.modifiedAt) || Date.now());
  followGuest(write, user);
  const member = attributes.active ? activate(write, user) : deactivate(write, user);
  leaveAddress(write, member);
  if (member && !directory.scimUsers.of(member)?.disputed) directory.setNameAndEmails(member, profileFrom(attributes));
  if (member && attributes.active) effects.update(member);
  if (!unchanged) effects.note(member, ...describe(before?.attributes, attributes));
  return user;
}

/** Erases the user and their member. Only hashes stay, which keep the person out and give them their member ID back. */
export function deleteUser(settling: Settling, before: ScimUser): void {
  const { directory, effects, issuer, record } = settling;
  const write = writeOf(settling, before, { ...before.attributes, active: false });
  const member = deactivate(write, directory.scimUsers.save(issuer, before, write.attributes, before.modifiedAt));

  // Nothing will say later which of their bans are on names that they had given up, so those go now.
  if (member?.suspended) directory.bans.keepLatest(member.id, "suspended");
  if (member?.suspended) ban(settling, member.id, "suspended");
  if (member) directory.bans.keepIds(member, new Search(directory, record).plainIdsOf(member.id));
  directory.scimUsers.remove(directory.scimUsers.byNumber(before.number) as ScimUser);
  if (member) directory.remove(member);
  const outcome = member ? "so their sessions ended and their profile was erased" : "which had no member";
  effects.note(member && { id: member.id }, "deleted", `The IdP deleted the SCIM user ${before.id}, ${outcome}.`);
}

/** No two active users have one `userName` or one ID. Says whether it has deleted one that may have been a former IdP's. */
function makeRoom({ directory, issuer, claim, before, attributes }: Write): boolean {
  const named = directory.scimUsers.activeNamed(issuer, attributes.userName);
  const identified = before?.attributes.externalId === attributes.externalId ? undefined : claim.userById?.user;
  const rival = [named, identified].find((one) => one?.attributes.active && one.id !== before?.id);
  const moved = before ? undefined : [rival, claim.owners[0]?.user].find((one) => one?.moved && one.attributes.active);
  if (moved) directory.scimUsers.remove(moved);
  else if (rival) throw userNotUnique(attributes, rival, rival === named ? undefined : claim.userById);
  return moved !== undefined;
}

/** Rule 1. The member of a user who now has another ID has left, and the groups were theirs. */
function reassign(write: Write, own: Account): void {
  const [{ directory, claim }, { member, user }] = [write, own];
  if (!user) return;
  if (isReassigned(claim, own)) directory.scimUsers.leaveGroups(user, "all");
  directory.scimUsers.detach(user);
  directory.bans.passOn(user.id, randomHex(16));
  if (member) directory.stableIds.keepExternalId(member, user);
  if (!member || user.disputed) return;
  directory.setDeactivated(member, true);
  ban(write, member.id, "deprovisioned", user.attributes);
  if (member.suspended) ban(write, member.id, "suspended");
}

/** For a user who now has another full name, and so may be another person's. */
function doubtGroups(write: Write, user: ScimUser, { ids, userIds, member }: Account, isProven: boolean): void {
  const [{ scimUsers }, { claim }] = [write.directory, write];
  if (areApart(claim.ids, userIds)) scimUsers.leaveGroups(user, "all");
  else if (isProven) return;
  // The next sign-in shows whose they are, but only if the member has an ID to compare it with.
  else if (ids.length === 0) scimUsers.leaveGroups(user, "stale");
  else if (!member?.wasDeactivated) scimUsers.setGroupsStale(user, true);
}

function activate(write: Write, user: ScimUser): Member {
  const { directory, effects, record, claim, before, own, attributes, keepsPerson } = write;
  const [was = "", is = ""] = [before, user].map((one) => one && foldCase(nameIdOf(one, record.settings) ?? ""));

  // A merge vouched for the person who had the user then, and it may come back as someone else's.
  const mayBeAnothers = !before?.attributes.active && !keepsPerson && own?.userIds.length === 0;
  if (mayBeAnothers && own.member && own.user?.linkedBy === "merge") {
    directory.scimUsers.attach(user, own.member, "user_name");
    own.user = { ...own.user, linkedBy: "user_name", confirmed: false };
  }
  const resolution = resolveWrite(claim, own, { ...attributes, keepsName: was === is, keepsPerson });
  const { accounts, displaced, changedId } = resolution;
  if (changedId?.id && !directory.idChanges.allows(changedId.id)) throw idsChanging(changedId.id);
  const username = usernameFor(write, resolution);
  const isReused = own !== undefined && isReassigned(claim, own);
  if (isReused) reassign(write, own);
  else if (own && !keepsPerson) doubtGroups(write, user, own, resolution.isProven);
  else if (own?.member && !own.isKnown && accounts[0] !== own) directory.scimUsers.setGroupsStale(user, false);
  // Whoever has been signing in under a disputed user's name may be its person, whom a removal could no longer reach.
  const rivals =
    own?.user?.disputed && was !== is && !claim.holders.includes(own) ? write.search.membersWith([was]) : [];
  for (const rival of rivals) if (rival.id !== own?.id) effects.revoke(rival);
  const byName = record.settings.scim?.nameIdMatches === "externalId" ? "external_id" : "user_name";
  const linkedBy = resolution.linkedBy ?? (accounts[0] ? byName : "provisioning");
  const provider = isReused ? undefined : own;
  // Someone whom a removal reached by a name alone stays out once that is another's, and is no longer found by it.
  const names = [claim.name, attributes.userName, primaryEmailOf(attributes) ?? ""];
  for (const one of write.search.reachedByName(names, accounts)) {
    directory.setDeactivated(one, true);
    for (const name of names) takeName(directory, one, name);
  }
  const member = settle(write, claim, { ...resolution, provider }, { user, linkedBy, now: Date.now() });
  if (before && own && accounts.includes(own)) {
    // Rule 2. A removal takes no name, so one that changed meanwhile is given up only now.
    const isBack = !before.attributes.active && !isTied(own);
    if (isBack) effects.endSessionsIn(directory.identities.releaseAllBut(member, is));
    else if (was !== is) effects.endSessionsIn(directory.identities.release(member, was));
    if (was !== is) directory.bans.stopSignIns(keysOf("NameID", was), claim.issuer);
  }
  // The user of someone who has been signing in under this user's name may not be theirs after all.
  for (const other of displaced) if (other.user) directory.scimUsers.setLink(other.user, { confirmed: false });
  if (username) giveUsername(write, member, username);
  liftRemovals(write, member, user);
  if (member.suspended) ban(write, member.id, "suspended");
  if (resolution.bans.length > 0) putOut(write, [directory.byId(member.id) as Member]);
  return directory.byId(member.id) as Member;
}

/** Rules 6 and 8. An active user lifts its own removal, and takes its values from whoever was removed under them. */
function liftRemovals(write: Write, member: Member, user: ScimUser): void {
  const { directory, record, issuer, before, own } = write;
  if (directory.bans.isEmpty && !before) return;
  for (const id of [member.id, user.id]) directory.bans.liftAll(id, "deprovisioned");
  // Whoever's ID it had when it was removed is still out, unless it has that ID now.
  const hasOtherId = before?.attributes.active === false && before.attributes.externalId !== user.attributes.externalId;
  const onIds = keysOf("object", ...valuesOf(hasOtherId && own && !isTied(own) ? own.userIds : []));
  if (onIds.length > 0) directory.bans.add(onIds, { memberId: randomHex(16), reason: "deprovisioned", issuer });
  const search = new Search(directory, record);
  const had = before?.attributes.active && own?.member ? keysOfUser(before.attributes) : [];
  const names = keysOfUser(user.attributes).filter((key) => !had.includes(key));
  directory.bans.lift(search.bans({ names }).filter(isRemoval));
}

/** Rule 2. A guest signs in under their user's address. They must come with the new one, as a removal would miss the old. */
function leaveAddress({ directory, effects, issuer, search, before, attributes }: Write, member?: Member): void {
  const [was, is] = [before && primaryEmailOf(before.attributes), primaryEmailOf(attributes)];
  if (!before || !was || !is || isNamed(was, is, before.attributes.userName, attributes.userName)) return;
  if (!before.attributes.active && !attributes.active) return;
  if (member) effects.endSessionsIn(directory.identities.release(member, was));
  if (member?.lastSignInAt || directory.scimUsers.activeWith(issuer, [was]).length > 0) return;
  for (const guest of search.membersWith([was]).filter(({ provisioning }) => !provisioning)) {
    takeName(directory, guest, was);
    effects.revoke(guest);
  }
}

/** Rules 6 and 9. Only its values lead from a guest's user to their member, so what is on those follows when they change. */
function followGuest({ directory, issuer, search, before, own }: Write, user: ScimUser): void {
  const kept = valuesOfUser(user.attributes);
  const lost = before && !own?.isKnown ? valuesOfUser(before.attributes).filter((one) => !kept.includes(one)) : [];
  // A NameID with #EXT# stays the same when the address that it was made from changes.
  const guest = lost.flatMap((value) => directory.guestsFrom(issuer, value)).find(({ provisioning }) => !provisioning);
  if (guest && !directory.scimUsers.ofGuest(guest, user)) directory.scimUsers.setGuest(user, guest);
  for (const { owner, reason } of search.bans({ names: keysOf("NameID", ...lost) })) {
    if (reason === "suspended" && !owner.user && signsInWithId(owner))
      directory.bans.add(keysOf("NameID", primaryEmailOf(user.attributes)), { memberId: owner.id, reason, issuer });
  }
}

/** Rule 6. Nothing here may throw, link by a name or take one. Gives the member whom it shuts out. */
function deactivate(write: Write, user: ScimUser): Member | undefined {
  const { directory, issuer, claim, before, own } = write;
  const owner = claim.owners.find((one) => one === own) ?? claim.owners[0] ?? claim.userById;
  const isNewId = before?.attributes.externalId !== user.attributes.externalId;
  // A user that a merge has left over reaches nobody.
  if (!own?.member && !isNewId && hasActiveUser(claim, owner)) return undefined;
  const identified =
    owner?.member?.issuer === issuer && owner !== own && (isNewId || !own?.member) ? owner.member : undefined;
  const isReused =
    own !== undefined && (isReassigned(claim, own) || (identified !== undefined && own.member !== undefined));
  if (isReused) reassign(write, own);
  const member = identified ?? (before ? (isReused ? undefined : own?.member) : directory.create(issuer, Date.now()));
  if (member && member !== own?.member)
    directory.scimUsers.attach(user, member, identified ? "external_id" : "provisioning");
  if (member) directory.setDeactivated(member, true);
  const was = before && !isReused ? before.attributes : undefined;
  if (was?.active) directory.scimUsers.setGroupsStale(user, true);
  else if (own && was && !write.keepsPerson) doubtGroups(write, user, own, own.userIds.length > 0);
  // Entra ID puts a prefix to the name of whoever it is about to delete, and that is no new name.
  const isRenamed = was && !foldCase(user.attributes.userName).endsWith(foldCase(was.userName));

  ban(write, member?.id ?? user.id, "deprovisioned", user.attributes, ...(was?.active ? [was] : []));
  if (member && isRenamed && own && isTied(own)) directory.identities.release(member, was.userName);
  return member;
}

/**
 * Undefined if they keep the one that they have. It is refused only when the write is what asks for it, and not when the
 * user passes to another person, since that removes its former member. The newcomer is then refused when they sign in.
 */
function usernameFor({ search, claim, before, own, attributes }: Write, resolution: Resolution): Username | undefined {
  const { wanted, holder, isFree } = search.username(claim, resolution, attributes.userName);
  const isRenamed = !isNamed(attributes.userName, before?.attributes.userName);
  const isAsked = isRenamed || !before?.attributes.active || own !== resolution.accounts[0];
  const isGiven = isAsked ? isFree || holder?.hasLeft : !holder || holder === own;
  if (wanted?.handle && isGiven) return { handle: wanted.handle, handleSource: wanted.source };
  const passesOn = own !== undefined && !resolution.accounts.includes(own);
  if (wanted && isAsked && !(passesOn && wanted.handle)) throw usernameNotFree(wanted, holder, resolution.accounts[0]);
  return undefined;
}

function describe(was: UserAttributes | undefined, is: UserAttributes): [EventCode, string] {
  const name = quote(is.userName);
  if (!was) return ["provisioned", `The IdP provisioned ${name}${is.active ? "" : " as inactive"}.`];
  if (was.active && !is.active)
    return ["deactivated", `The IdP deactivated ${name}, so their sessions and personal tokens ended.`];
  if (is.active && !was.active) return ["reactivated", `The IdP reactivated ${name}.`];
  if (was.userName !== is.userName) return ["renamed", `The IdP renamed ${quote(was.userName)} to ${name}.`];
  return ["updated", `The IdP updated ${name}.`];
}
