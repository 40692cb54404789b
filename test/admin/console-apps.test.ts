import { expect, test } from "vitest";
import { CONSOLE, fieldsOf, operator, press } from "../support/console.ts";
import { createTenant, ORIGIN, unique } from "../support/gateway.ts";

/** Saves the form with `typed` over it, and returns what it holds when it is opened again. */
async function afterSaving(tenant, typed) {
  const browser = await operator();
  const open = () => browser.open(`${CONSOLE}/${tenant.key}/setup/apps`);
  expect((await press(browser, await open(), "Save and continue", typed)).status).toBe(200);
  return fieldsOf(await open());
}

test("a tenant's first app keeps fragments, and its root becomes the landing page", async () => {
  const url = `https://${unique()}.example.net`;
  const listed = await createTenant({ origin: undefined });
  expect(await afterSaving(listed, { "apps[0].url": url, "apps[0].origin": ORIGIN })).toMatchObject({
    "apps[0].keepFragments": "on",
    landingUrl: url,
  });
  expect((await afterSaving(listed, { landingUrl: "" })).landingUrl).toBe("");

  const own = await createTenant({ origin: undefined, subdomain: true });
  expect(await afterSaving(own, { origin: ORIGIN })).toMatchObject({ keepFragments: "on", landingUrl: "/" });
});

test("an app that exists gains only what is ticked", async () => {
  const fields = await afterSaving(await createTenant({ subdomain: true }), { rewriteOriginHeader: "on" });
  expect([fields.rewriteOriginHeader, fields.keepFragments, fields.landingUrl]).toEqual(["on", undefined, ""]);
});
