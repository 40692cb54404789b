/** What an upgrade changes in stored settings, wherever they are stored, so that they are safe and mean what they did. */
import { expect, test } from "vitest";
import { MAIN } from "../support/command.ts";
import { press } from "../support/forms.ts";
import {
  commandFor,
  deployRelease,
  fromEachRelease,
  idp,
  newBrowser,
  origin,
  outcomeOf,
  save,
  signedIn,
} from "./deployment.ts";
import { startClient } from "./oidc-client.ts";

const STAFF = { groups: ["staff"] };
const OUTSIDER = { nameId: "outsider" };
const RULES = [{ paths: ["/admin"], allow: STAFF }];

/** What becomes of a sign-in that begins at the IdP. */
async function unsolicitedAt({ url }) {
  const { sent, status } = await newBrowser().postUnsolicited(url, idp, { attributes: STAFF });
  return sent ? "restarted" : { 200: "accepted" }[status] || "refused";
}

const allowsOf = ({ apps }) => apps.map(({ allow }) => allow);

fromEachRelease((release) => {
  test("unsolicited sign-ins restart from the first request, and a later choice to accept them lasts", async () => {
    const { api, createTenant, upgrade, upgradeWithout } = await deployRelease(release);
    const tenants = [await createTenant("orgs/default")];
    for (const unsolicited of ["restart", "refuse"]) {
      tenants.push(await createTenant(`orgs/${unsolicited}`, { unsolicited }));
    }
    const outcomes = () => Promise.all(tenants.map(unsolicitedAt));
    const settings = () => Promise.all(tenants.map(async ({ key }) => (await api("GET", key)).unsolicited));
    expect(await outcomes()).toEqual(["accepted", "restarted", "refused"]);

    // No Tenant object can wake, so the gate has only what the release left in KV.
    await upgradeWithout("TENANT");
    expect(await outcomes()).toEqual(["restarted", "restarted", "refused"]);

    await upgrade();
    expect(await settings()).toEqual(["restart", "restart", "refuse"]);
    expect(await outcomes()).toEqual(["restarted", "restarted", "refused"]);

    await createTenant("orgs/default", { unsolicited: "accept" });
    await upgrade();
    expect(await outcomes()).toEqual(["accepted", "restarted", "refused"]);
    expect(await settings()).toEqual(["accept", "restart", "refuse"]);
  });

  test("an app that admitted everyone beside its tenant's allow says so, and admits whom it did", async () => {
    const { api, at, base, createTenant, upgrade } = await deployRelease(release);
    const apps = [
      { url: at("open"), origin },
      { url: at("closed"), origin, allow: STAFF },
    ];
    const tenant = await createTenant("enterprises/acme", { subdomain: true, allow: STAFF, apps });
    const other = await createTenant("orgs/other", { apps: [{ url: at("other"), origin }] });
    const outsider = await signedIn([at("open")], OUTSIDER);
    const statuses = async () => {
      const all = [];
      for (const url of [at("open"), at("closed"), tenant.url]) all.push((await outsider.open(url)).status);
      return all;
    };

    await upgrade();

    expect(await statuses()).toEqual([200, 403, 403]);
    const upgraded = await api("GET", tenant.key);
    expect([allowsOf(upgraded), upgraded.warnings]).toEqual([["everyone", STAFF], []]);
    expect(allowsOf(await api("GET", other.key))).toEqual([undefined]);
    const samlgate = commandFor(MAIN, base);
    const exported = JSON.parse(await samlgate(`tenants export ${tenant.key}`));
    await samlgate(`tenants apply ${tenant.key} ${save("acme.json", JSON.stringify({ ...exported, name: "Acme" }))}`);
    expect([(await api("GET", tenant.key)).name, await statuses()]).toEqual(["Acme", [200, 403, 403]]);
  });

  test.each([
    ["adds an app beside the tenant's allow", () => ({ allow: STAFF })],
    ["adds the tenant's allow beside an app", (url) => ({ apps: [{ url, origin }] })],
  ])("a draft that %s goes live with what it meant", async (_name, liveSettings) => {
    const { api, at, createTenant, signInToConsole, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", liveSettings(at("wiki")));
    const [operator, pages] = [await signInToConsole(), `${at("console")}/${tenant.key}`];
    const own = { origin, restricted: "on", "allow.groups": "staff", unsolicited: "accept" };
    await operator.submit(`${pages}/setup/apps`, { ...own, "apps[0].url": at("wiki"), "apps[0].origin": origin });

    await upgrade();

    expect((await press(operator, await operator.open(`${pages}/draft`), "Go live")).status).toBe(200);
    const live = await api("GET", tenant.key);
    expect(live).toMatchObject({ allow: STAFF, apps: [{ allow: "everyone" }], unsolicited: "restart", warnings: [] });
    const outsider = await signedIn([at("wiki")], OUTSIDER);
    expect(await outsider.status(tenant.url)).toBe(403);
  });

  test('a public path that ended in "$" does not open the path without it', async () => {
    const { at, createTenant, upgrade } = await deployRelease(release);
    await createTenant("orgs/acme", { apps: [{ url: at("wiki"), origin, publicPaths: ["/share$"] }] });

    await upgrade();

    const statuses = ["/share$", "/share"].map((path) => newBrowser().status(at("wiki") + path));
    expect(await Promise.all(statuses)).toEqual([200, 401]);
  });
});

fromEachRelease((release) => {
  test("a record from a Tenant object that still runs the release is refused, and opens nothing", async () => {
    const { api, at, createTenant, upgrade, upgradeAllBut } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", { apps: [{ url: at("wiki"), origin, publicPaths: ["/share$"] }] });

    await upgradeAllBut("Tenant");

    // This comes first, so that the isolate meets the record of the object before that in KV.
    await expect(api("GET", tenant.key)).rejects.toThrow('"status":503');
    expect(await newBrowser().status(`${at("wiki")}/share`)).toBe(401);
    await upgrade();
    expect(await unsolicitedAt(tenant)).toBe("restarted");
    expect(await api("GET", tenant.key)).toMatchObject({
      unsolicited: "restart",
      apps: [{ publicPaths: ["/share$$"] }],
    });
  });

  /** Its `allow` and its rules cover neither its app nor its client, and it has no origin for them to guard. */
  async function createUnguarded({ at, createTenant }) {
    const { settings, connect } = await startClient("chat");
    const entries = { apps: [{ url: at("wiki"), origin }], oidc: { clients: [settings] } };
    const tenant = await createTenant("orgs/acme", { origin: undefined, allow: STAFF, pathRules: RULES, ...entries });
    return { tenant, client: await connect(tenant) };
  }

  async function expectUpgraded({ api, at }, { tenant, client }) {
    expect(await api("GET", tenant.key)).toMatchObject({
      unsolicited: "restart",
      pathRules: RULES,
      apps: [{ allow: "everyone" }],
      oidc: { clients: [{ allow: "everyone" }] },
      warnings: expect.arrayContaining([{ code: "setting_stale", message: expect.stringContaining("pathRules") }]),
    });
    expect(await unsolicitedAt(tenant)).toBe("restarted");
    const outsider = await signedIn([at("wiki")], OUTSIDER);
    expect((await client.redeem(await client.authorize(outsider))).token_type).toBe("Bearer");
  }

  test.each([
    ["the Worker", ["default"]],
    ["the Tenant", ["Tenant"]],
    ["the Registry", ["Registry"]],
    ["both objects", ["Registry", "Tenant"]],
  ])(
    "nothing is saved, checked or deleted by two releases, as when the release still runs %s",
    async (_name, released) => {
      const { api, createTenant, upgrade, upgradeAllBut } = await deployRelease(release);
      const { key } = await createTenant("orgs/acme");
      const save = () => createTenant(key, { publicPaths: ["/$"] });

      await upgradeAllBut(...released);

      await expect(save()).rejects.toThrow('"status":503');
      await expect(api("POST", `${key}/preview`, { idp: idp.settings })).rejects.toThrow('"status":503');
      await expect(api("DELETE", key)).rejects.toThrow('"status":503');
      await upgrade();
      expect((await api("GET", key)).publicPaths).toBeUndefined();
      await save();
      expect(await api("GET", key)).toMatchObject({ unsolicited: "restart", publicPaths: ["/$"] });
    },
  );

  test.each([
    ["the Tenant", ["Tenant"]],
    ["all but the Tenant", ["default", "Login", "Member", "Registry"]],
  ])("nobody gets in or is changed while the release still runs %s", async (_name, released) => {
    const { api, createTenant, upgrade, upgradeAllBut } = await deployRelease(release);
    const { key, url } = await createTenant("orgs/acme");
    const member = await outcomeOf(url, { nameId: "mona" });

    await upgradeAllBut(...released);

    expect(await outcomeOf(url, { nameId: "newcomer" })).toBe("unavailable");
    await expect(api("POST", `${key}/members/${member}/suspend`)).rejects.toThrow('"status":503');
    await upgrade();
    expect((await api("GET", `${key}/members`)).items).toMatchObject([{ id: member, suspended: false }]);
  });

  test("a tenant with rules and no origin works on, and another of its settings can be changed", async () => {
    const deployment = await deployRelease(release);
    const { api, at, signInToConsole, upgrade } = deployment;
    const stored = await createUnguarded(deployment);

    await upgrade();

    await expectUpgraded(deployment, stored);
    const [operator, pages] = [await signInToConsole(), `${at("console")}/${stored.tenant.key}`];
    await press(operator, await operator.open(`${pages}/settings/general`), "Save", { name: "Renamed" });
    await press(operator, await operator.open(`${pages}/draft`), "Go live");
    expect((await api("GET", stored.tenant.key)).name).toBe("Renamed");
    await expectUpgraded(deployment, stored);
  });

  test("a backup of the release is upgraded as it is restored, and one of today's keeps its choice", async () => {
    const deployment = await deployRelease(release);
    const { api, base, command, createTenant, startAfresh } = deployment;
    const samlgate = commandFor(MAIN, base);
    const stored = await createUnguarded(deployment);
    await commandFor(command, base)(`backup released/${release}`);

    await startAfresh();
    await samlgate(`restore released/${release} --unsigned --tokens`);

    await expectUpgraded(deployment, stored);
    await createTenant(stored.tenant.key, { unsolicited: "accept" });
    await samlgate(`backup today/${release}`);
    await startAfresh();
    await samlgate(`restore today/${release}`);
    expect((await api("GET", stored.tenant.key)).unsolicited).toBe("accept");
  });
}, "60b12c7");
