import { afterAll, expect, test } from "vitest";
import { launchChromium } from "../support/chromium.ts";
import { openNotebook, runCell, saveNotebook, startJupyter } from "../support/jupyter.ts";
import { startServer } from "../support/server.ts";
import { startWebIdp } from "../support/web-idp.ts";

const [server, idp, newPage] = await Promise.all([startServer(), startWebIdp(), launchChromium()]);
afterAll(() => server.stop());
const jupyter = await startJupyter({ allow_origin: server.at("allowed") });

/** A page that is signed in to Jupyter on a host of its own. */
async function signedInAt(name, settings) {
  const url = server.at(name);
  await server.api("PUT", `orgs/${name}`, { idp: idp.settings, apps: [{ url, origin: jupyter.url, ...settings }] });
  const page = await newPage();
  await idp.signIn(page, `${url}/api`);
  return { page, notebookUrl: url + jupyter.createNotebook(`${name}.ipynb`) };
}

test.each([
  ["Jupyter allows its public origin", "allowed", {}],
  ["the gateway rewrites Origin", "rewritten", { rewriteOriginHeader: true }],
])("through an origin URL, a cell runs and its notebook is saved when %s", async (_when, name, settings) => {
  const { page, notebookUrl } = await signedInAt(name, settings);
  await openNotebook(page, notebookUrl);
  expect(await runCell(page, "6 * 7")).toBe("42");
  expect(await saveNotebook(page)).toBe(200);
  expect(jupyter.readNotebook(`${name}.ipynb`).cells[0]).toMatchObject({
    source: ["6 * 7"],
    outputs: [{ data: { "text/plain": ["42"] } }],
  });
});

test("Jupyter starts no kernel for a public origin that it does not know", async () => {
  const { page, notebookUrl } = await signedInAt("unknown");
  const answer = page.waitForResponse((response) => response.request().method() === "POST");
  await page.goto(notebookUrl);
  expect((await answer).status()).toBe(404);
  await expect.poll(jupyter.output).toContain(`Origin: ${server.at("unknown")}`);
});
