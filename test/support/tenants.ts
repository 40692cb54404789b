/** What many tests ask of a tenant from `createTenant`. For tests inside workerd. */
import { restoreBackup, takeBackup } from "./backup.ts";
import { api, newBrowser } from "./gateway.ts";

export const read = async ({ key }) => (await api("GET", key)).body;

/** The code with which a response from this IdP is refused, or null. */
export const codeFrom = async (tenant, from, through) => (await newBrowser(through).arrive(tenant.url, from)).code;

export async function serviceToken(tenant, more = {}) {
  return (await tenant.api("POST", "tokens", { kind: "service", name: "CI", apps: [tenant.url], ...more })).body;
}

export async function deleteAndRestore({ key }, choices, through = api) {
  const parts = await takeBackup(api, key);
  await api("DELETE", key);
  await restoreBackup(through, parts, choices);
}
