/** Tenants under BASE_URL are one origin to a browser. Each test begins with no tenants. */
import { runDurableObjectAlarm } from "cloudflare:test";
import { afterEach, expect, test, vi } from "vitest";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { saveUnchecked, stateOf, stateWith, tenantKeys } from "../support/calls.ts";
import { CONSOLE, goLive, operator, saveOn } from "../support/console.ts";
import { adminToken, apiAs } from "../support/customers.ts";
import { api, BASE_URL, createTenant, idp, ORIGIN, sendWith, unique } from "../support/gateway.ts";
import {
  fail,
  forgetOrigins,
  inStorage,
  intercepted,
  rebind,
  registry,
  tenantObject,
  unreachable,
} from "../support/objects.ts";

const OTHER = "https://other.internal.example.com";
const THIRD = "https://third.internal.example.com";
const SHARES = { shareBrowserOrigin: true };
const UNSHARED = { origin: OTHER, shareBrowserOrigin: undefined };

const put = (settings, key = `orgs/${unique()}`) => api("PUT", key, { idp: idp.settings, ...settings });
const outcome = ({ status, body }) => (status < 300 ? "saved" : `${body.code} ${body.errors?.[0]?.field ?? ""}`.trim());
const warningOf = async ({ key }, call = api) =>
  (await call("GET", key)).body.warnings.find(({ code }) => code === "browser_origin_shared")?.message;

afterEach(async () => {
  await rebind(registry(), {});
  for (const key of (await tenantKeys(registry())).reverse()) await api("DELETE", `${key}?purge=true`);
});

/** Two unrelated tenants with different origins, as an earlier release saved them. */
async function storedPair() {
  const [first, second] = [await createTenant(), await createTenant({ ...UNSHARED, origin: ORIGIN })];
  const object = tenantObject(second);
  const { settings, idp } = (await stateOf(object)).record;
  await saveUnchecked(object, second.key, { settings: { ...settings, origin: OTHER }, idp });
  await forgetOrigins();
  return [first, second];
}

test("an origin under BASE_URL is refused beside an unrelated tenant's different one", async () => {
  const first = await createTenant();
  const key = `orgs/${unique()}`;
  const refused = await put({ origin: OTHER }, key);
  expect([refused.status, refused.body.errors]).toEqual([
    409,
    [{ field: "origin", message: expect.stringMatching(`${first.key}.*shareBrowserOrigin`) }],
  ]);
  expect([
    (await api("GET", key)).status,
    outcome(await api("POST", `${key}/preview`, { origin: OTHER })),
    outcome(await put({ origin: { service: "ECHO" } })),
    outcome(await put({ origin: BASE_URL })),
    outcome(await put({ origin: ORIGIN })),
    outcome(await put({ apps: [{ url: "https://wiki.example.net", origin: OTHER }] })),
    outcome(await put({ origin: OTHER, subdomain: true }, `enterprises/${unique()}`)),
  ]).toEqual([404, "conflict origin", "conflict origin", "conflict origin", "saved", "saved", "saved"]);
});

test("the root app counts, whichever comes first, and a tenant's own apps may differ", async () => {
  const first = await createTenant();
  const apps = [
    { url: "https://wiki.example.net", origin: THIRD },
    { url: BASE_URL, origin: OTHER },
  ];
  const key = `enterprises/${unique()}`;
  expect(outcome(await put({ subdomain: true, apps }, key))).toBe("conflict apps[1].origin");
  expect(outcome(await put({ origin: ORIGIN, apps }, first.key))).toBe("saved");
  expect(outcome(await put({ origin: ORIGIN }))).toBe("conflict origin");
});

test("an app becomes the root app, and counts, when BASE_URL moves to it", async () => {
  const moved = { BASE_URL: "https://wiki.example.net" };
  await put({ apps: [{ url: moved.BASE_URL, origin: OTHER }] });
  await rebind(registry(), moved);
  const send = (url, init) => sendWith(moved)(url.replace(BASE_URL, moved.BASE_URL), init);
  expect(outcome(await api("PUT", `orgs/${unique()}`, { origin: ORIGIN }, send))).toBe("conflict origin");
});

