/** A token passes the gate whatever authnContext says, so the session that makes it must meet its apps' setting. */
import { expect, test } from "vitest";
import { oauthApp } from "../mcp/app.ts";
import { createTenant, idp, newBrowser, referenceOn } from "../support/gateway.ts";
import { MFA, withMfa } from "../support/idp.ts";
import { decide } from "../support/mcp.ts";
import { confirm, ownTokens } from "../support/tokens.ts";

const authnContext = { accept: [MFA], request: true };

/** An organization's app, and a browser that has just signed in at the enterprise with a password. */
async function withPassword(settings = { authnContext }) {
  const enterprise = await createTenant({ tokens: {} }, "enterprises");
  const made = await oauthApp({ idp: undefined, tokens: undefined, enterprise: enterprise.slug, ...settings });
  const page = await confirm(made.browser, enterprise.url, idp);
  return { ...made, enterprise, page, setting: `authnContext of ${made.tenant.key}` };
}

test("a session that misses it makes no token for that app, and is led to a sign-in that can", async () => {
  const { enterprise, browser, app, page, setting } = await withPassword();
  const make = (...apps) => ownTokens(browser, enterprise.url, { method: "POST", body: { name: "Laptop", apps } });
  const { status, body } = await make(enterprise.url, app);
  expect([status, body.code, body.detail]).toEqual([401, "step_up_required", expect.stringContaining(setting)]);
  expect((await enterprise.events(`reference=${body.reference}`))[0].message).toContain(setting);
  const form = await browser.submit(page.url, { name: "Laptop", apps: app, expiresInDays: "1" });
  expect([form.code, (await make(enterprise.url)).status]).toEqual(["step_up_required", 201]);

  expect(page.text).not.toContain(`name="apps" value="${app}"`);
  for (const text of [setting, `href="${body.signInUrl}"`]) expect(page.text).toContain(text);
  const atIdp = await browser.open(body.signInUrl);
  expect(atIdp.sent.xml).toContain(MFA);
  expect((await browser.answer(idp, atIdp, withMfa)).text).toContain(`name="apps" value="${app}" checked`);
  expect((await make(enterprise.url, app)).status).toBe(201);
});

test("it approves no client, even on a page that it was shown before the setting", async () => {
  const { tenant, client, browser } = await withPassword({});
  const page = await client.consentPage(browser, idp);
  await tenant.save({ authnContext });
  expect((await decide(browser, page, "allow")).location.href).toBe(page.url);
  const stronger = await browser.signIn(page.url, idp, withMfa);
  expect((await decide(browser, stronger, "allow")).location.searchParams.has("code")).toBe(true);
});

test("consent asks the IdP for it in its one sign-in, and names the setting if the IdP does not comply", async () => {
  const { enterprise, client, setting } = await withPassword();
  const browser = newBrowser();
  const atIdp = await browser.open(await client.authorizeUrl());
  expect(atIdp.sent.xml).toContain(MFA);
  const page = await browser.answer(idp, atIdp);
  const [event] = await enterprise.events(`reference=${referenceOn(page)}`);
  for (const text of [page.text, event.message]) expect(text).toContain(setting);
});
