/** Applies what an IdP says about a user to their member, their sessions and their tokens. */

import { foldCase } from "../../base/case.ts";
import { quote } from "../../base/diagnosis.ts";
import { ScimError } from "../../protocol/scim/errors.ts";
import type { UserAttributes } from "../../protocol/scim/resources.ts";
import type { NewEvent } from "../audit/event.ts";
import type { Member } from "../directory/member.ts";
import { identifiersOf, linkUser, lookalikesOf, mergeEvent } from "../directory/provisioned/link-user.ts";
import { profileFrom, type ScimUser } from "../directory/provisioned/users.ts";
import { hashIdentifiers } from "../directory/tombstones.ts";
import { usernameFrom } from "../directory/username.ts";
import type { Sync, Written } from "./storage.ts";

/** Hashes cannot be made inside a transaction, so each of these makes them and returns the work to run in one. */
type Prepared = Promise<() => Written>;

/** Makes the user if `before` is undefined. Leaving out `active` leaves it as it was. */
export async function prepareSave(sync: Sync, before: ScimUser | undefined, given: UserAttributes): Prepared {
  const { storage, record, issuer } = sync;
  const { directory, deliveries, master } = storage;
  const attributes = { ...given, active: given.active ?? before?.attributes.active ?? true };
  const was = before?.attributes;
  const oldName = was && foldCase(was.userName) !== foldCase(attributes.userName) ? was.userName : undefined;
  const [identifiers, oldIdentifiers] = await Promise.all([
    hashIdentifiers(record, identifiersOf(directory, undefined, attributes)),
    hashIdentifiers(record, { nameIds: oldName ? [oldName] : [], handle: null }),
  ]);

  return () => {
    requireUnique(sync, before, attributes);
    const unchanged = JSON.stringify(was) === JSON.stringify(attributes);
    const user = directory.scimUsers.save(issuer, before, attributes, (unchanged && before?.modifiedAt) || Date.now());
    const objects: string[] = [];
    let member = directory.memberOf(user);
    const stateBefore = member && JSON.stringify(directory.stateOf(member, 0));
    if (oldName) objects.push(...dropLinks(sync, member, attributes, oldName, oldIdentifiers));
    const relinks = !member || oldName !== undefined || was?.externalId !== attributes.externalId;
    if (!member || relinks) member = link(sync, user, identifiers, objects);

    // A deactivation must not fail over a name. Entra ID renames a deleted user to one that is too long.
    const mustHaveName = !was || (attributes.active && (oldName !== undefined || !was.active));
    giveUsername(sync, member, attributes.userName, mustHaveName);
    directory.setNameAndEmails(member, profileFrom(attributes));
    member = directory.byId(member.id) as Member;

    if (was?.active && !attributes.active) objects.push(...shutDownLookalikes(sync, member, user));
    if (!attributes.active || member.suspended) {
      if (relinks || was?.active) objects.push(...storage.revoke(member));
    } else if (relinks || stateBefore !== JSON.stringify(directory.stateOf(member, 0))) {
      const live = directory.identities.liveObjectsOf(member);
      if (live.length > 0) deliveries.add(live, { serial: master.nextSerial(), endsSessions: false });
      objects.push(...live);
    }
    if (!unchanged) note(sync, member, describe(was, attributes));
    return { number: user.number, objects: unchanged && !relinks ? null : objects };
  };
}

/** Erases the user and their member. Only hashes stay, to keep the person out until they are provisioned again. */
export async function prepareDelete(sync: Sync, user: ScimUser): Prepared {
  const { storage, record, issuer } = sync;
  const { directory, master } = storage;
  const identifiers = await hashIdentifiers(
    record,
    identifiersOf(directory, directory.memberOf(user), user.attributes),
  );
  return () => {
    const member = directory.memberOf(directory.scimUsers.byNumber(user.number) as ScimUser);
    const at = master.nextSerial();
    directory.tombstones.add(identifiers, { issuer, reason: "deprovisioned", at });
    if (member?.suspended)
      directory.tombstones.add(identifiers, { issuer, reason: "suspended", at, memberId: member.id });
    const objects = [...(member ? shutDown(sync, member) : []), ...shutDownLookalikes(sync, member, user)];
    directory.scimUsers.remove(user);
    if (member) directory.remove(member);
    const message = `The IdP deleted the SCIM user ${user.id}, so their sessions ended and their profile was erased.`;
    master.note({ type: "revocation", code: "deleted", actor: sync.actor, message, memberId: member?.id });
    return { number: user.number, objects };
  };
}

function requireUnique({ storage, issuer }: Sync, before: ScimUser | undefined, { userName }: UserAttributes): void {
  const holder = storage.directory.scimUsers.byUserName(issuer, userName);
  if (!holder || holder.id === before?.id) return;
  const fix = "Update that user, or rename or delete it first.";
  throw new ScimError("uniqueness", `The userName ${quote(userName)} belongs to the user ${holder.id}.`, fix);
}

/** The old name may go to someone else, so its sessions end. It does not become a way round being shut out. */
function dropLinks(
  sync: Sync,
  member: Member | undefined,
  now: UserAttributes,
  oldName: string,
  hashes: string[],
): string[] {
  const { directory, deliveries, master } = sync.storage;
  const ban = { issuer: sync.issuer, at: master.nextSerial() };
  if (!now.active) directory.tombstones.add(hashes, { ...ban, reason: "deprovisioned" });
  if (member?.suspended) directory.tombstones.add(hashes, { ...ban, reason: "suspended", memberId: member.id });
  const objects = member ? directory.identities.unlinkNamed(member, oldName) : [];
  deliveries.add(objects, { serial: ban.at, endsSessions: true });
  return objects;
}

/** Adds the Member objects of any sessions that it ends to `objects`. */
function link(sync: Sync, user: ScimUser, identifiers: string[], objects: string[]): Member {
  const { directory } = sync.storage;
  const { member, merged, rivals } = linkUser(directory, sync.record, user, Date.now());
  for (const duplicate of merged) if (duplicate.lastSignInAt > 0) note(sync, member, mergeEvent(duplicate));
  // Deactivating the user could not reach these later.
  for (const rival of rivals) {
    objects.push(...shutDown(sync, rival));
    const message = `The member's NameID is the userName of a SCIM user who is the member ${member.id}, so their sessions ended.`;
    note(sync, rival, { type: "revocation", code: "scim_conflict", message });
  }
  for (const { reason, memberId } of directory.banned(sync.record, identifiers)) {
    if (reason !== "suspended" || !memberId) continue;
    directory.setSuspended(member, true);
    directory.tombstones.passOn(memberId, member.id);
  }
  return member;
}

/** Their next sign-in will be refused as this user's, so they must not stay in meanwhile. */
function shutDownLookalikes(sync: Sync, member: Member | undefined, user: ScimUser): string[] {
  return lookalikesOf(sync.storage.directory, member, user).flatMap((lookalike) => {
    const message = `The member has a NameID or the object ID of the SCIM user ${user.id}, who has left, so their sessions ended.`;
    note(sync, lookalike, { type: "revocation", code: "scim_conflict", message });
    return shutDown(sync, lookalike);
  });
}

function shutDown({ storage, actor }: Sync, member: Member): string[] {
  storage.tokens.revokeMembers(member.id, actor);
  return storage.revoke(member);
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
      "Send another userName. If this is the same person, make userName match their NameID, or unlink that member.",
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

function note({ storage, actor }: Sync, { id, nameId }: Member, description: Description): void {
  storage.master.note({ ...description, actor, memberId: id, nameId: nameId || undefined });
}
