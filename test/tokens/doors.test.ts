import { expect, test } from "vitest";
import { VARIABLES } from "../support/deployment.ts";
import { anotherIsolate, api, BASE_URL, createTenant, idp, newBrowser, send } from "../support/gateway.ts";
import { rebind, tenantObject } from "../support/objects.ts";
import { basic, bearer, makePersonalToken } from "../support/tokens.ts";

const SETTINGS = { tokens: {}, scim: {} };

async function tokensOf(tenant) {
  const make = async (request) => (await tenant.api("POST", "tokens", { name: "Test", ...request })).body.token;
  return {
    personal: (await makePersonalToken(newBrowser(), tenant.url, idp)).token,
    service: await make({ kind: "service", apps: [tenant.url] }),
    scim: await make({ kind: "scim" }),
    admin: await make({ kind: "admin", scopes: ["read", "members", "idp"] }),
  };
}

function doorsOf({ key, slug, url }) {
  return {
    app: url,
    scim: `${BASE_URL}/scim/v2/organizations/${slug}/Users`,
    api: `${BASE_URL}/api/v1/${key}/members`,
    profile: `${url}/saml/session`,
    "member's tokens": `${url}/saml/tokens`,
    console: `${VARIABLES.ADMIN_URL}/${key}`,
  };
}

let clients = 0;

/** The doors that the token opens, however it is sent. */
async function openedBy(token, doors, through = send) {
  const opened = new Set();
  for (const [door, url] of Object.entries(doors)) {
    for (const headers of [bearer(token), basic(token), { "X-Samlgate-Token": token }]) {
      // Wrong tokens from one address would soon be answered by the rate limit, and not by the door.
      const from = { "CF-Connecting-IP": `2001:db8:${(clients++).toString(16)}::1` };
      const response = await through(url, { headers: { Accept: "application/json", ...from, ...headers } });
      await response.arrayBuffer();
      if (response.ok) opened.add(door);
      else expect(door === "console" ? [303] : [401, 403]).toContain(response.status);
    }
  }
  return [...opened];
}

const OWN_DOOR = Object.entries({ personal: "app", service: "app", scim: "scim", admin: "api" });

test.each(OWN_DOOR)("the %s token opens its tenant's %s, and nothing else", async (kind, door) => {
  const [own, other] = [await createTenant(SETTINGS), await createTenant(SETTINGS)];
  const token = (await tokensOf(own))[kind];
  expect(await openedBy(token, doorsOf(own))).toEqual([door]);
  expect(await openedBy(token, { ...doorsOf(other), deployment: `${BASE_URL}/api/v1/orgs` })).toEqual([]);
  for (const prefix of ["sgp_", "sgs_", "sgc_", "sga_"].filter((one) => !token.startsWith(one))) {
    expect(await openedBy(prefix + token.slice(4), doorsOf(own))).toEqual([]);
  }
});

test("the operator's token opens the API alone", async () => {
  expect(await openedBy(VARIABLES.ADMIN_TOKEN, doorsOf(await createTenant(SETTINGS)))).toEqual(["api"]);
});

test("no token opens a tenant that was made again under the same name", async () => {
  const first = await createTenant(SETTINGS);
  const tokens = await tokensOf(first);
  for (const token of Object.values(tokens)) await openedBy(token, doorsOf(first));
  await api("DELETE", `${first.key}?purge=true`);
  const second = await createTenant(SETTINGS, "orgs", first.slug);
  for (const token of Object.values(tokens)) expect(await openedBy(token, doorsOf(second))).toEqual([]);
});

test("every kind survives a new MASTER_KEY and the end of all sessions", async () => {
  const tenant = await createTenant(SETTINGS);
  const tokens = await tokensOf(tenant);
  const MASTER_KEY = "another master key, also long enough";
  const both = { MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY };
  await rebind(tenantObject(tenant), both);
  expect((await api("DELETE", `${tenant.key}/sessions`, undefined, await anotherIsolate(both))).status).toBe(204);
  await rebind(tenantObject(tenant), { MASTER_KEY });
  const afterwards = await anotherIsolate({ MASTER_KEY });
  await api("GET", tenant.key, undefined, afterwards);
  for (const [kind, door] of OWN_DOOR)
    expect(await openedBy(tokens[kind], doorsOf(tenant), afterwards)).toEqual([door]);
});
