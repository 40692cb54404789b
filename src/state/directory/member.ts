/** A member: one person in one tenant, whichever NameIDs they sign in with. */

import { Refusal } from "../../platform/refusal.ts";
import type { Settings } from "../tenants/record.ts";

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
  /** The state of their SCIM user, or null if none matches them. */
  provisioning: "active" | "deactivated" | null;
  /** Entra ID's, from the last sign-in that had one. */
  objectId: string | null;
  /** When their sessions were last revoked. An assertion that arrived before then no longer signs them in. */
  revokedAt: number;
  createdAt: number;
  /** Zero until a provisioned member first signs in. */
  lastSignInAt: number;
}

export type Username = Pick<Member, "handle" | "handleSource">;

/** What the gate knows of a member. Their sessions hold a copy, and the one with the higher serial number wins. */
export interface MemberState {
  memberId: string;
  handle: string | null;
  profile: Profile;
  serial: number;
}

/** Why this member may not come in, or null if they may. Neither the operator nor the IdP can lift the other's reason. */
export function shutOut({ id, suspended, provisioning }: Member): Refusal | null {
  if (suspended) return suspension(id);
  return provisioning === "deactivated" ? deprovisioned(`The IdP has deactivated the member ${id}.`, id) : null;
}

export function suspension(memberId: string | undefined): Refusal {
  const diagnosis = { problem: `The member ${memberId} is suspended.`, fix: "Restore them to let them in." };
  return new Refusal("suspended", diagnosis, { memberId });
}

/** The same, for what a member has without signing in again: their tokens and their published keys. */
export function shutOutUnder({ scim }: Settings, member: Member): Refusal | null {
  return shutOut(member) ?? (scim?.requireProvisioning && !member.provisioning ? notProvisioned(member.id) : null);
}

export function notProvisioned(memberId: string | undefined): Refusal {
  const diagnosis = {
    problem: "No SCIM user matches this person, and scim.requireProvisioning is set.",
    fix: "Assign them to the app at the IdP, and wait for it to sync. Their userName must be their NameID, or with Entra ID their externalId must be their object ID.",
  };
  return new Refusal("not_provisioned", diagnosis, { memberId });
}

export function deprovisioned(problem: string, memberId?: string): Refusal {
  const fix = "Only the IdP can let them in again, by reactivating or provisioning them while scim is set.";
  return new Refusal("deprovisioned", { problem, fix }, { memberId });
}
