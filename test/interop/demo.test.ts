/** `npm start`, as a newcomer meets it. Its IdP is on another site than the Worker, so SameSite really applies. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { afterAll, expect, test, vi } from "vitest";
import { freePort, listen } from "../../src/demo/server.ts";
import { expectAccessible, follow, heading, launchChromium, press } from "../support/chromium.ts";
import { send } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";
import { SDKS, startProgramWith, whoAmI } from "./mcp-clients.ts";

const { folder } = scratchFolder();

async function startDemo(port) {
  const env = { ...process.env, PORT: String(port), DEMO_DIR: folder };
  // A process group of its own, as a terminal gives it, so that Ctrl-C can go to the whole group.
  const child = spawn("npm", ["start"], { env, detached: true, stdio: ["ignore", "pipe", "inherit"] });
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  const closed = once(child, "close");
  await vi.waitFor(() => expect(output).toContain("Ctrl-C"), { timeout: 100_000, interval: 200 });
  const printed = (label) => new RegExp(`^ +${label}  +(\\S+)$`, "m").exec(output)[1];
  return { output, printed, pressCtrlC: () => process.kill(-child.pid, "SIGINT") && closed };
}

const squatter = await listen(async () => ({ body: "" }));
let demo = await startDemo(new URL(squatter.url).port);
afterAll(() => Promise.all([demo.pressCtrlC(), squatter.server.close()]));
const newPage = await launchChromium();

async function signIn(page, url, account = "Demo Staff") {
  await page.goto(url);
  await press(page, account);
  await heading(page, `Hello, ${account}`);
}

test("it moves off a busy port, and says how to open the console", async () => {
  expect(demo.output).toMatch(/Port \d+ is busy/);
  const page = await newPage();
  await page.goto(demo.printed("Console"));
  await page.getByLabel("Admin token").fill(demo.printed("admin token"));
  await press(page, "Sign in");
  await heading(page, "Tenants");
  expect(await page.locator("tbody tr").count()).toBe(3);
});

test("its set-up link opens the portal, where a test sign-in works", async () => {
  const page = await newPage();
  await page.goto(demo.printed("Acme's set-up link"));
  await follow(page, "Test a sign-in");
  await press(page, "Test sign-in");
  await press(page, "Demo Staff");
  await heading(page, "The test sign-in worked");
});

test.each(["Organization", "Enterprise", "Enterprise on subdomain"])(
  "%s: a deep link signs in and reaches the app",
  async (label) => {
    const page = await newPage();
    const url = `${demo.printed(label)}/deep/link?x=1`;
    const posted = page.waitForRequest(/saml\/consume/);
    await signIn(page, url);
    expect(page.url()).toBe(url);
    expect(await page.locator("main").innerText()).toContain("staff@example.com");
    const headers = await (await posted).allHeaders();
    expect([headers["sec-fetch-site"], headers.cookie]).toEqual(["cross-site", undefined]);
  },
);

test("the wiki keeps its admin page for admins, and the notes take Remote-User only from the gateway", async () => {
  const page = await newPage();
  await signIn(page, demo.printed("its wiki"));
  await page.goto(demo.printed("its wiki's admin page"));
  await page.getByText("The rule pathRules[0]").waitFor();
  await page.goto(demo.printed("its notes"));
  await heading(page, "Notes of staff");
  const direct = await send(/refuses you: (\S+)/.exec(demo.output)[1], { headers: { "Remote-User": "admin" } });
  expect(direct.status).toBe(403);
});

test("its OpenID Connect app signs in and out, and hears of a sign-out at the gateway", async () => {
  const page = await newPage();
  const app = demo.printed("an OpenID Connect app");
  async function signInToApp() {
    await page.goto(app);
    await follow(page, "Sign in with Acme");
    await press(page, "Demo Staff");
    await heading(page, "Hello, Demo Staff");
  }
  await signInToApp();
  await expectAccessible(page);
  await follow(page, "Sign out");
  await heading(page, "Tracker");
  await signInToApp();
  await page.goto(`${demo.printed("Enterprise on subdomain")}/saml/logout`);
  await press(page, "Sign out");
  await expect
    .poll(async () => (await page.request.get(app)).text(), { timeout: 20_000 })
    .toContain("Nobody is signed in");
});

test("deactivating an account at the IdP ends its session and refuses its sign-in, until it is reactivated", async () => {
  const [page, accounts] = [await newPage(), await newPage()];
  await signIn(page, demo.printed("its wiki"));
  await accounts.goto(demo.printed("Deactivate an account"));
  await press(accounts, "Deactivate Demo Staff");
  await accounts.getByText("Reactivate Demo Staff").waitFor();
  await expectAccessible(accounts);
  await page.reload();
  await press(page, "Demo Staff");
  await page.getByText("has deactivated or removed your account").waitFor();
  await press(accounts, "Reactivate Demo Staff");
  await accounts.getByText("Deactivate Demo Staff").waitFor();
  await signIn(page, demo.printed("its wiki"));
});

test.each([1, 2])("its MCP server tells version %i of the official client who is calling", async (version) => {
  const program = await startProgramWith(SDKS[version], demo.printed("for an MCP client"));
  const page = await newPage();
  await page.goto(await program.begin());
  await press(page, "Demo Admin");
  await press(page, "Allow");
  await heading(page, "You can close this tab");
  const client = await program.finish();
  expect((await client.listTools()).tools).toMatchObject([{ name: "whoami" }]);
  expect(await whoAmI(client)).toMatch(/^You are Demo Admin, .* oauth_token\.$/);
});

test("one sign-in covers two apps on different sites, and one sign-out ends both", async () => {
  const page = await newPage();
  const [wiki, reports] = [demo.printed("its wiki"), demo.printed("its reports \\(admins\\)")];
  await signIn(page, wiki);
  await page.goto(reports);
  await heading(page, "You don’t have access");
  await expectAccessible(page);
  await press(page, "Switch account");
  await press(page, "Demo Admin");
  await heading(page, "Hello, Demo Admin");
  expect(page.url()).toBe(reports);

  const other = await page.context().newPage();
  await other.goto(wiki);
  await heading(other, "Hello, Demo Admin");
  await follow(other, "Profile");
  await heading(other, "Your sessions");
  await expectAccessible(other);

  await follow(page, "Sign out");
  await heading(page, "Sign out?");
  await expectAccessible(page);
  await press(page, "Sign out");
  await heading(page, "You are signed out");
  await expectAccessible(page);
  for (const url of [wiki, reports]) {
    await page.goto(url);
    await heading(page, "Choose an account");
  }
});

test("an assertion posted again takes a signed-in browser on to the app", async () => {
  const page = await newPage();
  const posted = page.waitForRequest(/saml\/consume/);
  await signIn(page, demo.printed("Organization"));
  const request = await posted;
  const inputs = [...new URLSearchParams(request.postData())].map(
    ([name, value]) => `<input name="${name}" value="${value}">`,
  );
  for (const [tab, expected] of [
    [page, "Hello, Demo Staff"],
    [await newPage(), "That did not work"],
  ]) {
    await tab.goto(squatter.url);
    await tab.setContent(
      `<form method="post" action="${request.url()}">${inputs.join("")}<button>Again</button></form>`,
    );
    await press(tab, "Again");
    await heading(tab, expected);
  }
});

test("Ctrl-C frees the port, and a session is still there after a restart", async () => {
  const page = await newPage();
  const url = demo.printed("Organization");
  const port = Number(new URL(url).port);
  await signIn(page, url);
  await demo.pressCtrlC();
  await expect(send(url)).rejects.toThrow();
  expect(await freePort(port)).toBe(port);
  demo = await startDemo(port);
  await page.reload();
  await heading(page, "Hello, Demo Staff");
});
