/** `T/saml/session`: who is asking, as JSON or as the profile page. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { iso } from "../../base/time.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isHome, protectedAppsOf } from "../../policy/apps.ts";
import { callerOf, evaluate } from "../../policy/evaluate.ts";
import { clientUrl, displayName } from "../../policy/record.ts";
import { rootOf, tokensUrl } from "../../state/credentials/apps.ts";
import { findToken } from "../../state/credentials/verify.ts";
import { findSession, listSessions, memberObjectName } from "../../state/sessions/lookup.ts";
import {
  type MemberSnapshot,
  type ProfileView,
  type SessionView,
  viewProfile,
  viewSession,
} from "../../state/sessions/session.ts";
import { snapshotOf } from "../gate/token.ts";
import { bearerToken, wantsJson } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { readSessionRef } from "../http/cookies.ts";
import { Facts, page, Sheet, Time } from "../http/pages/page.tsx";
import { json } from "../http/responses.ts";
import { logoutUrl } from "../http/urls.ts";
import { verifyOwnToken } from "../proxy/identity.ts";
import { requireSignIn } from "../signin/start.ts";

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

interface AppLink {
  url: string;
  name?: string;
}

function profilePage(
  tenant: string,
  profile: ProfileView,
  sessions: SessionView[],
  currentId: string,
  logoutUrl: string,
  apps: AppLink[],
  tokensUrl: string | undefined,
): Response {
  return page(
    { title: `Your profile · ${tenant}` },
    <Sheet wide eyebrow={tenant} heading={profile.fullName ?? profile.username ?? profile.nameId}>
      <ProfileFacts profile={profile} />
      <p class="small muted">This comes from your identity provider, and is refreshed each time you sign in.</p>
      {apps.length > 0 && (
        <section class="stack footnote">
          <h2>Your apps</h2>
          <ul class="plain stack">
            {apps.map(({ url, name }) => (
              <li>
                <a href={url}>{name ?? url.replace(/^https?:\/\//, "")}</a>
              </li>
            ))}
          </ul>
        </section>
      )}
      {tokensUrl && (
        <section class="stack footnote">
          <h2>git and scripts</h2>
          <p>
            <a href={tokensUrl}>Personal tokens</a> let them use an app as you.
          </p>
        </section>
      )}
      <section class="stack footnote">
        <h2>Your sessions</h2>
        <ul class="plain stack">
          {sessions.map((session) => (
            <li>
              <SessionSummary session={session} current={session.id === currentId} />
            </li>
          ))}
        </ul>
        <p>
          <a class="button" href={logoutUrl}>
            Sign out
          </a>
        </p>
      </section>
    </Sheet>,
  );
}

export function ProfileFacts({ profile, more = [] }: { profile: ProfileView; more?: [string, Child][] }): JSX.Element {
  const list = (values: string[], classes: string, item: (value: string) => Child): Child =>
    values.length === 0 ? null : (
      <ul class={`plain ${classes}`}>
        {values.map((value) => (
          <li>{item(value)}</li>
        ))}
      </ul>
    );
  const groups = list(profile.groups, "chips", (group) => <span class="badge">{group}</span>);
  const { attributes = {} } = profile;
  const attribute = (name: string): Child => (
    <>
      <code>{name}</code>
      {list(attributes[name] ?? [], "chips", (value) => (
        <span class="badge">{value}</span>
      ))}
    </>
  );
  return (
    <Facts
      rows={[
        ["Name", profile.fullName],
        ["Username", profile.username],
        ["NameID", profile.nameId ? <code>{profile.nameId}</code> : null],
        ["Email", list(profile.emails, "stack tight", (email) => email)],
        ["Groups", profile.groupsUnknown ? "Unknown: there are more than the identity provider will send." : groups],
        ["SSH keys", list(profile.publicKeys, "stack tight", (key) => <code>{key}</code>)],
        ["GPG keys", list(profile.gpgKeys, "stack tight", (key) => <code>{key}</code>)],
        ["Forwarded attributes", list(Object.keys(attributes), "stack tight", attribute)],
        ...more,
      ]}
    />
  );
}

export function SessionSummary({ session, current }: { session: SessionView; current?: boolean }): JSX.Element {
  return (
    <div>
      <p>
        {describeBrowser(session.userAgent ?? "")}
        {session.address && <span class="muted"> · {session.address}</span>}{" "}
        {current && <span class="badge good">This session</span>}
      </p>
      <p class="small muted">
        From <Time at={session.createdAt} /> until <Time at={session.expiresAt} />
      </p>
    </div>
  );
}

/** In order: each browser also names those that it descends from. */
const BROWSERS = Object.entries({ "Edg/": "Edge", "Firefox/": "Firefox", "Chrome/": "Chrome", "Safari/": "Safari" });
const SYSTEMS = ["iPhone", "iPad", "Android", "Windows", "Mac", "Linux"];

function describeBrowser(userAgent: string): string {
  const browser = BROWSERS.find(([mark]) => userAgent.includes(mark))?.[1] ?? "A browser";
  const system = SYSTEMS.find((name) => userAgent.includes(name));
  return system ? `${browser} on ${system}` : browser;
}
