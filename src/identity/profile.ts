/** `T/saml/session`: who is asking, as JSON or as the profile page. */

import { iso } from "../base/time.ts";
import { bearerToken, wantsJson } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { profilePage } from "../http/pages/profile.tsx";
import { json } from "../http/responses.ts";
import { readSessionRef } from "../http/session-cookie.ts";
import { logoutUrl } from "../http/urls.ts";
import { Refusal } from "../platform/refusal.ts";
import { sessionOfToken } from "../proxy/jwt.ts";
import { findSession, listSessions } from "../sessions/lookup.ts";
import type { MemberSnapshot } from "../sessions/session.ts";
import { viewProfile, viewSession } from "../sessions/views.ts";
import { requireSignIn } from "../signin/start.ts";
import { entityIdOf, originOf, subdomainOf } from "../tenants/address.ts";
import { isAllowed } from "../tenants/allow.ts";
import { isHome } from "../tenants/apps.ts";
import { displayName } from "../tenants/record.ts";

export async function whoAmI(context: AppContext): Promise<Response> {
  const { request, env, config, app } = context;
  const token = bearerToken(request);
  const address = token === null ? await readSessionRef(context) : await sessionOfToken(config, app.idpTenant, token);
  const live = address && (await findSession(env, app.idpTenant, address));
  if (!live) {
    if (token !== null || wantsJson(request)) throw new Refusal("unauthenticated");
    return requireSignIn(context);
  }
  const { session, person } = live;
  const profile = viewProfile(person, app.idpTenant.settings);
  if (token !== null || wantsJson(request)) {
    return json({ memberId: person.memberId, ...profile, sessionId: session.id, expiresAt: iso(session.expiresAt) });
  }
  const sessions = (await listSessions(env, app.idpTenant, address.object)).map(viewSession);
  const apps = appsAdmitting(context, person);
  return profilePage(displayName(app.idpTenant), profile, sessions, session.id, logoutUrl(app), apps);
}

/** The URLs of this tenant's apps, and its enterprise's, whose rules let the member in. */
function appsAdmitting({ config, app }: AppContext, { profile }: MemberSnapshot): string[] {
  const tenants = isHome(app) ? [app.tenant] : [app.tenant, app.idpTenant];
  return tenants
    .flatMap((tenant) => {
      const url = subdomainOf(config, tenant) ? originOf(config, tenant) : entityIdOf(config, tenant);
      return [{ ...tenant.settings, url }, ...(tenant.settings.apps ?? [])];
    })
    .filter(({ origin, allow }) => origin && isAllowed(allow, profile))
    .map(({ url }) => url);
}
