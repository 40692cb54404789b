/** A person's day in the browsers that are not Chromium, with SimpleSAMLphp on another site than the apps. */
import { afterAll, expect, test } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";
import { scratchFolder } from "../support/tools.ts";
import { startFirefox, startWebKit } from "./engines.ts";

const origin = await listen(async ({ headers }) => ({
  body: `<h1>${headers["x-forwarded-user"]} at ${headers["x-forwarded-host"].split(".")[0]}</h1>`,
}));
const [server, idp] = await Promise.all([
  startServer({ variables: { TENANT_DOMAIN: "corp.localhost" } }),
  startSimpleSamlPhp(),
]);
afterAll(() => Promise.all([server.stop(), origin.server.close()]));
const { folder } = scratchFolder();

const [home, wiki] = [server.at("acme.corp"), server.at("wiki.elsewhere")];
const { serviceProvider } = await server.api("PUT", "enterprises/acme", {
  idp: { metadataUrl: idp.metadataUrl },
  subdomain: true,
  sessionCacheSeconds: 0,
  origin: origin.url,
  keepFragments: true,
  apps: [{ url: wiki, origin: origin.url, keepFragments: true }],
});
idp.trust(await (await send(serviceProvider.metadataUrl)).text());
idp.configure();

test.each([
  ["Firefox", startFirefox],
  ["WebKit", startWebKit],
])(
  "%s signs in from a deep link, reaches an app on its own host, and signs out",
  { timeout: 240_000 },
  async (_, start) => {
    const browser = await start(folder);
    const shows = (text) =>
      expect
        .poll(() => browser.run("document.readyState === 'complete' && document.body.innerText"), { timeout: 40_000 })
        .toContain(text);

    const deepLink = `${home}/board?x=%26#/card/7?q=a%20b`;
    await browser.open(deepLink);
    await shows("Password");
    await browser.type("#username", "mona");
    await browser.type("#password", "secret");
    await browser.click("#submit_button");
    await shows("mona at acme");
    expect(await browser.run("location.href")).toBe(deepLink);

    await browser.open(`${wiki}/page?id=3#history`);
    await shows("mona at wiki");
    expect(await browser.run("location.href")).toBe(`${wiki}/page?id=3#history`);

    await browser.open(`${serviceProvider.entityId}/saml/logout`);
    await shows("Sign out");
    await browser.click("form button");
    await shows("Your identity provider has signed you out too");
    await browser.open(`${wiki}/again`);
    await shows("Password");
  },
);
