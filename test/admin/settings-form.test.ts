import { expect, test } from "vitest";
import { appSections } from "../../src/admin/apps/fields.tsx";
import { tenantFields } from "../../src/admin/settings/changes.ts";
import { IDP_FIELDS } from "../../src/admin/setup/idp-step.tsx";
import { fieldsIn, flatten } from "../../src/admin/ui/fields.tsx";
import { KINDS } from "../../src/policy/names.ts";
import { settingsSchema } from "../../src/policy/schema.ts";
import { CONSOLE, goLive, operator, saveOn, submitAfresh } from "../support/console.ts";
import { api, createTenant, ORIGIN, unique } from "../support/gateway.ts";

const MFA = "http://schemas.microsoft.com/claims/multipleauthn";

async function settingsOf(key) {
  const { status, warnings, serviceProvider, ...settings } = (await api("GET", key)).body;
  return settings;
}

/** Saves a page with `typed` over what it holds, and goes live if that changed anything. */
async function edit(tenant, path, typed, label) {
  const admin = await operator();
  const page = await saveOn(admin, tenant, path, typed, label);
  if (page.text.includes("Not live yet")) await goLive(admin, tenant);
  return page;
}

const pageOf = ({ url }) => `apps/${new URL(url).hostname}`;

/** The paths in a schema that have no field. An object is covered by one field, or by a field for each of its parts. */
function uncovered(schema, fields, path = "") {
  let inner = schema;
  while (inner.def.innerType) inner = inner.def.innerType;
  const field = fields.get(path);
  // A field with parts may also stand for a word, as `allow` does for "everyone".
  if (field?.parts) inner = inner.def.options?.find(({ shape }) => shape) ?? inner;
  if (field && !field.parts) return [];
  if (!inner.shape) return [path];
  return Object.entries(inner.shape).flatMap(([name, part]) =>
    uncovered(part, fields, path ? `${path}.${name}` : name),
  );
}

const appFields = (isOwn) => flatten(fieldsIn(appSections({ url: "https://app.example", page: "/", isOwn })));

test("every setting has a field, which has a label and a hint that is a sentence", () => {
  const { apps } = settingsSchema.shape;
  const fields = new Map([
    ...KINDS.flatMap((kind) => flatten(tenantFields(kind))),
    ...appFields(true),
    ...flatten(IDP_FIELDS),
  ]);
  // Apps have a tab of their own, and validUntil comes only from metadata.
  expect(uncovered(settingsSchema, fields).sort()).toEqual(["apps", "idp.validUntil"]);
  expect(uncovered(apps.unwrap().element, new Map(appFields(false)))).toEqual([]);
  const unclear = [...fields, ...appFields(false)].filter(
    ([, { label, hint }]) => !label || !/^\S+( \S+){3,}\.$/.test(hint),
  );
  expect(unclear.map(([name]) => name)).toEqual([]);
});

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
    allow: "everyone",
    webSocketOrigins: [],
    keepFragments: name === "a",
  })),
});

test("saving a form untouched changes nothing", async () => {
  const settings = awkward();
  const tenant = await createTenant(settings);
  const pages = ["general", "sign-in", "attributes", "accounts", "sessions"].map((name) => `settings/${name}`);
  for (const path of [...pages, "apps/@own", ...settings.apps.map(pageOf)]) {
    const { status, text } = await edit(tenant, path, {});
    expect([path, status, text.includes("Not live yet")]).toEqual([path, 200, false]);
  }
});

test("a field that is not sent is not changed", async () => {
  const tenant = await createTenant({ ...awkward(), requireEncryption: true });
  const [admin, before] = [await operator(), await settingsOf(tenant.key)];
  await submitAfresh(admin, `${CONSOLE}/${tenant.key}/settings/sign-in`, { clockSkewSeconds: "7" });
  await submitAfresh(admin, `${CONSOLE}/${tenant.key}/apps/@own`, { publicPaths: "/up" });
  await goLive(admin, tenant);
  expect(await settingsOf(tenant.key)).toEqual({ ...before, clockSkewSeconds: 7, publicPaths: ["/up"] });
});

test("an edit changes its own field alone, even inside a setting or an app", async () => {
  const tenant = await createTenant(awkward());
  const before = await settingsOf(tenant.key);
  await edit(tenant, pageOf(before.apps[0]), {}, "Remove this app");
  await edit(tenant, pageOf(before.apps[1]), { publicPaths: "/up" });
  await edit(tenant, "settings/attributes", { "nameId.format": "urn:x" });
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
  };
  const before = await settingsOf(tenant.key);
  await edit(tenant, "settings/attributes", typed);
  await edit(tenant, "settings/sign-in", { "authnContext.accept": MFA, "authnContext.request": "on" });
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

  expect((await edit(tenant, "settings/sign-in", { "authnContext.accept": "" })).text).toContain(
    "Needs at least one class",
  );
  await edit(tenant, "settings/sign-in", { authnContext: "" });
  await edit(tenant, "settings/attributes", Object.fromEntries(Object.keys(typed).map((name) => [name, ""])));
  expect(await settingsOf(tenant.key)).toEqual(before);
  expect(await memberPage()).not.toContain("department");
});

test("a tenant that the console makes takes a NameID that is an address as the email", async () => {
  const slug = unique();
  await (await operator()).submit(`${CONSOLE}/new`, { shape: "orgs", slug });
  expect((await settingsOf(`orgs/${slug}`)).nameId).toEqual({ isEmail: true });
});
