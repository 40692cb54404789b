/** What the alarms leave behind. The records are counted from outside, in the objects' files, while workerd is down. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import { startOrigin } from "../bench/origin.ts";
import { gatewayWorkers, startWorkerd } from "../bench/workerd.ts";

/** Where workerd keeps an object's named values. */
const VALUES = "_cf_KV";
const BATCH = 50;

const folderOf = (storage, className) => join(storage, "do", `gateway-${className}`);

function idsOf(storage, className) {
  return readdirSync(folderOf(storage, className)).flatMap((name) => name.match(/^[0-9a-f]{64}(?=\.sqlite$)/) ?? []);
}

/** The objects of one class that hold anything, each with its number of rows in these tables. */
function readObjects(storage, className, tables) {
  const read = (id) => {
    using database = new DatabaseSync(join(folderOf(storage, className), `${id}.sqlite`));
    const exists = (table) => database.prepare("SELECT 1 FROM sqlite_schema WHERE name = ?").get(table);
    const count = (table) => database.prepare(`SELECT count(*) AS count FROM ${table}`).get().count;
    return { id, rows: tables.map((table) => (exists(table) ? count(table) : 0)) };
  };
  return idsOf(storage, className)
    .map(read)
    .filter(({ rows }) => rows.some(Boolean));
}

function survey(storage) {
  const members = readObjects(storage, "Member", ["sessions", "used", VALUES]);
  const logins = readObjects(storage, "Login", [VALUES]);
  const total = (index) => members.reduce((sum, { rows }) => sum + rows[index], 0);
  const records = {
    Sessions: total(0),
    "Replay records": total(1),
    "Member objects that hold anything": members.length,
    "Login objects that hold anything": logins.length,
  };
  return { objects: { Member: members, Login: logins }, records };
}

/** `later` is the bundle of later.ts. */
export async function expire(storage, later) {
  const { objects, records } = survey(storage);
  const workerd = await startWorkerd(await gatewayWorkers(later, await startOrigin()), { storage });
  for (const [className, all] of Object.entries(objects)) {
    for (let start = 0; start < all.length; start += BATCH) {
      const body = JSON.stringify({ className, ids: all.slice(start, start + BATCH).map(({ id }) => id) });
      assert.equal((await workerd.sender("gateway")("http://soak/wake", { method: "POST", body })).status, 200);
    }
  }
  // The alarms have all run when workerd falls idle.
  for (let busy = true; busy; ) busy = (await workerd.cpuOf(() => sleep(2000))).cpu > 20;
  await workerd.kill();
  return { before: records, after: survey(storage).records };
}
