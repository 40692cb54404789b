/** What the gate yields. Rules, headers and the JWT read this, and know nothing of how it was proved. */

import type { ProtectedApp } from "../../policy/apps.ts";
import type { Caller } from "../../policy/evaluate.ts";
import type { MemberSnapshot } from "../../state/sessions/session.ts";

/** A caller who has proved who they are. */
export interface Principal extends Caller {
  member: MemberSnapshot | null;
  /** The OAuth client that acts for the member. */
  clientId?: string;
  /** It changes whenever `member` does, so that a JWT is reused only while it is true. */
  revision: number;
  expiresAt: number;
  /**
   * Asks again, for a connection that outlives its request. `app` is the same app, as it is set up by then. The result
   * is null once the credential has ended, and a failure to find out is thrown.
   */
  recheck(app: ProtectedApp): Promise<Principal | null>;
}

/** Only a private request needs a principal. */
export type Access = "private" | "public" | "preflight";
