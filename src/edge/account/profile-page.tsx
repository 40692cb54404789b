import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import type { ProfileView, SessionView } from "../../state/sessions/session.ts";
import { Facts, page, Sheet, Time } from "../http/pages/page.tsx";

export interface AppLink {
  url: string;
  name?: string;
}

export function profilePage(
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
