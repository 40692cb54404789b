/** SCIM in a tenant of 1,000 users and in one of 100,000, and how soon emptying a large group holds for all. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { bundle } from "../support/bundle.ts";
import { asMembers, patchOf, scimClient } from "../support/scim.ts";
import { startGateway, TENANT } from "./gateway.ts";
import { median, table } from "./report.ts";

const SIZES = [1000, 100_000];
const SIGNED_IN = 10_000;
const SAMPLES = 51;
const PAGE = 1000;
const MAX_SECONDS = 300;
/** Each object that is awake keeps files open in workerd, and a process may have only so many. */
const MAX_AWAKE = 5000;

const nameOf = (number) => `user-${number}`;
const userOf = (number) => ({
  userName: nameOf(number),
  externalId: `external-${number}`,
  name: { givenName: "User", familyName: String(number) },
  emails: [{ type: "work", value: `${nameOf(number)}@example.com`, primary: true }],
});
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

async function startTenant() {
  const gateway = await startGateway(bundle("test/bench/workers/provisioning.ts"), { scim: { groupsFrom: "scim" } });
  const { token } = await gateway.api("POST", "/tokens", { kind: "scim", name: "Benchmark" });
  /** Calls a method of the Tenant object on each part of a list, and joins the answers. */
  async function inParts(method, list, size) {
    const answers = [];
    for (let start = 0; start < list.length; start += size) {
      const body = JSON.stringify([TENANT, list.slice(start, start + size), token]);
      while (gateway.workerd.awakeObjects() > MAX_AWAKE) await sleep(500);
      const response = await gateway.send(`http://bench/bench/${method}`, { method: "POST", body });
      assert.ok(response.ok, `${method} gave ${response.status} with ${gateway.workerd.awakeObjects()} objects awake`);
      answers.push(...(await response.json()));
    }
    return answers;
  }
  return { ...gateway, inParts, scim: scimClient(gateway.send, gateway.tenant.serviceProvider.scimUrl, token) };
}

/** The median of `work`, spaced to stay within the rate limit. */
async function cpuOfEach({ workerd }, work) {
  const samples = [];
  for (const sample of range(0, SAMPLES)) {
    samples.push((await workerd.cpuOf(() => work(sample))).cpu);
    await sleep(40);
  }
  return median(samples);
}

async function costsAt(tenant, ids, size) {
  const { scim, inParts } = tenant;
  for (const id of await inParts("provision", range(ids.length, size).map(userOf), 1000)) ids.push(id);
  const half = asMembers(ids.slice(0, size / 2));
  const group = await scim("POST", "Groups?attributes=id", { displayName: `Half of ${size}`, members: half });
  const spread = (sample, within) => Math.floor((sample / SAMPLES) * within);
  const lookUp = (attribute, valueFor) =>
    cpuOfEach(tenant, async (sample) => {
      const number = spread(sample, size);
      const { Resources } = await scim(
        "GET",
        `Users?filter=${encodeURIComponent(`${attribute} eq "${valueFor(number)}"`)}`,
      );
      assert.equal(Resources[0].id, ids[number]);
    });
  const change = (op) =>
    cpuOfEach(tenant, (sample) =>
      scim("PATCH", `Groups/${group.id}`, patchOf(op, "members", [half[spread(sample, half.length)]])),
    );
  const costs = {
    "A lookup by userName": await lookUp("userName", nameOf),
    "A lookup by email": await lookUp("emails.value", (number) => `${nameOf(number)}@example.com`),
    "Removing one member from a group of half the users": await change("remove"),
    "Adding one member to it": await change("add"),
    [`A page of ${PAGE} users`]: await cpuOfPaging(tenant, ids),
    "Creating a user": await cpuOfEach(tenant, async () =>
      ids.push((await scim("POST", "Users", userOf(ids.length))).id),
    ),
  };
  assert.equal((await scim("GET", `Groups/${group.id}`)).members.length, half.length);
  return costs;
}

/** The mean for a page, over as many passes through all the users as make a hundred pages. */
async function cpuOfPaging({ workerd, scim }, ids) {
  const pages = 100;
  const { cpu } = await workerd.cpuOf(async () => {
    for (const page of range(0, pages)) {
      const start = (page * PAGE) % ids.length;
      const { Resources } = await scim("GET", `Users?count=${PAGE}&startIndex=${start + 1}`);
      assert.deepEqual(
        Resources.map(({ id }) => id),
        ids.slice(start, start + PAGE),
      );
    }
  });
  return cpu / pages;
}

export async function measureScim() {
  const tenant = await startTenant();
  const ids = [];
  const [small, large] = [await costsAt(tenant, ids, SIZES[0]), await costsAt(tenant, ids, SIZES[1])];
  await tenant.workerd.kill();
  const rows = Object.keys(small).map((name) => [name, small[name], large[name]]);
  table("SCIM (ms of CPU)", ["", ...SIZES.map((size) => `${size.toLocaleString("en")} users`)], rows);
}

export async function measureEmptying() {
  const { scim, inParts, api, workerd } = await startTenant();
  const numbers = range(0, SIGNED_IN);
  const members = asMembers(await inParts("provision", numbers.map(userOf), 1000));
  const { id } = await scim("POST", "Groups?attributes=id", { displayName: "Everyone", members });
  const objects = await inParts("openSessions", numbers.map(nameOf), 100);
  const groupCounts = async () => new Set(await inParts("groupCounts", objects, 200));
  assert.deepEqual(await groupCounts(), new Set([1]));
  // The queue wakes every object once more, and must not be timed with the files that the set-up left open.
  while (workerd.awakeObjects() > MAX_AWAKE / 10) await sleep(500);

  const began = performance.now();
  const seconds = () => (performance.now() - began) / 1000;
  const { cpu } = await workerd.cpuOf(async () => {
    await scim("PATCH", `Groups/${id}`, patchOf("replace", "members", []));
    while ((await api("GET", "/scim")).pendingChanges > 0 && seconds() < MAX_SECONDS) await sleep(500);
  });
  const drained = seconds();
  assert.deepEqual(await groupCounts(), new Set([0]));
  await workerd.kill();
  table(
    "Emptying a group of 10,000 signed-in people",
    ["Until every session has it, s", "CPU, s"],
    [[drained, cpu / 1000]],
  );
}
