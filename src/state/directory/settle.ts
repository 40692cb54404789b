/** Writes what the resolver or an operator has decided about who is who. Call each in a transaction. */
import { foldCase } from "../../base/text.ts";
import type { NewEvent } from "../audit/event.ts";
import { type Account, isPresent } from "./arrival.ts";
import type { Verdict } from "./bans.ts";
import type { Directory } from "./directory.ts";
import type { Member } from "./member.ts";
import type { Resolution } from "./resolve.ts";
import type { ScimUser } from "./scim-users.ts";

/** What a change to the directory does beyond it. */
export interface Effects {
  /** The Member objects for which it has queued a delivery. */
  readonly objects: string[];
  /** Ends the member's sessions. Their personal tokens rest only while they are shut out. */
  endSessions(member: Member): void;
  /** Also erases their personal tokens. With `objects`, it spares their sessions in the others. */
  putOut(member: Member, objects?: string[]): void;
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
  /** What a tombstone would know them by. */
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
  // The former IdP's last word was that they are in, and no user of its will be left to overrule an older removal.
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
export function unite(settling: Settling, kept: Member, duplicates: Member[]): Member {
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

/** Whatever shuts the member out stays on these identifiers, which are about to lead to them no longer. */
export function leaveBans({ directory }: Settling, member: Member, identifiers: string[]): void {
  const { suspended, provisioning, issuer } = member;
  if (suspended) directory.tombstones.add(identifiers, "suspended", issuer, member);
  if (provisioning === "deactivated") directory.tombstones.add(identifiers, "deprovisioned", issuer, member);
}

/** A SCIM user never changes issuer, so it goes when its member does. A ban stays behind as well as going along. */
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
  // It goes before the identities do, as it reaches their sessions through them.
  if (losesUser || losesHandle) effects.putOut(member);
  const objects = member.issuer === issuer ? directory.identities.unlinkNamed(member, nameId, object) : [];
  if (!losesUser && !losesHandle) {
    if (objects.length === 0) return;
    effects.putOut(member, objects);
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
