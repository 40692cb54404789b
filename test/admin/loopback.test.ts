/** The Worker's side of `samlgate console`. */
import { expect, test } from "vitest";
import { CONSOLE, operator } from "../support/console.ts";
import { VARIABLES } from "../support/deployment.ts";
import { BASE_URL, createTenant, newBrowser } from "../support/gateway.ts";

const PAGES = `${BASE_URL}/.samlgate/console`;
const NAMED = { "X-Samlgate-Console": "http://any.localhost:4000" };
const BEARER = { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` };

test("the base host shows the console to ADMIN_TOKEN as a bearer token, and to nothing else", async () => {
  const tenant = await createTenant();
  const { token } = (await tenant.api("POST", "tokens", { kind: "admin", name: "theirs", scopes: ["read"] })).body;
  expect(token).toMatch(/^sga_/);
  const status = (headers) => newBrowser().status(`${PAGES}/${tenant.key}`, { headers: { ...NAMED, ...headers } });
  expect(await status(BEARER)).toBe(200);
  expect(await status({})).toBe(401);
  expect(await status({ Cookie: (await operator()).cookieHeader(CONSOLE) })).toBe(401);
  expect(await status({ Authorization: `Bearer ${token}` })).toBe(401);
  expect(await status({ Authorization: `Basic ${btoa(`:${VARIABLES.ADMIN_TOKEN}`)}` })).toBe(401);
});

test("a tenant's host has no console", async () => {
  const { url } = await createTenant({ subdomain: true });
  const headers = { ...NAMED, ...BEARER };
  expect(await newBrowser().status(`${new URL(url).origin}/.samlgate/console/new`, { headers })).toBe(404);
});

test.each(["", "https://evil.example", "http://localhost.evil.example", "http://localhost/path", "javascript:1"])(
  "a test sign-in cannot be made to return to %j",
  async (origin) => {
    const { key } = await createTenant();
    const page = await newBrowser().submit(`${PAGES}/${key}/test`, {}, { ...BEARER, "X-Samlgate-Console": origin });
    expect([page.status, page.code]).toEqual([400, "invalid_request"]);
  },
);
