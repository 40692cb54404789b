/** The frame around every console page. */

import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import { type PageOptions, page } from "../../edge/http/pages/page.tsx";
import { kindOf } from "../../state/tenants/names.ts";
import { displayName, type TenantRecord } from "../../state/tenants/record.ts";
import { type Access, type Guarded, isSetupLink, may } from "../access.ts";
import type { OpenTenant } from "./route.ts";
import { CONSOLE_SCRIPT, CONSOLE_STYLES } from "./styles.ts";

export type Options = Pick<PageOptions, "title" | "status" | "leadsToIdp">;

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

type Links = Record<string, Guarded & { label: string }>;

/** A tab or a step is shown to those whom its page lets in. */
const TABS = {
  "": { label: "Overview", scopes: ["read"] },
  "/setup/values": { label: "Set-up", scopes: ["read"] },
  "/setup-links": { label: "Set-up links" },
  "/members": { label: "Members", scopes: ["read"] },
  "/tokens": { label: "Tokens", scopes: [] },
  "/scim": { label: "SCIM", scopes: ["read"] },
  "/audit": { label: "Audit log", scopes: ["read"] },
} satisfies Links;

function openTo(viewer: Access, links: Links): [name: string, label: string][] {
  return Object.entries(links).flatMap(([name, link]) => (may(viewer, link) ? [[name, link.label]] : []));
}

export function tenantPage(tenant: OpenTenant, tab: keyof typeof TABS, options: Options, body: Child): Response {
  const { record, here, viewer } = tenant;
  const title = `${options.title} · ${displayName(record)}`;
  if (isSetupLink(viewer)) {
    return consolePage(
      { ...options, title, portal: here },
      <>
        <h1>Set up single sign-on for {displayName(record)}</h1>
        {tab !== "" && record.idp && (
          <p>
            <a href={here}>Back to the overview</a>
          </p>
        )}
        {body}
      </>,
    );
  }
  return consolePage(
    { ...options, title, crumb: record.key },
    <>
      <div class="row">
        <h1>{displayName(record)}</h1>
        <span class="badge">{kindLabel(record)}</span>
      </div>
      <nav class="tabs" aria-label="Tenant">
        {openTo(viewer, TABS).map(([path, label]) => (
          <a href={here + path} aria-current={path === tab ? "page" : undefined}>
            {label}
          </a>
        ))}
      </nav>
      {body}
    </>,
  );
}

export function kindLabel({ key, settings }: TenantRecord): string {
  if (kindOf(key) === "enterprises") return settings.managedUsers ? "Enterprise with managed users" : "Enterprise";
  return settings.enterprise ? `Organization in ${settings.enterprise}` : "Organization";
}

const STEPS = {
  values: { label: "Tell the IdP", scopes: ["read", "setup"] },
  idp: { label: "Connect the IdP", scopes: ["idp", "setup"] },
  apps: { label: "Apps and rules" },
  test: { label: "Test and go live", scopes: ["idp", "setup"] },
} satisfies Links;

/** The path of the step that this person takes after `step`, if there is one. */
export function stepAfter({ here, viewer, record }: OpenTenant, step: keyof typeof STEPS): string | null {
  // A tenant that was created with its app has no need to stop there on the way to its first IdP.
  const skipped = !record.idp && record.settings.apps?.length ? "apps" : null;
  const names = openTo(viewer, STEPS)
    .map(([name]) => name)
    .filter((name) => name !== skipped);
  const next = names[names.indexOf(step) + 1];
  return next ? `${here}/setup/${next}` : null;
}

export function setupPage(
  tenant: OpenTenant,
  step: keyof typeof STEPS,
  options: Partial<Options>,
  body: Child,
): Response {
  const { record, idpTenant, draft } = tenant;
  return tenantPage(
    tenant,
    "/setup/values",
    { title: STEPS[step].label, ...options },
    <div class="guide">
      <nav class="steps" aria-label="Set-up steps">
        {openTo(tenant.viewer, STEPS).map(([name, label]) => (
          <a href={`${tenant.here}/setup/${name}`} aria-current={name === step ? "step" : undefined}>
            {label}
          </a>
        ))}
      </nav>
      <div class="stack">
        {idpTenant !== record && (
          <p class="notice info">
            This organization signs in through its enterprise. Its IdP is set up and tested at{" "}
            <a href={`/${idpTenant.key}/setup/values`}>{displayName(idpTenant)}</a>.
          </p>
        )}
        {draft && draft.overtaken.length > 0 && (
          <p class="notice warn">
            After this draft was saved, these settings were changed elsewhere: {draft.overtaken.join(", ")}. The draft
            now has their newer values in place of its own.
          </p>
        )}
        {draft && draft.changed.length > 0 && step !== "test" && (
          <p class="notice info">You are editing a draft. Nothing changes until you go live.</p>
        )}
        {body}
      </div>
    </div>,
  );
}
