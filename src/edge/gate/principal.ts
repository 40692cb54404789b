/** What the gate yields. Rules, headers and the JWT read this, and know nothing of how it was proved. */

import type { Authentication, MemberSnapshot } from "../../state/sessions/session.ts";
import type { ProtectedApp } from "../../state/tenants/apps.ts";

/** Who is asking. */
export interface Principal {
  credential: "session" | "personal_token" | "service_token" | "oauth_token";
  /** The credential's ID, and the JWT's `sid`. */
  id: string;
  /** The JWT's `sub`, which for a member is their NameID. */
  subject: string;
  /** Null when the credential stands for no person. */
  member: MemberSnapshot | null;
  /** The URLs of the only apps that a token opens. A session has no such limit. */
  apps?: string[];
  /** The OAuth client that acts for the member. */
  clientId?: string;
  /** It changes whenever `member` does, so that a JWT is reused only while it is true. */
  revision: number;
  /** How and when the IdP authenticated the person, for a credential that came from an assertion. */
  authentication?: Authentication;
  /** When a session began. */
  createdAt?: number;
  expiresAt: number;
  /**
   * Asks again, for a connection that outlives its request. `app` is the same app, as it is set up by then. The result
   * is null once the credential has ended, and a failure to find out is thrown.
   */
  recheck(app: ProtectedApp): Promise<Principal | null>;
}

/** Only a private request needs a principal. */
export type Access = "private" | "public" | "preflight";
