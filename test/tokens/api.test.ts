/** `TENANT/tokens` in the admin API. */
import { expect, test } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { createTenant } from "../support/gateway.ts";

const daysOf = ({ createdAt, expiresAt }) => expiresAt && (Date.parse(expiresAt) - Date.parse(createdAt)) / DAY;

test("tokens are made, listed a page at a time without their secrets, and revoked", async () => {
  const [tenant, other] = [await createTenant(), await createTenant()];
  const made = [];
  for (const request of [{ kind: "scim" }, { kind: "scim", expiresInDays: 2 }, { kind: "admin", scopes: ["read"] }]) {
    const { status, body } = await tenant.api("POST", "tokens", { name: "Okta", ...request });
    expect(status).toBe(201);
    made.push(body);
  }
  expect(made.map((one) => [one.token.slice(0, 4), daysOf(one)])).toEqual([
    ["sgc_", null],
    ["sgc_", 2],
    ["sga_", 90],
  ]);
  const views = made.map(({ token: _, ...view }) => view);
  const list = async (query = "") => (await tenant.api("GET", `tokens?${query}`)).body;
  const first = await list("limit=2");
  expect([first.items, await list(`cursor=${first.cursor}`)]).toEqual([
    views.slice(0, 2),
    { items: [views[2]], cursor: null },
  ]);
  expect([(await list("kind=admin")).items, (await list("memberId=nobody")).items]).toEqual([[views[2]], []]);

  const revoke = async (at) => (await at.api("DELETE", `tokens/${made[0].id}`)).status;
  expect([await revoke(other), await revoke(tenant), await revoke(tenant)]).toEqual([404, 204, 404]);
  expect((await list()).items).toEqual(views.slice(1));
});

test("bad input names its field and makes nothing", async () => {
  const tenant = await createTenant();
  const mistakes = [
    ["kind", {}],
    ["kind", { kind: "personal", apps: [tenant.url] }],
    ["name", { kind: "scim", name: "a\u001bb" }],
    ["expiresInDays", { kind: "scim", expiresInDays: 0 }],
    ["expiresInDays", { kind: "scim", expiresInDays: 1e9 }],
    ["scopes", { kind: "scim", scopes: ["read"] }],
    ["scopes", { kind: "admin", scopes: [] }],
    ["scopes[0]", { kind: "admin", scopes: ["setup"] }],
    ["apps", { kind: "service" }],
    ["apps[1]", { kind: "service", apps: [tenant.url, "https://elsewhere.example"] }],
  ];
  for (const [field, request] of mistakes) {
    const answer = await tenant.api("POST", "tokens", { name: "A", ...request });
    expect(answer).toMatchObject({ status: 400, body: { errors: [{ field }] } });
  }
  expect((await tenant.api("POST", "tokens", null)).status).toBe(400);
  const whileOff = await tenant.api("POST", "tokens", { kind: "service", name: "A", apps: [tenant.url] });
  expect(whileOff).toMatchObject({ status: 409, body: { detail: expect.stringContaining('"tokens": {}') } });
  expect((await tenant.api("GET", "tokens")).body.items).toEqual([]);
});
