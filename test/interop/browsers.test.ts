/** What only a real browser shows. The apps and the tenant share the site corp.localhost, and the IdP is on another. */
import { afterAll, expect, test } from "vitest";
import { startIdp } from "../../src/demo/idp.ts";
import { listen } from "../../src/demo/server.ts";
import { expectAccessible, follow, heading, launchChromium, press } from "../support/chromium.ts";
import { createIdp } from "../support/idp.ts";
import { startServer } from "../support/server.ts";

const WORKERS = {
  "as it is": "fetch(request)",
  "with options": "fetch(request, { cache: 'no-store' })",
  "with other headers": "request.method === 'GET' ? fetch(request, { headers: { A: 'b' } }) : fetch(request)",
  "by its URL": "fetch(request.method === 'GET' ? request.url : request)",
};

const origin = await listen(async ({ headers }, url) => {
  if (url.pathname !== "/sw.js") return { body: `<h1>${headers["x-forwarded-host"].split(".")[0]} app</h1>` };
  const forward = WORKERS[url.searchParams.get("how")];
  return { type: "text/javascript", body: `onfetch = (e) => { const { request } = e; e.respondWith(${forward}) }` };
});
const idp = await startIdp((await createIdp()).signer);
const server = await startServer({ variables: { TENANT_DOMAIN: "corp.localhost" } });
afterAll(() => Promise.all([server.stop(), origin.server.close(), idp.server.close()]));
const openTab = await launchChromium();

const [home, wiki, board] = ["acme", "wiki", "board"].map((name) => server.at(`${name}.corp`));
const tenantUrl = `${home}/enterprises/acme`;
await server.api("PUT", "enterprises/acme", {
  idp: { metadataUrl: `${idp.url}/metadata` },
  subdomain: true,
  sessionCacheSeconds: 0,
  origin: origin.url,
  apps: [
    { url: wiki, origin: origin.url },
    { url: board, origin: origin.url, keepFragments: true },
  ],
});

/** In every test, the IdP's pages may post only to themselves and to the ACS's host, or to that host alone. */
const idpRequests = [];
idp.server.prependListener("request", ({ url, headers }, response) => {
  idpRequests.push(headers["sec-fetch-dest"]);
  const answers = url.includes("account=") || headers.cookie?.includes("account=");
  response.setHeader("Content-Security-Policy", `form-action ${answers ? home : "'self'"}`);
});

async function signIn(page, url, app) {
  await page.goto(url, { waitUntil: "commit" });
  await press(page, "Demo Staff");
  await heading(page, `${app} app`);
}

const addFrame = (page, src) =>
  page.evaluate((src) => document.body.append(Object.assign(document.createElement("iframe"), { src })), src);

async function withWorker(page, how) {
  await page.evaluate(async (how) => {
    await navigator.serviceWorker.register(`/sw.js?how=${how}`);
    await navigator.serviceWorker.ready;
  }, how);
  await page.reload();
  expect(await page.evaluate("navigator.serviceWorker.controller !== null")).toBe(true);
}

test.each(Object.keys(WORKERS))("a session that ends behind workers that fetch a page %s begins again", async (how) => {
  const page = await openTab();
  await signIn(page, home, "acme");
  await withWorker(page, how);
  await page.goto(wiki, { waitUntil: "commit" });
  await heading(page, "wiki app");
  await withWorker(page, how);
  for (const [url, app] of [
    [`${home}/a?b=c`, "acme"],
    [`${wiki}/d?e=f`, "wiki"],
  ]) {
    await page.context().clearCookies();
    await signIn(page, url, app);
    expect(page.url()).toBe(url);
  }
});

test("a frame behind a worker is not sent to the IdP", async () => {
  const page = await openTab({ violates: /frame-ancestors/ });
  await signIn(page, home, "acme");
  await withWorker(page, "as it is");
  await page.context().clearCookies();
  idpRequests.length = 0;
  await Promise.all([page.waitForEvent("framenavigated"), addFrame(page, "/inner")]);
  await page.frames()[1].waitForLoadState();
  expect([page.frames()[1].url(), idpRequests]).toEqual(["chrome-error://chromewebdata/", []]);
});

