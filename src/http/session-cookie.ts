/** The session cookie: a reference to a session, sealed under the tenant's own secret for one app. It opens nowhere else. */

import { BoundedCache } from "../platform/cache.ts";
import { findSession } from "../sessions/lookup.ts";
import type { LiveSession, SessionRef } from "../sessions/session.ts";
import type { ProtectedApp } from "../tenants/apps.ts";
import { keysOf } from "../tenants/keys.ts";
import type { AppContext } from "./context.ts";
import { Jar } from "./cookies.ts";

const opened = new BoundedCache<SessionRef>(2000);

function cookieName({ tenant }: ProtectedApp): string {
  return tenant.key.replace("/", "-");
}

function sealedFor({ idpTenant, tenant, url }: ProtectedApp): string {
  return `${idpTenant.instance} ${tenant.instance} ${url}`;
}

/** What the cookie says, whether or not that session is still live. */
export async function readSessionRef({ request, config, app }: AppContext): Promise<SessionRef | null> {
  const sealed = new Jar(request, app.publicOrigin).get(cookieName(app));
  if (!sealed) return null;
  const key = `${sealedFor(app)} ${sealed}`;
  const known = opened.get(key);
  if (known) return known;
  const keyring = await keysOf(config, app.idpTenant).cookies();
  const [object, id, browser] = (await keyring.open(sealed, sealedFor(app)))?.split(".") ?? [];
  if (!object || !id || !browser) return null;
  opened.set(key, { object, id, browser });
  return { object, id, browser };
}

export async function currentSession(context: AppContext): Promise<LiveSession | null> {
  const ref = await readSessionRef(context);
  return ref && findSession(context.env, context.app.idpTenant, ref);
}

export async function sessionCookie(
  { request, config, app }: AppContext,
  ref: SessionRef,
  expiresAt: number,
): Promise<string> {
  const keyring = await keysOf(config, app.idpTenant).cookies();
  const sealed = await keyring.seal(`${ref.object}.${ref.id}.${ref.browser}`, sealedFor(app));
  return new Jar(request, app.publicOrigin).set(cookieName(app), sealed, expiresAt - Date.now());
}

export function clearSessionCookie({ request, app }: AppContext): string {
  return new Jar(request, app.publicOrigin).clear(cookieName(app));
}
