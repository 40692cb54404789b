/**
 * Which SCIM user a sign-in is: by an existing link, by Entra ID's object ID, or by its NameID. An email attribute never
 * decides that. It runs while `scim` is off too, so that turning it off readmits nobody.
 */
import { quote, quoteAll } from "../../../base/diagnosis.ts";
import { Refusal } from "../../../platform/refusal.ts";
import type { Setup } from "../../tenants/record.ts";
import type { Directory } from "../directory.ts";
import type { Member } from "../member.ts";
import type { VerifiedSignIn } from "../sign-in.ts";
import type { ScimUser } from "./users.ts";

export interface Link {
  user?: ScimUser;
  member: Member | undefined;
  /** Another member who has turned out to be the same person, and is merged into `member`. */
  duplicate?: Member;
}

/** `found` is the member that the sign-in has without SCIM. This writes nothing. */
export function linkSignIn(
  directory: Directory,
  setup: Setup,
  signIn: VerifiedSignIn,
  found: Member | undefined,
): Link {
  const { issuer, nameId, objectId } = signIn;
  const { scimUsers } = directory;
  const linked = found && scimUsers.of(found);
  const byObjectId = objectId ? scimUsers.byExternalId(issuer, objectId) : [];
  const matches = [linked, ...byObjectId, scimUsers.byUserName(issuer, nameId)].filter(
    (user, index, all): user is ScimUser =>
      user?.issuer === issuer && all.findIndex((other) => other?.id === user.id) === index,
  );
  const [user] = matches;
  if (!user)
    return found ? { member: found, user: movable(directory, issuer, linked) } : inherited(directory, setup, nameId);

  const owner = directory.memberOf(user);
  const taken =
    user.attributes.active &&
    owner &&
    owner.id !== found?.id &&
    byObjectId.length === 0 &&
    directory.identities.hasPersistent(owner);
  if (matches.length > 1 || taken) {
    if (setup.settings.scim)
      throw matches.length > 1 ? ambiguous(matches) : alreadyLinked(user, owner as Member, nameId);
    return { member: found, user: matches.find(({ attributes }) => !attributes.active) ?? linked };
  }
  // The present IdP's word replaces a former IdP's deactivation, but not an operator's suspension.
  const overruled = linked && linked.issuer !== issuer && !linked.attributes.active && !found?.suspended;
  if (!found || overruled) return { user, member: owner };
  if (!owner || owner.id === found.id) return { user, member: found };
  // Apps may already know a member who has signed in by their ID, so that is the one to keep.
  return owner.lastSignInAt > 0 ? { user, member: owner, duplicate: found } : { user, member: found, duplicate: owner };
}

/** A former IdP's user comes along with their member, unless the new IdP has given the name to someone else. */
function movable({ scimUsers }: Directory, issuer: string, user: ScimUser | undefined): ScimUser | undefined {
  return user && !scimUsers.byUserName(issuer, user.attributes.userName) ? user : undefined;
}

/** Someone whom a former IdP provisioned and who never signed in has no NameID, so their `userName` stands for it. */
function inherited(directory: Directory, setup: Setup, nameId: string): Link {
  const { claimable, binding } = directory.predecessors.under(setup);
  for (const issuer of binding) {
    const user = directory.scimUsers.byUserName(issuer, nameId);
    if (!user) continue;
    const member = directory.memberOf(user);
    const isFree = claimable.includes(issuer) && !(member && directory.identities.hasPersistent(member));
    if (isFree || !user.attributes.active || member?.suspended) return { user, member };
  }
  return { member: undefined };
}

/** Writes the link that was decided. Call it in the same transaction, before the sign-in itself is written. */
export function enterLink(directory: Directory, { user, duplicate }: Link, member: Member, issuer: string): void {
  const { scimUsers } = directory;
  for (const former of [scimUsers.of(member), duplicate && scimUsers.of(duplicate)]) {
    if (former && former.issuer !== issuer && former.id !== user?.id) scimUsers.remove(former);
  }
  if (duplicate) directory.merge(duplicate, member);
  if (user) scimUsers.attach(user, member);
  if (user && user.issuer !== issuer) scimUsers.moveTo(issuer, user);
}

function ambiguous(users: ScimUser[]): Refusal {
  return new Refusal("scim_conflict", {
    problem: `The sign-in matches more than one SCIM user: ${quoteAll(users.map(({ attributes }) => attributes.userName))}.`,
    fix: "At the IdP, make the NameID match one user's userName, or the object ID one user's externalId, and delete any duplicate.",
  });
}

function alreadyLinked({ attributes }: ScimUser, owner: Member, nameId: string): Refusal {
  const diagnosis = {
    problem: `The SCIM user ${quote(attributes.userName)} is already linked to the member ${owner.id}.`,
    expected: `the NameID ${quote(owner.nameId)}`,
    received: quote(nameId),
    fix: "If this is the same person, unlink that member. If the two NameIDs differ only in case, set nameId.ignoreCase.",
  };
  return new Refusal("scim_conflict", diagnosis, { memberId: owner.id });
}