test("either tenant can agree, for itself alone, and cannot take that back while it is needed", async () => {
  const [first, second] = [`orgs/${unique()}`, `orgs/${unique()}`];
  expect([
    outcome(await put({ origin: ORIGIN, ...SHARES }, first)),
    outcome(await put({ origin: OTHER }, second)),
    await warningOf({ key: second }),
    outcome(await put({ origin: THIRD })),
    outcome(await put({ origin: ORIGIN, shareBrowserOrigin: false }, first)),
    outcome(await put({ origin: OTHER, ...SHARES }, second)),
    outcome(await put({ origin: ORIGIN }, first)),
  ]).toEqual(["saved", "saved", undefined, "conflict origin", "conflict origin", "saved", "saved"]);
});

test("an enterprise and its organizations may differ, until one leaves", async () => {
  const [enterprise, another, leaver] = [unique(), unique(), `orgs/${unique()}`];
  await put({}, `enterprises/${another}`);
  expect([
    outcome(await put({ origin: ORIGIN }, `enterprises/${enterprise}`)),
    outcome(await put({ origin: OTHER, enterprise }, leaver)),
    outcome(await put({ origin: THIRD, enterprise })),
    outcome(await put({ origin: OTHER }, leaver)),
    outcome(await put({ origin: OTHER, enterprise: another }, leaver)),
    outcome(await put({}, leaver)),
    outcome(await put({ origin: OTHER }, `orgs/${enterprise}`)),
  ]).toEqual(["saved", "saved", "saved", "conflict origin", "conflict origin", "saved", "conflict origin"]);
});

test("an enterprise leaves its subdomain only once the other origin has gone", async () => {
  const [first, key] = [await createTenant(), `enterprises/${unique()}`];
  await put({ origin: OTHER, subdomain: true }, key);
  expect(outcome(await put({ origin: OTHER }, key))).toBe("conflict origin");
  await api("DELETE", first.key);
  expect(outcome(await put({ origin: OTHER }, key))).toBe("saved");
});

test("of several saves at once, one is taken", async () => {
  const saves = await Promise.all([ORIGIN, OTHER, THIRD].map((origin) => put({ origin })));
  expect(saves.map(outcome).sort()).toEqual(["conflict origin", "conflict origin", "saved"]);
});

test.each([
  ["before", "saved"],
  ["after", "conflict origin"],
])("a save that fails %s its tenant takes it holds its origin until that is known", async (when, settled) => {
  const failing = intercepted((_step, call) => (when === "after" ? call().then(fail) : fail()), ["TENANT"]);
  await rebind(registry(), failing);
  expect(outcome(await put({ origin: ORIGIN }))).toBe("unavailable");
  expect(outcome(await put({ origin: OTHER }))).toBe("conflict origin");
  await rebind(registry(), {});
  await runDurableObjectAlarm(registry());
  expect(outcome(await put({ origin: OTHER }))).toBe(settled);
});

test("an app's page says where the setting is, and a draft is checked again when it goes live", async () => {
  const [first, second, browser] = [await createTenant(), await createTenant({ origin: undefined }), await operator()];
  const typed = { place: "url", origin: OTHER };
  const refused = await saveOn(browser, second, "apps/@own", typed);
  expect([refused.status, refused.text]).toEqual([409, expect.stringMatching(/shareBrowserOrigin.*Settings, General/)]);

  await first.save({ origin: undefined });
  expect((await saveOn(browser, second, "apps/@own", typed)).status).toBe(200);
  await first.save();
  expect((await goLive(browser, second)).text).toContain("set shareBrowserOrigin");
  expect((await api("GET", second.key)).body.origin).toBeUndefined();

  await saveOn(browser, second, "settings/general", { shareBrowserOrigin: "on" });
  await goLive(browser, second);
  expect((await api("GET", second.key)).body).toMatchObject({ origin: OTHER, ...SHARES });
});

