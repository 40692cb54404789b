/** Every tenant backs itself up into KV, and comes back from there when its object is lost. */
import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { scimTenant } from "../scim/client.ts";
import { readEverything, restoreAutomatic, restoreBackup, takeBackup } from "../support/backup.ts";
import { CONSOLE, operator } from "../support/console.ts";
import { VARIABLES } from "../support/deployment.ts";
import { advance, api, createTenant, idp, newBrowser, ORIGIN, sendWith, unique } from "../support/gateway.ts";
import {
  inStorage,
  loseStorage,
  rebind,
  refusalLogOf,
  registry,
  rowsCountedIn,
  runAlarm,
  storedIn,
  tenantObject,
  unreachable,
} from "../support/objects.ts";
import { read, withEveryToken } from "../support/tenants.ts";

const backups = async (tenant) => (await tenant.api("GET", "backups")).body.items;
const keysOf = async ({ key }) => (await env.PUBLISHED.list({ prefix: `backup:${key}:` })).keys;
const alarmOf = (tenant) => inStorage(tenantObject(tenant), (storage) => storage.getAlarm());

/** Lets time pass, and runs the alarm whenever it is due, as the platform would. */
async function wait(tenant, duration) {
  const until = Date.now() + duration;
  for (let due = await alarmOf(tenant); due !== null && due <= until; due = await alarmOf(tenant)) {
    advance(Math.max(0, due - Date.now()));
    await runAlarm(tenant);
  }
  advance(Math.max(0, until - Date.now()));
}

/** KV, with `around(method, key, call)` in the way of each call about a backup. */
function kvWith(around) {
  const method =
    (name) =>
    (key, ...rest) => {
      const call = () => env.PUBLISHED[name](key, ...rest);
      return (key.prefix ?? key).startsWith("backup:") ? around(name, key, call) : call();
    };
  return { PUBLISHED: Object.fromEntries(["get", "put", "delete", "list"].map((name) => [name, method(name)])) };
}

/** The Registry sweeps a few names in each run. */
async function sweepAfter(duration) {
  advance(duration);
  const dueAt = () => inStorage(registry(), (storage) => storage.getAlarm());
  while (((await dueAt()) ?? Infinity) <= Date.now() + 1) await runDurableObjectAlarm(registry());
}

/** Enough for three chunks. */
const LARGE = 250;
const fill = (tenant) =>
  inStorage(tenantObject(tenant), ({ sql }) => {
    const add = `INSERT INTO members (id, issuer, name_id, created_at, last_sign_in_at, profile)
      VALUES ('id-' || ?, 'idp', '', 0, 0, json_object('emails', json_array(), 'padding', hex(zeroblob(20000))))`;
    for (let one = 0; one < LARGE; one++) sql.exec(add, one);
  });

