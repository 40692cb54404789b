/** What the size of a tenant's settings adds to the requests that call its Tenant object. */
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { Browser } from "../support/browser.ts";
import { bundle, scratchFolder } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";
import { measureCommand, populate } from "./backup.ts";
import { ENTITY_ID, origin, SITE, startGateway, TENANT } from "./gateway.ts";
import { inTurns, median, table } from "./report.ts";
import { factsWith, idp } from "./responses.ts";
import { gatewayWorkers, startWorkerd } from "./workerd.ts";

const WARM_UP_ROUNDS = 3;
const ROUNDS = 7;
const REQUESTS = 10;
const MEMBERS = 10_000;

/** No check is remembered, so every request by token reaches the object. */
function settingsWith(appCount, ruleCount) {
  const pathRules = Array.from({ length: ruleCount }, (_, index) => ({
    paths: [`/area-${index}`],
    allow: { groups: ["admins"] },
  }));
  const apps = Array.from({ length: appCount }, (_, index) => ({
    url: `https://app-${index}.example.net`,
    origin: { service: "ORIGIN" },
    allow: "everyone",
    pathRules,
  }));
  return { apps, tokens: {}, sessionCacheSeconds: 0 };
}

/** Gives a turn, which returns the milliseconds of CPU for one last step and for one request by token. */
async function turnAt({ workerd, send }) {
  const { token } = await makePersonalToken(new Browser(send), ENTITY_ID, idp, {}, factsWith(10));
  return async () => {
    const held = [];
    for (let left = REQUESTS; left > 0; left--) {
      const browser = new Browser(send);
      held.push([browser, await browser.holdSignIn(`${SITE}/`, idp, factsWith(10))]);
    }
    const finishing = await workerd.cpuOf(async () => {
      for (const [browser, url] of held) await browser.status(url);
    });
    for (const [browser] of held) assert.equal(await browser.status(`${SITE}/small`), 200);
    const checking = await workerd.cpuOf(async () => {
      for (let left = REQUESTS; left > 0; left--)
        assert.equal((await send(`${SITE}/small`, { headers: bearer(token) })).status, 200);
    });
    return [finishing.cpu / REQUESTS, checking.cpu / REQUESTS];
  };
}

/** Gives the milliseconds of CPU for what goes through every member, and for refusing settings that are far too large. */
async function wholeTenantWork(settings) {
  const gateway = await startGateway(bundle("test/bench/workers/populating.ts"), { ...settings, managedUsers: {} });
  const { workerd, api } = gateway;
  await populate(gateway, 0, MEMBERS);
  const ending = await workerd.cpuOf(async () => {
    await api("DELETE", "/sessions");
    while ((await api("GET", "/scim")).pendingChanges > 0) await setTimeout(500);
  });
  const body = JSON.stringify(settingsWith(100, 700));
  const refusing = await workerd.cpuOf(() =>
    gateway.send(`${VARIABLES.BASE_URL}/api/v1/${TENANT}`, {
      method: "PUT",
      headers: bearer(VARIABLES.ADMIN_TOKEN),
      body,
    }),
  );
  assert.equal(refusing.result.status, 413);
  const folder = scratchFolder();
  await measureCommand(workerd, "backup", folder, MEMBERS);
  await workerd.kill();
  const second = await startWorkerd(await gatewayWorkers(await bundle(), origin));
  const restoring = await second.cpuOf(() => measureCommand(second, "restore", folder, MEMBERS, { flags: ["--yes"] }));
  await second.kill();
  return [ending.cpu, restoring.cpu, refusing.cpu];
}

export async function measureSettingsSize() {
  const gateways = [
    await startGateway(bundle(), settingsWith(10, 10)),
    await startGateway(bundle(), settingsWith(100, 85)),
  ];
  const turns = await inTurns(WARM_UP_ROUNDS + ROUNDS, await Promise.all(gateways.map(turnAt)));
  for (const { workerd } of gateways) await workerd.kill();
  const rows = ["A sign-in's last step", "A request whose token is checked"].map((label, index) => {
    const [small, large] = turns.map((all) => median(all.slice(WARM_UP_ROUNDS).map((turn) => turn[index])));
    return [label, small, large, large / small];
  });
  const [small, large] = [await wholeTenantWork(settingsWith(10, 10)), await wholeTenantWork(settingsWith(100, 85))];
  for (const [index, label] of [
    "Ending 10,000 sessions",
    "Restoring 10,000 members",
    "Refusing 3.7 MB of settings",
  ].entries())
    rows.push([label, small[index], large[index], large[index] / small[index]]);
  const head = ["Request", "10 apps of 10 rules", "100 apps of 85 rules", "Ratio"];
  table("What large settings cost (ms of CPU)", head, rows);
}
