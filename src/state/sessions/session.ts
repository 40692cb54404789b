/** A session and its copy of the member, as they are kept and as the API and the pages show them. */

import { iso } from "../../base/time.ts";
import type { Settings } from "../../policy/record.ts";
import type { Authentication } from "../../policy/step-up.ts";
import type { NameId } from "../../protocol/saml/claims.ts";
import type { MemberState, Profile } from "../directory/member.ts";
import { forwardedAttributes, usernameOf } from "../directory/profile.ts";

/** A session's copy of its member, with the NameID as the IdP sent it. It is kept only while there is a session. */
export interface MemberSnapshot extends MemberState {
  nameId: NameId;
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
  /** Sessions in the first format have none. */
  authentication?: Authentication;
}

export interface LiveSession {
  session: Session;
  member: MemberSnapshot;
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

export interface ProfileView extends Profile {
  nameId: string;
  username: string | null;
}

export interface SessionView extends Pick<Session, "id" | "address" | "userAgent"> {
  createdAt: string;
  expiresAt: string;
}

export function viewProfile({ nameId, handle, profile }: MemberSnapshot, settings: Settings): ProfileView {
  return {
    nameId: nameId.value,
    username: usernameOf(handle, settings),
    ...profile,
    attributes: forwardedAttributes(profile, settings),
  };
}

/** The name by which a person will know their own account. */
export function accountName({ nameId, handle, profile }: MemberSnapshot, settings: Settings): string {
  return profile.emails[0] ?? usernameOf(handle, settings) ?? nameId.value;
}

export function viewSession({ id, createdAt, expiresAt, address, userAgent }: Session): SessionView {
  return { id, createdAt: iso(createdAt), expiresAt: iso(expiresAt), address, userAgent };
}
