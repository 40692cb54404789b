/** `samlgate backup`, `samlgate restore` and an automatic backup, on a tenant of 10,000 members and on one of 100,000. */
import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { bundle, scratchFolder } from "../support/bundle.ts";
import { runCommand } from "../support/command.ts";
import { startRelay } from "../support/relay.ts";
import { around, buildCompared } from "./builds.ts";
import { callApi, origin, startGateway, TENANT } from "./gateway.ts";
import { heapInUse, liveHeap } from "./inspector.ts";
import { longestHold } from "./long-calls.ts";
import { median, table } from "./report.ts";
import { gatewayWorkers, startWorkerd } from "./workerd.ts";

const SIZES = process.env.MEMBERS ? [Number(process.env.MEMBERS)] : [10_000, 100_000];
const BATCH = 1000;

/** Each call's time is that of the Worker and its objects together, so no object can have been held for longer. */
export async function measureCommand(workerd, name, folder, members, { flags = [], main } = {}) {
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
  const running = runCommand(relay.url, [name, folder, TENANT, "--json", ...flags], { main });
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

const tenantWith = async (bundled, members) => {
  const gateway = await startGateway(bundled, { managedUsers: {} }, { inspect: true });
  await populate(gateway, 0, members);
  return gateway;
};

/** Restores a folder into a new deployment of `build`, and checks its last member. */
async function restoreInto(build, source, folder, members, flags) {
  const workerd = await startWorkerd(await gatewayWorkers(build, origin));
  const figures = await measureCommand(workerd, "restore", folder, members, { flags, main: build.command });
  const last = `/members?username=user-${members}`;
  const [{ id }] = (await source.api("GET", last)).items;
  assert.equal((await callApi(workerd.sender("gateway"), "GET", TENANT + last)).items[0].id, id);
  await workerd.kill();
  return figures;
}

/** Another call asks the object for something all the while, as in the benchmark "long-calls". */
async function measureAutomatic(gateway, members) {
  const { workerd, send, api } = gateway;
  const object = async (method) => {
    const init = { method: "POST", body: JSON.stringify({ key: TENANT }) };
    return (await send(`http://bench/${method}`, init)).json();
  };
  async function backUp(meanwhile) {
    const began = Date.now();
    await object("backUpNow");
    while (!((await object("lastBackup"))?.takenAt >= began)) await meanwhile();
  }
  const probe = { workerd, object: () => object("lastBackup") };
  const [hold, took] = await longestHold(probe, () => backUp(() => sleep(100)));
  let [heap, live] = [0, 0];
  const growth = await workerd.peakGrowthOf(() => backUp(() => sleep(100)));
  await backUp(async () => {
    heap = Math.max(heap, await heapInUse(workerd, "core:user:gateway"));
  });
  await backUp(async () => {
    live = Math.max(live, await liveHeap(workerd, "core:user:gateway", () => object("lastBackup")));
  });
  const [{ chunks }, [newest]] = [await object("lastBackup"), (await api("GET", "/backups")).items];
  assert.equal(newest.members, members);

  await assert.rejects(object("loseStorage"));
  await assert.rejects(api("GET", ""), /not_found/);
  const began = performance.now();
  const relay = await startRelay(send, (_call, pass) => pass());
  const { status, stderr } = await runCommand(relay.url, ["restore", "--automatic", TENANT, "--yes"]);
  relay.close();
  assert.equal(status, 0, stderr);
  const restoring = (performance.now() - began) / 1000;
  assert.equal((await api("GET", `/members?username=user-${members}`)).items.length, 1);
  return {
    "Seconds in all": took / 1000,
    "The longest hold of the object, ms of CPU": hold,
    "The largest heap after a full collection, MiB": live,
    "The largest heap and buffers with no collection forced, MiB": heap,
    "Peak growth of the process, MiB": growth,
    "Writes to KV": chunks,
    "Seconds to restore it, after the object is lost": restoring,
  };
}

function columnsTable(title, columns) {
  const figures = Object.values(columns);
  const rows = Object.keys(figures[0]).map((name) => [name, ...figures.map((column) => column[name])]);
  table(title, ["", ...Object.keys(columns)], rows);
}

export async function measureBackup() {
  const [files, automatic] = [{}, {}];
  for (const size of SIZES) {
    const [folder, label] = [scratchFolder(), size.toLocaleString("en")];
    const gateway = await tenantWith(bundle("test/bench/workers/populating.ts"), size);
    files[`Backing up ${label}`] = await measureCommand(gateway.workerd, "backup", folder, size);
    files[`Restoring ${label}`] = await restoreInto(await bundle(), gateway, folder, size, ["--yes"]);
    automatic[label] = await measureAutomatic(gateway, size);
    await gateway.workerd.kill();
  }
  const [release, size, folder] = [await buildCompared(), SIZES.at(-1), scratchFolder()];
  const gateway = await tenantWith(around("populating", release, release.folder), size);
  await measureCommand(gateway.workerd, "backup", folder, size, { main: release.command });
  files["The same, by the last release"] = await restoreInto(release, gateway, folder, size, []);
  await gateway.workerd.kill();
  columnsTable("Files, of members with 10 groups and one event each", files);
  columnsTable("An automatic backup of those members", automatic);
}
