/** Step-up in Chromium at SimpleSAMLphp, from an app on its own host. */
import { createServer } from "node:http";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { expectAccessible, follow, heading, launchChromium } from "../support/chromium.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";

const [server, newPage, idp, origin] = await Promise.all([
  startServer(),
  launchChromium(),
  startSimpleSamlPhp(),
  listen(async (_request, { pathname }) => ({ body: `<h1>Page ${pathname}</h1>` })),
]);

/** SimpleSAMLphp honours ForceAuthn. Behind this door it never sees it, and answers from its old session. */
const door = createServer(({ url }, response) => {
  const query = new URL(url, idp.url).searchParams;
  if (!query.has("SAMLRequest")) return response.writeHead(404).end();
  const xml = String(inflateRawSync(Buffer.from(query.get("SAMLRequest"), "base64")));
  query.set("SAMLRequest", deflateRawSync(xml.replace(' ForceAuthn="true"', "")).toString("base64"));
  response.writeHead(302, { Location: `${idp.url}/saml2/idp/SSOService.php?${query}` }).end();
});
await new Promise((resolve) => door.listen(0, "127.0.0.1", resolve));
afterAll(() => Promise.all([server.stop(), origin.server.close(), door.close()]));

const pathRules = [
  { paths: ["/admin"], signInWithinSeconds: 900 },
  { paths: ["/payroll"], authnContext: { accept: ["https://refeds.org/profile/mfa"], request: true } },
];

/** The IdP dates every authentication an hour back while it has this filter. */
const backDated = { authproc: { 1: { class: "core:PHP", code: "$state['AuthnInstant'] = time() - 3600;" } } };

async function signedInAnHourAgo(name, more = {}, ssoUrl = undefined) {
  const [key, url] = [`enterprises/${name}`, server.at(`${name}-wiki`)];
  const settings = { subdomain: true, apps: [{ url, origin: origin.url, pathRules, ...more }] };
  const saved = await server.api("PUT", key, { ...settings, idp: { metadataUrl: idp.metadataUrl } });
  if (ssoUrl) {
    const certificates = saved.status.idpCertificates.map(({ pem }) => pem);
    await server.api("PUT", key, { ...settings, idp: { entityId: saved.idp.entityId, ssoUrl, certificates } });
  }
  idp.trust(await (await send(saved.serviceProvider.metadataUrl)).text());
  idp.configure(backDated);
  const page = await newPage();
  await page.goto(url);
  await idp.signIn(page);
  await heading(page, "Page /");
  const trips = [];
  page.on("request", (request) => request.url().endsWith("/saml/consume") && trips.push(request));
  return { key, url, page, trips };
}

test("it asks for the password again, and returns to the deep link with the host's cookie replaced", async () => {
  const { url, page, trips } = await signedInAnHourAgo("acme", { keepFragments: true });
  idp.configure();
  const cookie = async () => (await page.context().cookies(url)).find(({ name }) => name.includes("acme")).value;
  const before = await cookie();
  expect(await page.evaluate(() => fetch("/admin").then((response) => response.json()))).toMatchObject({
    code: "step_up_required",
  });

  await page.goto(`${url}/admin/users?page=2#row-7`);
  await idp.signIn(page);
  await heading(page, "Page /admin/users");
  expect([page.url(), trips.length]).toEqual([`${url}/admin/users?page=2#row-7`, 1]);
  expect(await cookie()).not.toBe(before);
  expect(await page.evaluate(() => fetch("/admin").then(({ status }) => status))).toBe(200);
});

test("an IdP that ignores ForceAuthn is asked once, and then only when the person asks", async () => {
  const { key, url, page, trips } = await signedInAnHourAgo("globex", {}, `http://127.0.0.1:${door.address().port}/`);
  await page.goto(`${url}/admin`);
  await page.getByText("its answer does not meet the rule pathRules[0]").waitFor();
  expect(trips.length).toBe(1);
  await expectAccessible(page);
  expect((await server.api("GET", `${key}/audit?type=refusal`)).items).toMatchObject([
    { code: "step_up_required", fix: expect.stringContaining("ForceAuthn") },
  ]);
  await follow(page, "Sign in");
  await expect.poll(() => trips.length, { timeout: 20_000 }).toBe(2);
  await page.getByText("its answer does not meet the rule").waitFor();
  await page.goto(`${url}/other`);
  await heading(page, "Page /other");
  expect(trips.length).toBe(2);
});

test("SimpleSAMLphp ignores a requested context, and that ends on the same page", async () => {
  const { url, page, trips } = await signedInAnHourAgo("initech");
  await page.goto(`${url}/payroll`);
  await idp.signIn(page);
  await page.getByText("its answer does not meet the rule pathRules[1]").waitFor();
  expect(trips.length).toBe(1);
});
