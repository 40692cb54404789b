/** A sign-in as the edge hands it to the directory. */
import type { NameId } from "../../protocol/saml/claims.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Signed } from "../../protocol/saml/examine.ts";
import { sessionEnd, TRANSIENT } from "../../protocol/saml/values.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { SamlSubject } from "./identities.ts";
import type { Profile } from "./member.ts";
import { claimUsername, firstValues, readProfile, type UsernameClaim } from "./profile.ts";

const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
/** No `externalId` is longer. */
const MAX_OBJECT_ID_LENGTH = 512;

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
  return {
    object,
    instance,
    issuer: claims.issuer as string,
    signers: signers.map(({ fingerprint }) => fingerprint),
    nameId: nameId.value,
    transient: nameId.format === TRANSIENT,
    objectId: firstValues(claims, [OBJECT_ID]).find(({ length }) => length <= MAX_OBJECT_ID_LENGTH),
    username: claimUsername(claims, settings),
    profile: readProfile(claims, settings),
    arrivedAt: now,
    issuedAt: claims.issueInstant,
    sessionEnd: sessionEnd(claims.sessionNotOnOrAfter, now),
    warnings,
  };
}
