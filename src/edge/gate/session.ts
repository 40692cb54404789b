/** The session cookie as a credential. */

import { findSession } from "../../state/sessions/lookup.ts";
import type { SessionAddress } from "../../state/sessions/session.ts";
import type { AppContext } from "../http/context.ts";
import { readSessionRef } from "../http/session-cookie.ts";
import type { Principal } from "./principal.ts";

export async function sessionPrincipal(context: AppContext): Promise<Principal | null> {
  const ref = await readSessionRef(context);
  return ref && (await principalAt(context, ref));
}

async function principalAt(context: AppContext, address: SessionAddress): Promise<Principal | null> {
  const live = await findSession(context.env, context.app.idpTenant, address, context.waitUntil);
  if (!live) return null;
  const { session, member } = live;
  return {
    credential: "session",
    id: session.id,
    subject: member.nameId.value,
    member,
    revision: member.serial,
    authentication: session.authentication,
    createdAt: session.createdAt,
    expiresAt: session.expiresAt,
    // A tenant that was deleted and made again under the same name has none of the earlier one's sessions.
    recheck: async (app) =>
      app.idpTenant.instance === context.app.idpTenant.instance ? principalAt({ ...context, app }, address) : null,
  };
}
