/** Deleting a tenant shelves it. Nothing of it is served or lost, and nobody who was put out comes back with it. */
import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { OPERATIONS } from "../../src/admin/api/operations.ts";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { connected, errorOf, statusWith } from "../mcp/app.ts";
import { scimTenant } from "../scim/client.ts";
import { readEverything, restoreBackup, takeBackup, withDigests } from "../support/backup.ts";
import { CONSOLE, operator } from "../support/console.ts";
import { press } from "../support/forms.ts";
import {
  advance,
  anotherIsolate,
  api,
  createTenant,
  idp,
  newBrowser,
  ORIGIN,
  sendWith,
  unique,
} from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import {
  inStorage,
  intercepted,
  rebind,
  refusalLogOf,
  registry,
  runAlarm,
  storedIn,
  tenantObject,
} from "../support/objects.ts";
import { deleteAndRestore, read, withEveryToken } from "../support/tenants.ts";
import { pathIn } from "../support/walk.ts";

const undelete = (tenant) => tenant.api("POST", "undelete");
const shelved = async () => (await api("GET", "shelved")).body.items.map(({ tenant }) => tenant);
const backupKeys = async ({ key }) => (await env.PUBLISHED.list({ prefix: `backup:${key}:` })).keys;

const losingAnswer = (lost) =>
  intercepted(
    async (step, call) => {
      const answer = await call();
      if (step === `TENANT ${lost}`) throw new Error("lost");
      return answer;
    },
    ["TENANT"],
  );

async function deleted(tenant) {
  expect((await api("DELETE", tenant.key)).status).toBe(204);
  return tenant;
}

describe("a deleted tenant", () => {
  test("serves nothing, even at an edge that has not heard, and its hosts are free", async () => {
    const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN }];
    const tenant = await withEveryToken({ apps });
    const [behind, browser] = [await anotherIsolate(), await tenant.signedIn()];
    expect(await tenant.working(behind)).toHaveLength(4);
    await deleted(tenant);
    await runAlarm(tenant);
    expect([await tenant.working(), await tenant.working(behind), await browser.status(tenant.url)]).toEqual([
      [],
      [],
      404,
    ]);
    expect((await newBrowser(behind).arrive(tenant.url, idp)).status).toBe(404);
    await createTenant({ apps });
  });

  test("gives nothing to any operation, and none changes it", async () => {
    const tenant = await withEveryToken();
    const { id } = await tenant.member();
    await runAlarm(await deleted(tenant));
    const before = await storedIn(tenantObject(tenant));
    const answered = [];
    for (const [name, { method, path }] of Object.entries(OPERATIONS)) {
      if (!path.includes(":slug") || name === "undeleteTenant") continue;
      const { status } = await api(
        method,
        pathIn(tenant.key, path, { id }).slice(1),
        method === "GET" ? undefined : {},
      );
      if (status < 400) answered.push(name);
    }
    expect(answered).toEqual(["listBackups", "cancelBackup", "cancelRestore"]);
    expect(await storedIn(tenantObject(tenant))).toBe(before);
  });

  test("keeps its name, and each refusal names both ways out", async () => {
    const tenant = await deleted(await createTenant());
    const detail = expect.stringMatching(/tenants undelete.*--purge/);
    expect([
      await api("PUT", tenant.key, {}),
      await tenant.api("POST", "preview", {}),
      await api("GET", tenant.key),
    ]).toMatchObject([
      { status: 409, body: { detail } },
      { status: 409, body: { detail } },
      { status: 404, body: { detail } },
    ]);
    expect(await shelved()).toContain(tenant.key);
  });

  test.each([
    ["a purge", (tenant) => api("DELETE", `${tenant.key}?purge=true`)],
    ["30 days", () => advance(30 * DAY)],
  ])("is erased with its backups by %s", async (_, end) => {
    const tenant = await withEveryToken();
    await newBrowser().arrive(tenant.url, idp, { signed: "none" });
    const log = await refusalLogOf(tenant);
    await deleted(tenant);
    expect([(await backupKeys(tenant)).length, (await storedIn(log)) === ""]).toEqual([1, false]);
    await end(tenant);
    expect([(await undelete(tenant)).status, await shelved()]).toEqual([404, expect.not.arrayContaining([tenant.key])]);
    for (let runs = 0; runs < 2; runs++) await runAlarm(tenant);
    expect([await storedIn(tenantObject(tenant)), await storedIn(log), await backupKeys(tenant)]).toEqual(["", "", []]);
    await tenant.save();
  });

  test("wakes in time to be erased, and its name is free on time even if it does not", async () => {
    const tenant = await deleted(await withEveryToken());
    const until = Date.parse(
      (await api("GET", "shelved")).body.items.find((one) => one.tenant === tenant.key).erasedAt,
    );
    advance(30 * DAY - HOUR);
    await runAlarm(tenant);
    expect(await inStorage(tenantObject(tenant), (storage) => storage.getAlarm())).toBe(until);
    advance(HOUR);
    await tenant.save();
    expect([(await tenant.api("GET", "members")).body.items, await tenant.working(), await backupKeys(tenant)]).toEqual(
      [[], [], []],
    );
  });

  test.each(["purge=1", "purge=yes", "prge=true"])("is not touched by ?%s", async (query) => {
    const tenant = await createTenant();
    expect([(await api("DELETE", `${tenant.key}?${query}`)).status, (await api("GET", tenant.key)).status]).toEqual([
      400, 200,
    ]);
  });
});

