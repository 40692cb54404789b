/** For sessions that the edge has ended in their Member objects, without the Tenant object. */
import { retrying } from "../../platform/retry.ts";
import type { Namespace } from "../../platform/rpc.ts";
import type { EndedSessions } from "../clients/sessions.ts";
import type { TenantRecord } from "../tenants/record.ts";

export interface ClientsKeeper {
  endClientSessions(ended: EndedSessions): void;
}

/** Queues their logout tokens. Call it even when nothing was left to end, so that a second try makes good a failed one. */
export async function endAtClients(
  env: { TENANT: Namespace<ClientsKeeper> },
  { key, settings }: TenantRecord,
  ended: EndedSessions,
): Promise<void> {
  if (settings.oidc) await retrying(() => env.TENANT.getByName(key).endClientSessions(ended));
}
