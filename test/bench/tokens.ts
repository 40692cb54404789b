/** Requests by token beside those by cookie, and relayed messages beside those that a Worker only passes through. */

import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { Browser } from "../support/browser.ts";
import { bundle } from "../support/bundle.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";
import { ENTITY_ID, SITE, startGateway } from "./gateway.ts";
import { turn } from "./proxy.ts";
import { median, table } from "./report.ts";
import { factsWith, idp } from "./responses.ts";

const CLIENTS = 16;
const WARM_UP_ROUNDS = 3;
const ROUNDS = 5;
const WARM_REQUESTS = 100;

async function credentialsAt({ send, api }) {
  const browser = new Browser(send);
  const personal = await makePersonalToken(browser, ENTITY_ID, idp, {}, factsWith(10));
  const service = await api("POST", "/tokens", { kind: "service", name: "Benchmark", apps: [ENTITY_ID] });
  return {
    Cookie: { Cookie: browser.cookieHeader(SITE) },
    "Personal token": bearer(personal.token),
    "Service token": bearer(service.token),
  };
}

/** The contenders take turns, so that a change in the machine's load falls on all of them. */
async function medians(contenders) {
  const taken = contenders.map(() => []);
  for (let round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
    for (const [index, [, run]] of contenders.entries()) taken[index].push(await run());
  }
  const of = (turns, name) => median(turns.slice(WARM_UP_ROUNDS).map((one) => one[name]));
  return contenders.map(([label], index) => [label, of(taken[index], "microseconds"), of(taken[index], "rate")]);
}

export async function measureTokenRequests() {
  await assertWarmRequestsAskNothing();
  const gateway = await startGateway(bundle(), { tokens: {} });
  const through = (worker, headers) => () => turn(gateway.workerd, worker, Array(CLIENTS).fill(headers));
  const credentials = Object.entries(await credentialsAt(gateway));
  const rows = await medians([
    ["Pass-through", through("pass-through", {})],
    ...credentials.map(([label, headers]) => [label, through("gateway", headers)]),
  ]);
  await gateway.workerd.kill();
  table("A warm request, by its credential (medians)", ["Credential", "µs of CPU", "Requests a second"], rows);
}

async function assertWarmRequestsAskNothing() {
  const gateway = await startGateway(bundle("test/bench/workers/counting.ts"), { tokens: {}, sessionCacheSeconds: 60 });
  const takeCounts = async () => (await gateway.send("http://bench/counts")).json();
  const credentials = await credentialsAt(gateway);
  // The alarm that follows a save writes a row of its own.
  await sleep(3000);
  for (const [label, headers] of Object.entries(credentials)) {
    const request = async () => assert.equal((await gateway.send(`${SITE}/small`, { headers })).status, 200);
    await request();
    await takeCounts();
    for (let left = WARM_REQUESTS; left > 0; left--) await request();
    assert.deepEqual(await takeCounts(), { "Worker requests": WARM_REQUESTS }, `${label}: warm requests were not free`);
  }
  await gateway.workerd.kill();
}

export async function measureRelay() {
  const gateway = await startGateway();
  const { workerd } = gateway;
  const headers = { Host: new URL(SITE).host, Cookie: (await gateway.signIn()).cookieHeader(SITE) };

  async function timed(count, work) {
    const start = performance.now();
    const { cpu } = await workerd.cpuOf(work);
    return { microseconds: (1000 * cpu) / count, rate: (1000 * count) / (performance.now() - start) };
  }
  /** Each message goes to the origin and back, so it crosses the Worker twice. */
  const echoes = (bytes, count) => async (worker) => {
    const socket = new WebSocket(`ws://127.0.0.1:${workerd.port(worker)}/`, { headers, perMessageDeflate: false });
    await once(socket, "open");
    const message = Buffer.alloc(bytes, "x");
    return timed(2 * count, async () => {
      for (let left = count; left > 0; left--) {
        socket.send(message);
        assert.equal((await once(socket, "message"))[0].length, bytes);
      }
    }).finally(() => socket.close());
  };
  /** The origin sends them a millisecond apart, so that each is a chunk of its own. */
  const events = (count) => (worker) =>
    timed(count, async () => {
      const text = await (await workerd.sender(worker)(`${SITE}/events?${count}`, { headers })).text();
      assert.equal(text.split("\n\n").length - 1, count);
    });

  const rows = [];
  for (const [label, run] of [
    ["WebSocket, 100 bytes", echoes(100, 1000)],
    ["WebSocket, 5 MB", echoes(5_000_000, 4)],
    ["Event, 100 bytes", events(500)],
  ]) {
    const [[, ...untouched], [, ...relayed]] = await medians(
      ["pass-through", "gateway"].map((worker) => [worker, () => run(worker)]),
    );
    rows.push([label, untouched[0], relayed[0]]);
  }
  await workerd.kill();
  table("A message on a live connection (median µs of CPU)", ["Message", "Passed through", "Relayed"], rows);
}
