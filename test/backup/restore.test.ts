import { evictDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { beforeAll, describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/base/time.ts";
import { restoreBackup, takeBackup, withDigests, withSignatures } from "../support/backup.ts";
import { Browser } from "../support/browser.ts";
import { saveExisting } from "../support/calls.ts";
import { VARIABLES } from "../support/deployment.ts";
import { encrypt } from "../support/encrypt.ts";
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
import { loseStorage, rebind, registry, runAlarm, storedIn, tenantObject } from "../support/objects.ts";
import { read, withEveryToken } from "../support/tenants.ts";

const under = (overrides) => (method, path, body) => api(method, path, body, sendWith(overrides));

async function backUpAndDelete({ key }) {
  const parts = await takeBackup(api, key);
  await api("DELETE", `${key}?purge=true`);
  return parts;
}

describe("a restore readmits nobody", () => {
  test("asked for tokens, it brings back no personal or admin token, and no set-up link", async () => {
    const tenant = await withEveryToken();
    const link = (await tenant.api("POST", "setup-links", {})).body;
    const parts = await backUpAndDelete(tenant);
    expect(JSON.stringify(parts.find(({ table }) => table === "tokens").rows)).not.toContain(link.id);
    await restoreBackup(api, parts, { tokens: true });
    await tenant.signedIn();
    expect(await tenant.working()).toEqual(["service", "scim"]);
    expect((await tenant.api("GET", "setup-links")).body.items).toEqual([]);
  });

  test("by default no token works", async () => {
    const tenant = await withEveryToken();
    await restoreBackup(api, await backUpAndDelete(tenant));
    await tenant.signedIn();
    expect(await tenant.working()).toEqual([]);
  });

  test("published keys are paused until their member signs in", async () => {
    const tenant = await createTenant({ subdomain: true, managedUsers: { publishKeys: true } });
    const status = () => newBrowser().status(`${tenant.url}/saml/keys/mona.keys`);
    await tenant.signedIn();
    expect(await status()).toBe(200);
    await restoreBackup(api, await backUpAndDelete(tenant));
    advance(2 * MINUTE);
    expect(await status()).toBe(404);
    await tenant.signedIn();
    advance(2 * MINUTE);
    expect(await status()).toBe(200);
  });

  test("sessions, sign-ins under way and earlier assertions are over, at an edge that has not heard too", async () => {
    const tenant = await createTenant({ sessionCacheSeconds: 0, unsolicited: "accept" });
    const [signedIn, underWay, behind] = [await tenant.signedIn(), newBrowser(), await anotherIsolate()];
    const post = async () => Browser.fromIdp(await idp.respond(tenant.url));
    const [acs, first, second] = [`${tenant.url}/saml/consume`, await post(), await post()];
    const finishUrl = (await underWay.step(acs, await post())).headers.get("Location");
    const parts = await takeBackup(api, tenant.key);
    await newBrowser(behind).status(tenant.url);
    await loseStorage(tenantObject(tenant));
    await restoreBackup(api, parts);
    expect([
      await signedIn.status(tenant.url),
      (await underWay.open(finishUrl)).code,
      (await newBrowser().step(acs, first)).headers.get("X-Samlgate-Error"),
      (await newBrowser(behind).open(acs, second)).code,
      (await newBrowser().arrive(tenant.url, idp)).status,
    ]).toEqual([401, "expired", "expired", "expired", 200]);
  });

  test("an organization's earlier cookies end, and its enterprise's sessions do not", async () => {
    const enterprise = await createTenant({}, "enterprises");
    const app = `https://${unique()}.example.net`;
    const apps = [{ url: app, origin: ORIGIN }];
    const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug, apps });
    const browser = await organization.signedIn({}, app);
    await restoreBackup(api, await backUpAndDelete(organization));
    expect([await browser.status(app), await browser.status(enterprise.url)]).toEqual([401, 200]);
    expect((await browser.open(app)).status).toBe(200);
  });

  test("both are events, and the warning lasts two weeks", async () => {
    const tenant = await createTenant();
    const parts = await takeBackup(api, tenant.key);
    const events = async () => (await tenant.events("type=backup")).map(({ code, actor }) => `${code} ${actor.type}`);
    expect(await events()).toEqual(["saved operator"]);
    await api("DELETE", `${tenant.key}?purge=true`);
    advance(DAY);
    await restoreBackup(api, parts);
    expect(await events()).toEqual(["restored operator"]);
    advance(14 * DAY - MINUTE);
    const message = expect.stringMatching(`${parts[0].takenAt.slice(0, 10)}.*every removal since`);
    expect((await read(tenant)).warnings).toEqual([{ code: "restored", message }]);
    advance(MINUTE);
    expect((await read(tenant)).warnings).toEqual([]);
  });
});

