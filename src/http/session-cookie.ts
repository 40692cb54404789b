/** The session cookie: a ticket, sealed under the tenant's own secret for one site. It opens nowhere else. */

import { BoundedCache } from "../platform/cache.ts";
import { findSession } from "../sessions/lookup.ts";
import type { LiveSession, Ticket } from "../sessions/session.ts";
import type { Site } from "../tenants/apps.ts";
import { keysOf } from "../tenants/keys.ts";
import type { SiteVisit } from "./context.ts";
import { Jar } from "./cookies.ts";

const opened = new BoundedCache<Ticket>(2000);

function cookieName({ tenant }: Site): string {
  return tenant.key.replace("/", "-");
}

function context({ realm, tenant, url }: Site): string {
  return `${realm.instance} ${tenant.instance} ${url}`;
}

/** What the cookie says, whether or not that session is still live. */
export async function readTicket({ request, config, site }: SiteVisit): Promise<Ticket | null> {
  const sealed = new Jar(request, site.publicOrigin).get(cookieName(site));
  if (!sealed) return null;
  const key = `${context(site)} ${sealed}`;
  const known = opened.get(key);
  if (known) return known;
  const keyring = await keysOf(config, site.realm).cookies();
  const [object, id, browser] = (await keyring.open(sealed, context(site)))?.split(".") ?? [];
  if (!object || !id || !browser) return null;
  opened.set(key, { object, id, browser });
  return { object, id, browser };
}

export async function currentSession(visit: SiteVisit): Promise<LiveSession | null> {
  const ticket = await readTicket(visit);
  return ticket && findSession(visit.env, visit.site.realm, ticket);
}

export async function sessionCookie(
  { request, config, site }: SiteVisit,
  ticket: Ticket,
  expiresAt: number,
): Promise<string> {
  const keyring = await keysOf(config, site.realm).cookies();
  const sealed = await keyring.seal(`${ticket.object}.${ticket.id}.${ticket.browser}`, context(site));
  return new Jar(request, site.publicOrigin).set(cookieName(site), sealed, expiresAt - Date.now());
}

export function clearSessionCookie({ request, site }: SiteVisit): string {
  return new Jar(request, site.publicOrigin).clear(cookieName(site));
}
