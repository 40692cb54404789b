/** What an operator can do to a member. Call each function in a transaction. */

import { refuseField } from "../../platform/refusal.ts";
import { allOf } from "./accounts.ts";
import { keysOf, keysOfAnyId, keysOfNameId } from "./bans.ts";

import { isNamed, signInIdsIn } from "./ids.ts";
import type { Account, Settling } from "./matching.ts";
import type { Member } from "./member.ts";
import { usernameFrom } from "./profile.ts";
import { bothProvisioned, noSuchMember, onlyIdpCanRelease, onlyIdpCanRestore } from "./refusals.ts";
import { hasActiveUser, idsOf, isRemoval, isTied, sharesId, signsInWithId } from "./rules.ts";
import { profileFrom } from "./scim-users.ts";
import { Search } from "./search.ts";
import { ban, partFromUser, takeUser, unite } from "./settle.ts";

export const ACTIONS = { revoke, suspend, restore, release, unlink };
export type MemberAction = keyof typeof ACTIONS;

function memberOf({ directory }: Settling, id: string): Member {
  const member = directory.byId(id);
  if (!member) throw noSuchMember(id);
  return member;
}

/** A ban outlasts a member whom the IdP has deleted, and can be lifted under their old ID. */
function find({ directory, record }: Settling, id: string): Account & { search: Search } {
  const search = new Search(directory, record);
  const account = search.account(id);
  if (!account.member && !account.isSuspended && !account.hasLeft) throw noSuchMember(id);
  return { ...account, search };
}

function revoke(settling: Settling, id: string): void {
  const member = memberOf(settling, id);
  settling.effects.revoke(member);
  settling.effects.note(member, "member", "All of the member's sessions were ended.");
}

function suspend(settling: Settling, id: string): void {
  const member = memberOf(settling, id);
  settling.directory.setSuspended(member, true);
  // Until they sign in at this IdP, only their user says what they may come as.
  const user = member.nameId === "" ? settling.directory.scimUsers.of(member) : undefined;
  ban(settling, id, "suspended", ...(user?.attributes.active ? [user.attributes] : []));
  settling.effects.note(member, "suspended", "The member was suspended, and their sessions and personal tokens ended.");
}

const isInUse = ({ directory, issuer }: Settling, name?: string): boolean =>
  directory.scimUsers.activeWith(issuer, [name]).length > 0;

/** Rule 8. It lifts a suspension, or else a removal. `name` is the one that they come with now, and is freed for them. */
function restore(settling: Settling, id: string, name?: string): void {
  const { directory, effects, record } = settling;
  const { bans, scimUsers } = directory;
  const { search, ...account } = find(settling, id);
  const { member, isSuspended } = account;
  // The ID may be that of a user whose member was unlinked.
  const user = account.user ?? scimUsers.byId(settling.issuer, id);
  const inactive = search.userKeepingOut(account);
  const hasId = signsInWithId(account) || isTied(account) || !account.isKnown;
  const keepsRemoval = isSuspended || (inactive && !(hasId && isInUse(settling, name)));
  if (name && inactive && keepsRemoval && !isSuspended) throw onlyIdpCanRestore(inactive);
  const rest = keepsRemoval && account.hasLeft ? " They stay out, because the IdP has removed them." : "";
  effects.note(member ?? { id }, "restored", `The member was restored.${rest}`);
  if (member) directory.setSuspended(member, false);
  bans.liftAll(id, "suspended");
  if (keepsRemoval) return;
  if (user && !user.attributes.active) {
    const hasName =
      search.hasUserName({ ...account, user }) && !scimUsers.activeNamed(user.issuer, user.attributes.userName);
    if (!inactive) scimUsers.setGroupsStale(user, false);
    // The user keeps their name and their groups for them, and lets the IdP remove them again.
    const hasNewUser = !!name && search.activeUser(name)?.isKnown === false;
    if (hasName && !inactive && !hasNewUser) {
      scimUsers.save(user.issuer, user, { ...user.attributes, active: true }, Date.now());
      if (account.isKnown && !user.disputed) scimUsers.setLink(user, { confirmed: true });
    } else if (member) partFromUser(settling, member, user);
  }
  // A user that the IdP still has as inactive goes on keeping its own name shut.
  if (inactive && member) bans.passOn(id, inactive.id);
  const ids = keysOfAnyId(idsOf(account), member?.nameId);
  const onIds = member ? search.bans({ ids }) : name ? search.bansLike(bans.sharedWith(id)) : [];
  const isRenamed = name && !isNamed(name, ...search.namesOf(account));
  const onNames = member && !isRenamed && !inactive ? search.bansOn(member) : [];
  bans.lift([...onIds, ...onNames].filter((one) => isRemoval(one) || (name && !one.identified)));

  bans.liftAll(id, "deprovisioned");
  if (member) directory.setDeactivated(member, false);
  if (member && name && signsInWithId(account)) directory.identities.releaseAllBut(member, name);
  const names = [name, user?.attributes.active && user.attributes.userName].flatMap((one) => one || []);
  if (name) free(settling, new Search(directory, record), names, name);
}

