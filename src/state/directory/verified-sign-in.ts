/** A sign-in as the edge hands it to the directory, and whether what the edge relied on still holds in the master copy. */
import { quote } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { NameId } from "../../protocol/saml/claims.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Signed } from "../../protocol/saml/examine.ts";
import { sessionEnd, TRANSIENT } from "../../protocol/saml/values.ts";
import type { SamlSubject } from "./identities.ts";
import type { Profile } from "./member.ts";
import { claimUsername, firstValues, readProfile, type UsernameClaim } from "./profile.ts";

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
const SUBJECT_ID = "urn:oasis:names:tc:SAML:attribute:subject-id";
/** No `externalId` is longer. */
const MAX_ID_LENGTH = 512;

/** An assertion that has passed every rule at the edge. */
export interface VerifiedSignIn extends SamlSubject {
  /** The tenant instance and the certificates that the edge relied on, which KV may have had out of date. */
  instance: string;
  signers: string[];
  username: UsernameClaim | null;
  profile: Profile;
  /** When the assertion reached the ACS. */
  arrivedAt: number;
  /** Its IssueInstant. */
  issuedAt: number;
  sessionEnd: number;
  warnings: Warning[];
}

/** The assertion must have passed the rules, which ensure an Issuer and a NameID. */
export function signInFrom(
  { instance, settings }: TenantRecord,
  signed: Signed,
  object: string,
  now: number,
): VerifiedSignIn {
  const { claims, signers, warnings } = signed;
  const nameId = claims.nameId as NameId;
  const idIn = (name: string): string | undefined =>
    firstValues(claims, [name]).find(({ length }) => length <= MAX_ID_LENGTH);
  return {
    object,
    instance,
    issuer: claims.issuer as string,
    signers: signers.map(({ fingerprint }) => fingerprint),
    nameId: nameId.value,
    transient: nameId.format === TRANSIENT,
    objectId: idIn(OBJECT_ID),
    // The Subject Identifier Attributes Profile, section 3.3.1, has it compared without case.
    subjectId: idIn(SUBJECT_ID)?.toLowerCase(),
    username: claimUsername(claims, settings),
    profile: readProfile(claims, settings),
    arrivedAt: now,
    issuedAt: claims.issueInstant,
    sessionEnd: sessionEnd(claims.sessionNotOnOrAfter, now),
    warnings,
  };
}

export function endedOnTheWay(): Refusal {
  return new Refusal("session_expired", {
    problem: "The session ended or was revoked while the sign-in was under way.",
  });
}

export function requireCurrentTrust({ instance, idp, settings }: TenantRecord, signIn: VerifiedSignIn): void {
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
