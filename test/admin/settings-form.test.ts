import { expect, test } from "vitest";
import { CONSOLE, operator, press } from "../support/console.ts";
import { api, createTenant, ORIGIN, unique } from "../support/gateway.ts";

const MFA = "http://schemas.microsoft.com/claims/multipleauthn";

async function settingsOf(key) {
  const { status, warnings, serviceProvider, ...settings } = (await api("GET", key)).body;
  return settings;
}

/** Saves the apps form with `typed` over what it holds, and goes live if that changed anything. */
async function edit({ key }, typed) {
  const admin = await operator();
  const page = await press(admin, await admin.open(`${CONSOLE}/${key}/setup/apps`), "Save and continue", typed);
  if (page.text.includes("Not live yet")) await press(admin, page, "Go live without a test");
  return page;
}

/** Values that a form's fields cannot tell from others. */
const awkward = () => ({
  allow: { groups: [] },
  publicPaths: [],
  keepFragments: true,
  rewriteOriginHeader: false,
  groupSeparator: " \n",
  forwardAttributes: [],
  attributes: {},
  nameId: { isEmail: false, ignoreCase: true },
  authnContext: { accept: [MFA], request: false },
  scim: {},
  apps: ["a", "b"].map((name) => ({
    url: `https://${unique(name)}.example.com`,
    origin: ORIGIN,
    webSocketOrigins: [],
    keepFragments: name === "a",
  })),
});

test("saving the form untouched changes nothing", async () => {
  expect((await edit(await createTenant(awkward()), {})).text).toContain("What you see is what is live");
});

test("an edit changes its own field alone, even inside a setting or an app", async () => {
  const tenant = await createTenant(awkward());
  const before = await settingsOf(tenant.key);
  await edit(tenant, { "apps[0].remove": "on", "apps[1].publicPaths": "/up", "nameId.format": "urn:x" });
  expect(await settingsOf(tenant.key)).toEqual({
    ...before,
    nameId: { ...before.nameId, format: "urn:x" },
    apps: [{ ...before.apps[1], publicPaths: ["/up"] }],
  });
});

test("the settings for an IdP's claims can be set and cleared, and a member's page shows what is forwarded", async () => {
  const tenant = await createTenant();
  const typed = {
    groupSeparator: ";",
    "nameId.isEmail": "on",
    forwardAttributes: "department\r\ncost centre",
    "authnContext.accept": MFA,
    "authnContext.request": "on",
  };
  const before = await settingsOf(tenant.key);
  await edit(tenant, typed);
  expect(await settingsOf(tenant.key)).toEqual({
    ...before,
    groupSeparator: ";",
    nameId: { isEmail: true },
    forwardAttributes: ["department", "cost centre"],
    authnContext: { accept: [MFA], request: true },
  });

  await tenant.signedIn({ authnContextClassRef: MFA, attributes: { department: "<R&D>", salary: "high" } });
  const url = `${CONSOLE}/${tenant.key}/members/${(await tenant.member()).id}`;
  const memberPage = async () => (await (await operator()).open(url)).text;
  expect(await memberPage()).toMatch(/Forwarded attributes.*department.*&lt;R&amp;D&gt;/s);
  expect(await memberPage()).not.toContain("salary");

  expect((await edit(tenant, { "authnContext.accept": "" })).text).toContain("Needs at least one class");
  await edit(tenant, Object.fromEntries(Object.keys(typed).map((name) => [name, ""])));
  expect(await settingsOf(tenant.key)).toEqual(before);
  expect(await memberPage()).not.toContain("department");
});

test("a tenant that the console makes takes a NameID that is an address as the email", async () => {
  const slug = unique();
  await (await operator()).submit(`${CONSOLE}/new`, { shape: "orgs", slug });
  expect((await settingsOf(`orgs/${slug}`)).nameId).toEqual({ isEmail: true });
});
