/** The real git and Jupyter, let in and cut off. */
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { expectAccessible, follow, heading, launchChromium, press } from "../support/chromium.ts";
import { VARIABLES } from "../support/deployment.ts";
import { git, startGitServer } from "../support/git.ts";
import { openNotebook, runCell, startJupyter } from "../support/jupyter.ts";
import { send, startServer } from "../support/server.ts";
import { bearer } from "../support/tokens.ts";
import { scratchFolder } from "../support/tools.ts";
import { startWebIdp } from "../support/web-idp.ts";

const [server, backend, idp, newPage] = await Promise.all([
  startServer(),
  startGitServer(),
  startWebIdp(),
  launchChromium(),
]);
afterAll(() => server.stop());
const jupyter = await startJupyter({ allow_origin: server.at("lab") });
const { folder, save } = scratchFolder();

async function makeTokenIn(page, profileUrl) {
  await idp.signIn(page, profileUrl, { nameId: "mona" });
  await follow(page, "Personal tokens");
  await heading(page, "New token");
  await expectAccessible(page);
  await follow(page, "Confirm who you are");
  await page.getByLabel("Name").fill("Work laptop");
  await expectAccessible(page);
  await press(page, "Make token");
  await heading(page, "Your new token");
  await expectAccessible(page);
  return { token: await page.textContent("#token"), gitLine: await page.textContent("#git") };
}

async function deactivate(userName) {
  const { token } = await server.api("POST", "orgs/acme/tokens", { kind: "scim", name: "IdP" });
  const scim = async (method, path, body) => {
    const headers = { ...bearer(token), "Content-Type": "application/scim+json" };
    const url = `${server.base}/scim/v2/organizations/acme/${path}`;
    const response = await send(url, { method, headers, body: JSON.stringify(body) });
    expect(response.ok).toBe(true);
    return response;
  };
  const user = { schemas: ["urn:ietf:params:scim:schemas:core:2.0:User"], userName, active: true };
  const { id } = await (await scim("POST", "Users", user)).json();
  await scim("PATCH", `Users/${id}`, {
    schemas: ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
    Operations: [{ op: "replace", path: "active", value: false }],
  });
}

test("git pushes and clones 30 MB with a token made in Chromium, until SCIM deactivates its owner", async () => {
  const apps = [{ url: server.at("git"), origin: backend.url }];
  await server.api("PUT", "orgs/acme", { idp: idp.settings, tokens: {}, scim: {}, apps });
  const path = await backend.createRepository("project");
  const { token, gitLine } = await makeTokenIn(await newPage(), `${server.base}/orgs/acme/saml/session`);
  const remote = gitLine.replace("git clone ", "").replace("/REPOSITORY.git", path);
  // This helper stands for the person, who pastes the token when git asks for a password.
  const withToken = (...args) => git(folder, "-c", `credential.helper=!f() { echo password=${token}; }; f`, ...args);

  const content = randomBytes(30_000_000);
  await git(folder, "init", "--initial-branch=main");
  await git(folder, "-c", "core.compression=0", "add", save("data.bin", content));
  await git(folder, "commit", "--message", "Add data");
  await withToken("push", remote, "main");
  await withToken("clone", remote, "copy");
  expect(readFileSync(join(folder, "copy/data.bin")).equals(content)).toBe(true);
  const seen = backend.requests.map(({ headers }) => `${headers["x-forwarded-user"]} ${headers.authorization}`);
  expect(new Set(seen)).toEqual(new Set(["mona undefined"]));

  await deactivate("mona");
  const stderr = expect.stringContaining("remote: This personal token has been revoked.");
  await expect(withToken("clone", remote, "refused")).rejects.toMatchObject({ stderr });
  await expect(withToken("push", remote, "main:other")).rejects.toMatchObject({ stderr });
  expect(backend.requests).toHaveLength(seen.length);
});

test("a Jupyter kernel's socket closes with 1008 within a minute of its member's revocation", async () => {
  const url = server.at("lab");
  await server.api("PUT", "orgs/lab", { idp: idp.settings, apps: [{ url, origin: jupyter.url }] });
  const page = await newPage();
  await idp.signIn(page, `${url}/api`);
  await openNotebook(page, url + jupyter.createNotebook("revoked.ipynb"));
  expect(await runCell(page, "6 * 7")).toBe("42");
  await page.evaluate(
    "Jupyter.notebook.kernel.ws.addEventListener('close', ({ code }) => { window.closedWith = code; })",
  );

  const [{ id }] = (await server.api("GET", "orgs/lab/members")).items;
  await server.api("DELETE", `orgs/lab/members/${id}/sessions`);
  await expect.poll(() => page.evaluate("window.closedWith"), { timeout: 65_000, interval: 500 }).toBe(1008);
  const connections = async () => (await (await send(`${jupyter.url}/api/kernels`)).json())[0].connections;
  await expect.poll(connections).toBe(0);
});

test("the console makes and lists a service token", async () => {
  await server.api("PUT", "orgs/jobs", { idp: idp.settings, tokens: {}, origin: backend.url });
  const page = await newPage();
  await page.goto(`${server.at("console")}/orgs/jobs/tokens`);
  await page.locator("[name=token]").fill(VARIABLES.ADMIN_TOKEN);
  await press(page, "Sign in");
  await follow(page, "New service token");
  await page.getByLabel("Name").fill("Nightly backup");
  await page.getByLabel(`${server.base}/orgs/jobs`).check();
  await expectAccessible(page);
  await press(page, "Make token");
  await heading(page, "Your new token");
  await expectAccessible(page);
  await follow(page, "Done");
  await page.getByText("Nightly backup").waitFor();
  await expectAccessible(page);
});
