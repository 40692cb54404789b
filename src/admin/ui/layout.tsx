/** The frame around every console page. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { clip } from "../../base/diagnosis.ts";
import { type PageOptions, page, Unbroken } from "../../edge/http/pages/page.tsx";
import { kindOf } from "../../policy/names.ts";
import { displayName, type TenantRecord } from "../../policy/record.ts";
import { type Guarded, isSetupLink, may } from "../access.ts";
import { changesIn } from "../settings/changes.ts";
import { Dangerous, LinkButton } from "./parts.tsx";
import type { OpenTenant } from "./route.ts";
import { CONSOLE_SCRIPT, CONSOLE_STYLES } from "./styles.ts";

export interface Options extends Pick<PageOptions, "title" | "status" | "leadsToIdp"> {
  /** The label and path of the list that this page belongs to. The page is then headed by both. */
  below?: [label: string, path: string];
  /** Links to the tab's other pages, shown beside this one. A step of the set-up says whether it is done. */
  side?: { label: string; path: string; current: boolean; done?: boolean }[];
  /** For a page that has the whole of the draft, and so needs no notice of it. */
  showsDraft?: boolean;
}

export function Brand({ href = "/", name = "samlgate" }: { href?: string; name?: string }): JSX.Element {
  return (
    <a class="brand" href={href}>
      <svg width="22" height="22" viewBox="0 0 22 22" aria-hidden="true">
        <path fill="currentColor" d="M2 21V10a9 9 0 0 1 18 0v11h-5.5V10.5a3.5 3.5 0 0 0-7 0V21z" />
      </svg>
      {name}
    </a>
  );
}

export function bareConsolePage(options: Options, body: Child): Response {
  return page(
    { ...options, title: `${options.title} · samlgate`, styles: CONSOLE_STYLES, script: CONSOLE_SCRIPT },
    body,
  );
}

/** `portal` is the path of the portal's first page, for a page that is part of it. */
export function consolePage(options: Options & { crumb?: string; portal?: string }, body: Child): Response {
  const { crumb, portal } = options;
  return bareConsolePage(
    options,
    <>
      <header class="bar">
        <a class="skip" href="#main">
          Skip to the content
        </a>
        <div class="column">
          {portal ? <Brand href={portal} name="Single sign-on" /> : <Brand />}
          {crumb && <span class="crumb">/ {crumb}</span>}
          <form class="push" method="post" action={portal ? "/setup/logout" : "/logout"}>
            <button class="slim quiet" type="submit">
              Sign out
            </button>
          </form>
        </div>
      </header>
      <main id="main" class="column stack">
        {body}
      </main>
    </>,
  );
}

/** A tab is shown to those whom its page lets in. */
const TABS = {
  "": { label: "Overview", scopes: ["read"] },
  "/apps": { label: "Apps", scopes: ["read"] },
  "/members": { label: "Members", scopes: ["read"] },
  "/tokens": { label: "Tokens", scopes: [] },
  "/audit": { label: "Audit log", scopes: ["read"] },
  "/setup/values": { label: "IdP", scopes: ["read"] },
  "/scim": { label: "SCIM", scopes: ["read"] },
  "/settings": { label: "Settings", scopes: [] },
} satisfies Record<string, Guarded & { label: string }>;

export function tenantPage(tenant: OpenTenant, tab: keyof typeof TABS, options: Options, body: Child): Response {
  const { record, here, viewer } = tenant;
  const { below, side, title } = options;
  const [name, inPortal] = [displayName(record), isSetupLink(viewer)];
  const tabs = Object.entries(TABS).filter(([, guard]) => may(viewer, guard));
  return consolePage(
    { ...options, title: `${title} · ${name}`, ...(inPortal ? { portal: here } : { crumb: record.key }) },
    <>
      <div class="row">
        <h1>{inPortal ? `Set up single sign-on for ${name}` : name}</h1>
        {!inPortal && <span class="badge">{kindLabel(record)}</span>}
      </div>
      {inPortal && tab !== "" && record.idp && (
        <p>
          <a href={here}>Back to the overview</a>
        </p>
      )}
      {!inPortal && (
        <nav class="tabs" aria-label="Tenant">
          {tabs.map(([path, { label }]) => (
            <a href={here + path} aria-current={path === tab ? "page" : undefined}>
              {label}
            </a>
          ))}
        </nav>
      )}
      <DraftNotice tenant={tenant} options={options} />
      {below && (
        <h2 class="trail">
          <a href={here + below[1]}>{below[0]}</a> / <Unbroken text={title} />
        </h2>
      )}
      {side ? (
        <div class="guide">
          <nav class="side" aria-label={TABS[tab].label}>
            {side.map(({ label, path, current, done }) => (
              <a
                href={here + path}
                class={done === undefined ? undefined : `step${done ? " done" : ""}`}
                aria-current={current ? "page" : undefined}
              >
                {label}
                {done && <span class="unseen">, done</span>}
              </a>
            ))}
          </nav>
          <div class="stack">{body}</div>
        </div>
      ) : (
        body
      )}
    </>,
  );
}

/** The frame of a page below the list of apps. */
export function appPage(tenant: OpenTenant, title: string, status: number | undefined, ...body: Child[]): Response {
  return tenantPage(tenant, "/apps", { title, status, below: ["Apps", "/apps"] }, body);
}

const MAX_CHANGES_SHOWN = 3;

function DraftNotice({ tenant, options }: { tenant: OpenTenant; options: Options }): JSX.Element | null {
  const { draft, here, seen, viewer, config } = tenant;
  if (!draft) return null;
  const changes = changesIn(config, tenant).map(
    ([what, , drafted]) => `${what}: ${clip(drafted.split(". ")[0] ?? "", 60)}`,
  );
  const more = changes.length - MAX_CHANGES_SHOWN;
  const overtaken = `After this draft was saved, these settings were changed elsewhere: ${draft.overtaken.join(", ")}. The draft now has their newer values in place of its own.`;
  const tested = draft.changed.includes("idp") || isSetupLink(viewer);
  if (options.showsDraft) return draft.overtaken.length > 0 ? <p class="notice warn">{overtaken}</p> : null;
  return (
    <section class="notice info draft" aria-label="Draft">
      <div class="small">
        <strong>{changes.length > 0 ? "Not live yet" : "Nothing is left in the draft"}</strong>
        {changes.slice(0, MAX_CHANGES_SHOWN).map((change) => (
          <p>{Unbroken({ text: change })}</p>
        ))}
        {more > 0 && <p>and {more} more</p>}
        {draft.overtaken.length > 0 && <p>{overtaken}</p>}
      </div>
      {/* A test's result has its own buttons to go on with. */}
      {changes.length > 0 && !options.leadsToIdp && (
        <LinkButton
          to={here + (tested ? "/setup/test" : "/draft")}
          label={tested ? "Test and go live" : "Review and go live"}
          primary
        />
      )}
      <Dangerous
        to={`${here}/discard`}
        fields={{ seen }}
        label="Discard the draft"
        effect="What is live stays as it is."
      />
    </section>
  );
}

export function kindLabel({ key, settings }: TenantRecord): string {
  if (kindOf(key) === "enterprises") return settings.managedUsers ? "Enterprise with managed users" : "Enterprise";
  return settings.enterprise ? `Organization in ${settings.enterprise}` : "Organization";
}
