/** `samlgate backup` and `samlgate restore`, on a tenant of 10,000 members and on one of 100,000. */
import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { bundle, scratchFolder } from "../support/bundle.ts";
import { runCommand } from "../support/command.ts";
import { startRelay } from "../support/relay.ts";
import { callApi, origin, startGateway, TENANT } from "./gateway.ts";
import { median, table } from "./report.ts";
import { gatewayWorkers, startWorkerd } from "./workerd.ts";

const SIZES = [10_000, 100_000];
const BATCH = 1000;

/** Each call's time is that of the Worker and its objects together, so no object can have been held for longer. */
export async function measureCommand(workerd, name, folder, members) {
  const calls = [];
  let kibibytes = 0;
  const relay = await startRelay(workerd.sender("gateway"), async (call, pass) => {
    const [cpu, began] = [workerd.cpu("main"), performance.now()];
    const response = await pass();
    const wall = performance.now() - began;
    // Reading this first also gives the kernel time to bring workerd's count up to date.
    kibibytes = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${running.child.pid}/status`, "utf8"))[1]);
    if (call.startsWith("POST")) calls.push({ cpu: workerd.cpu("main") - cpu, wall });
    return response;
  });
  const began = performance.now();
  const running = runCommand(relay.url, [name, folder, TENANT, "--json"]);
  const { cpu, result } = await workerd.cpuOf(() => running);
  const seconds = (performance.now() - began) / 1000;
  relay.close();
  assert.equal(result.status, 0, result.stderr);
  const { saved, restored } = JSON.parse(result.stdout);
  const [contents] = saved ?? restored;
  assert.ok(contents.members === members && contents.events > members, result.stdout);
  const [cpus, walls] = ["cpu", "wall"].map((measure) => calls.map((call) => call[measure]));
  return {
    "Seconds in all": seconds,
    "workerd's CPU for each member, ms": cpu / members,
    Calls: calls.length,
    "The median call, ms of CPU": median(cpus),
    "The longest call, ms of CPU": Math.max(...cpus),
    "The longest call, ms by the clock": Math.max(...walls),
    "The command's peak memory, MB": (kibibytes * 1024) / 1e6,
    "The file, MB": statSync(join(folder, `${TENANT}.jsonl`)).size / 1e6,
  };
}

export async function populate({ send }, from, to) {
  for (let members = from; members < to; members += BATCH) {
    const names = Array.from({ length: BATCH }, (_, index) => `user-${members + index + 1}`);
    const init = { method: "POST", body: JSON.stringify({ key: TENANT, names }) };
    assert.equal((await send("http://bench/populate", init)).status, 200);
  }
}

export async function measureBackup() {
  const gateway = await startGateway(bundle("test/bench/workers/populating.ts"), { managedUsers: {} });
  const columns = {};
  let members = 0;
  for (const size of SIZES) {
    await populate(gateway, members, size);
    members = size;
    const [folder, label] = [scratchFolder(), size.toLocaleString("en")];
    columns[`Backing up ${label}`] = await measureCommand(gateway.workerd, "backup", folder, size);
    const second = await startWorkerd(await gatewayWorkers(await bundle(), origin));
    columns[`Restoring ${label}`] = await measureCommand(second, "restore", folder, size);
    const last = `/members?username=user-${size}`;
    assert.deepEqual(await callApi(second.sender("gateway"), "GET", TENANT + last), await gateway.api("GET", last));
    await second.kill();
  }
  await gateway.workerd.kill();
  const figures = Object.values(columns);
  const rows = Object.keys(figures[0]).map((name) => [name, ...figures.map((column) => column[name])]);
  table("Backups, of members with 10 groups and one event each", ["", ...Object.keys(columns)], rows);
}
