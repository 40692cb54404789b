/** The test IdP on loopback, for tests in Chromium whose subject is the app behind the gateway. */
import { html } from "hono/html";
import { afterAll } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { readSent } from "./browser.ts";
import { base64, createIdp } from "./idp.ts";

export async function startWebIdp() {
  const idp = await createIdp();
  let person = {};
  const { server, url } = await listen(async (_request, { href }) => {
    const { id, issuer, relayState } = await readSent(href);
    const response = await idp.respond(issuer, { inResponseTo: id, ...person });
    const body = html`<form method="post" action="${issuer}/saml/consume">
        <input type="hidden" name="SAMLResponse" value="${base64(response)}" />
        <input type="hidden" name="RelayState" value="${relayState}" />
      </form>
      <script>document.forms[0].submit()</script>`;
    return { body };
  });
  afterAll(() => server.close());
  return {
    ...idp,
    settings: { ...idp.settings, ssoUrl: `${url}/sso` },
    /** `facts` are `respond`'s, for every request from now on. */
    answerWith(facts) {
      person = facts;
    },
    /** Opens a protected page, and waits to be back on its host. `facts` are `respond`'s, and hold until the next call. */
    async signIn(page, protectedUrl, facts = {}) {
      person = facts;
      await page.goto(protectedUrl, { waitUntil: "commit" });
      await page.waitForURL(
        ({ origin, pathname }) => origin === new URL(protectedUrl).origin && !pathname.endsWith("/saml/consume"),
      );
    },
  };
}
