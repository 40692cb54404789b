/** The admin API's member listing and lookups, in a small tenant and in one of 100,000. */
import assert from "node:assert/strict";
import { bundle } from "../support/bundle.ts";
import { startGateway, TENANT } from "./gateway.ts";
import { median, table } from "./report.ts";

const SIZES = [1000, 100_000];
const BATCH = 1000;
const SAMPLES = 201;
const PAGE = 100;

const nameOf = (number) => `user-${number}`;

/** From a member's number to a query whose answer must begin with that member. */
const LOOKUPS = {
  "A page of 100, anywhere in the list": (number) => `limit=${PAGE}&cursor=${number - 1}`,
  "By email": (number) => `email=${nameOf(number)}@example.com`,
  "By username": (number) => `username=${nameOf(number)}`,
  "By NameID": (number) => `nameId=id-${nameOf(number)}`,
};

async function cpuOfLookups({ workerd, api }, size, queryFor) {
  const samples = [];
  while (samples.length < SAMPLES) {
    const number = 2 + Math.floor((samples.length / SAMPLES) * (size - PAGE));
    const { cpu, result } = await workerd.cpuOf(() => api("GET", `/members?${queryFor(number)}`));
    assert.equal(result.items[0].username, nameOf(number));
    samples.push(cpu);
  }
  return median(samples);
}

export async function measureMembers() {
  const gateway = await startGateway(bundle("test/bench/workers/populating.ts"), { managedUsers: {} });
  const rows = ["Admitting one more", ...Object.keys(LOOKUPS)].map((name) => [name]);
  const megabytes = [];
  let members = 0;
  for (const size of SIZES) {
    let admission;
    for (; members < size; members += BATCH) {
      const names = Array.from({ length: BATCH }, (_, index) => nameOf(members + index + 1));
      const init = { method: "POST", body: JSON.stringify({ key: TENANT, names }) };
      admission = await gateway.workerd.cpuOf(() => gateway.send("http://bench/populate", init));
      assert.equal(admission.result.status, 200);
    }
    megabytes.push((await admission.result.json()) / 1e6);
    const costs = [admission.cpu / BATCH];
    for (const queryFor of Object.values(LOOKUPS)) costs.push(await cpuOfLookups(gateway, size, queryFor));
    for (const [index, row] of rows.entries()) row.push(costs[index]);
  }
  await gateway.workerd.kill();
  const head = ["", ...SIZES.map((size) => `${size.toLocaleString("en")} members`)];
  table("Members (ms of CPU)", head, [...rows, ["The Tenant object's storage, MB", ...megabytes]]);
}
