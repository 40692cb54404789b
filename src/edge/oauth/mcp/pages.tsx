/** The pages that a person meets while they connect an OAuth client. */

import { isLoopbackRedirect } from "../../../base/urls.ts";
import { CODES } from "../../../platform/codes.ts";
import type { Freshness } from "../../../policy/step-up.ts";
import { hostOfRedirect } from "../../../protocol/oauth/clients.ts";
import { DIRECT_SCRIPT } from "../../account/app-scripts.ts";
import { COPY_SCRIPT, Copy, IgnoredSignIn, TOKEN_STYLES } from "../../account/tokens-page.tsx";
import { Facts, HiddenFields, page, Sheet } from "../../http/pages/page.tsx";

interface ConsentView {
  tenant: string;
  clientName: string;
  /** Where the client's metadata came from, if it did not register. */
  documentUrl: string | null;
  redirectUri: string;
  app: string;
  folder: string | undefined;
  account: string;
  days: number;
  freshness: Freshness;
  confirmUrl: string;
  tokensUrl: string;
  /** What each button sends. A sign-in that is not fresh has no Allow. */
  shown: { allow: string | null; deny: string };
}

/** Another window can make way for this one between the two halves of a double click. */
const DELAY_SCRIPT = `
const allow = document.querySelector("[value=allow]");
let timer;
function delay() {
  allow.disabled = true;
  clearTimeout(timer);
  timer = setTimeout(() => { allow.disabled = false; }, 500);
}
if (allow) {
  delay();
  addEventListener("focus", delay);
}`;

/** It holds no secret, and asks for the consent page in the one way that keeps that from an app's service worker. */
export function leadInPage(tenant: string): Response {
  return page(
    { title: `Connect a client · ${tenant}`, script: DIRECT_SCRIPT, registersWorker: true, leadsToIdp: true },
    <Sheet eyebrow={tenant} heading="Connect a client">
      <form class="direct onward" method="post">
        <button class="primary" type="submit">
          Continue
        </button>
      </form>
    </Sheet>,
  );
}

/** The client chooses its own name, so that is never in the title, the heading or a sentence of ours. */
export function consentPage(view: ConsentView): Response {
  const { tenant, documentUrl, redirectUri, folder = "/", days, freshness, shown } = view;
  const client = (
    <>
      <bdi id="client">{view.clientName}</bdi> <span class="badge warn">Unverified</span>
    </>
  );
  const destination = (
    <>
      <strong id="redirect">{hostOfRedirect(redirectUri)}</strong>
      {isLoopbackRedirect(redirectUri) && ", a program on this computer"}
    </>
  );
  const opens = folder === "/" ? "The whole app" : ["Only what is under ", <strong>{view.app + folder}</strong>];
  return page(
    // `form-action` would block the redirect to the client, and any that the client makes after it.
    {
      title: `Connect a client · ${tenant}`,
      styles: TOKEN_STYLES,
      script: DELAY_SCRIPT,
      leadsToIdp: true,
      // With no Allow there is no secret, and Deny may have to pass through an app's worker, which needs the cookie.
      sandboxed: shown.allow !== null,
    },
    <Sheet wide eyebrow={tenant} heading="Let this client use an app as you?">
      <Facts
        rows={[
          ["It calls itself", client],
          ["Described at", documentUrl],
          ["Access goes to", destination],
          ["App", <strong id="app">{view.app}</strong>],
          ["It can open", <span id="opens">{opens}</span>],
          ["Your account", view.account],
        ]}
      />
      <p>
        Allow it only if you have just asked this client to connect. It will be able to act as you there for{" "}
        {days === 1 ? "a day" : `${days} days`}, unless you revoke it on <a href={view.tokensUrl}>your tokens page</a>.
      </p>
      {freshness === "ignored" && <IgnoredSignIn />}
      {freshness === "stale" && <p>Before you can allow it, sign in again at your identity provider.</p>}
      <div class="row">
        {shown.allow ? (
          <form method="post">
            <HiddenFields fields={{ shown: shown.allow }} />
            <button class="primary" type="submit" name="decision" value="allow">
              Allow
            </button>
          </form>
        ) : (
          <a class="button primary" href={view.confirmUrl}>
            Confirm who you are
          </a>
        )}
        <form method="post">
          <HiddenFields fields={{ shown: shown.deny }} />
          <button type="submit" name="decision" value="deny">
            Deny
          </button>
        </form>
      </div>
    </Sheet>,
  );
}

export function unlistedRedirectPage(tenant: string, app: string, uri: string, reference: string): Response {
  const heading = "This client is not allowed here";
  return page(
    { title: heading, status: CODES.invalid_redirect_uri.status, styles: TOKEN_STYLES, script: COPY_SCRIPT },
    <Sheet wide eyebrow={tenant} heading={heading}>
      <p>It asked for your access to be sent to an address that this app does not allow. Nothing was sent there.</p>
      <Copy what="the address">
        <code id="redirect">{uri}</code>
      </Copy>
      <p>
        An administrator who trusts that address can add it, exactly as it is, to <code>oauth.redirectUris</code> in the
        settings of {app}.
      </p>
      <p class="footnote small muted">
        Give your administrator the reference <code id="reference">{reference}</code> and the code{" "}
        <code>invalid_redirect_uri</code>.
      </p>
    </Sheet>,
  );
}
