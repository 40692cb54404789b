/** `T/saml/session`: who is asking, as JSON or as the profile page. */

import { iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { rootOf, tokensUrl } from "../../state/credentials/apps.ts";
import { findToken } from "../../state/credentials/verify.ts";
import { callerOf, evaluate } from "../../state/sessions/evaluate.ts";
import { findSession, listSessions, memberObjectName } from "../../state/sessions/lookup.ts";
import { type MemberSnapshot, viewProfile, viewSession } from "../../state/sessions/session.ts";
import { isHome, protectedAppsOf } from "../../state/tenants/apps.ts";
import { clientUrl, displayName } from "../../state/tenants/record.ts";
import { snapshotOf } from "../gate/token.ts";
import { bearerToken, wantsJson } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { readSessionRef } from "../http/cookies.ts";
import { json } from "../http/responses.ts";
import { logoutUrl } from "../http/urls.ts";
import { verifyOwnToken } from "../proxy/identity.ts";
import { requireSignIn } from "../signin/start.ts";
import { type AppLink, profilePage } from "./profile-page.tsx";

export async function whoAmI(context: AppContext): Promise<Response> {
  const { request, env, config, app } = context;
  const { settings } = app.idpTenant;
  const jwt = bearerToken(request);
  if (jwt !== null) return describeJwt(context, jwt);
  const address = await readSessionRef(context);
  const live = address && (await findSession(env, app.idpTenant, address));
  if (!live) {
    if (wantsJson(request)) throw new Refusal("unauthenticated");
    return requireSignIn(context);
  }
  const { session, member } = live;
  if (wantsJson(request)) return describe(context, member, session.id, session.expiresAt);
  const sessions = (await listSessions(env, app.idpTenant, address.object)).map(viewSession);
  const apps = appsAdmitting(context, member);
  return profilePage(
    displayName(app.idpTenant),
    viewProfile(member, settings),
    sessions,
    session.id,
    logoutUrl(app),
    apps,
    settings.tokens && tokensUrl(config, app),
  );
}

/** For an origin, which sends back the JWT that it got. A service token's names no member, and is refused. */
async function describeJwt(context: AppContext, jwt: string): Promise<Response> {
  const {
    env,
    config,
    app: { idpTenant },
  } = context;
  const claims = await verifyOwnToken(config, idpTenant, jwt);
  if (claims?.credential === "personal_token" || claims?.credential === "oauth_token") {
    const kind = claims.credential === "oauth_token" ? "oauth" : "personal";
    const found = await findToken(env, idpTenant, kind, { id: claims.sid });
    if (!("reason" in found) && found.holder)
      return describe(context, snapshotOf(found.holder), claims.sid, found.validUntil);
  } else if (claims && claims.credential !== "service_token" && idpTenant.idp) {
    const object = memberObjectName(idpTenant.key, idpTenant.idp.entityId, claims.sub);
    const live = await findSession(env, idpTenant, { object, id: claims.sid });
    if (live) return describe(context, live.member, claims.sid, live.session.expiresAt);
  }
  throw new Refusal("unauthenticated");
}

function describe({ app }: AppContext, member: MemberSnapshot, sessionId: string, expiresAt: number): Response {
  const profile = viewProfile(member, app.idpTenant.settings);
  return json({ memberId: member.memberId, ...profile, sessionId, expiresAt: iso(expiresAt) });
}

/** This tenant's apps, its enterprise's, and the OpenID Connect clients, whose rules let the member in. */
function appsAdmitting({ config, app }: AppContext, member: MemberSnapshot): AppLink[] {
  const caller = callerOf({ member });
  const tenants = isHome(app) ? [app.tenant] : [app.tenant, app.idpTenant];
  const clients = (app.idpTenant.settings.oidc?.clients ?? [])
    .filter((client) => !evaluate(app, caller, { client }).denial)
    .map((client) => ({ url: clientUrl(client), name: client.name ?? client.id }));
  const gated = tenants
    .flatMap((tenant) => protectedAppsOf(config, tenant, app.idpTenant))
    .filter((one) => one.rules.origin && !evaluate(one, caller).denial)
    .map(({ url }) => ({ url: rootOf(config, url) }));
  return [...gated, ...clients];
}
