/** Writes what the rules or an operator have decided about who is who. Call each function in a transaction. */

import { randomHex } from "../../base/bytes.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import { keysOf, keysOfUser, valuesOfUser } from "./bans.ts";
import type { Directory } from "./directory.ts";
import { areApart, guestValuesOf, hasObjectId, isNamed, looksGenerated, valuesOf } from "./ids.ts";
import type { Account, Claim, Resolution, Settling } from "./matching.ts";
import type { BanReason, LinkedBy, Member, Username } from "./member.ts";
import { idsOf, isTied } from "./rules.ts";
import { primaryEmailOf, type ScimUser } from "./scim-users.ts";
import { Search } from "./search.ts";

/** Returns the person's member, who is made if they have none, and has `user` from now on. */
export function settle(
  settling: Settling,
  claim: Claim,
  resolution: Resolution,
  { user, linkedBy, now }: { user: ScimUser | undefined; linkedBy: LinkedBy; now: number },
): Member {
  const { directory, effects, issuer } = settling;
  const { accounts, provider, displaced, bans, changedId, isProven } = resolution;
  const [first, ...others] = accounts;
  const kept = first?.member ?? directory.create(issuer, now, first);
  for (const { member } of displaced) {
    displace(settling, member as Member, "name", kept);
    directory.identities.release(member as Member, claim.name);
  }
  directory.bans.lift(claim.bans.filter((one) => !bans.includes(one) && !accounts.includes(one.owner)));
  if (changedId?.id) directory.idChanges.add(changedId.id, false);
  for (const { id, member } of others) if (id && !member) directory.bans.passOn(id, kept.id, true);
  const duplicates = others.flatMap(({ member }) => member ?? []);
  const member = unite(settling, kept, duplicates);
  for (const { id } of duplicates.filter(({ lastSignInAt }) => lastSignInAt > 0)) {
    effects.note(member, "merged", `The member ${id} is the same person, and was merged into this one.`);
  }
  if (user && (!first || provider !== first)) {
    const isAnothers = provider && !accounts.includes(provider) && (provider.member || !isProven);
    if (provider?.member && isAnothers) displace(settling, provider.member, "SCIM user", member);
    if (isAnothers) takeUser(settling, provider);
    const former = directory.scimUsers.of(member);
    directory.scimUsers.attach(user, member, linkedBy);
    // One that was surely theirs is left over, and whoever has its name next must not find their groups in it.
    if (former?.confirmed && former.id !== user.id) directory.scimUsers.leaveGroups(former, "all");
    // It may have been someone else's all along, and then they must stay out.
    if (former && !former.attributes.active) ban(settling, former.id, "deprovisioned", former.attributes);
  }
  if (user) directory.scimUsers.setLink(user, resolution.link);
  const isSettled = member.wasDeactivated || provider !== first || (resolution.link.confirmed && !user?.confirmed);
  if (user && isProven && isSettled) directory.scimUsers.setGroupsStale(user, false);
  if (isProven) directory.setDeactivated(member, false);

  return member;
}

/** Merges the others into `kept`, and brings it to the issuer. It leaves the present IdP's SCIM users to the caller. */
export function unite({ directory, issuer }: Settling, kept: Member, duplicates: Member[]): Member {
  // NameIDs and SCIM users stay with their IdP, and only what is an ID goes along.
  for (const member of [kept, ...duplicates].filter((one) => one.issuer !== issuer)) {
    const user = directory.scimUsers.of(member);
    if (looksGenerated(member.nameId) && directory.identities.hasPersistent(member))
      directory.stableIds.add(member, { ...member, kind: "externalId", value: member.nameId });
    if (user) directory.stableIds.keepExternalId(member, user);
    if (user) directory.scimUsers.remove(user);
  }
  if (kept.issuer !== issuer) directory.moveTo(issuer, kept);
  const current = (): Member => directory.byId(kept.id) as Member;
  for (const duplicate of duplicates) {
    const isNewer = duplicate.lastSignInAt > (kept.issuer === issuer ? current().lastSignInAt : 0);
    directory.absorb(duplicate, current(), isNewer && duplicate.issuer === issuer);
  }
  return kept.issuer === issuer && duplicates.length === 0 ? kept : current();
}

function displace({ effects }: Settling, member: Member, what: string, newcomer: Member): void {
  if (effects.revoked.has(member.id)) return;
  effects.revoke(member);
  const message = `The member's ${what} went to another person, the member ${newcomer.id}, so their sessions and personal tokens ended. If they are one person, merge the two.`;
  effects.note(member, "displaced", message);
}

/** For a user who turns out to be someone else's. Its stale groups were not theirs. */
export function takeUser({ directory }: Settling, { member, user }: Account): void {
  if (!user) return;
  directory.scimUsers.leaveGroups(user, "stale");
  directory.scimUsers.detach(user);
  if (member && user.attributes.active) directory.setNameAndEmails(member, { fullName: null, emails: [] });
}

/** A member with no lasting NameID is known by what their username was made from. */
export function takeName(directory: Directory, member: Member, name: string): void {
  const isSource = !directory.identities.hasPersistent(member) && isNamed(member.handleSource, name);
  if (isSource) directory.setUsername(member, { handle: null, handleSource: null });
  directory.identities.release(member, name);
}

/** The member can still be found by the user's ID. */
export function partFromUser({ directory }: Settling, member: Member, user: ScimUser): void {
  directory.stableIds.keepExternalId(member, user);
  directory.scimUsers.detach(user);
}

