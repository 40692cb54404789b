/** What Chromium lets one app's page or cookie do at another, under the gateway's defaults. */
import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, expect, test } from "vitest";
import { startIdp } from "../../src/demo/idp.ts";
import { heading, launchChromium, press } from "../support/chromium.ts";
import { createIdp } from "../support/idp.ts";
import { startServer } from "../support/server.ts";

const seen = [];
const origin = createServer(({ method, url, headers }, response) => {
  seen.push({ method, url, cookie: headers.cookie });
  const cors = { Origin: headers.origin ?? "", Credentials: "true", Methods: "PUT", Headers: "Authorization" };
  for (const [name, value] of Object.entries(cors)) response.setHeader(`Access-Control-Allow-${name}`, value);
  if (url.endsWith("?set"))
    response.setHeader("Set-Cookie", ["root=1; Path=/", "bare=1", "__Host-id=1; Secure; Path=/"]);
  response.setHeader("Content-Type", "text/html").end("<h1>The app</h1>");
}).listen(0, "127.0.0.1");
await once(origin, "listening");
const [idp, server] = await Promise.all([
  startIdp((await createIdp()).signer),
  startServer({ variables: { TENANT_DOMAIN: "corp.localhost" } }),
]);
afterAll(() => Promise.all([server.stop(), origin.close().closeAllConnections(), idp.server.close()]));
const openTab = await launchChromium();
const usual = { idp: { metadataUrl: `${idp.url}/metadata` }, origin: `http://127.0.0.1:${origin.address().port}` };

async function signIn(page, url) {
  await page.goto(url, { waitUntil: "commit" });
  await press(page, "Demo Staff");
  await heading(page, "The app");
}

test("a page's PUT to another app works with a token, and with cookies only where preflights are forwarded", async () => {
  const [home, plain, forwarding] = ["acme", "plain", "forwarding"].map((name) => server.at(`${name}.corp`));
  const apps = [plain, forwarding].map((url) => ({ url, origin: usual.origin, forwardPreflights: url === forwarding }));
  await server.api("PUT", "enterprises/acme", { ...usual, subdomain: true, tokens: {}, apps });
  const { token } = await server.api("POST", "enterprises/acme/tokens", {
    kind: "service",
    name: "Page",
    apps: [plain],
  });
  const page = await openTab();
  await signIn(page, plain);
  for (const url of [forwarding, home]) {
    await page.goto(url, { waitUntil: "commit" });
    await heading(page, "The app");
  }

  seen.length = 0;
  const put = (url, init) =>
    page.evaluate(
      ([url, init]) =>
        fetch(url, { method: "PUT", ...init }).then(
          ({ status }) => status,
          () => "blocked",
        ),
      [url, init],
    );
  const results = [
    await put(`${plain}/cookies`, { credentials: "include" }),
    await put(`${plain}/token`, { headers: { Authorization: `Bearer ${token}` } }),
    await put(`${forwarding}/forwarded`, { credentials: "include" }),
  ];
  expect(results).toEqual(["blocked", 200, 200]);
  const calls = seen.filter(({ method }) => method !== "GET").map(({ method, url }) => `${method} ${url}`);
  expect(calls).toEqual(["PUT /token", "OPTIONS /forwarded", "PUT /forwarded"]);
});

test("an app's cookies under BASE_URL come back to it, and reach no other tenant's server", async () => {
  for (const slug of ["one", "two"]) await server.api("PUT", `orgs/${slug}`, usual);
  const page = await openTab();
  await signIn(page, `${server.base}/orgs/one?set`);
  await signIn(page, `${server.base}/orgs/two/page`);
  await page.goto(`${server.base}/orgs/one/page`);
  const cookiesAt = (path) =>
    seen
      .findLast(({ url }) => url === path)
      .cookie?.split("; ")
      .sort();
  expect([cookiesAt("/orgs/one/page"), cookiesAt("/orgs/two/page")]).toEqual([
    ["__Host-id=1", "bare=1", "root=1"],
    undefined,
  ]);
});

test("the root app's cookies, its scripts' too, reach no tenant's server, which can use the same names", async () => {
  const apps = [{ url: server.base, origin: usual.origin.replace("127.0.0.1", "localhost") }];
  await server.api("PUT", "orgs/three", { ...usual, apps, shareBrowserOrigin: true });
  const page = await openTab();
  await signIn(page, `${server.base}/?set`);
  // Chromium keeps 180 cookies for a site.
  const scripted = Array.from({ length: 140 }, (_, index) => `script${index}=1`);
  // Reading them back waits until they are stored.
  await page.evaluate((all) => all.map((cookie) => Object.assign(document, { cookie }).cookie), scripted);
  const cookiesAt = async (path) => {
    await page.goto(server.base + path);
    return seen
      .findLast(({ url }) => url === path)
      .cookie?.split("; ")
      .sort();
  };
  const set = ["__Host-id=1", "bare=1", "root=1"];
  const ofRoot = [...set, ...scripted].sort();
  expect([await cookiesAt("/page"), await cookiesAt("/orgs/three/page")]).toEqual([ofRoot, undefined]);
  await page.goto(`${server.base}/orgs/three?set`);
  expect([await cookiesAt("/page"), await cookiesAt("/orgs/three/page")]).toEqual([ofRoot, set]);
});
