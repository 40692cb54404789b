/** The edge's way to a session: through its Member object, remembered for `sessionCacheSeconds`. */

import { sha256Hex } from "../../base/hash.ts";
import { SECOND } from "../../base/time.ts";
import { Checks, forgetChecks, oncePer, type WaitUntil } from "../../platform/cache.ts";
import { client, type Namespace, REPEATABLE } from "../../platform/rpc.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { TenantRecord } from "../../policy/record.ts";
import type { LiveSession, Session, SessionAddress } from "./session.ts";
import type { CheckedSession, MemberSessions } from "./store.ts";

export interface MemberEnv {
  MEMBER: Namespace<MemberSessions>;
}

/** It does not depend on the tenant's instance, so a used assertion stays used when the tenant is made again. */
export function memberObjectName(tenant: TenantKey, issuer: string, nameId: string): string {
  return sha256Hex(JSON.stringify([tenant, issuer, nameId]));
}

const READS = { check: REPEATABLE, sessions: REPEATABLE };

const checks = new Checks<LiveSession>();
/** A cookie in steady use gives the same address each time, and a key that is used again need not be hashed again. */
const keyOf = oncePer(({ object, id }: SessionAddress) => `${object} ${id}`);

function toLive(checked: CheckedSession | null): LiveSession | null {
  return checked && { session: checked.session, member: checked.person };
}

/** With `waitUntil`, a session in steady use is checked in the background. */
export async function findSession(
  env: MemberEnv,
  idpTenant: TenantRecord,
  address: SessionAddress,
  waitUntil?: WaitUntil,
): Promise<LiveSession | null> {
  const ask = (): Promise<LiveSession | null> =>
    client(env.MEMBER, address.object, READS).check(address.id).then(toLive);
  const live = await checks.get(keyOf(address), idpTenant.settings.sessionCacheSeconds * SECOND, ask, waitUntil);
  return live && live.session.expiresAt > Date.now() && live.session.serial > idpTenant.revokedThrough ? live : null;
}

/**
 * Opens a session, and says whether it did. The first check travels right behind, as calls on one stub arrive in order,
 * so that the page on which the sign-in ends need not wait for one if it comes to this isolate.
 */
export async function openAndCheck(
  env: MemberEnv,
  idpTenant: TenantRecord,
  object: string,
  opening: LiveSession,
  arrivedAt: number,
): Promise<boolean> {
  const [member, { id }, askedAt] = [env.MEMBER.getByName(object), opening.session, Date.now()];
  const [opened, live] = await Promise.all([
    member.open(opening, arrivedAt),
    idpTenant.settings.sessionCacheSeconds > 0 ? member.check(id).then(toLive, () => null) : null,
  ]);
  forgetChecks(object);
  checks.set(keyOf({ object, id }), live, askedAt);
  return opened;
}

export async function listSessions(env: MemberEnv, idpTenant: TenantRecord, object: string): Promise<Session[]> {
  const sessions = await client(env.MEMBER, object, READS).sessions();
  return sessions.filter(({ serial }) => serial > idpTenant.revokedThrough);
}
