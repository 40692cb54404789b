import { expect, test } from "vitest";
import { convertWholeDraft } from "../../src/state/objects/migrations.ts";
import { stateOf } from "../support/calls.ts";
import { byHand, CONSOLE, fieldsOf, operator, press, unescaped } from "../support/console.ts";
import { createTenant, idp, ORIGIN, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { holdingFetch, METADATA_URL, publish } from "../support/metadata-server.ts";
import { inStorage, tenantObject } from "../support/objects.ts";
import { codeFrom, read } from "../support/tenants.ts";

const [next, later, successor] = await Promise.all([createIdp(), createIdp(), createIdp("urn:successor")]);
const linked = { idp: { metadataUrl: METADATA_URL } };

async function consoleOf(tenant) {
  const browser = await operator();
  const open = (step) => browser.open(`${CONSOLE}/${tenant.key}/${step.includes("/") ? step : `setup/${step}`}`);
  return {
    open,
    press: (...args) => press(browser, ...args),
    fill: async (step, label, typed) => press(browser, await open(step), label, typed),
    test: async (at) => browser.answer(at, await press(browser, await open("test"), "Test sign-in")),
  };
}

test("what goes live is the metadata that was imported and tested, not an older or a newer copy", async () => {
  publish(idp);
  const tenant = await createTenant(linked);
  const admin = await consoleOf(tenant);
  publish(next);
  await admin.fill("idp", "Import and continue");
  await admin.fill("settings/general", "Save", { name: "Renamed" });
  const result = await admin.test(next);
  publish(later);
  await admin.press(result, "Go live");
  const trusted = (await read(tenant)).status.idpCertificates.map(({ pem }) => pem);
  expect([trusted, await codeFrom(tenant, next)]).toEqual([[next.certificate], null]);
});

test("a stale form says what changed and keeps what was typed, and sending it again loses neither", async () => {
  const [one, two] = [1, 2].map(() => ({ url: `https://${unique()}.example.net`, origin: ORIGIN }));
  const emails = ["mona@example.com", "hubot@example.com"];
  const tenant = await createTenant({ apps: [one, { ...two, allow: { emails } }] });
  const admin = await consoleOf(tenant);
  const form = await admin.open(`apps/${new URL(two.url).hostname}`);
  await tenant.save({ apps: [{ ...two, allow: { emails: [emails[0]] }, keepFragments: true }] });

  const typed = { "allow.emails": [...emails, "new@example.com"].join("\r\n"), publicPaths: "/health" };
  const refused = await admin.press(form, "Save", typed);
  expect([refused.status, fieldsOf(refused).publicPaths]).toEqual([412, "/health"]);
  expect(unescaped(refused.text)).toContain('Emails: Removed "hubot@example.com".');
  await admin.press(refused, "Save");
  await admin.fill("test", "Go live");
  expect((await read(tenant)).apps).toEqual([
    { ...two, allow: { emails: [emails[0], "new@example.com"] }, publicPaths: ["/health"], keepFragments: true },
  ]);
});

test("a form is stale after another operator's draft, and the IdP's after a new certificate", async () => {
  const tenant = await createTenant();
  const [one, other] = [await consoleOf(tenant), await consoleOf(tenant)];
  const [general, idpForm] = [await one.open("settings/general"), await one.open("idp")];
  await other.fill("settings/general", "Save", { landingUrl: tenant.url });
  const stale = await one.press(general, "Save", { name: "Mine" });
  expect([stale.status, fieldsOf(stale)]).toMatchObject([412, { name: "Mine", landingUrl: tenant.url }]);

  await tenant.save({ idp: next.settings });
  const refused = await one.press(idpForm, "Save and continue", { "idp.sloUrl": "https://idp.example.com/out" });
  expect([refused.status, fieldsOf(refused)]).toMatchObject([
    412,
    { "idp.sloUrl": "https://idp.example.com/out", "idp.certificates": next.certificate.trim() },
  ]);
});

test("a form that a save overtakes while it fetches metadata is refused, and keeps what was typed", async () => {
  const tenant = await createTenant();
  const admin = await consoleOf(tenant);
  const finish = await holdingFetch(next, () =>
    admin.fill("idp", "Import and continue", { "idp.metadataUrl": METADATA_URL }),
  );
  await tenant.save({ allow: {} });
  const refused = await finish();
  expect([refused.status, fieldsOf(refused)["idp.metadataUrl"]]).toEqual([412, METADATA_URL]);
});

test("Go live never publishes, and Discard never drops, another operator's later draft", async () => {
  const tenant = await createTenant();
  const [one, other] = [await consoleOf(tenant), await consoleOf(tenant)];
  const saved = await one.fill("settings/general", "Save", { name: "Tested" });
  const lastStep = await one.open("test");
  const result = await one.test(idp);
  await other.fill("idp", "Save and continue", byHand(successor));
  for (const [page, label] of [
    [result, "Go live"],
    [lastStep, "Go live"],
    [saved, "Discard the draft"],
    [lastStep, "Discard the draft"],
  ]) {
    const { status, text } = await one.press(page, label);
    expect([status, text]).toEqual([412, expect.stringContaining("now changes idp, name")]);
  }
  expect((await read(tenant)).idp.entityId).toBe(idp.entityId);
});

test.each([
  ["leaves the IdP alone", () => {}, "These changes are not live yet."],
  ["imported older metadata", (admin) => admin.fill("idp", "Import and continue"), "changed elsewhere: idp"],
])("a draft that %s does not undo a later refresh", async (_name, prepare, said) => {
  publish(idp);
  const tenant = await createTenant(linked);
  const admin = await consoleOf(tenant);
  publish(next);
  await prepare(admin);
  await admin.fill("settings/general", "Save", { name: "Drafted" });
  publish(later);
  await tenant.api("POST", "idp/refresh");
  const page = await admin.open("test");
  expect(page.text).toContain(said);
  await admin.press(page, "Go live");
  expect([(await read(tenant)).name, await codeFrom(tenant, later), await codeFrom(tenant, next)]).toEqual([
    "Drafted",
    null,
    "bad_signature",
  ]);
});

test("a draft of another IdP outlasts a refresh of the one that it replaces", async () => {
  publish(idp);
  const tenant = await createTenant(linked);
  const admin = await consoleOf(tenant);
  await admin.fill("idp", "Save and continue", byHand(successor));
  publish(next);
  await tenant.api("POST", "idp/refresh");
  await admin.press(await admin.test(successor), "Go live");
  expect(await codeFrom(tenant, successor)).toBe(null);
});

test("a whole draft in the first format opens, and does not bring back the certificate that it copied", async () => {
  publish(idp);
  const tenant = await createTenant(linked);
  const object = tenantObject(tenant);
  const { record } = await stateOf(object);
  publish(next);
  await tenant.api("POST", "idp/refresh");
  const draft = { settings: { ...record.settings, name: "Drafted" }, idp: record.idp };
  await inStorage(object, (storage) => {
    storage.kv.put("draft", draft);
    convertWholeDraft(storage);
  });
  await (await consoleOf(tenant)).fill("test", "Go live");
  expect([(await read(tenant)).name, await codeFrom(tenant, next)]).toEqual(["Drafted", null]);
  expect((await (await consoleOf(tenant)).open("test")).text).not.toContain("Discard the draft");
});

test.each([
  ["settings/general", { name: "Blind" }, 400],
  ["setup/idp", byHand(successor), 400],
  ["apps/@own/remove", {}, 412],
  ["scim", {}, 412],
  ["live", {}, 412],
  ["discard", {}, 412],
  ["delete", {}, 412],
])("a form for %s that does not say what was read changes nothing", async (path, typed, status) => {
  const tenant = await createTenant();
  const admin = await consoleOf(tenant);
  await admin.fill("settings/general", "Save", { name: "Drafted" });
  const both = async () => [await read(tenant), fieldsOf(await admin.open("test")).seen];
  const before = await both();
  const answer = await (await operator()).submit(`${CONSOLE}/${tenant.key}/${path}`, typed);
  expect([answer.status, await both()]).toEqual([status, before]);
});

test("a new IdP that a save overtakes while it fetches metadata keeps what that saved", async () => {
  const tenant = await createTenant();
  const finish = await holdingFetch(next, () => tenant.api("PUT", "idp", linked.idp));
  await tenant.save({ name: "Meanwhile" });
  expect((await finish()).body).toMatchObject({ name: "Meanwhile", ...linked });
});
