/** Which member a SCIM user is, when the IdP makes or renames one. The rules are those of a sign-in, run backwards. */

import { foldCase } from "../../../base/case.ts";
import type { UserAttributes } from "../../../protocol/scim/resources.ts";
import type { NewEvent } from "../../audit/event.ts";
import type { Setup } from "../../tenants/record.ts";
import type { Directory } from "../directory.ts";
import type { Member } from "../member.ts";
import type { Identifiers } from "../tombstones.ts";
import { usernameFrom } from "../username.ts";
import type { ScimUser } from "./users.ts";

interface UserLink {
  member: Member;
  /** Members who were the same person, and have been merged into `member`. */
  merged: Member[];
  /** Members whose NameID matches, but whose next sign-in would be refused as a conflict. */
  rivals: Member[];
}

/** Call it in a transaction. It makes a member if none matches. */
export function linkUser(directory: Directory, setup: Setup, user: ScimUser, now: number): UserLink {
  const { issuer } = user;
  const { userName, externalId } = user.attributes;
  const handle = usernameFrom(userName, setup.settings)?.handle;
  const holder = handle ? directory.byHandle(handle) : undefined;
  const isFree = (member: Member): boolean => member.issuer === issuer && member.provisioning === null;
  const isPersistent = (member: Member): boolean => directory.identities.hasPersistent(member);

  const same = distinct([
    directory.memberOf(user),
    ...(externalId ? directory.byObjectId(externalId).filter(isFree) : []),
  ]);
  // A transient NameID is new each time, so such a member is known by what their username was made from.
  const transient = holder && foldCase(holder.handleSource ?? "") === foldCase(userName) && !isPersistent(holder);
  const rivals = distinct([
    directory.byNameId(issuer, userName),
    ...directory.byFoldedNameId(issuer, userName),
    transient ? holder : undefined,
  ]).filter((member) => isFree(member) && !same.some(({ id }) => id === member.id));
  if (!same.some(isPersistent)) same.push(...rivals.splice(0, 1));
  if (!same.some(hasSignedIn)) same.unshift(...inherit(directory, setup, user, holder));

  const member = same.find(hasSignedIn) ?? same[0] ?? directory.create(issuer, now);
  const merged = same.filter(({ id }) => id !== member.id);
  for (const duplicate of merged) directory.merge(duplicate, member);
  directory.scimUsers.attach(user, member);
  return { member: directory.byId(member.id) as Member, merged, rivals };
}

/** Takes over a former IdP's member, by username and then by NameID, in place of that IdP's own SCIM user. */
function inherit(directory: Directory, setup: Setup, user: ScimUser, holder: Member | undefined): Member[] {
  const { claimable } = directory.predecessors.under(setup);
  const { userName } = user.attributes;
  const named = claimable.map((former) => {
    const theirs = directory.scimUsers.byUserName(former, userName);
    const unused = theirs && directory.memberOf(theirs);
    return directory.byNameId(former, userName) ?? (unused && !hasSignedIn(unused) ? unused : undefined);
  });
  const member = distinct([holder, ...named]).find(({ issuer }) => claimable.includes(issuer));
  if (!member) return [];
  const former = directory.scimUsers.of(member);
  if (former) directory.scimUsers.remove(former);
  return [directory.moveTo(user.issuer, member)];
}

/** All that a person could come back under. Their username is left out, because it is freed for someone else. */
export function identifiersOf(directory: Directory, member: Member | undefined, user?: UserAttributes): Identifiers {
  const given = (values: (string | null | undefined)[]): string[] => values.flatMap((value) => value || []);
  const nameIds = member ? directory.identities.nameIdsOf(member) : [];
  // A member whose NameIDs are all transient is known by what their username was made from.
  const source = member && !directory.identities.hasPersistent(member) ? member.handleSource : null;
  return {
    nameIds: given([user?.userName, ...nameIds, source]),
    objectIds: given([user?.externalId, member?.objectId]),
    handle: null,
  };
}

/** Members whom no SCIM user matches, but who have one of this person's identifiers. */
export function lookalikesOf(directory: Directory, member: Member | undefined, user: ScimUser): Member[] {
  const { nameIds, objectIds = [] } = identifiersOf(directory, member, user.attributes);
  return distinct([
    ...nameIds.flatMap((nameId) => directory.byFoldedNameId(user.issuer, nameId)),
    ...objectIds.flatMap((objectId) => directory.byObjectId(objectId)),
  ]).filter(({ issuer, provisioning }) => issuer === user.issuer && provisioning === null);
}

export function mergeEvent({ id }: Member): Pick<NewEvent, "type" | "code" | "message"> {
  return {
    type: "member",
    code: "merged",
    message: `The member ${id} is the same SCIM user, and was merged into this one.`,
  };
}

function hasSignedIn({ lastSignInAt }: Member): boolean {
  return lastSignInAt > 0;
}

function distinct(members: (Member | undefined)[]): Member[] {
  return [...new Map(members.flatMap((member) => (member ? [[member.id, member] as const] : []))).values()];
}
