/** Deleting, undeleting and erasing a tenant in the console, in Chromium. */
import { afterAll, expect, test } from "vitest";
import { expectAccessible, follow, heading, launchChromium, press } from "../support/chromium.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { startServer } from "../support/server.ts";

const [server, idp, newPage] = await Promise.all([startServer(), createIdp(), launchChromium()]);
afterAll(() => server.stop());

test("an operator deletes a tenant, undeletes it, finds its backup, and erases it", async () => {
  const page = await newPage();
  await server.api("PUT", "orgs/acme", { name: "Acme", idp: idp.settings, scim: {} });
  await server.api("PUT", "orgs/globex", { name: "Globex", idp: idp.settings });
  await page.goto(`${server.at("console")}/orgs/acme/settings/delete`);
  await page.getByLabel("Admin token", { exact: true }).fill(VARIABLES.ADMIN_TOKEN);
  await press(page, "Sign in");

  async function deleteIt() {
    await page.getByText("Delete this tenant…").click();
    await expectAccessible(page);
    await press(page, "Delete this tenant");
    await heading(page, "Deleted tenants");
    await page.getByText("Erase now…").click();
    await expectAccessible(page);
  }
  await deleteIt();
  await press(page, "Undelete");
  await page.getByText("SCIM was refused meanwhile").waitFor();
  await expectAccessible(page);
  await press(page, "Done, dismiss this");
  await page.getByText("Healthy").waitFor();

  await follow(page, "Settings");
  await follow(page, "Backups");
  await page.getByText((await server.api("GET", "orgs/acme/backups")).items[0].id).waitFor();
  await expectAccessible(page);

  await follow(page, "Delete");
  await deleteIt();
  await press(page, "Erase now");
  await page.getByRole("heading", { name: "Deleted tenants" }).waitFor({ state: "detached" });
  expect((await server.api("GET", "orgs/acme/backups")).items).toEqual([]);
});
