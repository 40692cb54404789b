import type { Profile } from "../directory/directory.ts";
import type { NameId } from "../saml/claims.ts";

/** Who a session belongs to, as of their latest sign-in. It is kept only while they have a session. */
export interface MemberSnapshot {
  memberId: string;
  nameId: NameId;
  handle: string | null;
  profile: Profile;
  /** The serial number of that sign-in. */
  serial: number;
}

export interface Session {
  id: string;
  /** The tenant's serial number for the sign-in that began it. */
  serial: number;
  /** Random, and shared by the sessions of one browser, so that signing out there ends them all. */
  browser: string;
  sessionIndex: string | null;
  createdAt: number;
  expiresAt: number;
  address: string | null;
  userAgent: string | null;
}

export interface LiveSession {
  session: Session;
  person: MemberSnapshot;
}

/** Where a session is kept. */
export interface SessionAddress {
  object: string;
  id: string;
}

/** What a session cookie holds. */
export interface SessionRef extends SessionAddress {
  browser: string;
}
