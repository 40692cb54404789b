/** Ending sessions from the edge, which reaches their Member objects without the Tenant object. */

import { retrying } from "../../platform/retry.ts";
import type { Namespace } from "../../platform/rpc.ts";
import { TRANSIENT } from "../../protocol/saml/names.ts";
import type { EndedSessions } from "../clients/sessions.ts";
import type { TenantRecord } from "../tenants/record.ts";
import { forgetSessions, type MemberEnv } from "./lookup.ts";
import type { LiveSession } from "./session.ts";

interface BrowserEnv extends MemberEnv {
  TENANT: Namespace<{ transientObjectsIn(browser: string): string[] } & ClientsKeeper>;
}

export function isTransient({ member }: LiveSession): boolean {
  return member.nameId.format === TRANSIENT;
}

/**
 * Ends every session that one browser has with a tenant, in all of its apps. Returns the newest that it ended in
 * `object`, the Member object that the browser's cookie names.
 */
export async function endBrowser(
  env: BrowserEnv,
  idpTenant: TenantRecord,
  { object, browser }: { object: string; browser: string },
): Promise<LiveSession | null> {
  const endIn = async (name: string): Promise<LiveSession | null> => {
    const ended = await retrying(() => env.MEMBER.getByName(name).endBrowser(browser));
    forgetSessions(name);
    return ended;
  };
  const ended = await endIn(object);
  if (!ended || isTransient(ended)) {
    const objects = await retrying(() => env.TENANT.getByName(idpTenant.key).transientObjectsIn(browser));
    await Promise.all(objects.filter((name) => name !== object).map(endIn));
  }
  await endAtClients(env, idpTenant, { browser });
  return ended;
}

interface ClientsKeeper {
  endClientSessions(ended: EndedSessions): void;
}

/**
 * Queues the logout tokens of ended sessions. Call it even when nothing was left to end, so that a second try makes good
 * a failed one.
 */
export async function endAtClients(
  env: { TENANT: Namespace<ClientsKeeper> },
  { key, settings }: TenantRecord,
  ended: EndedSessions,
): Promise<void> {
  if (settings.oidc) await retrying(() => env.TENANT.getByName(key).endClientSessions(ended));
}