test("a fragment survives the sign-in, and Back does not return to the page that carried it", async () => {
  const page = await openTab();
  const url = `${board}/b?x=%26#/card/7?q=a%20b&r=%22+#more`;
  await page.goto(url, { waitUntil: "commit" });
  await heading(page, "Choose an account");
  expect(await page.evaluate("history.length")).toBe(2);
  await press(page, "Demo Staff");
  await heading(page, "board app");
  expect(page.url()).toBe(url);
});

test("without script, the same sign-in works and loses only the fragment", async () => {
  const page = await openTab({ javaScriptEnabled: false });
  await page.goto(`${board}/b?x=1#/card/7`, { waitUntil: "commit" });
  await press(page, "Demo Staff");
  await press(page, "Continue");
  await heading(page, "board app");
  expect(page.url()).toBe(`${board}/b?x=1`);
});

test("a framed sibling gets its hand-off, and with no session offers a tab", async () => {
  const page = await openTab();
  await signIn(page, wiki, "wiki");
  await addFrame(page, `${board}/widget`);
  await heading(page.frameLocator("iframe"), "board app");

  await page.context().clearCookies();
  idpRequests.length = 0;
  await page.evaluate("document.querySelector('iframe').src += '?again'");
  await heading(page.frameLocator("iframe"), "Sign in to continue");
  expect(idpRequests).toEqual([]);
  const [tab] = await Promise.all([
    page.context().waitForEvent("page"),
    follow(page.frameLocator("iframe"), "Sign in"),
  ]);
  await press(tab, "Demo Staff");
  await heading(tab, "board app");
  expect(tab.url()).toBe(`${board}/widget?again`);
});

test("a script reads a sibling's 401, and a frame of its signInUrl gets the session", async () => {
  const page = await openTab();
  await signIn(page, wiki, "wiki");
  const [status, { signInUrl }] = await page.evaluate(async (url) => {
    const response = await fetch(url, { credentials: "include" });
    return [response.status, await response.json()];
  }, `${board}/data`);
  expect(status).toBe(401);
  await addFrame(page, signInUrl);
  await heading(page.frameLocator("iframe"), "board app");
});

test("a sign-in that begins at the IdP is restarted, though its form may not lead back there", async () => {
  const page = await openTab();
  await page.goto(`${idp.url}/sso?${new URLSearchParams({ sp: tenantUrl, RelayState: `${wiki}/tile` })}`);
  await Promise.all([page.waitForRequest(/SAMLRequest/), press(page, "Demo Staff")]);
  await heading(page, "wiki app");
  expect(page.url()).toBe(`${wiki}/tile`);
});

const tileUrl = (more) => `${idp.url}/sso?${new URLSearchParams({ sp: tenantUrl, account: "staff", ...more })}`;

test("tiles that are opened while the first is still at the IdP all end on their own pages", async () => {
  const context = (await openTab()).context();
  const [held, pages] = [[], []];
  await context.route(/SAMLRequest/, (route) => held.push(route));
  for (const tile of [1, 2, 3, 4]) {
    pages.push(await context.newPage());
    await pages.at(-1).goto(tileUrl({ RelayState: `${home}/${tile}` }), { waitUntil: "commit" });
    await expect.poll(() => held.length, { timeout: 10_000 }).toBe(tile);
  }
  for (const [index, page] of pages.entries()) {
    await held[index].continue({ url: `${held[index].request().url()}&account=staff` });
    await heading(page, "acme app");
    expect(page.url()).toBe(`${home}/${index + 1}`);
  }
});

test("an IdP that answers every request as a tile ends on the page that names the setting", async () => {
  const page = await openTab();
  let trips = 0;
  await page.route(/SAMLRequest/, (route) =>
    route.fulfill({ status: 302, headers: { Location: tileUrl({ n: ++trips }) } }),
  );
  await page.goto(tileUrl(), { waitUntil: "commit" });
  await page.getByText("the setting unsolicited is").waitFor();
  expect(trips).toBe(2);
});

test("a form that is sent after the session has ended says so, and leads back to its page", async () => {
  const page = await openTab();
  await signIn(page, `${wiki}/edit?page=7`, "wiki");
  await page.context().clearCookies();
  await page.setContent('<form method="post" action="/save"><button>Save</button></form>');
  await press(page, "Save");
  await page.getByText("nothing was saved").waitFor();
  await expectAccessible(page);
  await follow(page, "Sign in");
  await press(page, "Demo Staff");
  await heading(page, "wiki app");
  expect(page.url()).toBe(`${wiki}/edit?page=7`);
});
