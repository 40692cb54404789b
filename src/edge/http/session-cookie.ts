/** The session cookie: a reference to a session, sealed under the tenant's own secret for one app. It opens nowhere else. */

import { LRUCache } from "lru-cache";
import { oncePer } from "../../platform/cache.ts";
import { findSession } from "../../state/sessions/lookup.ts";
import type { LiveSession, SessionRef } from "../../state/sessions/session.ts";
import { cookieOwner, isRootApp, type ProtectedApp } from "../../state/tenants/apps.ts";
import { keysOf } from "../../state/tenants/keys.ts";
import type { AppContext } from "./context.ts";
import { Jar } from "./cookies.ts";
import { catchUpWithBrowser } from "./revocation-notice.ts";

/** By the cookie's value. */
const opened = new LRUCache<string, { ref: SessionRef; sealedFor: string }>({ max: 2000 });

const cookieAt = oncePer(({ idpTenant, tenant, url }: ProtectedApp) => ({
  name: tenant.key.replace("/", "-"),
  // An organization that is restored keeps its instance, and its enterprise's sessions go on.
  sealedFor: `${idpTenant.instance} ${tenant.instance} ${url}${tenant.restored ? ` ${tenant.restored.id}` : ""}`,
}));

function cookieName({ config, app }: AppContext): string {
  const owner = cookieOwner(config, app);
  // An organization's own app has a cookie on the same host as its root app.
  return (isRootApp(config, owner) ? "root-" : "") + cookieAt(owner).name;
}

function sealedFor({ config, app }: AppContext): string {
  return cookieAt(cookieOwner(config, app)).sealedFor;
}

/** What the cookie says, whether or not that session is still live. */
export async function readSessionRef(context: AppContext): Promise<SessionRef | null> {
  const sealed = new Jar(context.request, context.app.publicOrigin).get(cookieName(context));
  if (!sealed) return null;
  const known = opened.get(sealed);
  if (known?.sealedFor === sealedFor(context)) return known.ref;
  const ref =
    (await open(context, sealed)) ?? ((await catchUpWithBrowser(context)) ? await open(context, sealed) : null);
  if (ref) opened.set(sealed, { ref, sealedFor: sealedFor(context) });
  return ref;
}

async function open(context: AppContext, sealed: string): Promise<SessionRef | null> {
  const keyring = await keysOf(context.config, context.app.idpTenant).cookies();
  const [object, id, browser] = (await keyring.open(sealed, sealedFor(context)))?.split(".") ?? [];
  return object && id && browser ? { object, id, browser } : null;
}

export async function currentSession(context: AppContext): Promise<LiveSession | null> {
  const ref = await readSessionRef(context);
  return ref && findSession(context.env, context.app.idpTenant, ref);
}

export async function sessionCookie(context: AppContext, ref: SessionRef, expiresAt: number): Promise<string> {
  const { request, config, app } = context;
  const keyring = await keysOf(config, app.idpTenant).cookies();
  const sealed = await keyring.seal(`${ref.object}.${ref.id}.${ref.browser}`, sealedFor(context));
  return new Jar(request, app.publicOrigin).set(cookieName(context), sealed, expiresAt - Date.now());
}

export function clearSessionCookie(context: AppContext): string {
  return new Jar(context.request, context.app.publicOrigin).clear(cookieName(context));
}
