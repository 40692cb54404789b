/** Decides, against the master copy, which account a verified sign-in belongs to, and whether it may go on. */
import { type Diagnosis, quote } from "../base/diagnosis.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Warning } from "../saml/errors.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { Directory, Entry, Member, Profile } from "./directory.ts";

/** What a managed user would be called: the raw value, and the name made from it or the reason why none can be. */
export type UsernameClaim = { source: string } & ({ handle: string } | { handle: null; invalid: Diagnosis });

/** A person whose assertion has passed every rule at the edge. */
export interface VerifiedSignIn extends Entry {
  /** The tenant instance and the certificates that the edge relied on, which KV may have had out of date. */
  instance: string;
  signers: string[];
  username: UsernameClaim | null;
  warnings: Warning[];
}

interface Admission {
  member: Member;
  /** The profile from a later assertion, if that has finished first. */
  newerProfile: Profile | null;
  warnings: Warning[];
}

export function admit(directory: Directory, record: TenantRecord, signIn: VerifiedSignIn, browser: string): Admission {
  requireCurrentTrust(record, signIn);
  if (signIn.arrivedAt < record.revokedThrough) throw endedOnTheWay();
  const { username } = signIn;
  const holder = username?.handle ? directory.byHandle(username.handle) : undefined;
  const linked = directory.byLink(signIn.object) ?? directory.byNameId(signIn.issuer, signIn.nameId);
  const relinked = linked ? undefined : memberToRelink(directory, record, signIn, holder);
  const existing = linked ?? relinked;

  if (existing?.suspended) {
    const diagnosis = { problem: `The member ${existing.id} is suspended.`, fix: "Restore them to let them in." };
    throw new Refusal("suspended", diagnosis, { memberId: existing.id });
  }
  const newer = existing &&
    existing.lastSignInAt > signIn.arrivedAt && {
      profile: directory.profileOf(existing),
      arrivedAt: existing.lastSignInAt,
    };
  const member = directory.enter(existing, { ...signIn, ...newer }, nameFor(existing, username, holder), browser);
  const warnings = [...signIn.warnings];
  if (relinked) {
    const how = relinked.issuer === signIn.issuer ? "a transient NameID" : `inheritance from ${quote(relinked.issuer)}`;
    warnings.push({ code: "relinked", message: `The member ${member.id} was re-linked by ${how}.` });
  }
  return { member, newerProfile: newer ? newer.profile : null, warnings };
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

/** The only two ways for a new NameID to reach an account that exists. Email is never one. */
function memberToRelink(
  directory: Directory,
  { settings }: TenantRecord,
  { issuer, nameId, transient, username }: VerifiedSignIn,
  holder: Member | undefined,
): Member | undefined {
  if (transient && holder?.issuer === issuer && holder.handleSource === username?.source) return holder;
  const former = settings.inheritAccountsFrom;
  if (former === undefined || former === issuer) return undefined;
  return holder?.issuer === former ? holder : directory.byNameId(former, nameId);
}

/** An account keeps the first username that it claimed, whatever the IdP asserts later. */
function nameFor(
  existing: Member | undefined,
  claim: UsernameClaim | null,
  holder: Member | undefined,
): Pick<Member, "handle" | "handleSource"> {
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
