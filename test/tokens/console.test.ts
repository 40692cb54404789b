import { expect, test } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { CONSOLE, operator, press } from "../support/console.ts";
import { advance, api, createTenant, idp, newBrowser, send } from "../support/gateway.ts";
import { runAlarm } from "../support/objects.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";

test("the console makes a service token, lists it beside a member's, and revokes it", async () => {
  const [tenant, browser] = [await createTenant({ tokens: {} }), await operator()];
  const here = `${CONSOLE}/${tenant.key}/tokens`;
  const form = await browser.open(`${here}/new?kind=service`);
  const rejected = await press(browser, form, "Make token", { name: "<i>Backups</i>" });
  expect([rejected.status, rejected.text]).toEqual([400, expect.stringContaining("Choose at least one app")]);
  const [token] = /sgs_\w+/.exec(
    (await press(browser, rejected, "Make token", { [`grant ${tenant.url}`]: "on" })).text,
  );
  expect((await send(tenant.url, { headers: bearer(token) })).status).toBe(200);

  await makePersonalToken(newBrowser(), tenant.url, idp);
  const list = await browser.open(here);
  expect(list.text).toMatch(/&lt;i&gt;Backups.*Laptop/s);
  expect(list.text).not.toContain(token);
  expect((await press(browser, list, "Revoke")).text).not.toContain("Backups");
  expect((await send(tenant.url, { headers: bearer(token) })).status).toBe(401);
});

test("the console makes an admin token with the scopes that are ticked", async () => {
  const [tenant, browser] = [await createTenant(), await operator()];
  const form = await browser.open(`${CONSOLE}/${tenant.key}/tokens/new?kind=admin`);
  expect((await press(browser, form, "Make token", { name: "Help desk", "grant members": "on" })).text).toContain(
    "sga_",
  );
  expect((await tenant.api("GET", "tokens")).body.items).toMatchObject([{ kind: "admin", scopes: ["members"] }]);
});

test("operators are warned from fourteen days before a token expires, but not of members' own", async () => {
  const tenant = await createTenant({ tokens: {} });
  await makePersonalToken(newBrowser(), tenant.url, idp, { expiresInDays: 1 });
  const request = { kind: "service", name: "Backups", apps: [tenant.url], expiresInDays: 15 };
  const { id } = (await tenant.api("POST", "tokens", request)).body;
  const warnings = async () => (await api("GET", tenant.key)).body.warnings.filter(({ code }) => /^token/.test(code));
  expect(await warnings()).toEqual([]);

  advance(2 * DAY);
  const expiring = { code: "token_expiring", message: expect.stringContaining(`"Backups" (${id})`) };
  expect(await warnings()).toEqual([expiring]);
  await runAlarm(tenant);
  expect(await tenant.events("code=token_expiring")).toMatchObject([expiring]);
  advance(13 * DAY);
  expect(await warnings()).toMatchObject([{ code: "token_expired" }]);
  await tenant.api("DELETE", `tokens/${id}`);
  expect(await warnings()).toEqual([]);
});
