/** What the size of a tenant's settings adds to the requests that call its Tenant object. */
import assert from "node:assert/strict";
import { Browser } from "../support/browser.ts";
import { bundle } from "../support/bundle.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";
import { ENTITY_ID, SITE, startGateway } from "./gateway.ts";
import { inTurns, median, table } from "./report.ts";
import { factsWith, idp } from "./responses.ts";

const WARM_UP_ROUNDS = 3;
const ROUNDS = 7;
const REQUESTS = 10;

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
  const head = ["Request", "10 apps of 10 rules", "100 apps of 85 rules", "Ratio"];
  table("What large settings cost (median ms of CPU)", head, rows);
}
