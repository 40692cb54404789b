/** `T/saml/session`: who is asking, as JSON or as the profile page. */

import { iso } from "../base/time.ts";
import { findSession, listSessions } from "../members/sessions.ts";
import { sessionOfToken } from "../members/token.ts";
import { viewPerson, viewSession } from "../members/views.ts";
import { bearerToken, wantsJson } from "../runtime/client.ts";
import { Refusal } from "../runtime/refusal.ts";
import { json } from "../runtime/responses.ts";
import { displayName } from "../tenants/record.ts";
import { profilePage } from "../ui/profile.tsx";
import { readTicket } from "./session-cookie.ts";
import { requireSignIn } from "./start.ts";
import { logoutUrl } from "./urls.ts";
import type { SiteVisit } from "./visit.ts";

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
