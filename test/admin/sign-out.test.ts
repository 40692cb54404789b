import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { HOUR } from "../../src/base/time.ts";
import { configOf } from "../../src/platform/config.ts";
import { CONSOLE, operator } from "../support/console.ts";
import { VARIABLES } from "../support/deployment.ts";
import { anotherIsolate, newBrowser } from "../support/gateway.ts";

async function withFirstFormat() {
  const browser = newBrowser();
  const { cookies } = await configOf(env);
  const sealed = await cookies.seal(String(Date.now() + HOUR), `console ${VARIABLES.ADMIN_TOKEN}`);
  browser.jar(CONSOLE).set("__Host-samlgate-console", sealed);
  return browser;
}

test.each([
  ["today's", operator],
  ["the first format's", withFirstFormat],
])("signing out of the console ends a copy of %s cookie everywhere, and no other session", async (_name, signIn) => {
  const [browser, other, thief] = [await signIn(), await signIn(), newBrowser(await anotherIsolate())];
  const headers = { Cookie: browser.cookieHeader(CONSOLE) };
  expect(await thief.status(`${CONSOLE}/new`, { headers })).toBe(200);
  await browser.submit(`${CONSOLE}/logout`);
  expect([await thief.status(`${CONSOLE}/new`, { headers }), await other.status(`${CONSOLE}/new`)]).toEqual([303, 200]);
});
