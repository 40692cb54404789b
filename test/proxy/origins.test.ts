/** What is said about an origin that cannot work, or that puts people's files at risk. */
import { expect, test } from "vitest";
import { advance, api, createTenant, idp, newBrowser, referenceOn, sendWith, unique } from "../support/gateway.ts";

/** A signed-in browser whose tenant's origin gives `answer`. */
async function behind(answer) {
  const tenant = await createTenant({ origin: { service: "ECHO" }, publicPaths: ["/open"] });
  const browser = await tenant.signedIn();
  browser.send = sendWith({ ECHO: { fetch: async () => new Response("a,b", answer) } });
  return { tenant, browser };
}

test.each([
  ["https://203.0.113.7", "IP address"],
  ["https://[2001:db8::1]:8443", "IP address"],
  ["http://localhost:3000", "localhost"],
  ["http://127.0.0.1:3000", "localhost"],
  ["https://203.example.com", null],
])("saving the origin %s warns of: %s", async (origin, cause) => {
  const apps = [{ url: `https://${unique()}.example.net`, origin }];
  const { body } = await api("PUT", `orgs/${unique()}`, { idp: idp.settings, apps });
  expect(body.warnings).toEqual(cause ? [{ code: "origin_unreachable", message: expect.stringContaining(cause) }] : []);
});

test("an origin in place is refused on workers.dev", async () => {
  const url = "https://samlgate.acme.workers.dev";
  const { body } = await api("PUT", `orgs/${unique()}`, { idp: idp.settings, apps: [{ url, origin: url }] });
  expect(body.errors).toEqual([{ field: "apps[0].origin", message: expect.stringContaining("workers.dev") }]);
});

test("a 524 is blamed on a slow app, and a 522 on the way to it", async () => {
  for (const [status, said, unsaid] of [
    [524, "125 seconds", "firewall"],
    [522, "firewall", "125 seconds"],
  ]) {
    const { tenant, browser } = await behind({ status });
    const page = await browser.open(tenant.url);
    expect([page.status, page.code]).toEqual([502, "origin_unreachable"]);
    const event = JSON.stringify(await tenant.events(`reference=${referenceOn(page)}`));
    expect([event.includes(said), event.includes(unsaid)]).toEqual([true, false]);
  }
});

test("a signed-in response that Cloudflare caches is in the audit log, once a day", async () => {
  const warnings = async (tenant) =>
    (await tenant.events("type=warning")).filter(({ code }) => code === "origin_cached");
  const bypassed = await behind({ headers: { "CF-Cache-Status": "BYPASS" } });
  await bypassed.browser.status(bypassed.tenant.url);

  const { tenant, browser } = await behind({ headers: { "CF-Cache-Status": "MISS" } });
  await newBrowser(browser.send).status(`${tenant.url}/open`);
  expect(await warnings(tenant)).toEqual([]);
  expect(await browser.status(`${tenant.url}/salaries.csv`)).toBe(200);
  await expect.poll(() => warnings(tenant)).toMatchObject([{ app: tenant.url }]);
  advance(2 * 60 * 60 * 1000);
  expect(await browser.status(`${tenant.url}/salaries.csv`)).toBe(200);
  expect([(await warnings(tenant)).length, (await warnings(bypassed.tenant)).length]).toEqual([1, 0]);
});
