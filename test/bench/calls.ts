/** What each kind of request asks of the platform. The costs in docs/performance.md are worked out from these counts. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { bundle } from "../support/bundle.ts";
import { SITE, startGateway } from "./gateway.ts";
import { table } from "./report.ts";
import { factsWith, NAME_ID } from "./responses.ts";

const APP = "https://wiki.example.com";
const WARM_REQUESTS = 1000;
/** Longer than an isolate remembers a session, and than it remembers a tenant. */
const PAUSE = 10_500;

const COUNTS = [
  "Worker requests",
  "KV reads",
  "KV characters read",
  ...["Login", "Member", "Tenant", "Registry"].map((kind) => `${kind} calls`),
  ...["Login", "Member", "Tenant"].map((kind) => `${kind} rows written`),
  "signatures made",
  "other cryptography",
];

export async function countCalls() {
  const apps = [{ url: APP, origin: { service: "ORIGIN" } }];
  const { workerd, send, signIn } = await startGateway(bundle("test/bench/workers/counting.ts"), { apps });
  const takeCounts = async () => (await send("http://bench/counts")).json();
  const countsOf = async (work) => {
    await takeCounts();
    await work();
    return takeCounts();
  };
  const request = async (browser) => {
    assert.equal((await (await browser.request(`${SITE}/`)).json())["x-forwarded-user"], NAME_ID);
  };

  // The alarm that follows a save writes a row of its own.
  await sleep(3000);
  // Opens the tenant's keys, which an isolate does once.
  await signIn(factsWith(10, { nameId: "somebody else" }));
  let browser;
  const first = await countsOf(signIn);
  const later = await countsOf(async () => {
    browser = await signIn();
  });
  const warm = await countsOf(async () => {
    for (let left = WARM_REQUESTS; left > 0; left--) await request(browser);
  });
  const handOff = await countsOf(async () => assert.equal((await browser.open(`${APP}/`)).status, 200));
  await sleep(PAUSE);
  const afterPause = await countsOf(() => request(browser));
  await workerd.kill();

  assert.deepEqual(warm, { "Worker requests": WARM_REQUESTS }, "Warm requests asked something of the platform");
  const seen = afterPause["KV reads"] && afterPause["Member calls"] && first["signatures made"];
  assert.ok(seen, "The counters missed a KV read, an object call or a signature that must have happened");
  const columns = {
    "1,000 warm requests": warm,
    "A request after a pause": afterPause,
    "A first sign-in": first,
    "A later sign-in": later,
    "A hand-off to an app": handOff,
  };
  table(
    "Calls to the platform",
    ["", ...Object.keys(columns)],
    COUNTS.map((name) => [name, ...Object.values(columns).map((counts) => counts[name] ?? 0)]),
  );
}
