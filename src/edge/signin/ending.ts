/** Ending sessions from the edge, which reaches their Member objects without the Tenant object. */

import type { TenantRecord } from "../../policy/record.ts";
import { TRANSIENT } from "../../protocol/saml/values.ts";
import type { EndedSessions } from "../../state/clients/sessions.ts";
import { type Env, memberObject, tenantObject } from "../../state/objects/env.ts";
import type { LiveSession } from "../../state/sessions/session.ts";

export function isTransient({ member }: LiveSession): boolean {
  return member.nameId.format === TRANSIENT;
}

/**
 * Ends every session that one browser has with a tenant, in all of its apps. Returns the newest that it ended in
 * `object`, the Member object that the browser's cookie names.
 */
export async function endBrowser(
  env: Env,
  idpTenant: TenantRecord,
  { object, browser }: { object: string; browser: string },
): Promise<LiveSession | null> {
  const endIn = (name: string): Promise<LiveSession | null> => memberObject(env, name).endBrowser(browser);
  const ended = await endIn(object);
  if (!ended || isTransient(ended)) {
    const objects = await tenantObject(env, idpTenant.key).members.transientObjectsIn(browser);
    await Promise.all(objects.filter((name) => name !== object).map(endIn));
  }
  await endAtClients(env, idpTenant, { browser });
  return ended;
}

/**
 * Queues the logout tokens of ended sessions. Call it even when nothing was left to end, so that a second try makes good
 * a failed one.
 */
export async function endAtClients(env: Env, { key, settings }: TenantRecord, ended: EndedSessions): Promise<void> {
  if (settings.oidc) await tenantObject(env, key).clients.endSessions(ended);
}
