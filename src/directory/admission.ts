/** Decides, against the master copy, whether a verified sign-in may go on, and as which member. */
import { quote } from "../base/diagnosis.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Warning } from "../saml/errors.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { Directory } from "./directory.ts";
import { findMember } from "./matching.ts";
import { type Member, shutOut, type Username } from "./member.ts";
import type { VerifiedSignIn } from "./sign-in.ts";
import type { UsernameClaim } from "./username.ts";

export interface Admission {
  /** Undefined for someone new. */
  member: Member | undefined;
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
  const { member, relinkedBy } = findMember(directory, record, signIn, holder) ?? {};
  const namesakes = directory.byFoldedNameId(signIn.issuer, signIn.nameId).filter(({ id }) => id !== member?.id);
  // Many IdPs ignore case, so a change of case must not be a way round being shut out.
  for (const one of member ? [member, ...namesakes] : namesakes) {
    const refusal = shutOut(one);
    if (refusal) throw refusal;
  }

  const unlinkedAt = directory.tombstones.matching(identifiers).map(({ at }) => at);
  if (signIn.arrivedAt < Math.max(record.revokedThrough, member?.revokedAt ?? 0, ...unlinkedAt)) throw endedOnTheWay();

  const warnings = [...signIn.warnings, ...namesakes.slice(0, 1).map((other) => caseWarning(signIn, other))];
  if (relinkedBy)
    warnings.push({ code: "relinked", message: `The member ${member?.id} was re-linked by ${relinkedBy}.` });
  return { member, username: nameFor(member, signIn.username, holder), warnings };
}

/** Writes an admitted sign-in to the directory. Call it in the transaction that decided. */
export function enter(directory: Directory, admission: Admission, signIn: VerifiedSignIn, browser: string): Member {
  const member = admission.member ?? directory.create(signIn.issuer, signIn.arrivedAt);
  // Two sign-ins can finish in either order. The later assertion has the last word.
  if (signIn.arrivedAt >= member.lastSignInAt) directory.setProfile(member, signIn.profile);
  directory.setSignIn(member, signIn, admission.username, signIn.arrivedAt);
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