describe("keys", () => {
  const MASTER_KEY = "another master key, which is long enough";
  const idsOf = ({ status }) => status.keys.map(({ id }) => id);

  test("under another MASTER_KEY it is refused, unless that has the old one as previous", async () => {
    const tenant = await createTenant();
    const before = await read(tenant);
    const parts = await backUpAndDelete(tenant);
    await expect(restoreBackup(under({ MASTER_KEY }), parts)).rejects.toThrow(
      /409.*another MASTER_KEY.*--new-keys.*--unsigned/,
    );
    await restoreBackup(under({ MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY }), parts);
    await rebind(tenantObject(tenant), { MASTER_KEY });
    const wrapAssertion = (xml) => encrypt(xml, before.status.keys[0].certificate);
    const page = await newBrowser(sendWith({ MASTER_KEY })).arrive(tenant.url, idp, { wrapAssertion });
    expect([page.status, idsOf(await read(tenant))]).toEqual([200, idsOf(before)]);
  });

  test("with new keys, members keep their IDs", async () => {
    const tenant = await createTenant();
    await tenant.signedIn();
    const [before, { id }] = [await read(tenant), await tenant.member()];
    const parts = await backUpAndDelete(tenant);
    await expect(restoreBackup(under({ MASTER_KEY }), parts, { unsigned: true })).rejects.toThrow("--new-keys");
    await rebind(tenantObject(tenant), { MASTER_KEY });
    await restoreBackup(under({ MASTER_KEY }), parts, { newKeys: true, unsigned: true });
    expect((await newBrowser(sendWith({ MASTER_KEY })).arrive(tenant.url, idp)).status).toBe(200);
    expect(idsOf(await read(tenant)).filter((one) => idsOf(before).includes(one))).toEqual([]);
    expect((await tenant.member()).id).toBe(id);
  });
});