/** "Someone else has this name now." With no `name`, it is all that the member has. They stay as shut out as they were. */
function release(settling: Settling, id: string, name?: string): void {
  const { directory, effects } = settling;
  const { search, ...account } = find(settling, id);
  const names = name === undefined ? search.namesOf(account) : [name];
  const inactive = search.userKeepingOut(account);
  if (inactive && !isInUse(settling, name)) throw onlyIdpCanRelease(inactive);
  if (account.user && hasOwnUser(settling, account, names)) throw onlyIdpCanRelease(account.user);
  if (!name) {
    const onIds = directory.bans.matching(search.keysOfMember(account).ids).map(({ hash }) => hash);
    directory.bans.lift(search.bansLike(directory.bans.namesOf(id).filter(({ hash }) => !onIds.includes(hash))));
  }
  free(settling, search, names, name, search.account(id));
  effects.note(account.member ?? { id }, "released", "A name of the member's was released for someone else.");
}

/** Takes these names `from` a member, and from every ban and member that would stand in their next holder's way. */
function free(settling: Settling, search: Search, names: string[], name?: string, from?: Account): void {
  const { directory, record, issuer } = settling;
  const handle = name ? usernameFrom(name, record.settings)?.handle : from?.member?.handle;
  // Rule 8. A removal that the IdP stands by keeps the name shut, unless the IdP has given that to an active user too.
  const isGiven = isInUse(settling, name);
  const standsBy = (one: Account): boolean => !isGiven && search.userKeepingOut(one) !== undefined;
  const keys = [...names.flatMap(keysOfNameId), ...keysOf("username", handle)];
  const holders = search.shutOutHolders(names, handle).filter((one) => one.isSuspended || !standsBy(one));
  // The next holder may have a user already, whose ID a ban has reached through the name.
  const heirs = names.flatMap((one) => search.activeUser(one) ?? []);
  const onIds = search.bans({ ids: keysOfAnyId(heirs.flatMap(({ userIds }) => userIds)) });
  const bans = [
    ...search.bans({ names: keys }),
    ...onIds.filter(({ owner }) => owner === from || !heirs.includes(owner)),
  ];
  directory.bans.lift(bans.filter((one) => !isRemoval(one) || !standsBy(one.owner)));
  directory.bans.stopSignIns(keys, issuer);
  for (const one of new Set([from, ...holders]))
    if (one && !hasOwnUser(settling, one, names)) takeNames(settling, search, one, names, handle);
  for (const one of heirs) if (one.user && !isTied(one)) directory.scimUsers.setLink(one.user, { confirmed: false });
}

/** Whether an active user has one of the names, and has the only ID by which this member can be found again. */
function hasOwnUser(settling: Settling, account: Account, names: string[]): boolean {
  const { user, ids, userIds } = account;
  if (!settling.record.settings.scim || !user || !hasActiveUser(settling, account) || isTied(account)) return false;
  const isOnlyId = userIds.length > 0 && signInIdsIn(ids).length === 0;
  return (
    isOnlyId && isNamed(user.attributes.userName, ...names) && (user.confirmed || user.linkedBy === "provisioning")
  );
}

function takeNames(settling: Settling, search: Search, holder: Account, names: string[], handle?: string | null): void {
  const { directory, effects, record } = settling;
  const { member, user } = holder;
  if (!member) return;
  const held = search.namesOf(holder).filter((one) => isNamed(one, ...names));
  const hasUsername = !!handle && isNamed(member.handle, handle);
  if (held.length > 0 || hasUsername) effects.revoke(member);
  for (const one of held) directory.identities.release(member, one);
  if (hasUsername) directory.setUsername(member, { handle: null, handleSource: null });
  if (!user || !held.includes(user.attributes.userName) || search.userKeepingOut(holder)) return;
  const hasId = isTied(holder) || holder.userIds.length > 0;
  // An active user of the present IdP goes with its name, unless an ID says whose it is. Any other only keeps the name.
  if (hasActiveUser(settling, holder) && (record.settings.scim || !hasId)) {
    if (!sharesId(holder)) takeUser(settling, holder);
    return;
  }
  partFromUser(settling, member, user);
  if (user.attributes.active) directory.scimUsers.remove(user);
}

