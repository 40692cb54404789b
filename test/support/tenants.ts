/** What many tests ask of a tenant from `createTenant`. For tests inside workerd. */
import { expect } from "vitest";
import { scimTenant } from "../scim/client.ts";
import { restoreBackup, takeBackup } from "./backup.ts";
import { api, BASE_URL, idp, newBrowser, send } from "./gateway.ts";
import { bearer, makePersonalToken } from "./tokens.ts";

export const read = async ({ key }) => (await api("GET", key)).body;

/** The code with which a response from this IdP is refused, or null. */
export const codeFrom = async (tenant, from, through) => (await newBrowser(through).arrive(tenant.url, from)).code;

export async function serviceToken(tenant, more = {}) {
  return (await tenant.api("POST", "tokens", { kind: "service", name: "CI", apps: [tenant.url], ...more })).body;
}

/** It goes back to the backup in place of the shelf, and brings back the tokens that a restore can. */
export async function deleteAndRestore({ key }, choices, through = api) {
  const parts = await takeBackup(api, key);
  await api("DELETE", key);
  await restoreBackup(through, parts, { older: true, tokens: true, ...choices });
}

/** A tenant with a token of each of four kinds. `working` gives the kinds that open their door now. */
export async function withEveryToken(settings = {}) {
  const tenant = await scimTenant({ tokens: {}, sessionCacheSeconds: 0, ...settings });
  const make = async (request) => (await tenant.api("POST", "tokens", { name: "A token", ...request })).body.token;
  const doors = {
    personal: [(await makePersonalToken(newBrowser(), tenant.url, idp)).token, tenant.url],
    service: [await make({ kind: "service", apps: [tenant.url], expiresInDays: 30 }), tenant.url],
    scim: [tenant.token.token, `${tenant.scimUrl}/Users`],
    admin: [await make({ kind: "admin", scopes: ["read"] }), `${BASE_URL}/api/v1/${tenant.key}`],
  };
  const working = async (through = send) => {
    const responses = await Promise.all(
      Object.values(doors).map(([token, url]) => through(url, { headers: bearer(token) })),
    );
    return Object.keys(doors).filter((_, index) => responses[index].ok);
  };
  expect(await working()).toEqual(Object.keys(doors));
  return { ...tenant, working };
}
