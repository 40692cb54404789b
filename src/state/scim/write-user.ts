/** Applies what an IdP says about a user to their member, their sessions and their tokens. */

import { quote } from "../../base/diagnosis.ts";
import { foldCase } from "../../base/text.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import type { NewEvent } from "../audit/log.ts";
import { matchPerson } from "../directory/candidates.ts";
import { type Account, isMatchedBy, type WriteInput } from "../directory/evidence.ts";
import { howToMerge, type Member } from "../directory/member.ts";
import { usernameFrom } from "../directory/profile.ts";
import type { Resolution } from "../directory/resolve.ts";
import { nameIdOf, profileFrom, type ScimUser, takesPrecedence } from "../directory/scim-users.ts";
import { type Settling, settle } from "../directory/settle.ts";
import { identifiersOfUser } from "../directory/tombstones.ts";
import type { Sync, Written } from "./request.ts";

type Writing = Sync & Settling;

/** Makes the user if `before` is undefined. Leaving out `active` leaves it as it was. */
export function saveUser(sync: Sync, before: ScimUser | undefined, given: UserAttributes): Written {
  const { storage, actor } = sync;
  const attributes = { ...given, active: given.active ?? before?.attributes.active ?? true };
  return save({ ...sync, directory: storage.directory, effects: storage.effects(actor) }, before, attributes);
}

/** Erases the user and their member. Only hashes stay, to keep the person out until they are provisioned again. */
export function deleteUser(sync: Sync, user: ScimUser): Written {
  const { number, attributes } = user;
  const { storage, record, issuer } = sync;
  const { directory, master } = storage;
  const member = directory.memberOf(user);
  const effects = storage.effects(sync.actor);
  if (!user.detached) {
    const { resolution } = matchPerson(directory, record, inputOf(sync, user, { ...attributes, active: false }));
    const others = resolution.accounts.filter((account) => !isMatchedBy(account, "own"));
    revokePossibleMatches({ effects }, user, false, [...others, ...resolution.possibleMatches]);
    const banned = directory.tombstones.identifiersOf(member, attributes);
    directory.tombstones.add(banned, "deprovisioned", issuer, member);
    if (member?.suspended) directory.tombstones.add(banned, "suspended", issuer, member);
  }
  if (member) effects.revoke(member);
  directory.scimUsers.remove(user);
  if (member) directory.remove(member);
  const outcome = user.detached ? "which a merge had detached" : "so their sessions ended and their profile was erased";
  const message = `The IdP deleted the SCIM user ${user.id}, ${outcome}.`;
  master.note({ type: "revocation", code: "deleted", actor: sync.actor, message, memberId: member?.id });
  return { number, objects: effects.objects };
}

function inputOf({ issuer }: Sync, before: ScimUser | undefined, attributes: UserAttributes): WriteInput {
  const user = { number: Infinity, id: "", member: null, ...before, issuer, attributes, unconfirmed: false };
  return { kind: "write", issuer, before, user: user as ScimUser };
}