describe("a tenant backs itself up", () => {
  test("within a minute of its first settings, in one write", async () => {
    const tenant = await createTenant();
    const calls = [];
    await rebind(
      tenantObject(tenant),
      kvWith((method, _key, call) => calls.push(method) && call()),
    );
    await tenant.signedIn();
    await wait(tenant, MINUTE);
    const [backup, ...others] = await backups(tenant);
    expect([backup, others, calls]).toMatchObject([{ members: 1, isUnderMasterKey: true }, [], ["put", "list"]]);
    expect((await read(tenant)).status.lastBackup).toMatchObject({ id: backup.id, takenAt: backup.takenAt });
    expect(await tenant.events("type=backup")).toMatchObject([{ code: "saved", actor: { type: "system" } }]);
  });

  test.each([
    ["a sign-in", (tenant) => tenant.signedIn()],
    ["a new SCIM group", (tenant) => tenant.group("staff", [])],
    ["a new token", (tenant) => tenant.api("POST", "tokens", { kind: "scim", name: "Another" })],
    ["a change of settings", (tenant) => tenant.save({ name: "Renamed" })],
  ])("within a day of %s, and never while nothing changes", async (_, change) => {
    const tenant = await scimTenant();
    await wait(tenant, 3 * DAY + 5 * HOUR);
    expect(await backups(tenant)).toHaveLength(1);
    await change(tenant);
    await wait(tenant, DAY);
    expect(await backups(tenant)).toHaveLength(2);
    await wait(tenant, 3 * DAY);
    expect(await backups(tenant)).toHaveLength(2);
  });

  test("once a day however often it changes, and keeps the newest seven", async () => {
    const tenant = await createTenant();
    for (let turn = 0; turn < 20; turn++) {
      await tenant.signedIn({ nameId: `person-${turn}` });
      await wait(tenant, 12 * HOUR + MINUTE);
    }
    expect((await backups(tenant)).map(({ members }) => members)).toEqual([20, 18, 16, 14, 12, 10, 8]);
    expect(await keysOf(tenant)).toHaveLength(7);
  });

  test("and loses none of the seven to the deletion that going back to one needs", async () => {
    const tenant = await createTenant();
    for (let day = 0; day < 7; day++) {
      await tenant.signedIn({ nameId: `person-${day}` });
      await wait(tenant, day === 0 ? MINUTE : DAY);
    }
    const [oldest] = (await backups(tenant)).slice(6);
    await expect(restoreAutomatic(api, tenant.key, {}, oldest.id)).rejects.toThrow(
      `${tenant.key} ${oldest.id} --older`,
    );
    await tenant.signedIn({ nameId: "latest" });
    await api("DELETE", tenant.key);
    const [latest] = await backups(tenant);
    const members = async () => (await tenant.api("GET", "members")).body.items.length;
    await restoreAutomatic(api, tenant.key, { older: true }, oldest.id);
    await wait(tenant, HOUR);
    expect([await members(), (await backups(tenant)).length]).toEqual([1, 7]);
    // And forward again.
    await api("DELETE", tenant.key);
    await restoreAutomatic(api, tenant.key, { older: true }, latest.id);
    expect(await members()).toBe(8);
  });

  test("and keeps seven however often it is deleted in an hour", async () => {
    const tenant = await createTenant();
    for (let turn = 0; turn < 9; turn++) {
      await api("DELETE", tenant.key);
      await tenant.api("POST", "undelete");
    }
    expect(await backups(tenant)).toHaveLength(7);
  });

  test("within a minute of being used, if it is from before automatic backups", async () => {
    const tenant = await createTenant();
    await wait(tenant, MINUTE);
    await inStorage(tenantObject(tenant), ({ kv }) => ["backupSchedule", "isBackedUp"].map((name) => kv.delete(name)));
    await tenant.signedIn();
    await wait(tenant, MINUTE);
    await expect.poll(() => backups(tenant)).toHaveLength(2);
  });

  test("a last time when it is deleted", async () => {
    const tenant = await createTenant();
    await wait(tenant, MINUTE);
    await tenant.signedIn();
    await api("DELETE", tenant.key);
    expect((await backups(tenant)).map(({ members }) => members)).toEqual([1, 0]);
    await wait(tenant, 30 * DAY - HOUR);
    expect(await backups(tenant)).toHaveLength(2);
    await wait(tenant, 2 * HOUR);
    expect([await keysOf(tenant), await alarmOf(tenant)]).toEqual([[], null]);
  });

  test("although KV is down for a while, and says so", async () => {
    const tenant = await createTenant();
    let tries = 0;
    await rebind(
      tenantObject(tenant),
      kvWith(() => Promise.reject(new Error(`try ${Math.min(++tries, 1)}: over the limit`))),
    );
    await wait(tenant, 12 * HOUR);
    expect([await backups(tenant), await tenant.events("code=backup_failed")]).toMatchObject([
      [],
      [{ type: "warning" }],
    ]);
    expect(tries).toBeLessThan(20);
    expect((await read(tenant)).warnings).toMatchObject([
      { code: "backup_failed", message: expect.stringContaining("over the limit") },
    ]);
    await rebind(tenantObject(tenant), {});
    await wait(tenant, HOUR);
    expect([(await backups(tenant)).length, (await read(tenant)).warnings]).toEqual([1, []]);
  });

  test("with few rows read and written, if it is small", async () => {
    const tenant = await createTenant();
    const counted = await rowsCountedIn(tenantObject(tenant), () => takeBackup(api, tenant.key));
    expect(counted.written).toBeLessThan(15);
    expect(counted.read).toBeLessThan(1000);
  });
});

test.each([
  ["made again", (tenant) => tenant.save()],
  ["restored from a file", (_tenant, parts) => restoreBackup(api, parts)],
])("a purged tenant can be %s while KV still lists its backups", async (_, act) => {
  const tenant = await createTenant();
  const parts = await takeBackup(api, tenant.key);
  await wait(tenant, MINUTE);
  const listed = await env.PUBLISHED.list({ prefix: `backup:${tenant.key}:` });
  await api("DELETE", `${tenant.key}?purge=true`);
  await rebind(
    tenantObject(tenant),
    kvWith((method, _key, call) => (method === "list" ? listed : call())),
  );
  await act(tenant, parts);
  expect([listed.keys.length, (await api("GET", tenant.key)).status]).toEqual([1, 200]);
});

