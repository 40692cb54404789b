/** A member: one person in one tenant, whichever NameIDs they sign in with. */

import { Refusal } from "../../platform/refusal.ts";
import type { Settings } from "../../policy/record.ts";

export interface Profile {
  fullName: string | null;
  emails: string[];
  groups: string[];
  /** Entra ID sent a link in place of the groups. */
  groupsUnknown: boolean;
  publicKeys: string[];
  gpgKeys: string[];
  /** Those that `forwardAttributes` named when the member last signed in. */
  attributes?: Record<string, string[]>;
}

export interface Member {
  id: string;
  /** The order of joining, the key of the member's other rows, and the cursor of a listing. */
  number: number;
  /** The identity that they last signed in with. A provisioned member may have no NameID, and then it is empty. */
  issuer: string;
  nameId: string;
  /** A managed user's username without its suffix, and the raw value that it was made from. */
  handle: string | null;
  handleSource: string | null;
  fullName: string | null;
  emails: string[];
  suspended: boolean;
  /** The ID of the member whose suspension binds them. It is another's only as `withBans` gives it. */
  suspendedAs: string | null;
  /** The state of their SCIM user, or null if none matches them. They stay deactivated when it goes to someone else. */
  provisioning: "active" | "deactivated" | null;
  /** They were deactivated, and nothing has shown since that it is the same person who came back. */
  wasDeactivated: boolean;
  /** When their sessions were last revoked. An assertion that arrived before then no longer signs them in. */
  revokedAt: number;
  createdAt: number;
  /** Zero until a provisioned member first signs in. */
  lastSignInAt: number;
}

/** What tied a NameID or a SCIM user to a member. */
export const LINKED_BY = [
  "first_sign_in",
  "provisioning",
  "object_id",
  "subject_id",
  "external_id",
  "user_name",
  "name_id",
  "username",
  "inheritance",
  "merge",
] as const;
export type LinkedBy = (typeof LINKED_BY)[number];

export type BanReason = "suspended" | "deprovisioned";

export type Username = Pick<Member, "handle" | "handleSource">;

/** What the gate knows of a member. Their sessions hold a copy, and the one with the higher serial number wins. */
export interface MemberState {
  memberId: string;
  handle: string | null;
  profile: Profile;
  serial: number;
}

/** All that decides whether someone is shut out. A person who has no member yet has no `id`. */
export type Standing = Pick<Member, "suspendedAs" | "provisioning"> & { id?: string };

/** Why this member may not come in, by sign-in, token or published key, or null if they may. */
export function shutOutUnder({ scim }: Settings, { id, suspendedAs, provisioning }: Standing): Refusal | null {
  if (suspendedAs) return refusalFor("suspended", suspendedAs);
  if (provisioning === "deactivated") return refusalFor("deprovisioned", id);
  if (provisioning || !scim?.requireProvisioning) return null;
  const diagnosis = {
    problem: "No SCIM user matches this person, and scim.requireProvisioning is set.",
    fix: "Assign them to the app at the IdP, and wait for it to sync.",
  };
  return new Refusal("not_provisioned", diagnosis, { memberId: id });
}

/** For the member who is shut out, and for whoever comes with a name or an ID of theirs. */
export function refusalFor(reason: BanReason, memberId: string | undefined): Refusal {
  const release = `If someone else has this name now, release it: samlgate members TENANT ${memberId} --release-name NAME`;
  const diagnosis =
    reason === "suspended"
      ? { problem: `The member ${memberId} is suspended.`, fix: `Restore them to let them in. ${release}` }
      : {
          problem: `The IdP has deactivated or deleted the member ${memberId}, and no active SCIM user matches them.`,
          fix: `Have the IdP reactivate or provision them. If it has done so as another member, merge the two, or restore them. If it has no user for them, or SCIM is off, restore them: ${howToRestore(memberId)}. ${release}`,
        };
  return new Refusal(reason, diagnosis, { memberId });
}

export function howToRestore(memberId = "MEMBER_ID"): string {
  return `samlgate members TENANT ${memberId} --restore NAME, with the name that they sign in with`;
}

/** The way out of every refusal over who someone is. */
export function howToMerge(from = "MEMBER_ID", into = "MEMBER_ID"): string {
  return `If two members are one person, the operator can merge them: samlgate members TENANT ${from} --merge-into ${into}`;
}