function save(writing: Writing, before: ScimUser | undefined, attributes: UserAttributes): Written {
  const { directory, effects, issuer, storage } = writing;
  const was = before?.attributes;
  const unchanged = JSON.stringify(was) === JSON.stringify(attributes);
  const modifiedAt = (unchanged && before?.modifiedAt) || Date.now();
  const known = before && directory.memberOf(before);
  const stateBefore = known && JSON.stringify(directory.stateOf(known, 0));
  const renamed = was !== undefined && foldCase(was.userName) !== foldCase(attributes.userName);
  const relinks = !known || renamed || was?.externalId !== attributes.externalId || was?.active !== attributes.active;
  if (!relinks || (before?.detached && !attributes.active)) {
    makeRoom(writing, before, attributes);
    directory.scimUsers.save(issuer, before, attributes, modifiedAt);
    if (before && !known) return { number: before.number, objects: null };
  }
  const linked = relinks ? link(writing, before, attributes, modifiedAt) : { user: before as ScimUser, member: known };
  if ("revives" in linked) return save(writing, linked.revives, attributes);

  // A deactivation must not fail over a name. Entra ID renames a deleted user to one that is too long.
  const mustHaveName =
    !was || (Boolean(attributes.active) && (renamed || !was.active || known?.id !== linked.member.id));
  giveUsername(writing, linked.member, attributes.userName, mustHaveName);
  directory.setNameAndEmails(linked.member, profileFrom(attributes));
  const member = directory.byId(linked.member.id) as Member;
  if (!attributes.active || member.suspendedAs) {
    if (relinks) effects.endSessions(member);
  } else if (relinks || stateBefore !== JSON.stringify(directory.stateOf(member, 0))) {
    const live = directory.identities.liveObjectsOf(member);
    if (live.length > 0) storage.deliveries.add(live, { serial: storage.master.nextSerial(), endsSessions: false });
    effects.objects.push(...live);
  }
  if (!unchanged) effects.note(member, describe(was, attributes));
  return { number: linked.user.number, objects: unchanged && !relinks ? null : effects.objects };
}

/** Saves a user whose identifiers or state have changed, and gives them the member that the resolver finds. */
function link(
  writing: Writing,
  before: ScimUser | undefined,
  attributes: UserAttributes,
  modifiedAt: number,
): { user: ScimUser; member: Member } | { revives: ScimUser } {
  const { directory, effects, record, issuer } = writing;
  const input = inputOf(writing, before, attributes);
  const { resolution, verdict, identifiers } = matchPerson(directory, record, input);
  if (resolution.conflict) throw duplicate(attributes, resolution.conflict);
  if (resolution.revives) return { revives: resolution.revives };
  makeRoom(writing, before, attributes);
  if (before && !before.detached) releaseNames(writing, before, input.user, resolution);
  const user = directory.scimUsers.save(issuer, before, attributes, modifiedAt);
  if (resolution.reused) {
    directory.scimUsers.leaveGroups(user);
    directory.scimUsers.forgetDeactivation(user);
  }
  const handle = usernameFrom(attributes.userName, record.settings)?.handle;
  const names = { nameId: nameIdOf(user, record.settings), handle, identifiers };
  const member = settle(writing, { ...resolution, user }, verdict, names);
  revokePossibleMatches(writing, user, Boolean(attributes.active), resolution.possibleMatches);
  // A suspension that is another member's own has no hold on tokens.
  if (verdict.refusal?.code === "suspended" && !member.suspendedAs) effects.revoke(member);
  return { user, member };
}

/** A `userName` is unique. A user that may have been a former IdP's gives way to a POST. */
function makeRoom({ directory, issuer }: Writing, before: ScimUser | undefined, { userName }: UserAttributes): void {
  const holder = directory.scimUsers.byUserName(issuer, userName);
  if (!holder || holder.id === before?.id) return;
  if (before || !holder.unconfirmed) {
    const fix = "Update that user, or rename or delete it first.";
    throw new ScimError("uniqueness", `The userName ${quote(userName)} belongs to the user ${holder.id}.`, fix);
  }
  const member = directory.memberOf(holder);
  if (member && !holder.attributes.active) directory.setDeactivated(member, true);
  directory.scimUsers.remove(holder);
}

function duplicate({ externalId = "" }: UserAttributes, { user, member }: Account): ScimError {
  const problem = `The externalId ${quote(externalId)} is a stable ID of the active user ${user?.id}${member ? `, who is the member ${member.id}` : ""}.`;
  return new ScimError(
    "uniqueness",
    problem,
    `Update that user, or deactivate it first. ${howToMerge(undefined, member?.id)}`,
  );
}

