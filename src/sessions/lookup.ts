/** The edge's way to a session: through its Member object, remembered for `sessionCacheSeconds`. */
import { sha256Hex } from "../base/bytes.ts";
import { SECOND } from "../base/time.ts";
import { BoundedCache } from "../platform/cache.ts";
import { retrying } from "../platform/retry.ts";
import type { Namespace } from "../platform/rpc.ts";
import type { TenantKey } from "../tenants/names.ts";
import type { TenantRecord } from "../tenants/record.ts";
import type { LiveSession, Session, SessionAddress } from "./session.ts";
import type { SessionStore } from "./store.ts";

export interface MemberEnv {
  MEMBER: Namespace<SessionStore>;
}

/** It does not depend on the tenant's instance, so a used assertion stays used when the tenant is made again. */
export function memberObjectName(tenant: TenantKey, issuer: string, nameId: string): Promise<string> {
  return sha256Hex(JSON.stringify([tenant, issuer, nameId]));
}

/** Weighed in characters of JSON: room for a few thousand people, beside the largest response in one isolate. */
const checks = new BoundedCache<{ live: LiveSession; checkedAt: number }>(2_000_000);

export async function findSession(
  env: MemberEnv,
  idpTenant: TenantRecord,
  { object, id }: SessionAddress,
): Promise<LiveSession | null> {
  const now = Date.now();
  const key = `${object}/${id}`;
  const remembered = checks.get(key);
  const fresh = remembered && now - remembered.checkedAt < idpTenant.settings.sessionCacheSeconds * SECOND;
  const live = fresh ? remembered.live : await retrying(() => env.MEMBER.getByName(object).check(id));
  if (live && !fresh) checks.set(key, { live, checkedAt: now }, JSON.stringify(live).length);
  return live && live.session.expiresAt > now && live.session.serial > idpTenant.revokedThrough ? live : null;
}

/** Lets this isolate see a change to a Member object at once. */
export function forgetSessions(object: string): void {
  checks.deleteByPrefix(`${object}/`);
}

export async function listSessions(env: MemberEnv, idpTenant: TenantRecord, object: string): Promise<Session[]> {
  const sessions = await retrying(() => env.MEMBER.getByName(object).sessions());
  return sessions.filter(({ serial }) => serial > idpTenant.revokedThrough);
}
