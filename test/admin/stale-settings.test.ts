/** A saved setting can stop being valid without anyone changing it. */
import { expect, test } from "vitest";
import { byHand, submitAfresh } from "../support/console.ts";
import { adminToken, apiAs, inPortal } from "../support/customers.ts";
import { api, createTenant, sendWith, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";

const next = await createIdp();
const staleIn = ({ body }) =>
  body.warnings.filter(({ code }) => code === "setting_stale").map(({ message }) => message);

test("a landingUrl whose organization is gone is a warning, and the customer can still repair their IdP", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
  await enterprise.save({ landingUrl: organization.url });
  expect(staleIn(await api("GET", enterprise.key))).toEqual([]);
  await api("DELETE", organization.key);

  const { browser, here } = await inPortal(enterprise);
  const drafted = await submitAfresh(browser, `${here}/setup/idp`, byHand(next));
  expect([drafted.status, drafted.url]).toEqual([200, expect.not.stringMatching(/idp$/)]);
  const saved = await apiAs((await adminToken(enterprise, "idp")).token)("PUT", `${enterprise.key}/idp`, next.settings);
  expect(saved.body).toMatchObject({ idp: next.settings, landingUrl: organization.url });
  expect(staleIn(saved)).toEqual([expect.stringContaining("landingUrl")]);
  await expect(enterprise.save({ landingUrl: organization.url })).rejects.toThrow("landingUrl");
});

test.each([
  [
    "a service binding",
    { apps: [{ url: `https://${unique()}.example.com`, origin: { service: "ECHO" } }] },
    "ECHO",
    "apps[0].origin",
  ],
  ["TENANT_DOMAIN", { subdomain: true }, "TENANT_DOMAIN", "subdomain"],
])("so it is when %s is taken from the deployment", async (_name, settings, variable, field) => {
  const tenant = await createTenant(settings);
  const saved = await api("PUT", `${tenant.key}/idp`, next.settings, sendWith({ [variable]: undefined }));
  expect([saved.status, staleIn(saved)]).toEqual([200, [expect.stringContaining(field)]]);
});
