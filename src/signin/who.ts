/** `T/saml/session`: who is asking, as JSON or as the profile page. */

import { iso } from "../base/time.ts";
import { bearerToken, wantsJson } from "../http/client.ts";
import type { SiteVisit } from "../http/context.ts";
import { profilePage } from "../http/pages/profile.tsx";
import { json } from "../http/responses.ts";
import { readTicket } from "../http/session-cookie.ts";
import { logoutUrl } from "../http/urls.ts";
import { Refusal } from "../platform/refusal.ts";
import { sessionOfToken } from "../sessions/jwt.ts";
import { findSession, listSessions } from "../sessions/lookup.ts";
import { viewPerson, viewSession } from "../sessions/views.ts";
import { displayName } from "../tenants/record.ts";
import { requireSignIn } from "./start.ts";

export async function whoAmI(visit: SiteVisit): Promise<Response> {
  const { request, env, config, site } = visit;
  const token = bearerToken(request);
  const address = token === null ? await readTicket(visit) : await sessionOfToken(config, site.realm, token);
  const live = address && (await findSession(env, site.realm, address));
  if (!live) {
    if (token !== null || wantsJson(request)) throw new Refusal("unauthenticated");
    return requireSignIn(visit);
  }
  const { session, person } = live;
  const profile = viewPerson(person, site.realm.settings);
  if (token !== null || wantsJson(request)) {
    return json({ memberId: person.memberId, ...profile, sessionId: session.id, expiresAt: iso(session.expiresAt) });
  }
  const sessions = (await listSessions(env, site.realm, address.object)).map(viewSession);
  return profilePage(displayName(site.realm), profile, sessions, session.id, logoutUrl(site));
}
