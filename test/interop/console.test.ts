import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { expectAccessible, follow, heading, launchChromium, press } from "../support/chromium.ts";
import { VARIABLES } from "../support/deployment.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";

const [server, idp, newPage] = await Promise.all([startServer(), startSimpleSamlPhp(), launchChromium()]);
const origin = await listen(async ({ headers }) => ({ body: `<h1>Wiki for ${headers["x-forwarded-email"]}</h1>` }));
afterAll(() => Promise.all([server.stop(), origin.server.close()]));

test("from an empty console to a tested tenant, a signed-in user and a revoked session, by the pages alone", {
  timeout: 240_000,
}, async () => {
  const [page, person] = [await newPage(), await newPage()];
  const fill = (label, value) => page.getByLabel(label, { exact: true }).first().fill(value);
  const see = (name, on = page) => heading(on, name);

  await page.goto(server.at("console"));
  await fill("Admin token", "wrong");
  await page.keyboard.press("Enter");
  await page.getByRole("alert").waitFor();
  await see("Operator console");
  await fill("Admin token", VARIABLES.ADMIN_TOKEN);
  await page.keyboard.press("Enter");
  await see("Protect your app");

  await follow(page, "add a tenant");
  await see("Add a tenant");
  await fill("Name", "Acme");
  await fill("Slug", "acme");
  await press(page, "Create and continue");
  await follow(page, "Overview");
  await see("Connect an identity provider");
  await follow(page, "Members");
  await see("No members yet");
  await expectAccessible(page);
  await follow(page, "IdP");
  await follow(page, "Entra ID");
  await page.getByText("Reply URL (Assertion Consumer Service URL)").waitFor();
  const entityId = await page.locator(".copy code").first().innerText();
  const [download] = await Promise.all([page.waitForEvent("download"), follow(page, "Download metadata")]);
  idp.trust(readFileSync(await download.path(), "utf8"));
  idp.configure({ "signature.algorithm": "http://www.w3.org/2000/09/xmldsig#rsa-sha1" });

  await follow(page, "Continue");
  await fill("Metadata XML", "<html>a sign-in page</html>");
  await press(page, "Import and continue");
  await page.getByRole("alert").waitFor();
  expect(await page.getByLabel("Metadata XML").inputValue()).toBe("<html>a sign-in page</html>");
  await see("Import the identity provider's metadata");
  const buffer = Buffer.from(`\uFEFF${await (await send(idp.metadataUrl)).text()}`, "utf16le");
  await page.getByLabel("Metadata file").setInputFiles({ name: "idp.xml", mimeType: "text/xml", buffer });
  await press(page, "Import and continue");

  await heading(page, "Go live");
  await follow(page, "Apps");
  await follow(page, entityId);
  await page.getByLabel("At another URL").check();
  await fill("Server's URL", origin.url);
  await page.getByLabel("Admit only some people").check();
  await fill("Groups", "staff");
  await press(page, "Save");
  await heading(page, /^Apps$/);
  await follow(page, "Settings");
  await follow(page, "Accounts");
  await page.getByLabel("Give each member a username").check();
  await press(page, "Save");
  await page.getByText("Give each member a username: On").waitFor();
  await follow(page, "Test and go live");
  await see("Go live");
  await press(page, "Test sign-in");
  await idp.signIn(page);
  await see("The test sign-in was refused");
  await page.getByText("rules passed").click();
  await expectAccessible(page);
  expect(await page.locator("main").innerText()).toContain("set allowLegacyAlgorithms");
  expect(await page.getByRole("button", { name: "Go live" }).count()).toBe(0);

  idp.configure();
  await press(page, "Test again");
  await see("The test sign-in worked");
  expect(await page.locator("main").innerText()).toMatch(
    /Username\s+mona\s.*Session length\s+8 hours, as the IdP asserts.*Admitted.*displayName/s,
  );
  await person.goto(entityId);
  await see("That did not work", person);
  const reference = await person.locator("#reference").innerText();
  await press(page, "Go live");
  await see("Identity provider");

  await person.goto(entityId);
  await idp.signIn(person);
  await heading(person, "Wiki for mona@example.com");
  await follow(page, "samlgate");
  await see("Tenants");
  expect(await page.locator("tbody").innerText()).toMatch(/Acme.*Healthy.*Expires in 10 years.*just now/s);

  await follow(page, "Acme");
  await follow(page, "Members");
  await fill("Email, username or NameID", "MONA@example.com");
  await press(page, "Find");
  await page.waitForURL(/q=/);
  await see("Acme");
  await follow(page, "Mona Müller");
  await see("Sessions");
  await press(page, "Revoke");
  await page.getByText("No live sessions.").waitFor();
  expect(await person.evaluate("fetch(location.href).then((response) => response.status)")).toBe(401);

  await follow(page, "Audit log");
  await see("Acme");
  await fill("Reference from an error page", reference);
  await press(page, "Look up");
  await page.waitForURL(/reference=/);
  expect(await page.locator("tbody").innerText()).toMatch(/^[^\n]*\s*Refusal\s+enterprises\/acme has no IdP/);
  await page.goto(`${server.at("console")}/orgs/none`);
  await see("Not found");
});