test("stored tenants work on with a warning, and can change anything but their origin", async () => {
  const [first, second] = await storedPair();
  expect([await warningOf(first), await warningOf(second)]).toEqual([
    expect.stringMatching(`${second.key}.*shareBrowserOrigin`),
    expect.stringContaining(first.key),
  ]);
  expect((await (await operator()).open(`${CONSOLE}/${first.key}`)).text).toContain("set shareBrowserOrigin");
  await second.save({ ...UNSHARED, name: "Renamed" });
  expect((await (await second.signedIn()).open(second.url)).json.url).toContain(OTHER);
  expect([
    outcome(await put({ origin: THIRD }, second.key)),
    outcome(await put({ origin: OTHER, apps: [{ url: BASE_URL, origin: OTHER }] }, second.key)),
    outcome(await put({ origin: ORIGIN })),
    outcome(await put({ origin: OTHER, ...SHARES }, second.key)),
    await warningOf(first),
    outcome(await put({ origin: OTHER }, second.key)),
  ]).toEqual(["conflict origin", "conflict apps[0].origin", "conflict origin", "saved", undefined, "conflict origin"]);
});

test("a stored tenant's own administrator can change its IdP, and hears of no other tenant", async () => {
  const [first, second] = await storedPair();
  const call = apiAs((await adminToken(second, "idp")).token);
  const saved = await call("PUT", `${second.key}/idp`, { ...idp.settings, ssoUrl: "https://idp.example.org/sso" });
  expect([saved.status, saved.text.includes(first.slug), await warningOf(second, call)]).toEqual([
    200,
    false,
    undefined,
  ]);
  expect(await warningOf(second)).toContain(first.key);
});

test("a stored tenant's backup restores, and a newer tenant's only where it could be saved", async () => {
  const [first, second] = await storedPair();
  const stored = await takeBackup(api, second.key);
  await api("DELETE", `${second.key}?purge=true`);
  await restoreBackup(api, stored);
  expect(await warningOf(second)).toContain(first.key);

  for (const { key } of [first, second]) await api("DELETE", key);
  const newer = await createTenant(UNSHARED);
  const [header, ...parts] = await takeBackup(api, newer.key);
  await api("DELETE", `${newer.key}?purge=true`);
  const path = await restoreBackup(api, [header, ...parts.slice(0, -1)]);
  const latest = await createTenant();
  expect(outcome(await api("POST", `${path}/parts`, parts.at(-1)))).toBe("conflict origin");
  await expect(restoreBackup(api, [header])).rejects.toThrow("shareBrowserOrigin");
  await latest.save(SHARES);
  await restoreBackup(api, [header, ...parts]);
  expect((await api("GET", newer.key)).body.origin).toBe(OTHER);
});

test("while a stored tenant cannot be read, only a save that depends on its origin waits", async () => {
  const [first, second] = await storedPair();
  await rebind(
    registry(),
    unreachable("TENANT", (key) => key === first.key),
  );
  const waiting = await put({ origin: OTHER });
  expect([waiting.status, waiting.body.detail]).toEqual([503, expect.stringContaining(first.key)]);
  expect([
    outcome(await put({ origin: OTHER, name: "Renamed" }, second.key)),
    outcome(await put({ origin: THIRD, ...SHARES })),
    outcome(await put({})),
  ]).toEqual(["saved", "saved", "saved"]);
  await rebind(registry(), {});
  expect(outcome(await put({ origin: OTHER }))).toBe("conflict origin");
});

test("hundreds of stored tenants are read once each, a hundred at a time", async () => {
  const keys = Array.from({ length: 250 }, (_, index) => `orgs/stored-${index}`);
  const record = (key) => ({ settings: { origin: key === keys[137] ? OTHER : ORIGIN } });
  const read = [];
  const waiting = { now: 0, most: 0 };
  const answer = async (_step, _call, key) => {
    waiting.most = Math.max(waiting.most, ++waiting.now);
    await scheduler.wait(1);
    waiting.now--;
    read.push(key);
    return stateWith(record(key));
  };
  await forgetOrigins(keys);
  await rebind(registry(), intercepted(answer, ["TENANT"]));
  const preview = () => api("POST", `orgs/${unique()}/preview`, { origin: ORIGIN });
  expect([outcome(await preview()), waiting.most]).toEqual(["unavailable", 100]);
  await vi.waitUntil(() => read.length >= keys.length, 20_000);
  expect([(await preview()).body.detail, read.sort()]).toEqual([expect.stringContaining(keys[137]), keys.sort()]);
  await inStorage(registry(), ({ sql }) => {
    sql.exec("DELETE FROM tenants; DELETE FROM origins;");
  });
});
