import { readFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { follow, heading, launchChromium, press } from "../support/chromium.ts";
import { VARIABLES } from "../support/deployment.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";

const [server, idp, newPage] = await Promise.all([startServer(), startSimpleSamlPhp(), launchChromium()]);
const origin = await listen(async ({ headers }) => ({ body: `<h1>Boards for ${headers["x-forwarded-email"]}</h1>` }));
afterAll(() => Promise.all([server.stop(), origin.server.close()]));

test("from the operator's link, through a customer's administrator who uses the pages alone, to an employee in the app", {
  timeout: 300_000,
}, async () => {
  const [operator, customer, employee] = [await newPage(), await newPage(), await newPage()];
  const settings = { name: "Initech", subdomain: true, origin: origin.url, allow: { emailDomains: ["example.com"] } };
  await server.api("PUT", "enterprises/initech", settings);
  await operator.goto(`${server.at("console")}/enterprises/initech`);
  await operator.getByLabel("Admin token").fill(VARIABLES.ADMIN_TOKEN);
  await press(operator, "Sign in");
  await follow(operator, "IdP");
  await follow(operator, "Set-up links");
  await press(operator, "Make a link");
  await heading(operator, "Send this link");
  const link = await operator.locator(".copy code").innerText();
  await operator.setViewportSize({ width: 360, height: 800 });
  const overhangs = (tabs) => tabs.filter((tab) => tab.getBoundingClientRect().right > 360).map((tab) => tab.text);
  expect(await operator.locator(".tabs a").evaluateAll(overhangs)).toEqual([]);

  const exposed = [];
  customer.on("request", (request) => exposed.push(request.url().split("#")[0], request.headers().referer));
  await customer.goto(`${server.at("console")}/setup/`);
  await heading(customer, "Open your set-up link");
  await customer.goto("about:blank");
  await customer.goto(link);
  await heading(customer, "Which identity provider do you use?");
  await follow(customer, "Okta");
  await customer.getByText("Audience URI (SP Entity ID)", { exact: true }).waitFor();
  await follow(customer, "Any IdP");
  await customer.getByText("ACS URL", { exact: true }).waitFor();
  const [download] = await Promise.all([customer.waitForEvent("download"), follow(customer, "Download metadata")]);
  idp.trust(readFileSync(await download.path(), "utf8"));
  const renamed = { authproc: { 50: { class: "core:AttributeMap", mail: "Courriel" } } };
  idp.configure({ ...renamed, "signature.algorithm": "http://www.w3.org/2000/09/xmldsig#rsa-sha1" });

  await follow(customer, "Continue");
  await heading(customer, "Import the identity provider's metadata");
  await customer.getByLabel("Metadata URL").fill(idp.metadataUrl);
  await press(customer, "Import and continue");
  expect(await customer.getByRole("alert").innerText()).toContain("public host name");
  const buffer = Buffer.from(await (await send(idp.metadataUrl)).text());
  await customer.getByLabel("Metadata file").setInputFiles({ name: "idp.xml", mimeType: "text/xml", buffer });
  await press(customer, "Import and continue");
  await heading(customer, "Go live");
  await press(customer, "Test sign-in");
  await idp.signIn(customer);
  await heading(customer, "The test sign-in was refused");

  idp.configure(renamed);
  await press(customer, "Test again");
  await heading(customer, "The test sign-in worked");
  expect(await customer.locator("main").innerText()).toContain("No email address could be recognized");
  await follow(customer, "Map attributes");
  await heading(customer, "Attribute names");
  await customer.getByLabel("Email attribute").selectOption("Courriel");
  await press(customer, "Save and test again");
  await press(customer, "Test sign-in");
  await heading(customer, "The test sign-in worked");
  await press(customer, "Go live");
  await heading(customer, "Single sign-on is live");

  await follow(customer, "Set up SCIM");
  await heading(customer, "SCIM is off");
  await press(customer, "Turn SCIM on");
  await heading(customer, "Settings");
  await press(customer, "Make a token");
  await customer.getByText("Copy the token now").waitFor();
  const [scimUrl, scimToken] = await customer.locator(".copy code").allInnerTexts();
  await follow(customer, "Back to the overview");
  await customer.getByText("Finish the set-up…").click();
  await press(customer, "Finish the set-up");
  await heading(customer, "The set-up is finished");
  await customer.goto(link);
  await heading(customer, "This link does not work");
  expect(exposed.join(" ")).not.toContain(link.split("/").at(-1));
  expect((await send(`${scimUrl}/Users`, { headers: { Authorization: `Bearer ${scimToken}` } })).status).toBe(200);

  await employee.goto(`${server.at("initech")}/`);
  await idp.signIn(employee);
  await heading(employee, "Boards for mona@example.com");

  await follow(operator, "Audit log");
  await operator.getByLabel("By", { exact: true }).selectOption("Set-up link");
  await press(operator, "Look up");
  await operator.waitForURL(/actor=setup_link/);
  await heading(operator, "Initech");
  expect(await operator.locator("tbody").innerText()).toMatch(/was finished.*Settings changed: .*idp/s);
});
