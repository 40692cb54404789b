/** Takes Chromium from an empty deployment through every page of the console and the portal, error pages included. */
import { afterAll, expect, vi } from "vitest";
import { TENANT_ROUTES } from "../../src/admin/console/console.tsx";
import { listen } from "../../src/demo/server.ts";
import { follow, heading, launchChromium, press } from "./chromium.ts";
import { VARIABLES } from "./deployment.ts";
import { send, startServer } from "./server.ts";
import { startWebIdp } from "./web-idp.ts";

// Only the table of routes is read here. The Worker itself runs in workerd.
vi.mock("cloudflare:workers", () => ({ DurableObject: class {} }));

const person = (nameId, full_name, ...groups) => ({ nameId, attributes: { full_name, emails: nameId, groups } });
const MONA = person("mona@example.com", "Mona Müller", "staff", "finance");
const HUBOT = person("hubot@example.com", "Hubert Otto", "staff");

/** `look` is called with the tab and a name for each page that it shows. */
export async function startTour(look) {
  const [server, idp, newPage] = await Promise.all([startServer(), startWebIdp(), launchChromium()]);
  const origin = await listen(async ({ headers }) => ({ body: `<h1>Hello ${headers["x-forwarded-email"]}</h1>` }));
  afterAll(() => Promise.all([server.stop(), origin.server.close()]));
  const [home, wiki, payroll] = ["console", "wiki", "payroll"].map(server.at);
  const here = `${home}/orgs/acme`;

  const fill = (page, label, value) => page.getByLabel(label, { exact: true }).first().fill(value);
  async function see(page, name, title = name) {
    await heading(page, title);
    await look(page, name);
  }
  async function seeRejected(page, name) {
    await page.getByRole("alert").waitFor();
    await look(page, `${name}, rejected`);
  }
  async function connect(page) {
    await page.getByText("Enter the values by hand").click();
    await fill(page, "Issuer", idp.entityId);
    await fill(page, "Sign-in URL", idp.settings.ssoUrl);
    await fill(page, "Signing certificates", idp.certificate);
    await press(page, "Save and continue");
  }
  async function signIn(page) {
    await page.goto(home);
    await fill(page, "Admin token", VARIABLES.ADMIN_TOKEN);
    await press(page, "Sign in");
  }
  async function visit(url, facts, title) {
    const page = await newPage();
    idp.answerWith(facts);
    await page.goto(url, { waitUntil: "commit" });
    await heading(page, title);
    return page;
  }

  async function addTwoApps() {
    const page = await newPage();
    await page.goto(home);
    await see(page, "Operator console");
    await fill(page, "Admin token", "wrong");
    await press(page, "Sign in");
    await seeRejected(page, "Operator console");
    await signIn(page);
    await see(page, "Protect your app");
    await follow(page, "add a tenant");
    await fill(page, "Name", "Acme");
    await fill(page, "Slug", "acme");
    await page.getByLabel("Kind").selectOption("orgs");
    await see(page, "Add a tenant");
    await press(page, "Create and continue");
    await follow(page, "Overview");
    await see(page, "Overview with no IdP", "Connect an identity provider");

    for (const url of [wiki, payroll]) {
      await follow(page, "Apps");
      await follow(page, "Add an app");
      await fill(page, "Public URL", url);
      await fill(page, "Server's URL", `${origin.url}/path`);
      await press(page, "Add the app");
      if (url === wiki) await seeRejected(page, "Add an app");
      await page.getByRole("alert").waitFor();
      await fill(page, "Server's URL", origin.url);
      await press(page, "Add the app");
      await page.getByRole("link", { name: url, exact: true }).waitFor();
    }
    await follow(page, payroll);
    await page.getByLabel("Admit only some people").check();
    await fill(page, "Groups", "finance");
    await press(page, "Save");
    await see(page, "Apps with a draft", /^Apps$/);
    await follow(page, "Review and go live");
    await see(page, "Go live");

    await follow(page, "IdP");
    await follow(page, "Continue");
    await connect(page);
    idp.answerWith({ ...MONA, audience: "https://other.example" });
    await press(page, "Test sign-in");
    await see(page, "The test sign-in was refused");
    idp.answerWith(MONA);
    await press(page, "Test again");
    await see(page, "The test sign-in worked");
    await press(page, "Go live");
    await see(page, "Overview before a sign-in", "The last 14 days");

    await visit(payroll, MONA, "Hello mona@example.com");
    const hubot = await visit(wiki, HUBOT, "Hello hubot@example.com");
    await hubot.goto(payroll, { waitUntil: "commit" });
    await see(hubot, "You don’t have access");
    await visit(wiki, { ...MONA, audience: "https://other.example" }, "That did not work");
  }

  /** Turns on all that has pages of its own, and gives each list an entry. */
  async function useEverything() {
    const { apps, ...settings } = await server.api("GET", "orgs/acme");
    const pathRules = [{ paths: ["/admin"], allow: { groups: ["admins"] } }];
    const originHeaders = { "Remote-User": { claim: "email" } };
    await server.api("PUT", "orgs/acme", {
      ...settings,
      apps: [{ ...apps[0], pathRules, originHeaders, oauth: {} }, apps[1]],
      tokens: {},
      scim: {},
      oidc: { clients: [{ id: "grafana", name: "Grafana", redirectUris: ["https://grafana.example.com/login"] }] },
    });
    const { token } = await server.api("POST", "orgs/acme/tokens", { kind: "scim", name: "Okta" });
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/scim+json" };
    const { scimUrl } = (await server.api("GET", "orgs/acme")).serviceProvider;
    const post = (path, body) => send(`${scimUrl}/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
    const user = {
      userName: MONA.nameId,
      externalId: "00u1",
      displayName: "Mona Müller",
      emails: [{ value: MONA.nameId }],
    };
    const { id } = await (await post("Users", user)).json();
    await post("Groups", { displayName: "Finance", members: [{ value: id }] });
    await post("Users", user);
  }

  async function crawlConsole() {
    await useEverything();
    const page = await newPage({ permissions: ["clipboard-read", "clipboard-write"] });
    await signIn(page);
    await see(page, "Tenants");
    await page.goto(`${here}/tokens/new?kind=service`);
    await fill(page, "Name", "Nightly export");
    await page.getByLabel(wiki).check();
    await press(page, "Make token");
    await see(page, "Your new token");
    await press(page, "Copy the token");
    await expect
      .poll(() => page.evaluate("navigator.clipboard.readText()"))
      .toBe(await page.locator("#token").innerText());

    // Only a test's result and a draft lead to these, and the rest are no pages.
    const elsewhere = /^\/(test\/|draft|setup\/(attributes|apps)|metadata|certificate|settings$)/;
    const routes = TENANT_ROUTES.filter(({ method, path }) => method === "GET" && !elsewhere.test(path));
    const routeOf = (url) =>
      routes.find(({ path }) =>
        new RegExp(`^/orgs/acme${path.replace(/:\w+/g, "[^/]+")}$`).test(new URL(url).pathname),
      );
    const nameOf = (url) => /\/settings\/.*|\/apps\/@own$/.exec(url)?.[0] ?? routeOf(url)?.path;
    const found = new Map([
      ["", here],
      ["/settings/general", `${here}/settings`],
    ]);
    for (const [name, url] of found) {
      expect([url, (await page.goto(url)).status()]).toEqual([url, 200]);
      await look(page, name || "Overview");
      for (const link of await page.locator("main a[href]").evaluateAll((all) => all.map(({ href }) => href))) {
        if (link.startsWith(`${here}/`) && nameOf(link) && !found.has(nameOf(link))) found.set(nameOf(link), link);
      }
    }
    const reached = new Set([...found.values()].map(routeOf));
    expect(routes.filter((route) => !reached.has(route)).map(({ path }) => path)).toEqual([]);

    await page.goto(`${here}/scim`);
    await page.getByLabel("Refuse anyone whom the IdP has not provisioned").check();
    await press(page, "Save");
    await see(page, "Before this goes live");
    await page.goto(`${here}/settings/general`);
    await server.api("PUT", "orgs/acme", { ...(await server.api("GET", "orgs/acme")), name: "Acme Corp" });
    await press(page, "Save");
    await seeRejected(page, "A stale form");
    await page.goto(`${here}/members/none`);
    await see(page, "Not found");
    await page.goto(`${here}/audit?since=yesterday`);
    await see(page, "That did not work");
  }

  async function walkPortal() {
    await server.api("PUT", "enterprises/initech", { name: "Initech", subdomain: true, origin: origin.url });
    const [operator, page] = [await newPage(), await newPage()];
    await signIn(operator);
    await heading(operator, "Tenants");
    await operator.goto(`${home}/enterprises/initech/settings/accounts`);
    await operator.getByLabel("Give each member a username").check();
    await see(operator, "An enterprise's accounts", "Accounts");
    await operator.goto(`${home}/enterprises/initech/setup-links`);
    await press(operator, "Make a link");
    await see(operator, "Send this link");
    const link = await operator.locator(".copy code").innerText();

    const inPortal = (name, title) => see(page, `Portal: ${name}`, title ?? name);
    await page.goto(`${home}/setup/`);
    await inPortal("Open your set-up link");
    await page.goto(link);
    await inPortal("Which identity provider do you use?");
    await follow(page, "Okta");
    await inPortal("Give these values");
    await follow(page, "Continue");
    await press(page, "Import and continue");
    await seeRejected(page, "Portal: Connect the IdP");
    await connect(page);
    await inPortal("Test sign-in");
    idp.answerWith({ ...MONA, signed: "none" });
    await press(page, "Test sign-in");
    await inPortal("The test sign-in was refused");
    idp.answerWith(MONA);
    await press(page, "Test again");
    await inPortal("The test sign-in worked");
    await follow(page, "Map attributes");
    await inPortal("Attribute names");
    await page.goBack();
    await press(page, "Go live");
    await inPortal("Single sign-on is live");
    await follow(page, "Set up SCIM");
    await inPortal("SCIM is off");
    await press(page, "Turn SCIM on");
    await page.getByText("SCIM connector base URL").waitFor();
    await look(page, "Portal: SCIM");
    await press(page, "Make a token");
    await page.getByText("Copy the token now").waitFor();
    await look(page, "Portal: a new SCIM token");
    await page.goto(`${home}/setup/enterprises/initech/members`);
    await inPortal("That did not work");
    await page.goto(`${home}/setup/enterprises/initech`);
    await page.getByText("Finish the set-up…").click();
    await press(page, "Finish the set-up");
    await inPortal("The set-up is finished");
    expect(await page.locator(".copy code").innerText()).toBe(server.at("initech"));
    await page.goto(link);
    await inPortal("This link does not work");
  }

  return { addTwoApps, crawlConsole, walkPortal };
}