function unlink(settling: Settling, id: string): void {
  const { directory, effects } = settling;
  const { search, ...account } = find(settling, id);
  const { member, issuer } = account;
  const [inactive, keys] = [search.userKeepingOut(account), search.keysOfMember(account)];
  const onIds = search.bans({ ids: keys.ids });
  directory.bans.lift(onIds.filter((one) => isRemoval(one) || !one.identified));
  directory.bans.liftAll(id, "suspended");
  if (inactive) directory.bans.passOn(id, inactive.id);
  else directory.bans.liftAll(id, "deprovisioned");
  directory.bans.passOnIds(id);
  if (member) effects.revoke(member);
  directory.bans.stopSignIns(allOf(keys), issuer, directory.byId(id)?.revokedAt);
  if (member) directory.remove(member);
  const onId = keysOf("object", inactive?.attributes.externalId);
  if (inactive) directory.bans.add(onId, { memberId: inactive.id, reason: "deprovisioned", issuer });
  effects.note({ id }, "unlinked", "The member was unlinked, and their profile erased.");
}

/** Whoever is shut out keeps their IDs, and will come with a new one too, so their names now hold against any. */
export function forgetIds({ directory, effects, issuer }: Settling): void {
  directory.stableIds.forgetActive(issuer);
  directory.bans.forgetIdentified(issuer);
  effects.note(undefined, "ids_forgotten", "The IDs of all active members were forgotten, so their names link again.");
}

/** Rule 10. The member who stays belongs to the present IdP if either of the two did. */
export function merge(present: Settling, id: string, intoId: string): void {
  const { directory, effects, record } = present;
  const { identities, scimUsers, stableIds } = directory;
  if (id === intoId) throw refuseField("invalid_request", "into", "A member cannot be merged into themselves.");
  const [duplicate, into] = [memberOf(present, id), memberOf(present, intoId)];
  const issuer = duplicate.issuer === present.issuer ? present.issuer : into.issuer;
  const search = new Search(directory, record);
  const both = [into, duplicate].map((member) => ({ ...search.account(member.id), member }));
  const wasOut = both.some(({ hasLeft, member }) => hasLeft || search.isBound(member, isRemoval));
  // Whoever is still here says more of who the person is now than whoever has left.
  const here = both
    .filter((one) => one.issuer === issuer)
    .sort((a, b) => Number(a.hasLeft) - Number(b.hasLeft) || b.member.lastSignInAt - a.member.lastSignInAt);
  // On a return to an earlier IdP, its users say nothing of a removal by the one in between.
  const removals = both.flatMap((one) => directory.bans.of(one.id)).filter((one) => one.reason === "deprovisioned");
  const leftAt = Math.max(0, ...removals.map((one) => (one.issuer === issuer ? 0 : one.at)));
  const active = here.filter(({ user }) => user?.attributes.active && user.modifiedAt >= leftAt);
  if (active.length > 1) throw bothProvisioned(active);
  const [provider, latest] = [active[0] ?? here.find(({ user }) => user?.attributes.active === false), here[0]?.member];
  // With transient NameIDs only the username leads to a member, so the one that they last signed in with must stay.
  const named = provider?.member ?? (latest && !identities.hasPersistent(latest) ? latest : undefined);

  const names = both.flatMap((one) => search.namesOf(one)).map((userName) => ({ userName }));
  for (const { member } of both) effects.revoke(member);
  const member = unite({ ...present, issuer }, into, [duplicate]);
  identities.releaseAllBut(member, latest?.nameId);
  // The operator vouches for the users, but not for a link that only a name had made.
  const isByName = signInIdsIn(provider?.ids ?? []).length > 0;
  const isInDoubt = !!provider && isByName && !isTied(provider);
  for (const one of here) {
    if (one.user && !(one === provider && isByName)) stableIds.keepExternalId(member, one.user);
    if (one.user && one !== provider) scimUsers.detach(one.user);
  }
  if (named && (named.handle || !(provider || identities.hasPersistent(member)))) directory.setUsername(member, named);
  if (provider?.user) {
    const { user } = provider;
    const disputed = isInDoubt && user.disputed;
    scimUsers.attach(user, member, isInDoubt ? (user.linkedBy ?? "user_name") : "merge");
    scimUsers.setLink(user, { confirmed: !isInDoubt || user.confirmed, disputed });
    if (!disputed) directory.setNameAndEmails(member, profileFrom(user.attributes));
  }
  const hasLeft = active.length === 0 && wasOut;
  directory.setDeactivated(member, hasLeft || (isInDoubt && provider.member.wasDeactivated));
  // A ban holds on the names that the merge has freed.
  if (hasLeft) ban(present, intoId, "deprovisioned", ...names);
  else directory.bans.liftAll(intoId, "deprovisioned");
  if (member.suspended) ban(present, intoId, "suspended", ...names);
  const message = `The member ${id} was merged into this one, and the sessions and personal tokens of both ended.`;
  effects.note(member, "merged", message);
}