describe("an undelete", () => {
  test("brings back all that could be read, on the last day too", async () => {
    const tenant = await scimTenant({ subdomain: true, managedUsers: {}, scim: { groupsFrom: "scim" } });
    await tenant.group("staff", [await tenant.user("mona"), await tenant.user("leaver", { active: false })]);
    await tenant.signedIn();
    const everything = () => readEverything(api, tenant.key, (path) => tenant.scim("GET", path));
    const before = await everything();
    await deleted(tenant);
    await evictDurableObject(tenantObject(tenant));
    advance(30 * DAY - MINUTE);
    await runAlarm(tenant);
    expect((await undelete(tenant)).body.warnings).toMatchObject([{ code: "restored" }]);
    const after = await everything();
    const events = after["/audit?limit=1000"].items.splice(0, 2);
    expect(events.map(({ code, actor }) => `${code} ${actor.type}`)).toEqual([
      "undeleted operator",
      "deleted operator",
    ]);
    expect([after, (await undelete(tenant)).status]).toEqual([before, 409]);
  });

  test("brings back no session, and pauses members' tokens until they sign in", async () => {
    const tenant = await withEveryToken();
    const browser = await tenant.signedIn();
    await undelete(await deleted(tenant));
    expect([await browser.status(tenant.url), await tenant.working()]).toEqual([401, ["service", "scim", "admin"]]);
    await tenant.signedIn();
    expect(await tenant.working()).toEqual(["personal", "service", "scim", "admin"]);
  });

  test("pauses a grant too, which a refresh meanwhile does not end", async () => {
    const { tenant, app, client, tokens } = await connected({ sessionCacheSeconds: 0 });
    await undelete(await deleted(tenant));
    expect([await statusWith(tokens.access_token, app), errorOf(await client.refresh(tokens.refresh_token))]).toEqual([
      401,
      "400 invalid_grant",
    ]);
    await tenant.signedIn();
    expect(await statusWith((await client.refresh(tokens.refresh_token)).body.access_token, app)).toBe(200);
  });

  test("is refused for a host that is taken, and works once that is free", async () => {
    const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN }];
    const tenant = await deleted(await createTenant({ apps }));
    const other = await createTenant({ apps });
    expect((await undelete(tenant)).body).toMatchObject({ status: 409, detail: expect.stringContaining(other.key) });
    await other.save({ apps: [] });
    await undelete(tenant);
    await tenant.signedIn({}, apps[0].url);
  });

  test("neither it nor a restore hands an organization to another enterprise of the same name", async () => {
    const enterprise = await createTenant({}, "enterprises");
    const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
    const [parts, theirs] = [await takeBackup(api, organization.key), await takeBackup(api, enterprise.key)];
    await deleted(organization);
    await deleted(enterprise);
    expect((await undelete(organization)).body.detail).toContain("Undelete or restore that one first");
    await api("DELETE", `${enterprise.key}?purge=true`);
    await enterprise.save();
    expect((await undelete(organization)).body).toMatchObject({
      status: 409,
      detail: expect.stringContaining("is not the one"),
    });
    await expect(restoreBackup(api, parts, { older: true })).rejects.toThrow(/409.*is not the one/);
    await api("DELETE", `${enterprise.key}?purge=true`);
    await restoreBackup(api, theirs);
    expect((await undelete(organization)).status).toBe(200);
  });

  describe.each([
    ["an undelete", undelete],
    ["a restore", (_tenant, parts) => restoreBackup(api, parts, { older: true })],
  ])("a suspension holds through %s", (_, bringBack) => {
    test.each([true, false])("although the enterprise's IdP has changed meanwhile (it had one: %s)", async (had) => {
      const enterprise = await createTenant({ idp: had ? idp.settings : undefined }, "enterprises");
      const organization = await createTenant({ enterprise: enterprise.slug });
      await organization.signedIn();
      await organization.api("POST", `members/${(await organization.member()).id}/suspend`);
      const parts = await takeBackup(api, organization.key);
      await deleted(organization);
      await enterprise.save({ idp: had ? undefined : idp.settings });
      await bringBack(organization, parts);
      const arrive = async (nameId) => (await newBrowser().signIn(organization.url, idp, { nameId })).code;
      expect([await arrive("mona"), await arrive("hubot")]).toEqual(["suspended", null]);
    });
  });

  test.each([1, 2, 3])(
    "or a deletion whose call %i loses its answer is settled by the Registry's alarm",
    async (lost) => {
      const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN }];
      const tenant = await createTenant({ apps });
      for (const act of [() => api("DELETE", tenant.key), () => undelete(tenant)]) {
        await rebind(registry(), losingAnswer(lost));
        await act();
        await rebind(registry(), {});
        await runDurableObjectAlarm(registry());
        const isLive = (await api("GET", tenant.key)).status === 200;
        const host = await env.PUBLISHED.get(`host:${new URL(apps[0].url).hostname}`);
        expect([(await shelved()).includes(tenant.key), host !== null]).toEqual([!isLive, isLive]);
      }
    },
  );

  test.each([1, 2, 3, 4, 5, 6, 7, 8])(
    "never lets a suspended member in, although call %i loses its answer",
    async (lost) => {
      const enterprise = await createTenant({ idp: undefined }, "enterprises");
      const organization = await createTenant({ enterprise: enterprise.slug });
      await organization.signedIn();
      await organization.api("POST", `members/${(await organization.member()).id}/suspend`);
      const parts = await takeBackup(api, organization.key);
      await deleted(organization);
      await enterprise.save({ idp: idp.settings });
      await restoreBackup(api, parts.slice(0, 2), { older: true });
      await rebind(registry(), losingAnswer(lost));
      await undelete(organization);
      await rebind(registry(), {});
      if ((await api("GET", organization.key)).status === 404) await undelete(organization);
      expect((await newBrowser().signIn(organization.url, idp)).code).toBe("suspended");
    },
  );

  test("keeps the warning of a restore that nobody has dismissed", async () => {
    const tenant = await createTenant();
    await deleteAndRestore(tenant);
    const { body } = await undelete(await deleted(tenant));
    expect(body.warnings).toMatchObject([{ message: expect.stringMatching(/every removal since.*undeleted on/) }]);
  });

  test("is still offered for other tenants when one's MASTER_KEY is gone", async () => {
    const tenant = await deleted(await createTenant());
    const secrets = {
      MASTER_KEY: "a third key, which is long enough too",
      MASTER_KEY_PREVIOUS: "a second key, which is long enough too",
    };
    await rebind(tenantObject(tenant), secrets);
    const { items } = (await api("GET", "shelved", undefined, sendWith(secrets))).body;
    expect(items).toContainEqual(expect.objectContaining({ tenant: tenant.key, isUnderMasterKey: false }));
  });

  test("its warning can be dismissed, which wakes no token", async () => {
    const tenant = await withEveryToken();
    await undelete(await deleted(tenant));
    expect((await tenant.api("DELETE", "warnings/restored")).status).toBe(204);
    expect([(await read(tenant)).warnings, await tenant.working()]).toEqual([[], ["service", "scim", "admin"]]);
  });
});

