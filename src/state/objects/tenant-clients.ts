/** OpenID Connect in a Tenant object: which clients its members are signed in at. */
import { Refusal } from "../../platform/refusal.ts";
import type { ClientSession, EndedSessions } from "../clients/sessions.ts";
import { clientOf } from "../tenants/record.ts";
import type { TenantStorage } from "./tenant-storage.ts";

/**
 * Remembers a session for which a client is about to get an ID token. It is refused if the session has been revoked, which
 * its Member object may not have heard yet, as the logout tokens for that revocation have already been queued.
 */
export function addClientSession(storage: TenantStorage, use: ClientSession): void {
  const { store, master, directory, deliveries, clientSessions } = storage;
  const { settings, revokedThrough } = master.record;
  if (!clientOf(settings, use.client))
    throw new Refusal("invalid_client", { problem: "The client has been removed.", fix: "Add it to oidc.clients." });
  if (
    !directory.byId(use.memberId) ||
    use.serial <= revokedThrough ||
    deliveries.endingAfter(use.object, use.serial - 1) !== undefined
  ) {
    throw new Refusal("invalid_grant", { problem: "The person's session has been revoked.", fix: "Sign in again." });
  }
  store.transaction(() => clientSessions.add(use));
}

export async function endClientSessions(storage: TenantStorage, ended: EndedSessions): Promise<void> {
  const { store, clientSessions, logouts } = storage;
  if (!store.get("record")) return;
  store.transaction(() => clientSessions.endSessions(ended));
  if (logouts.dueAt <= Date.now()) await store.wakeBy(Date.now() + 1);
}
