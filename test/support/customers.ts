/** A tenant's own administrators, for tests that run inside workerd. */
import { CONSOLE } from "./console.ts";
import { api, newBrowser, send } from "./gateway.ts";

export async function adminToken(tenant, ...scopes) {
  return (await tenant.api("POST", "tokens", { kind: "admin", name: "Theirs", scopes })).body;
}

let calls = 0;

/** Calls the API without the operator's token. Each call is from a new network, so no refusal is the rate limit's. */
export const apiWith = (headers) => (method, path, body) =>
  api(method, path, body, (url, init) =>
    send(url, { ...init, headers: { ...headers, "CF-Connecting-IP": `2001:db8:${calls++}::1` } }),
  );

export const apiAs = (token) => apiWith({ Authorization: `Bearer ${token}` });

export async function inConsole(tenant, token) {
  const browser = newBrowser();
  await browser.submit(`${CONSOLE}/login`, { token, tenant: tenant.key });
  return browser;
}

/** What the portal's first page does with the link in its address. */
export const openLink = (browser, url) => browser.submit(`${CONSOLE}/setup/open`, { link: new URL(url).hash });

/** A new link, and a browser that has opened it. */
export async function inPortal(tenant, body = {}) {
  const link = (await tenant.api("POST", "setup-links", body)).body;
  const browser = newBrowser();
  const home = await openLink(browser, link.url);
  return { link, browser, home, here: home.url };
}
