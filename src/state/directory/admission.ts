/** Decides, against the master copy, whether a verified sign-in may go on, and as which member. */

import { quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { Directory } from "./directory.ts";
import { findMember } from "./matching.ts";
import {
  deprovisioned,
  type Member,
  notProvisioned,
  type Profile,
  shutOut,
  suspension,
  type Username,
} from "./member.ts";
import { enterLink, type Link, linkSignIn } from "./provisioned/link-sign-in.ts";
import { profileFrom } from "./provisioned/users.ts";
import type { VerifiedSignIn } from "./sign-in.ts";
import type { Tombstone } from "./tombstones.ts";
import { type UsernameClaim, usernameFrom } from "./username.ts";

/** Its `member` is undefined for someone new. */
export interface Admission extends Link {
  /** The assertion's, under whatever SCIM owns. */
  profile: Profile;
  username: Username;
  warnings: Warning[];
}

/**
 * Throws the refusal, if there is one. It writes nothing, so a test sign-in runs it too, under settings that are not
 * live. `identifiers` are the hashes that a tombstone of this person would have.
 */
export function decide(
  directory: Directory,
  record: TenantRecord,
  signIn: VerifiedSignIn,
  identifiers: string[],
): Admission {
  requireCurrentTrust(record, signIn);
  const holder = signIn.username?.handle ? directory.byHandle(signIn.username.handle) : undefined;
  const { member: found, relinkedBy } = findMember(directory, record, signIn, holder) ?? {};
  const link = linkSignIn(directory, record, signIn, found);
  const { member, duplicate, user } = link;
  const namesakes = directory
    .byFoldedNameId(signIn.issuer, signIn.nameId)
    .filter(({ id }) => id !== member?.id && id !== duplicate?.id);
  // Many IdPs ignore case, so a change of case must not be a way round being shut out.
  for (const one of [member, duplicate, ...namesakes, ...provisionedAs(directory, record, signIn, link)]) {
    const refusal = one && shutOut(one);
    if (refusal) throw refusal;
  }
  const tombstones = directory.banned(record, identifiers);
  requireStanding(record, link, tombstones);

  const revokedAt = [...[member, duplicate].map((one) => one?.revokedAt ?? 0), ...tombstones.map(({ at }) => at)];
  if (signIn.arrivedAt < Math.max(record.revokedThrough, ...revokedAt)) throw endedOnTheWay();

  const warnings = [...signIn.warnings, ...namesakes.slice(0, 1).map((other) => caseWarning(signIn, other))];
  if (relinkedBy && member === found)
    warnings.push({ code: "relinked", message: `The member ${member?.id} was re-linked by ${relinkedBy}.` });
  if (!user || !record.settings.scim) {
    // The edge may have judged the name's length by an earlier shortcode.
    const asserted = signIn.username && usernameFrom(signIn.username.source, record.settings);
    return { ...link, profile: signIn.profile, username: nameFor(member, asserted, holder), warnings };
  }
  const claim = usernameFrom(user.attributes.userName, record.settings);
  const owner = directory.memberOf(user);
  const username = nameFor(
    owner?.handle ? owner : member,
    claim,
    claim?.handle ? directory.byHandle(claim.handle) : undefined,
  );
  return { ...link, profile: { ...signIn.profile, ...profileFrom(user.attributes) }, username, warnings };
}

/**
 * Provisioned members who are this person, although the sign-in may not be linked to them: by their object ID, or by a
 * former IdP's `userName`. A SCIM user who does match overrules their deactivation, but never their suspension.
 */
function provisionedAs(
  directory: Directory,
  record: TenantRecord,
  { issuer, nameId, objectId }: VerifiedSignIn,
  link: Link,
): Member[] {
  const present = objectId ? directory.byObjectId(objectId) : [];
  const former = directory.predecessors
    .under(record)
    .binding.flatMap((one) => directory.scimUsers.byUserName(one, nameId) ?? [])
    .flatMap((user) => directory.memberOf(user) ?? []);
  return [...present.filter((member) => member.provisioning && member.issuer === issuer), ...former].filter(
    ({ suspended }) => suspended || !link.user,
  );
}

/** The reasons that hold for a person whether or not they have a member. */
function requireStanding({ settings }: TenantRecord, { member, user }: Link, tombstones: Tombstone[]): void {
  if (user && !user.attributes.active) throw deprovisioned(`The IdP has deactivated the SCIM user ${user.id}.`);
  const suspended = tombstones.find(({ reason }) => reason === "suspended");
  if (suspended) throw suspension(suspended.memberId);
  if (user) return;
  if (tombstones.some(({ reason }) => reason === "deprovisioned")) {
    throw deprovisioned(
      "The IdP has deleted or deactivated this person, and no active SCIM user matches them.",
      member?.id,
    );
  }
  if (settings.scim?.requireProvisioning) throw notProvisioned(member?.id);
}

/** Writes an admitted sign-in to the directory. Call it in the transaction that decided. */
export function enter(directory: Directory, admission: Admission, signIn: VerifiedSignIn, browser: string): Member {
  const { issuer, arrivedAt } = signIn;
  const known = admission.member ?? directory.create(issuer, arrivedAt);
  const member = known.issuer === issuer ? known : directory.moveTo(issuer, known);
  enterLink(directory, admission, member, issuer);
  // Two sign-ins can finish in either order. The later assertion has the last word.
  if (arrivedAt >= member.lastSignInAt || member !== known) directory.setProfile(member, admission.profile);
  directory.setSignIn(member, signIn, arrivedAt);
  const { handle, handleSource } = admission.username;
  if (handle !== member.handle || handleSource !== member.handleSource)
    directory.setUsername(member, admission.username);
  directory.identities.link(member, signIn, signIn.sessionEnd, browser);
  return directory.byId(member.id) as Member;
}

function caseWarning({ nameId }: VerifiedSignIn, other: Member): Warning {
  const message = `The NameID ${quote(nameId)} differs only in case from that of the member ${other.id}, so they are two members. If they are one person, unlink one and set nameId.ignoreCase.`;
  return { code: "name_id_case", message };
}

export function endedOnTheWay(): Refusal {
  return new Refusal("session_expired", {
    problem: "The session ended or was revoked while the sign-in was under way.",
  });
}

function requireCurrentTrust({ instance, idp, settings }: TenantRecord, signIn: VerifiedSignIn): void {
  if (idp?.entityId !== signIn.issuer) {
    const [expected, received] = [quote(idp?.entityId ?? null), quote(signIn.issuer)];
    throw new Refusal("issuer", {
      problem: "The assertion is from the IdP that this tenant had before.",
      expected,
      received,
    });
  }
  const removed = signIn.signers.find((signer) => !idp.certificates.some(({ fingerprint }) => fingerprint === signer));
  if (removed) {
    throw new Refusal("bad_signature", {
      problem: "It is signed with a certificate that has been removed.",
      received: quote(removed),
    });
  }
  if (instance !== signIn.instance || Boolean(settings.managedUsers) !== Boolean(signIn.username)) {
    throw new Refusal("unavailable", { problem: "The tenant's new settings have not reached this location yet." });
  }
}

/** A member keeps the first username that they claimed, whatever the IdP asserts later. */
function nameFor(existing: Member | undefined, claim: UsernameClaim | null, holder: Member | undefined): Username {
  if (existing?.handle) {
    return {
      handle: existing.handle,
      handleSource: holder?.id === existing.id && claim ? claim.source : existing.handleSource,
    };
  }
  if (!claim) return { handle: null, handleSource: null };
  if (claim.handle === null) throw new Refusal("username_invalid", claim.invalid);
  if (!holder) return { handle: claim.handle, handleSource: claim.source };
  throw new Refusal("username_taken", {
    problem: `The name ${quote(claim.handle)} belongs to the member ${holder.id}.`,
    expected: `the NameID ${quote(holder.nameId)} from ${quote(holder.issuer)}`,
    received: `another, with the name made from ${quote(claim.source)}`,
    fix: "Have the IdP send a different username. If this is the same person, unlink the member, or after a change of IdP set inheritAccountsFrom.",
  });
}