describe("a restore of a shelved tenant", () => {
  /** After its backup, one person is suspended, one deactivated and one hired, and the IdP gets another certificate. */
  async function changedSinceBackup() {
    const tenant = await scimTenant();
    const leaver = await tenant.user("leaver");
    await tenant.signedIn();
    const parts = await takeBackup(api, tenant.key);
    await tenant.api("POST", `members/${(await tenant.member()).id}/suspend`);
    await tenant.set(leaver, { active: false });
    const [hire, next] = [await tenant.user("hire"), await createIdp()];
    await tenant.save({ idp: next.settings });
    await newBrowser().arrive(tenant.url, idp, { signed: "none" });
    await deleted(tenant);
    async function expectLatest() {
      expect((await undelete(tenant)).status).toBe(200);
      await tenant.set(hire, { active: false });
      const codeOf = async (from, nameId) => (await newBrowser().arrive(tenant.url, from, { nameId })).code;
      expect(await tenant.events("type=refusal")).toHaveLength(1);
      expect([
        await codeOf(next, "mona"),
        await codeOf(next, "leaver"),
        await codeOf(next, "hire"),
        await codeOf(idp, "other"),
      ]).toEqual(["suspended", "deprovisioned", "deprovisioned", "bad_signature"]);
    }
    return { tenant, parts, expectLatest };
  }

  test("is refused, and names the undelete, which undoes nothing", async () => {
    const { tenant, parts, expectLatest } = await changedSinceBackup();
    await expect(restoreBackup(api, parts)).rejects.toThrow(new RegExp(`409.*tenants undelete ${tenant.key}.*--older`));
    await expectLatest();
  });

  test("goes back in time with older, and leaves the automatic backups", async () => {
    const { tenant, parts } = await changedSinceBackup();
    const { items } = (await tenant.api("GET", "backups")).body;
    await restoreBackup(api, parts, { older: true });
    expect([(await tenant.member()).suspended, await shelved()]).toEqual([
      false,
      expect.not.arrayContaining([tenant.key]),
    ]);
    expect([items.length, (await tenant.api("GET", "backups")).body.items]).toEqual([1, items]);
    expect(await storedIn(tenantObject(tenant))).not.toContain("hire");
  });

  test.each([
    ["is cancelled", (path) => api("DELETE", path)],
    ["is left as it is", () => {}],
    [
      "is left idle",
      (_path, tenant) => {
        advance(2 * HOUR);
        return runAlarm(tenant);
      },
    ],
    ["meets a restart", (_path, tenant) => evictDurableObject(tenantObject(tenant))],
    ["is begun again", (_path, _tenant, parts) => restoreBackup(api, parts.slice(0, 2), { older: true })],
    [
      "ends in a forged part",
      async (path, _tenant, parts) => {
        const [, ...forged] = withDigests([...parts.slice(0, -1), { ...parts.at(-1), counts: {} }]);
        expect((await api("POST", `${path}/parts`, forged.at(-1))).status).toBe(400);
      },
    ],
  ])("changes nothing if it %s", async (_, end) => {
    const { tenant, parts, expectLatest } = await changedSinceBackup();
    const schema = () =>
      inStorage(tenantObject(tenant), ({ sql }) =>
        sql.exec("SELECT name, tbl_name FROM sqlite_master ORDER BY name").toArray(),
      );
    const before = await schema();
    await end(await restoreBackup(api, parts.slice(0, -1), { older: true }), tenant, parts);
    expect(await shelved()).toContain(tenant.key);
    await expectLatest();
    expect(await schema()).toEqual(before);
  });

  test("brings back no suspension that was lifted in its enterprise, even when its last part is repeated", async () => {
    const enterprise = await createTenant({}, "enterprises");
    const organization = await createTenant();
    await organization.signedIn();
    const { id } = await organization.member();
    await organization.api("POST", `members/${id}/suspend`);
    await organization.save({ enterprise: enterprise.slug });
    expect((await enterprise.api("POST", `members/${id}/restore`)).status).toBe(204);
    const parts = await takeBackup(api, organization.key);
    await deleted(organization);
    const path = await restoreBackup(api, parts, { older: true });
    expect((await api("POST", `${path}/parts`, parts.at(-1))).body.done).toBe(true);
    await organization.signedIn();
  });

  test("never takes the place of another tenant of that name", async () => {
    const tenant = await createTenant();
    const parts = await takeBackup(api, tenant.key);
    await api("DELETE", `${tenant.key}?purge=true`);
    await tenant.save();
    await deleted(tenant);
    await expect(restoreBackup(api, parts, { older: true })).rejects.toThrow(/409.*undelete.*--purge/);
  });
});