/** Whoever else has it loses it, so the caller must have asked `passesUsername`. */
export function giveUsername(settling: Settling, member: Member, username: Username): void {
  const { directory } = settling;
  if (username.handle === member.handle && username.handleSource === member.handleSource) return;
  const holder = username.handle === null ? undefined : directory.byHandle(username.handle);
  if (holder && holder.id !== member.id) {
    displace(settling, holder, "username", member);
    directory.setUsername(holder, { handle: null, handleSource: null });
  }
  directory.setUsername(member, username);
  // At another IdP, a ban on it would otherwise be taken for this member's, or for their successor's.
  const search = new Search(directory, settling.record);
  const bans = search.bansLike(directory.bans.matching(keysOf("username", username.handle)));
  directory.bans.lift(
    bans.filter(({ owner }) => owner.issuer === settling.issuer && areApart(owner.ids, search.plainIdsOf(member.id))),
  );
}

/**
 * Bans all that a member who is shut out is known by, and puts out whoever else that binds. A removal also bans the
 * values of the `removed` user. `id` is the user's, if that has no member.
 */
export function ban(settling: Settling, id: string, reason: BanReason, ...removed: UserAttributes[]): void {
  const { directory, effects, record } = settling;
  const search = new Search(directory, record);
  const account = search.account(id);
  const { member, user, issuer } = account;
  // Only their user says what a guest may come as, or someone who has not signed in yet.
  const mayComeAsUser =
    user?.attributes.active && (!account.isKnown || guestValuesOf(user.attributes.userName).address);
  if (reason === "suspended" && mayComeAsUser && !user.disputed) removed.push(user.attributes);
  const guest = user?.guest ? directory.byId(user.guest) : undefined;
  if (guest?.nameId && guest.issuer === issuer && !guest.provisioning && !directory.scimUsers.ofGuest(guest, user))
    removed.push({ userName: guest.nameId });
  const { names, ids, usernames } = search.keysOfMember(account);
  const values = [...search.namesOf(account), ...removed.flatMap(valuesOfUser)];
  const others = directory.scimUsers.activeWith(issuer, values).filter((one) => one.id !== user?.id && !one.disputed);
  const userNames = keysOf("NameID", ...others.map(({ attributes }) => attributes.userName));
  const held = keysOf("NameID", member?.nameId);
  const own = [...names, ...keysOf("NameID", ...removed.map(({ userName }) => userName))];
  // Another active user overrules a ban by its userName, and by its other values unless its member signs in under that.
  const usesUserName = (one: ScimUser): boolean => isNamed(directory.memberOf(one)?.nameId, one.attributes.userName);
  const mayBeNameIds = others.flatMap((one) => (usesUserName(one) ? [] : keysOfUser(one.attributes)));
  const taken = [...userNames, ...mayBeNameIds.filter((key) => !own.includes(key))].filter(
    (key) => !held.includes(key),
  );
  // Where only a name links the user to the member, the member's IDs say who is meant only by a name that they have used.
  const isFirm = reason === "suspended" || !user || isTied(account) || account.ids.length === 0;
  const used = removed.filter(({ userName }) => isNamed(userName, member?.nameId));
  const sure = user?.confirmed && !user.disputed ? [...held, ...used.flatMap(keysOfUser)] : [];
  const theirs = [...usernames, ...ids];
  const isIdentified = (key: string): boolean =>
    theirs.includes(key) ? !user?.disputed : isFirm || sure.includes(key);
  // An ID that the member does not sign in with may be someone else's, who must not come and go with that member.
  const isUntied = reason === "deprovisioned" && hasObjectId(account.ids, issuer) && !isTied(account);
  const loose = isUntied ? idsOf(account).filter(({ kind }) => kind === "externalId") : [];
  const usersIds = keysOf("object", ...valuesOf(loose)).filter((key) => !ids.includes(key));
  if (usersIds.length > 0) directory.bans.add(usersIds, { memberId: user?.id ?? randomHex(16), reason, issuer });
  const all = [...theirs, ...own, ...sure, ...removed.flatMap(keysOfUser)];
  const keys = all.filter((key) => !taken.includes(key) && !usersIds.includes(key));
  // The next IdP will know a guest by their own address.
  if (reason === "suspended" && member) {
    const { attributes } = directory.scimUsers.ofGuest(member) ?? {};
    keys.push(...keysOf("NameID", guestValuesOf(member.nameId).address, attributes && primaryEmailOf(attributes)));
  }
  directory.bans.add(keys, { memberId: id, reason, issuer }, isIdentified);
  directory.bans.stopSignIns(own, issuer);
  if (member) effects.revoke(member);
  putOut(settling, search.membersWith(values, account.ids), [id]);
}

/** Ends the access of those of these members whom another's ban binds, or with `ownerIds` one of theirs. */
export function putOut({ directory, effects, record, issuer }: Settling, members: Member[], ownerIds?: string[]): void {
  const search = new Search(directory, record);
  for (const member of members.filter((one) => one.issuer === issuer)) {
    const [{ owner, reason } = {}] = search.bansOn(member).filter((one) => ownerIds?.includes(one.owner.id) ?? true);
    if (!owner || !reason) continue;
    effects.revoke(member);
    // They must still be out once the name has changed, or has gone to someone else.
    const account = search.account(member.id);
    const userNames = keysOf("NameID", reason === "suspended" ? account.user?.attributes.userName : null);
    directory.bans.add(
      [...search.keysOfMember(account, true).ids, ...userNames],
      { memberId: owner.id, reason, issuer },
      (key) => userNames.includes(key),
    );
    const message = `The member has a name or an ID of ${owner.id}, who is shut out, so their sessions and personal tokens ended.`;
    effects.note(member, reason === "suspended" ? reason : "deactivated", message);
  }
}
