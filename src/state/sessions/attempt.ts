/** What a Login object keeps: an attempt to sign in and its answer, or a test sign-in. */

import type { TenantRecord } from "../../policy/record.ts";
import type { Authentication, Requirement } from "../../policy/step-up.ts";
import type { Attribute, NameId } from "../../protocol/saml/claims.ts";
import type { Warning } from "../../protocol/saml/errors.ts";
import type { Check } from "../../protocol/saml/report.ts";
import type { Profile } from "../directory/member.ts";
import type { UsernameClaim } from "../directory/profile.ts";
import type { VerifiedSignIn } from "../directory/sign-in.ts";
import type { SessionRef } from "./session.ts";

/** A sign-in that a browser has begun. */
export interface Attempt {
  /** What may answer it: an assertion at the ACS, or a session at the tenant's own host. */
  awaits: Answer["kind"];
  /** The instance of the tenant whose sign-in it is. */
  instance: string;
  /** The URL of the app that gets the session, and of that app's finishing step. */
  appUrl: string;
  finishUrl: string;
  returnTo: string;
  /** The page that the person wanted. It differs from `returnTo` when that is a hand-off. */
  destination?: string;
  /** Whether its AuthnRequest had ForceAuthn. Only a response signed for that very request can answer it. */
  forced?: boolean;
  /** What it steps up for. A session must meet them before it may be handed off to this attempt. */
  stepUp?: Requirement[];
  /** The nonce in the binding cookie of the browser that began it. */
  binding: string;
}

export type Answer =
  | {
      kind: "assertion";
      signIn: VerifiedSignIn;
      nameId: NameId;
      sessionIndex: string | null;
      authentication?: Authentication;
    }
  | { kind: "session"; session: SessionRef; revokedThrough?: number };

/** A test sign-in from the console, with the settings that it tries. It can never yield a session. */
export interface TestSignIn {
  record: TenantRecord;
  result: TestSignInResult | null;
  /** The page that shows the result, or its path where only the browser knows the origin. */
  resultUrl: string;
  /** Whose draft it tries. */
  owner: string;
}

export interface TestSignInResult {
  at: number;
  checks: Check[];
  /** Null unless a signature verified. */
  signed: {
    nameId: NameId | null;
    attributes: Attribute[];
    profile: Profile;
    username: UsernameClaim | null;
    sessionEnd: number;
    sessionEndAsserted: boolean;
    warnings: Warning[];
  } | null;
}
