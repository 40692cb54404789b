import { afterAll, expect, test } from "vitest";
import { launchChromium } from "../support/chromium.ts";
import { addGroup, startDjango } from "../support/django.ts";
import { startServer } from "../support/server.ts";
import { startWebIdp } from "../support/web-idp.ts";

const [plain, forwardedHost, idp, newPage] = await Promise.all([
  startDjango(),
  startDjango({ USE_X_FORWARDED_HOST: true }),
  startWebIdp(),
  launchChromium(),
]);
const dns = { "plain.example": plain.url, "forwarded-host.example": forwardedHost.url };
const server = await startServer({ https: true, dns });
afterAll(() => server.stop());

/** A page that is signed in to the admin site on a host of its own. */
async function signedInAt(name, settings, facts) {
  const url = server.at(name);
  await server.api("PUT", `orgs/${name}`, { idp: idp.settings, apps: [{ url, ...settings }] });
  const page = await newPage();
  await idp.signIn(page, `${url}/admin/`, facts);
  return { page, url };
}

test.each([
  ["Django reads X-Forwarded-Host", "forwarded", { origin: "https://forwarded-host.example" }],
  ["the gateway rewrites Referer", "rewritten", { origin: "https://plain.example", rewriteOriginHeader: true }],
])("over https, the admin knows its user and saves a form when %s", async (_when, name, settings) => {
  const { page, url } = await signedInAt(name, settings);
  expect(await page.locator("#user-tools strong").textContent()).toBe("mona");
  expect(await addGroup(page, url, name)).toBe(302);
  await page.getByText(`The group “${name}” was added successfully.`).waitFor();
  expect(page.url()).toBe(`${url}/admin/auth/group/`);
});

test("Django refuses a form while its Referer and Host differ", async () => {
  const { page, url } = await signedInAt("differing", { origin: "https://plain.example" });
  expect(await addGroup(page, url, "refused")).toBe(403);
  await page.getByText("CSRF verification failed").waitFor();
});

test("someone who is no superuser cannot name one in a header of their own", async () => {
  const { page, url } = await signedInAt("staff", { origin: "https://plain.example" }, { nameId: "hubot" });
  await page.setExtraHTTPHeaders({ "X-Forwarded-User": "mona", X_Forwarded_User: "mona" });
  await page.goto(`${url}/admin/`);
  await page.getByText("You are authenticated as hubot, but are not authorized").waitFor();
});