describe("among other tenants", () => {
  test("it goes only into a tenant that does not exist, under its own name", async () => {
    const tenant = await createTenant();
    const parts = await takeBackup(api, tenant.key);
    await expect(restoreBackup(api, parts)).rejects.toThrow(/409.*exists/);
    await expect(restoreBackup(api, parts, {}, `orgs/${unique()}`)).rejects.toThrow(/400.*its own name/);
  });

  test("a host that another has claimed is refused by name, before and at the end", async () => {
    const host = `${unique()}.example.net`;
    const apps = [{ url: `https://${host}`, origin: ORIGIN }];
    const tenant = await createTenant({ apps });
    const parts = await backUpAndDelete(tenant);
    const path = await restoreBackup(api, parts.slice(0, -1));
    const other = await createTenant({ apps });
    const named = `The host "${host}" belongs to ${other.key}.`;
    expect((await api("POST", `${path}/parts`, parts.at(-1))).body.detail).toContain(named);
    await api("DELETE", path);
    await expect(restoreBackup(api, parts)).rejects.toThrow(named);
    expect(await storedIn(tenantObject(tenant))).toBe("");
  });

  test("an organization needs its enterprise, and a subdomain needs TENANT_DOMAIN", async () => {
    const enterprise = await createTenant({ subdomain: true });
    const organization = await backUpAndDelete(await createTenant({ idp: undefined, enterprise: enterprise.slug }));
    const parts = await backUpAndDelete(enterprise);
    await expect(restoreBackup(api, organization)).rejects.toThrow("There is no enterprise");
    await rebind(registry(), { TENANT_DOMAIN: "" });
    await expect(restoreBackup(api, parts)).rejects.toThrow("no TENANT_DOMAIN");
    await rebind(registry(), {});
  });

  test.each([false, true])("an enterprise whose storage is lost comes back (noticed: %s)", async (noticed) => {
    const enterprise = await createTenant({ subdomain: true });
    const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug });
    await enterprise.signedIn();
    await newBrowser().arrive(enterprise.url, idp, { signed: "none" });
    const [{ id }, parts] = [await enterprise.member(), await takeBackup(api, enterprise.key)];
    await loseStorage(tenantObject(enterprise));
    // A save that fails makes the Registry look at what the object has.
    if (noticed) await expect(saveExisting(registry(), enterprise.key, parts[0].values.record)).rejects.toThrow();
    await restoreBackup(api, parts);
    await organization.signedIn();
    expect((await enterprise.api("GET", "members")).body.items).toMatchObject([{ id }]);
    expect(await enterprise.events("type=refusal")).toHaveLength(1);
    expect((await api("DELETE", enterprise.key)).status).toBe(409);
  });
});

describe("a restore that has not ended", () => {
  test("serves nothing, even where KV still has the tenant, and goes on after a restart", async () => {
    const tenant = await withEveryToken();
    const parts = await takeBackup(api, tenant.key);
    await loseStorage(tenantObject(tenant));
    const path = await restoreBackup(api, parts.slice(0, -1), { tokens: true });
    await evictDurableObject(tenantObject(tenant));
    await runAlarm(tenant);
    expect(await tenant.working()).toEqual([]);
    expect([(await read(tenant)).code, (await newBrowser().arrive(tenant.url, idp)).code]).toEqual([
      "not_found",
      "not_found",
    ]);
    // A part whose answer was lost is sent again.
    const done = [];
    for (const index of [-2, -1, -1]) done.push((await api("POST", `${path}/parts`, parts.at(index))).body.done);
    expect([done, await tenant.working()]).toEqual([
      [false, true, true],
      ["service", "scim"],
    ]);
  });

  test.each([
    ["another", (_, parts) => restoreBackup(api, parts), 1],
    ["a new tenant of that name", (tenant) => tenant.save(), 0],
    [
      "an idle hour",
      async (tenant) => {
        advance(HOUR);
        await runAlarm(tenant);
        expect(await storedIn(tenantObject(tenant))).toBe("");
      },
      undefined,
    ],
  ])("gives way to %s", async (_, other, members) => {
    const tenant = await createTenant();
    await tenant.signedIn();
    const parts = await backUpAndDelete(tenant);
    const path = await restoreBackup(api, parts.slice(0, -1));
    await other(tenant, parts);
    expect((await api("POST", `${path}/parts`, parts.at(-1))).body.code).toBe("conflict");
    await api("DELETE", path);
    expect((await tenant.api("GET", "members")).body.items?.length).toBe(members);
  });
});