describe("a large one", () => {
  test.each([1, 2, 3])(
    "is listed only once it is whole, shows one moment, and outlasts a failure of write %i",
    async (failing) => {
      const tenant = await createTenant();
      await fill(tenant);
      const written = [];
      await rebind(
        tenantObject(tenant),
        kvWith(async (method, key, call) => {
          if (method === "put" && written.push(key) === failing) throw new Error("down");
          return call();
        }),
      );
      await wait(tenant, MINUTE);
      expect(await backups(tenant)).toEqual([]);
      await tenant.signedIn();
      await evictDurableObject(tenantObject(tenant));
      await wait(tenant, 2 * MINUTE);
      // It begins again only if not even its header had been written.
      const members = failing === 1 ? LARGE + 1 : LARGE;
      await expect.poll(() => backups(tenant)).toMatchObject([{ members }]);
      await loseStorage(tenantObject(tenant));
      await restoreAutomatic(api, tenant.key);
      expect((await tenant.api("GET", "members?limit=1000")).body.items).toHaveLength(members);
    },
  );

  test("is gone from KV soon after a purge, although KV listed none of it then", async () => {
    const tenant = await createTenant();
    await fill(tenant);
    await wait(tenant, MINUTE);
    await expect.poll(() => keysOf(tenant)).toHaveLength(3);
    const lagging = (method, _key, call) => (method === "list" ? { keys: [], list_complete: true } : call());
    await rebind(tenantObject(tenant), kvWith(lagging));
    await api("DELETE", tenant.key);
    await api("DELETE", `${tenant.key}?purge=true`);
    await rebind(tenantObject(tenant), {});
    // KV may also go on listing what has been deleted, and the next tenant of that name must lose nothing.
    advance(1000);
    await tenant.save();
    await wait(tenant, MINUTE);
    await sweepAfter(2 * MINUTE);
    expect([await backups(tenant), await keysOf(tenant)]).toMatchObject([[{ members: 0 }], [{}]]);
  });

  test.each([
    ["cut short", (chunks) => [chunks[0], chunks[1], chunks[2].slice(0, -20)], "400.*cannot be unpacked"],
    ["in another order", (chunks) => [chunks[0], chunks[2], chunks[1]], "400.*does not match its digest"],
    ["without its last chunk", (chunks) => [chunks[0], chunks[1], chunks[1]], "400.*cut short"],
    ["without a chunk", (chunks) => [chunks[0], null, chunks[2]], "503.*does not have chunk 2"],
  ])("is refused if KV has it %s", async (_, spoil, cause) => {
    const tenant = await createTenant();
    await fill(tenant);
    await wait(tenant, MINUTE);
    await expect.poll(() => backups(tenant)).toHaveLength(1);
    const [manifest, ...others] = await keysOf(tenant);
    const keys = [...others, manifest];
    const spoiled = spoil(await Promise.all(keys.map(({ name }) => env.PUBLISHED.get(name, "arrayBuffer"))));
    for (const [index, { name, metadata }] of keys.entries()) {
      await (spoiled[index] ? env.PUBLISHED.put(name, spoiled[index], { metadata }) : env.PUBLISHED.delete(name));
    }
    await loseStorage(tenantObject(tenant));
    await expect(restoreAutomatic(api, tenant.key)).rejects.toThrow(new RegExp(cause));
    expect((await read(tenant)).code).toBe("not_found");
  });
});

