/** Writes what the resolver or an operator has decided about who is who. Call each function in a transaction. */

import { quoteAll } from "../../base/diagnosis.ts";
import { foldCase } from "../../base/text.ts";
import { Refusal, refuseField } from "../../platform/refusal.ts";
import type { ResolvedSettings } from "../../policy/record.ts";
import type { NewEvent } from "../audit/log.ts";
import type { Verdict } from "./bans.ts";
import type { Directory } from "./directory.ts";
import { type Account, isPresent } from "./evidence.ts";
import type { Member } from "./member.ts";
import type { Resolution } from "./resolve.ts";
import { profileFrom, type ScimUser } from "./scim-users.ts";
import { identifiers } from "./tombstones.ts";

/** What a change to the directory does beyond it. */
export interface Effects {
  /** The Member objects for which it has queued a delivery. */
  readonly objects: string[];
  /** Ends the member's sessions. Their personal tokens are only paused, for as long as they are shut out. */
  endSessions(member: Member): void;
  /** Also erases their personal tokens. With `objects`, it spares their sessions in the others. */
  revoke(member: Member, objects?: string[]): void;
  /** Ends the sessions of NameIDs that no member has any longer. */
  endSessionsIn(objects: string[]): void;
  note(member: Member, event: Pick<NewEvent, "type" | "code" | "message">): void;
}

export interface Settling {
  directory: Directory;
  effects: Effects;
  /** The IdP that the person belongs to afterwards. */
  issuer: string;
}

/** The names that are the person's from now on. */
export interface Names {
  nameId?: string;
  /** The Member object of a sign-in. */
  object?: string;
  handle?: string | null;
  /** The identifiers under which a ban on them would be stored. */
  identifiers: string[];
}

/** Returns the person's member, which is made if they have none. */
export function settle(
  settling: Settling,
  { accounts, displaced, user, linkedBy, ...resolution }: Resolution,
  { copies, exemptions }: Verdict,
  names: Names,
  now = Date.now(),
): Member {
  const { directory, effects, issuer } = settling;
  const kept = resolution.member ?? directory.create(issuer, now);
  for (const account of displaced) displace(settling, account, kept, user, names, resolution.reused);
  for (const { id } of resolution.replaces) {
    const replaced = directory.scimUsers.byId(issuer, id);
    if (replaced) directory.scimUsers.remove(replaced);
  }
  // The former IdP has an active user for this person, which overrules its own older removals of their names. That user is
  // about to be deleted, so those removals are lifted now. Otherwise they would shut the person out again.
  if (accounts.some((one) => !isPresent(one) && one.user?.attributes.active)) {
    directory.tombstones.liftRemovals(names.identifiers, issuer);
  }
  const duplicates = accounts.flatMap(({ member }) => (member && member.id !== kept.id ? member : []));
  const member = unite(settling, kept, duplicates);
  for (const { id } of duplicates.filter(({ lastSignInAt }) => lastSignInAt > 0)) {
    const message = `The member ${id} is the same person, and was merged into this one.`;
    effects.note(member, { type: "member", code: "merged", message });
  }
  if (user && user.member !== member.number) {
    directory.scimUsers.attach(user, member, linkedBy.user ?? linkedBy.member ?? "provisioning");
    directory.setDeactivated(member, false);
  }
  directory.tombstones.exempt(member, exemptions);
  if (copies.length > 0 && !member.suspended) {
    directory.setSuspended(member, true);
    const message = `The member was suspended because they have a name or an ID of the suspended member ${copies.join(", ")}. Restore them if they may come in: that does not restore the other.`;
    effects.note(member, { type: "revocation", code: "suspended", message });
  }
  return user || copies.length > 0 ? (directory.byId(member.id) as Member) : member;
}