describe("the deployment refuses, and makes no tenant", () => {
  let tenant;
  let good;
  let earlier;
  beforeAll(async () => {
    tenant = await createTenant();
    await tenant.signedIn();
    earlier = await takeBackup(api, tenant.key);
    await tenant.api("POST", `members/${(await tenant.member()).id}/suspend`);
    good = await backUpAndDelete(tenant);
  });
  const refuses = async (parts, cause, choices) => {
    await expect(restoreBackup(api, parts, choices)).rejects.toThrow(new RegExp(`^400.*${cause}`));
    expect([(await read(tenant)).code, await env.PUBLISHED.get(`tenant:${tenant.key}`)]).toEqual(["not_found", null]);
  };
  const edited = (edit) => {
    const parts = structuredClone(good);
    edit(parts[0], parts[1], parts);
    return parts;
  };

  test.each([
    ["a changed header", ({ values }) => values.serial++, "digest"],
    ["a changed row", (_, { rows }) => rows[0].reverse(), "digest"],
    ["too many rows", (_, part) => Object.assign(part, { rows: Array(100_000).fill([{}]) }), "at most 5,000"],
    ["a missing part", (_, __, parts) => parts.splice(2, 1), "digest"],
    ["a missing last page", (_, __, parts) => parts.splice(-2, 1), "digest"],
  ])("%s", (_, edit, cause) => refuses(edited(edit), cause));

  test.each([
    ["a later format", (header) => Object.assign(header, { version: 3, more: 1 }), "later release.*format 3"],
    ["later tables", (header) => header.schema++, "later release.*tables"],
    ["a later setting", ({ values }) => Object.assign(values.record.settings, { deny: {} }), 'later release.*"deny"'],
    ["a later record", ({ values }) => values.record.v++, "later release.*record"],
    ["the object's own version", ({ values }) => Object.assign(values, { version: 1 }), '"version"'],
    ["a setting of the wrong type", ({ values }) => Object.assign(values.record.settings, { allow: 1 }), "allow"],
    ["an unknown word as allow", ({ values }) => Object.assign(values.record.settings, { allow: "staff" }), "allow"],
    ["no keys", ({ values }) => values.record.samlKeys.pop(), "samlKeys"],
    ["a path as its instance", ({ values }) => Object.assign(values.record, { instance: "../x" }), "instance"],
    ["another's record", ({ values }) => Object.assign(values.record, { key: "orgs/other" }), "its own name"],
    ["other counts", (_, __, parts) => parts.at(-1).counts.members++, "1 rows.*should have 2"],
    ["a row twice", (_, { rows }) => rows.push(rows[0]), "does not fit"],
    ["a row of no member", (_, __, parts) => parts.splice(1, 1), "does not fit"],
    ["SQL as a column", (_, { columns }) => columns.fill('id"); DROP TABLE events; --', 0, 1), "must have the columns"],
    ...["members; DROP TABLE events", "sqlite_sequence", "_cf_KV", "outbox", "setup_links", "__proto__"].map(
      (table) => [`the table ${table}`, (_, part) => Object.assign(part, { table }), "No backup has a table"],
    ),
  ])("%s, with signatures that fit", (_, edit, cause) => refuses(withSignatures(edited(edit)), cause));

  const withoutSignatures = (parts) => parts.map(({ signature: _, ...part }) => part);

  describe.each([{}, { unsigned: true }])("with %o, a forger's", (choices) => {
    test.each([
      ["changed setting", ({ values }) => Object.assign(values.record.settings, { name: "Forged" })],
      ["lifted suspension", (_, { columns, rows }) => rows[0].splice(columns.indexOf("suspended"), 1, 0)],
      ["other order", (_, __, parts) => parts.splice(2, 2, parts[3], parts[2])],
      ["missing page", (_, __, parts) => delete parts.at(-1).counts[parts.splice(-2, 1)[0].table]],
      ["part with no signature", (_, part) => delete part.signature],
      ["part under another key's ID", (_, part) => Object.assign(part, { signature: `0${part.signature}` })],
    ])("%s", (_, edit) => refuses(withDigests(edited(edit)), "does not match its signature", choices));

    test("page from another backup of the same tenant", async () => {
      const spliced = good.with(1, earlier[1]);
      await refuses(spliced, "does not match its digest", choices);
      await refuses(withDigests(spliced), "does not match its signature", choices);
    });
  });

  test("a backup that is passed off as format 1 needs the operator's word", async () => {
    const parts = withDigests(withoutSignatures(edited((header) => Object.assign(header, { version: 1 }))));
    await expect(restoreBackup(api, parts)).rejects.toThrow(/409.*not signed.*--unsigned/);
  });
});
