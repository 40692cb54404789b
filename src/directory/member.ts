/** A member: one person in one tenant, whichever NameIDs they sign in with. */
import { Refusal } from "../platform/refusal.ts";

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
  /** The identity that they last signed in with. */
  issuer: string;
  nameId: string;
  /** A managed user's username without its suffix, and the raw value that it was made from. */
  handle: string | null;
  handleSource: string | null;
  fullName: string | null;
  emails: string[];
  suspended: boolean;
  /** When their sessions were last revoked. An assertion that arrived before then no longer signs them in. */
  revokedAt: number;
  createdAt: number;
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

/** Why this member may not come in, or null if they may. */
export function shutOut({ id, suspended }: Member): Refusal | null {
  if (!suspended) return null;
  const diagnosis = { problem: `The member ${id} is suspended.`, fix: "Restore them to let them in." };
  return new Refusal("suspended", diagnosis, { memberId: id });
}