/** A name that the user gives up may go to someone else, so its sessions end. It is no way round being shut out. */
function releaseNames(writing: Writing, before: ScimUser, after: ScimUser, { reused }: Resolution): void {
  const { directory, effects, issuer, record } = writing;
  const member = directory.memberOf(before);
  const kept = reused ? [] : identifiersOfUser(after.attributes);
  const released = identifiersOfUser(before.attributes).filter((one) => !kept.includes(one));
  if (released.length === 0) return;
  if (!after.attributes.active || reused) directory.tombstones.add(released, "deprovisioned", issuer, member);
  if (member?.suspended) directory.tombstones.add(released, "suspended", issuer, member);
  const [was, is] = [before, after].map((user) => nameIdOf(user, record.settings) ?? "");
  if (!member || reused || foldCase(was ?? "") === foldCase(is ?? "")) return;
  effects.endSessionsIn(directory.identities.unlinkNamed(member, was));
}

/**
 * These would be refused at their next sign-in: as this user's if it is inactive, and otherwise as a conflict that a
 * deactivation could not reach later. So they must not stay in meanwhile.
 */
function revokePossibleMatches(
  { effects }: Pick<Writing, "effects">,
  user: ScimUser,
  isActive: boolean,
  possibleMatches: Account[],
): void {
  const { externalId } = user.attributes;
  for (const account of possibleMatches) {
    const { member, standing, stableIds, user: own } = account;
    if (!member || standing !== "present") continue;
    const isIdentified = stableIds.some(({ kind, value }) => kind === "objectId" && value === externalId);
    const isOverruled = own && isIdentified && !user.attributes.active && takesPrecedence(user, own, externalId);
    if (
      isActive
        ? member.provisioning || !isMatchedBy(account, "nameId", "username")
        : member.provisioning && !isOverruled
    )
      continue;
    effects.revoke(member);
    const message = isActive
      ? `The member's NameID is that of the SCIM user ${user.id}, who is another member, so their sessions ended. If they are one person, merge the two.`
      : `The member has a name or the object ID of the SCIM user ${user.id}, who has left, so their sessions ended.`;
    effects.note(member, { type: "revocation", code: "scim_conflict", message });
  }
}

function giveUsername({ storage, record }: Sync, member: Member, userName: string, required: boolean): void {
  const claim = usernameFrom(userName, record.settings);
  if (!claim || (claim.handle === member.handle && claim.source === member.handleSource)) return;
  const holder = claim.handle === null ? undefined : storage.directory.byHandle(claim.handle);
  if (claim.handle !== null && (!holder || holder.id === member.id)) {
    storage.directory.setUsername(member, { handle: claim.handle, handleSource: userName });
  } else if (required && claim.handle === null) {
    const { problem, expected } = claim.invalid;
    throw new ScimError("invalidValue", problem, `Map a userName whose part before the @ makes ${expected}.`);
  } else if (required) {
    throw new ScimError(
      "uniqueness",
      `The username ${quote(claim.handle)}, made from ${quote(userName)}, belongs to the member ${holder?.id}.`,
      `Send another userName, or unlink that member. If this is the same person, make the user match their NameID. ${howToMerge(member.lastSignInAt ? member.id : undefined, holder?.id)}`,
    );
  }
}

type Description = Pick<NewEvent, "type" | "code" | "message">;

function describe(was: UserAttributes | undefined, is: UserAttributes): Description {
  const name = quote(is.userName);
  const event = (code: string, what: string): Description => ({ type: "member", code, message: `The IdP ${what}.` });
  if (!was) return event("provisioned", `provisioned ${name}${is.active ? "" : " as inactive"}`);
  if (was.active && !is.active) {
    return { ...event("deactivated", `deactivated ${name}, so their sessions ended`), type: "revocation" };
  }
  if (is.active && !was.active) return event("reactivated", `reactivated ${name}`);
  if (was.userName !== is.userName) return event("renamed", `renamed ${quote(was.userName)} to ${name}`);
  return event("updated", `updated ${name}`);
}
