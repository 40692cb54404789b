/** What the rules of identity are given, what they give back, and what that is applied to. */

import type { ResolvedSettings } from "../../policy/record.ts";
import type { StoredBan } from "./bans.ts";
import type { Directory } from "./directory.ts";
import type { StableId } from "./ids.ts";
import type { BanReason, LinkedBy, Member } from "./member.ts";
import type { ScimUser } from "./scim-users.ts";

/** A member with their SCIM user. A deleted member has only an `id`, and a user may have no member. */
export interface Account {
  id?: string;
  member?: Member;
  user?: ScimUser;
  issuer: string;
  /** The member's own IDs. */
  ids: StableId[];
  /** The user's `externalId`, if that is an ID. */
  userIds: StableId[];
  /** Whether apps may know the member's ID. */
  isKnown: boolean;
  isSuspended: boolean;
  hasLeft: boolean;
}

export interface Ban extends Pick<StoredBan, "hash" | "issuer" | "at"> {
  owner: Account & { id: string };
  reason: BanReason;
  isOnId: boolean;
  /** Whether the owner's IDs show who the ban is about, so that someone with other IDs is not them. */
  identified: boolean;
}

/** What a sign-in or a SCIM write says of a person, and whom that finds. */
export interface Claim {
  issuer: string;
  /** A NameID, or the value that stands for one. */
  name: string;
  ids: StableId[];
  /** The members who have one of those IDs. Only an earlier release, or another tenant's suspension, leaves several. */
  owners: Account[];
  /** The account of another SCIM user who has one of them. */
  userById?: Account;
  /** The members who hold the name, the closest spelling first. */
  holders: Account[];
  /** For a sign-in, the account of the active SCIM user who has the name. */
  userByName?: Account;
  /** The members who had the name at an IdP that this one inherits from. */
  formerHolders: Account[];
  /** For a write, the suspended members who have the name, under any IdP. */
  suspended?: Account[];
  bans: Ban[];
}

/** What a write leaves of a user. A POST keeps nothing. */
export interface UserChange {
  externalId?: string;
  keepsName: boolean;
  /** The person's full name is as it was. */
  keepsPerson: boolean;
}

export interface Resolution {
  /** The person's accounts, the one that stays first. The others are merged into it. Someone new has none. */
  accounts: Account[];
  /** Whether this is surely the person whom that account has been, so that an earlier deactivation is behind them. */
  isProven: boolean;
  /** The account whose SCIM user is the person's. If it is not among theirs, it loses that user. */
  provider?: Account;
  /** How that user is linked to them from now on. */
  link: Pick<ScimUser, "confirmed" | "disputed">;
  /** Null where a name found them, or nothing did. */
  linkedBy: LinkedBy | null;
  /** Those who hold the name, and lose it. */
  displaced: Account[];
  /** Of the claim's bans, those that keep this person out. */
  bans: Ban[];
  /** An active member whose name has come with an ID that nobody had. */
  changedId?: Account;
}

/** The type of each event that a change to a member is logged as. */
export const EVENT_TYPES = {
  provisioned: "member",
  updated: "member",
  renamed: "member",
  reactivated: "member",
  merged: "member",
  restored: "member",
  ids_forgotten: "member",
  deactivated: "revocation",
  deleted: "revocation",
  displaced: "revocation",
  member: "revocation",
  suspended: "revocation",
  released: "revocation",
  unlinked: "revocation",
} as const;
export type EventCode = keyof typeof EVENT_TYPES;

/** What a change to the directory does beyond it. */
export interface Effects {
  /** The Member objects for which it has queued a delivery. */
  readonly objects: string[];
  /** The IDs of the members whom it has revoked. */
  readonly revoked: ReadonlySet<string>;
  /** Ends the member's sessions, and erases their personal tokens and grants. */
  revoke(member: Member): void;
  /** Ends the sessions that began with NameIDs which their member no longer has. */
  endSessionsIn(objects: string[]): void;
  /** Brings the member's sessions up to date. */
  update(member: Member): void;
  note(member: { id: string; nameId?: string } | undefined, code: EventCode, message: string): void;
}

/** One transaction's view of its tenant. `issuer` is the IdP that the person belongs to afterwards. */
export interface Settling {
  directory: Directory;
  effects: Effects;
  record: ResolvedSettings;
  issuer: string;
}
