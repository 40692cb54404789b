/** The README's steps after the deploy, with BASE_URL as the only variable. */

import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { expectAccessible, follow, heading, launchChromium, press } from "../support/chromium.ts";
import { samlgate, startConsole } from "../support/console-command.ts";
import { PERSISTENT } from "../support/idp.ts";
import { openNotebook, runCell, saveNotebook, startJupyter } from "../support/jupyter.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";
import { TLS } from "../support/tls.ts";
import { scratchFolder } from "../support/tools.ts";

const [idp, jupyter, newPage] = await Promise.all([startSimpleSamlPhp(), startJupyter(), launchChromium()]);
const { save } = scratchFolder();

async function deploy(dns) {
  const server = await startServer({ https: true, dns, variables: { TENANT_DOMAIN: "", ADMIN_URL: "" } });
  onTestFinished(() => server.stop());
  return { ...server, shell: { SAMLGATE_URL: server.base, NODE_EXTRA_CA_CERTS: save("ca.pem", TLS.certificate) } };
}

const PLACES = {
  "in place": { dns: { localhost: jupyter.url }, choose: async () => {}, finding: /warning.*in place/ },
  "at another URL": {
    async choose(page) {
      await page.getByLabel("At another URL").check();
      await page.getByLabel("Server's URL").fill(jupyter.url);
      await page.getByLabel("Rewrite the Origin and Referer headers").check();
    },
    finding: /warning.*answers 302.*may be open/,
  },
};

test.each(Object.keys(PLACES))(
  "from an empty deployment, through samlgate console, to Jupyter %s",
  { timeout: 240_000 },
  async (place) => {
    const { dns, choose, finding } = PLACES[place];
    const { base, shell, api } = await deploy(dns);
    const [page, person] = [await newPage(), await newPage()];
    const see = async (name) => {
      await heading(page, name);
      await expectAccessible(page);
    };
    await person.goto(base);
    await heading(person, "samlgate is running");

    const { link, origin, ended } = await startConsole(shell);
    await page.goto(link);
    await page.getByLabel("Company or team").fill("Acme");
    await choose(page);
    await see("Protect your app");
    await press(page, "Create and continue");
    const [download] = await Promise.all([page.waitForEvent("download"), follow(page, "Download metadata")]);
    idp.trust(readFileSync(await download.path(), "utf8"));
    // As it comes, SimpleSAMLphp sends a transient NameID unless it is asked for another that it can make.
    const persistent = { class: "saml:AttributeNameID", attribute: "uid", Format: PERSISTENT };
    idp.configure({ NameIDFormat: TRANSIENT, authproc: { 1: persistent } });
    await follow(page, "Continue");
    const buffer = Buffer.from(await (await send(idp.metadataUrl)).text());
    await page.getByLabel("Metadata file").setInputFiles({ name: "idp.xml", mimeType: "text/xml", buffer });
    await press(page, "Import and continue");
    await press(page, "Test sign-in");
    await idp.signIn(page);
    await see("The test sign-in worked");
    expect(new URL(page.url()).origin).toBe(origin);
    await press(page, "Ask for a persistent NameID");
    await page.getByText("The settings have changed since this test: nameId.").waitFor();
    await press(page, "Test again");
    await press(page, "Go live");
    await see("Identity provider");

    const name = `${place.replaceAll(" ", "-")}.ipynb`;
    const notebook = jupyter.createNotebook(name);
    await person.goto(base);
    await idp.signIn(person);
    await person.getByRole("link", { name }).waitFor();
    expect((await api("GET", "orgs/acme/members")).items).toMatchObject([{ nameId: "mona" }]);
    await openNotebook(person, base + notebook);
    expect(await runCell(person, "6 * 7")).toBe("42");
    expect(await saveNotebook(person)).toBe(200);
    expect(jupyter.readNotebook(name).cells[0]).toMatchObject({ outputs: [{ data: { "text/plain": ["42"] } }] });

    const doctor = await samlgate(["doctor"], shell).ended;
    expect(doctor).toEqual({ status: 0, output: expect.stringMatching(finding) });
    await press(page, "Sign out");
    expect((await ended).status).toBe(0);
  },
);

test("an app on another port of loopback learns neither the console's cookie nor its host", async () => {
  const seen = [];
  const app = await listen(async ({ headers }) => {
    seen.push(JSON.stringify(headers));
    return { body: "<h1>An app</h1>" };
  });
  onTestFinished(() => app.server.close());
  const { shell, api } = await deploy();
  const appUrl = app.url.replace("127.0.0.1", "app.localhost");
  await api("PUT", "orgs/acme", { apps: [{ url: appUrl, origin: "https://app.example" }] });
  const { link, origin } = await startConsole(shell);
  const page = await newPage();
  await page.goto(link);
  await follow(page, "acme");
  await follow(page, "Apps");
  await follow(page, `Open ${appUrl}`);
  await heading(page, "An app");
  for (const host of ["localhost", "127.0.0.1"]) await page.goto(app.url.replace("127.0.0.1", host));
  expect(seen.length).toBeGreaterThanOrEqual(3);
  expect(seen.join()).not.toContain("samlgate");

  await page.setContent(`<form method="post" action="${origin}/orgs/acme/delete"><button>Delete</button></form>`);
  await press(page, "Delete");
  await page.getByText("only from its own pages").waitFor();
  expect((await api("GET", "orgs")).items).toHaveLength(1);
});