/** Merges the others into `kept`, and brings it to the issuer. It leaves the present IdP's SCIM users to the caller. */
function unite(settling: Settling, kept: Member, duplicates: Member[]): Member {
  const { directory, issuer } = settling;
  for (const member of [kept, ...duplicates]) if (member.issuer !== issuer) retire(settling, member);
  if (kept.issuer === issuer && duplicates.length === 0) return kept;
  if (kept.issuer !== issuer) directory.moveTo(issuer, kept);
  const current = (): Member => directory.byId(kept.id) as Member;
  for (const duplicate of duplicates) {
    const isNewer = duplicate.lastSignInAt > (kept.issuer === issuer ? current().lastSignInAt : 0);
    absorb(directory, duplicate, current(), isNewer && duplicate.issuer === issuer);
  }
  return current();
}

/** The one who stays gets the other's identities, stable IDs, suspension and withdrawn groups, and their profile if it `isNewer`. */
function absorb(directory: Directory, duplicate: Member, into: Member, isNewer: boolean): void {
  if (duplicate.issuer === into.issuer) directory.identities.move(duplicate, into);
  if (duplicate.suspended) directory.setSuspended(into, true);
  if (isNewer) directory.setProfile(into, directory.assertedProfileOf(duplicate));
  if (isNewer && duplicate.nameId) directory.setSignIn(into, duplicate.nameId, duplicate.lastSignInAt);
  directory.withdrawnGroups.copy(duplicate, into);
  directory.stableIds.move(duplicate, into);
  directory.tombstones.passOn(duplicate, into);
  directory.remove(duplicate);
  if (!into.handle && duplicate.handle) directory.setUsername(into, duplicate);
}

/** Stores the member's suspension or deactivation under these identifiers, which are about to be parted from the member. */
function leaveBans({ directory }: Settling, member: Member, identifiers: string[]): void {
  const { suspended, provisioning, issuer } = member;
  if (suspended) directory.tombstones.add(identifiers, "suspended", issuer, member);
  if (provisioning === "deactivated") directory.tombstones.add(identifiers, "deprovisioned", issuer, member);
}

/** A SCIM user never changes issuer, so it is deleted when its member moves. A ban moves with the member, and also stays on their old names. */
function retire(settling: Settling, member: Member): void {
  const { directory } = settling;
  const user = directory.scimUsers.of(member);
  leaveBans(settling, member, directory.tombstones.identifiersOf(member, user?.attributes));
  if (!user) return;
  directory.stableIds.keepExternalId(member, user);
  directory.scimUsers.remove(user);
}

function displace(
  { directory, effects, issuer }: Settling,
  { member, user: theirs }: Account,
  newcomer: Member,
  user: ScimUser | undefined,
  { nameId, object, handle }: Names,
  reused: boolean,
): void {
  if (!member) return;
  const losesUser = theirs !== undefined && theirs.id === user?.id;
  const losesHandle = Boolean(handle) && foldCase(member.handle ?? "") === foldCase(handle ?? "");
  // This comes before the identities are unlinked, because it finds the sessions through them.
  if (losesUser || losesHandle) effects.revoke(member);
  const objects = member.issuer === issuer ? directory.identities.unlinkNamed(member, nameId, object) : [];
  if (!losesUser && !losesHandle) {
    if (objects.length === 0) return;
    effects.revoke(member, objects);
  }
  if (losesHandle) directory.setUsername(member, { handle: null, handleSource: null });
  if (losesUser && (reused || !theirs.attributes.active)) {
    directory.stableIds.keepExternalId(member, theirs);
    directory.setDeactivated(member, true);
  } else if (losesUser) {
    directory.setNameAndEmails(member, { fullName: null, emails: [] });
  }
  const lost = [objects.length > 0 && "NameID", losesHandle && "username", losesUser && "SCIM user"].filter(Boolean);
  const message = `The member's ${new Intl.ListFormat("en").format(lost as string[])} went to another person, the member ${newcomer.id}, so their sessions and personal tokens ended. If they are one person, merge the two.`;
  effects.note(member, { type: "revocation", code: "displaced", message });
}