describe("a tenant whose object is lost", () => {
  async function withBans() {
    const tenant = await scimTenant({ subdomain: true, managedUsers: {}, scim: { groupsFrom: "scim" } });
    await tenant.group("staff", [await tenant.user("mona"), await tenant.user("hubot")]);
    await tenant.scim("DELETE", `Users/${(await tenant.user("leaver")).id}`);
    for (const nameId of ["mona", "hubot"]) await tenant.signedIn({ nameId });
    await tenant.api("POST", `members/${(await tenant.member("hubot")).id}/suspend`);
    return tenant;
  }

  test("comes back with all but its audit log", async () => {
    const tenant = await withBans();
    const everything = async () => {
      const { "/audit?limit=1000": log, ...reads } = await readEverything(api, tenant.key, (path) =>
        tenant.scim("GET", path),
      );
      delete reads[""].status.lastSignInAt;
      return [reads, log.items.length > 0];
    };
    const [before] = await everything();
    await wait(tenant, MINUTE);
    await loseStorage(tenantObject(tenant));
    await restoreAutomatic(api, tenant.key, { tokens: true });
    expect(await everything()).toEqual([before, false]);
    expect([await tenant.refusal({ nameId: "hubot" }), await tenant.refusal({ nameId: "leaver" })]).toEqual([
      "suspended",
      "deprovisioned",
    ]);
  });

  test("comes back with no token unless asked", async () => {
    const tenant = await withEveryToken();
    await wait(tenant, MINUTE);
    await loseStorage(tenantObject(tenant));
    await restoreAutomatic(api, tenant.key);
    await tenant.signedIn();
    expect(await tenant.working()).toEqual([]);
  });

  test("comes back from no older copy unasked", async () => {
    const tenant = await createTenant();
    await tenant.signedIn();
    await wait(tenant, MINUTE);
    const file = await takeBackup(api, tenant.key);
    await tenant.api("POST", `members/${(await tenant.member()).id}/suspend`);
    await wait(tenant, DAY);
    const [newer, older] = await backups(tenant);
    await loseStorage(tenantObject(tenant));
    const refusal = new RegExp(`409.*restore --automatic ${tenant.key} ${newer.id}.*--older`);
    await expect(restoreBackup(api, file)).rejects.toThrow(refusal);
    await expect(restoreAutomatic(api, tenant.key, {}, older.id)).rejects.toThrow(refusal);
    await restoreAutomatic(api, tenant.key, { older: true }, older.id);
    await wait(tenant, MINUTE);
    expect([(await tenant.member()).suspended, (await backups(tenant)).slice(1)]).toEqual([false, [newer, older]]);
  });

  test.each([
    ["its own", []],
    ["the Registry's too", [registry]],
  ])("is not made anew by a script that applies its settings (the storage that is lost: %s)", async (_, others) => {
    const tenant = await withBans();
    await wait(tenant, MINUTE);
    for (const stub of [tenantObject(tenant), ...others.map((one) => one())]) await loseStorage(stub);
    await expect(tenant.save()).rejects.toThrow(/409.*lost its storage.*restore --automatic.*--purge/);
    await restoreAutomatic(api, tenant.key);
    expect(await tenant.refusal({ nameId: "hubot" })).toBe("suspended");
  });

  test("is not made anew although it has no backup yet, until it is purged", async () => {
    const tenant = await createTenant();
    await loseStorage(tenantObject(tenant));
    const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN }];
    await expect(tenant.save({ apps })).rejects.toThrow(/409.*lost its storage/);
    await createTenant({ apps });
    await api("DELETE", `${tenant.key}?purge=true`);
    await tenant.save();
  });

  test("is erased whole by a purge that did not reach its object", async () => {
    const tenant = await createTenant();
    await wait(tenant, MINUTE);
    await loseStorage(tenantObject(tenant));
    await rebind(registry(), unreachable("TENANT"));
    expect((await api("DELETE", `${tenant.key}?purge=true`)).status).toBe(503);
    await rebind(registry(), {});
    await runDurableObjectAlarm(registry());
    expect([await keysOf(tenant), await env.PUBLISHED.get(`tenant:${tenant.key}`)]).toEqual([[], null]);
  });

  test("stops its enterprise from taking over its people, but not from being restored", async () => {
    const enterprise = await createTenant({}, "enterprises");
    const organization = await createTenant({ enterprise: enterprise.slug });
    for (const tenant of [enterprise, organization]) await wait(tenant, MINUTE);
    await enterprise.save({ idp: undefined });
    await loseStorage(tenantObject(organization));
    await expect(enterprise.save()).rejects.toThrow(new RegExp(`409.*${organization.key} has lost its storage`));
    await loseStorage(tenantObject(enterprise));
    for (const { key } of [enterprise, organization]) await restoreAutomatic(api, key);
    await organization.signedIn();
  });

  test("is named in lists and refusals, and keeps its hosts, whatever is tried on it", async () => {
    const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN }];
    const tenant = await createTenant({ apps });
    await wait(tenant, MINUTE);
    await loseStorage(tenantObject(tenant));
    for (const method of ["GET", "DELETE", "PUT"]) {
      const { body } = await api(method, tenant.key, method === "PUT" ? {} : undefined);
      expect(body.detail).toContain(`restore --automatic ${tenant.key}`);
    }
    expect((await api("GET", "orgs")).body.lost).toContain(tenant.key);
    expect((await (await operator()).open(CONSOLE)).text).toContain(`${tenant.key} has lost its storage`);
    await expect(createTenant({ apps })).rejects.toThrow(`belongs to ${tenant.key}`);
  });

  test("has its backups erased after 30 days, if it was shelved", async () => {
    const tenant = await createTenant();
    await api("DELETE", tenant.key);
    await loseStorage(tenantObject(tenant));
    expect((await api("GET", "shelved")).body.lost).toContain(tenant.key);
    await sweepAfter(29 * DAY);
    expect(await keysOf(tenant)).toHaveLength(1);
    await sweepAfter(DAY + 3 * MINUTE);
    expect(await keysOf(tenant)).toEqual([]);
  });

  test("hands its organization to no other enterprise, although that was deleted after the loss", async () => {
    const enterprise = await createTenant({}, "enterprises");
    const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
    await loseStorage(tenantObject(enterprise));
    await api("DELETE", organization.key);
    await api("DELETE", `${enterprise.key}?purge=true`);
    await enterprise.save();
    expect((await organization.api("POST", "undelete")).body.detail).toContain("is not the one");
  });

  test.each([
    ["an enterprise that has since lost its IdP", (enterprise) => [enterprise, { idp: undefined }], true],
    [
      "an organization that has since joined one",
      (enterprise, organization) => [organization, { enterprise: enterprise.slug }],
      false,
    ],
  ])("lets in nobody whom another tenant has suspended meanwhile: %s", async (_, changeOf, isJoined) => {
    const enterprise = await createTenant({}, "enterprises");
    const organization = await createTenant(isJoined ? { enterprise: enterprise.slug } : {});
    const [lost, change] = changeOf(enterprise, organization);
    await wait(lost, MINUTE);
    await lost.save(change);
    await organization.signedIn();
    await organization.api("POST", `members/${(await organization.member()).id}/suspend`);
    await loseStorage(tenantObject(lost));
    await restoreAutomatic(api, lost.key);
    expect((await newBrowser().signIn(organization.url, idp)).code).toBe("suspended");
  });

  test("keeps its refusals through a restore that is given up", async () => {
    const tenant = await createTenant();
    await newBrowser().arrive(tenant.url, idp, { signed: "none" });
    const [parts, log] = [await takeBackup(api, tenant.key), await refusalLogOf(tenant)];
    await loseStorage(tenantObject(tenant));
    await api("DELETE", await restoreBackup(api, parts.slice(0, -1)));
    expect(await storedIn(log)).toContain("unsigned");
    await api("DELETE", `${tenant.key}?purge=true`);
    expect(await storedIn(log)).toBe("");
  });

  test("can be purged, which erases its backups and its record in KV", async () => {
    const tenant = await createTenant();
    await wait(tenant, MINUTE);
    await loseStorage(tenantObject(tenant));
    const purge = async () => (await api("DELETE", `${tenant.key}?purge=true`)).status;
    expect([
      await purge(),
      await purge(),
      await keysOf(tenant),
      await env.PUBLISHED.get(`tenant:${tenant.key}`),
    ]).toEqual([204, 404, [], null]);
  });

  test.each([false, true])("comes back after a rotation of MASTER_KEY (shelved: %s)", async (isShelved) => {
    const MASTER_KEY = "the next master key, which is long enough";
    const tenant = await withBans();
    const { keys } = (await read(tenant)).status;
    await wait(tenant, MINUTE);
    if (isShelved) await api("DELETE", tenant.key);
    const under = async (secrets) => {
      await rebind(tenantObject(tenant), secrets);
      return (method, path, body) => api(method, path, body, sendWith(secrets));
    };
    const rotating = await under({ MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY });
    const lastBackup = async () =>
      isShelved
        ? (await rotating("GET", "shelved")).body.items.find((one) => one.tenant === tenant.key).lastBackup
        : (await rotating("GET", tenant.key)).body.status.lastBackup;
    expect((await lastBackup()).isUnderMasterKey).toBe(false);
    await wait(tenant, MINUTE);
    expect((await lastBackup()).isUnderMasterKey).toBe(true);

    if (!isShelved) await loseStorage(tenantObject(tenant));
    const rotated = await under({ MASTER_KEY });
    await (isShelved ? rotated("POST", `${tenant.key}/undelete`) : restoreAutomatic(rotated, tenant.key));
    const arrive = async (nameId) =>
      (await newBrowser(sendWith({ MASTER_KEY })).arrive(tenant.url, idp, { nameId })).code;
    expect([(await rotated("GET", tenant.key)).body.status.keys, await arrive("mona"), await arrive("hubot")]).toEqual([
      keys,
      null,
      "suspended",
    ]);
  });
});