test("the console deletes, lists, undeletes and erases, and an old page erases nothing that is live again", async () => {
  const [tenant, browser] = [await createTenant({ name: "<b>Acme" }), await operator()];
  const page = await browser.open(`${CONSOLE}/${tenant.key}/settings/delete`);
  expect(page.text).toMatch(/kept for 30 days.*undelete/s);
  const list = await press(browser, page, "Delete this tenant");
  expect(list.text).toMatch(/Deleted tenants.*&lt;b&gt;Acme.*Undelete/s);
  const { deletedAt } = (await api("GET", "shelved")).body.items.find((one) => one.tenant === tenant.key);
  const post = (action, at = deletedAt) =>
    browser.submit(`${CONSOLE}/${action}`, { tenant: tenant.key, deletedAt: at });

  const taps = [await post("undelete"), await post("undelete")];
  expect(taps.map(({ url }) => url)).toEqual(Array(2).fill(`${CONSOLE}/${tenant.key}`));
  expect((await press(browser, taps[1], "Done, dismiss this")).text).not.toContain("undeleted on");
  expect((await browser.open(`${CONSOLE}/${tenant.key}/settings/backups`)).text).toContain(
    (await read(tenant)).status.lastBackup.id,
  );
  await post("purge");
  expect((await api("GET", tenant.key)).status).toBe(200);

  advance(MINUTE);
  await deleted(tenant);
  await post("purge");
  const again = (await api("GET", "shelved")).body.items.find((one) => one.tenant === tenant.key);
  expect([(await post("purge", again.deletedAt)).status, (await post("purge", again.deletedAt)).status]).toEqual([
    200, 200,
  ]);
  expect([await shelved(), await backupKeys(tenant)]).toEqual([expect.not.arrayContaining([tenant.key]), []]);
});