/** For an operator who says that two members are one person. It returns the member who stays, who belongs to the present IdP if either of the two did. */
export function mergeMembers(present: Settling, duplicate: Member, into: Member): Member {
  const { directory, effects } = present;
  const { identities, scimUsers, stableIds } = directory;
  if (duplicate.id === into.id)
    throw refuseField("invalid_request", "into", "A member cannot be merged into themselves.");
  const both = [into, duplicate];
  const issuer = duplicate.issuer === present.issuer ? present.issuer : into.issuer;
  const here = both.filter((member) => member.issuer === issuer).sort((a, b) => b.lastSignInAt - a.lastSignInAt);
  const users = both.flatMap((member) => (here.includes(member) && scimUsers.of(member)) || []);
  const active = users.filter(({ attributes }) => attributes.active);
  if (active.length > 1) {
    throw new Refusal("conflict", {
      problem: `The members ${duplicate.id} and ${into.id} each have an active SCIM user: ${quoteAll(active.map(({ attributes }) => attributes.userName))}.`,
      fix: "Deactivate one of those users at the IdP, and then merge.",
    });
  }
  const user = active[0] ?? users[0];
  const provisioned = here.find(({ number }) => number === user?.member);
  // With transient NameIDs only the username leads to a member, so the one that they last signed in with must stay.
  const knownByUsername = here.filter((one) => one.handle && !identities.hasPersistent(one));
  const named = provisioned ?? knownByUsername.find((one) => one === here[0]);
  // The other's object ID would make the user look like someone else's, whom only a name had linked.
  const identified = here.filter((one) => stableIds.objectIdsOf(one).length > 0);
  const isVouchedFor = identified.length > 0 && !identified.some((one) => one === provisioned);

  for (const member of both) effects.revoke(member);
  const member = unite({ ...present, issuer }, into, [duplicate]);
  for (const one of users) {
    if (one !== user || isVouchedFor) stableIds.keepExternalId(member, one);
    if (one !== user) scimUsers.detach(one);
  }
  if (named?.handle) directory.setUsername(member, named);
  if (user) {
    scimUsers.attach(user, member, "merge");
    directory.setDeactivated(member, false);
    directory.setNameAndEmails(member, profileFrom(user.attributes));
  } else if (both.some(({ provisioning }) => provisioning === "deactivated")) {
    directory.setDeactivated(member, true);
  }
  const merged = directory.byId(member.id) as Member;
  const freed = knownByUsername.filter(({ handle }) => handle !== merged.handle);
  leaveBans(present, merged, identifiers("NameID", ...freed.map(({ handleSource }) => handleSource)));
  const message = `The member ${duplicate.id} was merged into this one, and the sessions and personal tokens of both ended.`;
  effects.note(member, { type: "member", code: "merged", message });
  return merged;
}

/**
 * Ends the sessions of the other members whom a suspension binds, since their next sign-in would be refused. Call it once
 * `suspended` is suspended and `setup` is what will be live.
 */
export function extendSuspension(
  directory: Directory,
  resolved: ResolvedSettings,
  suspended: Member,
  effects: Effects,
): void {
  const issuer = resolved.idp?.entityId ?? "";
  const objectIds = directory.stableIds.of(suspended).filter(({ kind }) => kind === "objectId");
  const others = objectIds.flatMap(({ value }) => directory.byStableId(value));
  const isFormer = directory.predecessors.under(resolved).binding.includes(suspended.issuer);
  const userName = directory.scimUsers.of(suspended)?.attributes.userName;
  for (const name of isFormer ? [...directory.identities.nameIdsOf(suspended), userName ?? ""] : []) {
    const user = directory.scimUsers.named(issuer, name);
    others.push(...directory.byFoldedNameId(issuer, name), ...[(user && directory.memberOf(user)) || []].flat());
  }
  for (const member of new Map(others.map((one) => [one.id, one])).values()) {
    if (member.issuer !== issuer || member.suspended) continue;
    if (member.suspendedAs) effects.endSessions(member);
    else if (isFormer && !directory.tombstones.exemptionsOf(member).includes(suspended.id)) effects.revoke(member);
    else continue;
    const message = `The member is taken to be the suspended member ${suspended.id}, so their sessions ended.`;
    effects.note(member, { type: "revocation", code: "suspended", message });
  }
}
