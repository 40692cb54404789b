/** What the gate yields. Rules, headers and the JWT read this, and know nothing of how it was proved. */

import type { Authentication, MemberSnapshot } from "../../state/sessions/session.ts";
import type { ProtectedApp } from "../../state/tenants/apps.ts";
import type { AppContext, HttpEnv } from "../http/context.ts";

/** Who is asking. */
export interface Principal {
  credential: "session" | "personal_token" | "service_token";
  /** The credential's ID, and the JWT's `sid`. */
  id: string;
  /** The JWT's `sub`, which for a member is their NameID. */
  subject: string;
  /** Null when the credential stands for no person. */
  member: MemberSnapshot | null;
  /** The URLs of the only apps that a token opens. A session has no such limit. */
  apps?: string[];
  /** It changes whenever `member` does, so that a JWT is reused only while it is true. */
  revision: number;
  /** How and when the IdP authenticated the person, for a credential that came from an assertion. */
  authentication?: Authentication;
  expiresAt: number;
  /**
   * Asks again, for a connection that outlives its request. `app` is the same app, as it is set up by then. The result
   * is null once the credential has ended, and a failure to find out is thrown.
   */
  recheck(app: ProtectedApp): Promise<Principal | null>;
}

/** The types of the Hono context from the gate onwards. Each variable is set by the middleware that it names. */
export interface GateEnv extends HttpEnv {
  Variables: HttpEnv["Variables"] & {
    /** `requireApp`: the same object as `context`, now known to have an app. */
    target: AppContext;
    /** `authenticate`: only a private request needs a principal. */
    access: "private" | "public" | "preflight";
    /** `authenticate`. After `authorize` it is one that may enter. */
    principal: Principal | null;
  };
}
