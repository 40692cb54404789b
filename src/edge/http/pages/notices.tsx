/** The short pages that a person meets on the way in and out. */

import type { JSX } from "hono/jsx/jsx-runtime";
import { MINUTE } from "../../../base/time.ts";
import { MAX_URL_LENGTH } from "../urls.ts";
import { HiddenFields, page, Sheet } from "./page.tsx";

export interface RefusalNotice {
  tenant?: string;
  status: number;
  code: string;
  cause: string;
  /** More words of ours. Never the diagnosis of a message, which is the operator's. */
  detail?: string;
  reference?: string;
  retryUrl?: string;
  /** Offers to sign out and in again as someone else. */
  account?: { name: string; logoutUrl: string; returnTo: string };
  /** In a frame the page is only a message, and its link opens a tab. */
  framed?: boolean;
}

const HEADINGS: Record<string, string> = {
  unauthenticated: "Sign in to continue",
  step_up_required: "Sign in again to continue",
  forbidden: "You don’t have access",
  not_found: "Page not found",
  rate_limited: "Too many attempts",
  origin_unreachable: "The app is not answering",
  loop: "The app cannot be reached",
  misconfigured: "Not set up yet",
  unavailable: "Temporarily unavailable",
};

export function refusalPage(notice: RefusalNotice): Response {
  const { code, reference, retryUrl, account, framed } = notice;
  const heading = HEADINGS[code] ?? "That did not work";
  return page(
    { title: heading, status: notice.status, leadsToIdp: account !== undefined, frameable: framed },
    <Sheet eyebrow={notice.tenant} heading={heading}>
      <p>{notice.cause}</p>
      {notice.detail && <p>{notice.detail}</p>}
      {account && (
        <form class="stack" method="post" action={account.logoutUrl}>
          <p>
            You are signed in as <strong>{account.name}</strong>.
          </p>
          <HiddenFields fields={{ switch_to: account.returnTo }} />
          <p>
            <button class="primary" type="submit">
              Switch account
            </button>
          </p>
        </form>
      )}
      {retryUrl && (
        <p>
          <a class={account ? undefined : "button primary"} href={retryUrl} target={framed ? "_blank" : undefined}>
            {notice.status === 401 ? "Sign in" : "Try again"}
          </a>
        </p>
      )}
      {reference && (
        <p class="footnote small muted">
          If it keeps happening, give your administrator the reference <code id="reference">{reference}</code> and the
          code <code>{code}</code>.
        </p>
      )}
    </Sheet>,
  );
}

export function signOutPage(
  tenant: string,
  name: string | null,
  logoutUrl: string,
  backUrl: string,
  fields: Record<string, string> = { return_to: backUrl },
): Response {
  return page(
    { title: "Sign out", leadsToIdp: true },
    <Sheet eyebrow={tenant} heading="Sign out?">
      {name && (
        <p>
          You are signed in as <strong>{name}</strong>.
        </p>
      )}
      <p>This signs you out of every {tenant} app in this browser.</p>
      <form class="row" method="post" action={logoutUrl}>
        <HiddenFields fields={fields} />
        <button class="primary" type="submit">
          Sign out
        </button>
        <a class="button" href={backUrl}>
          Cancel
        </a>
      </form>
    </Sheet>,
  );
}

export function signedOutPage(tenant: string, signInUrl: string, idpConfirmed: boolean): Response {
  return page(
    { title: "Signed out" },
    <Sheet eyebrow={tenant} heading="You are signed out">
      <p>
        {idpConfirmed
          ? "Your identity provider has signed you out too."
          : "You may still be signed in at your identity provider. On a shared computer, sign out there too."}
      </p>
      <p>
        <a class="button primary" href={signInUrl}>
          Sign in again
        </a>
      </p>
    </Sheet>,
  );
}

export function unconfirmedPage(tenant: string, logoutUrl: string): Response {
  return page(
    { title: "Sign-out not confirmed" },
    <Sheet eyebrow={tenant} heading="Your sign-out was not confirmed">
      <p>You may still be signed in, here or at your identity provider.</p>
      <p>
        <a class="button primary" href={logoutUrl}>
          Check, and sign out
        </a>
      </p>
    </Sheet>,
  );
}

/** The HTTP-POST binding: a form that sends itself, with a button for browsers that run no script. */
export function postToIdpPage(url: string, fields: Record<string, string>): Response {
  return page(
    {
      title: "Continuing",
      leadsToIdp: true,
      frameable: "SAMLResponse" in fields,
      script: "document.forms[0].submit()",
    },
    <Sheet heading="Taking you to your identity provider">
      <form method="post" action={url}>
        <HiddenFields fields={fields} />
        <button class="primary" type="submit">
          Continue
        </button>
      </form>
    </Sheet>,
  );
}

/** Anyone can see it, so it names neither a tenant nor the console's host. */
export function welcomePage(baseOrigin: string): Response {
  const heading = "samlgate is running";
  const body = (
    <Sheet heading={heading}>
      <p>There is no app at this address. If you came to sign in, use the link that your administrator gave you.</p>
      <p>
        If you are the operator, put your admin token in <code>SAMLGATE_ADMIN_TOKEN</code> and open the console:
      </p>
      <p>
        <code>npx --no-install samlgate console --url {baseOrigin}</code>
      </p>
      <p>There you can connect your identity provider, test a sign-in, and put an app at this address.</p>
    </Sheet>
  );
  return page({ title: heading, status: 404 }, body);
}

// The pages below stand where a redirect would not do.

const CARRY_FRAGMENT = `const { href } = document.links[0];
const whole = href + encodeURIComponent(location.hash);
location.replace(whole.length > ${MAX_URL_LENGTH} ? href : whole);`;

/** It moves on by itself, and leaves no entry in the browser's history. It has nothing that a frame could misuse. */
export function onwardPage(url: string, frameable: boolean): Response {
  return page({ title: "Signing in", refresh: url, frameable }, <Onward heading="Signing you in" url={url} />);
}

/**
 * Only a script can read the fragment. `startUrl` must end with the value of its `return_to`. A service
 * worker gets 401, as it might keep a 200 for the app's own page. Its request may be a frame's, which the next step sees to.
 */
export function fragmentPage(startUrl: string, forWorker: boolean): Response {
  const status = forWorker ? 401 : 200;
  return page(
    { title: "Signing in", status, frameable: forWorker, refresh: startUrl, script: CARRY_FRAGMENT },
    <Onward heading="Signing you in" url={startUrl} />,
  );
}

const CHECK_TAB = `let isNew = false;
try {
  const last = Number(sessionStorage.getItem("samlgate-restarted"));
  sessionStorage.setItem("samlgate-restarted", Date.now());
  isNew = Date.now() - last > ${MINUTE};
} catch {}
location.replace(document.links[0].href + (isNew ? "new" : ""));`;

/** It moves on to `url`, and adds "new" to that if this tab has not shown the page in the last minute. */
export function tabCheckPage(url: string): Response {
  return page({ title: "Signing in", refresh: url, script: CHECK_TAB }, <Onward heading="Signing you in" url={url} />);
}

/** It waits for a click. */
export function pausePage(heading: string, url: string): Response {
  return page({ title: heading }, <Onward heading={heading} url={url} />);
}

function Onward({ heading, url }: { heading: string; url: string }): JSX.Element {
  return (
    <Sheet heading={heading}>
      <p>
        <a class="button primary" href={url}>
          Continue
        </a>
      </p>
    </Sheet>
  );
}
