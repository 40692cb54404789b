/** A member and a session as the API and the pages show them. */

import { iso } from "../../base/time.ts";
import type { Profile } from "../directory/member.ts";
import { forwardedAttributes, usernameOf } from "../directory/profile.ts";
import type { Settings } from "../tenants/record.ts";
import type { MemberSnapshot, Session } from "./session.ts";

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
