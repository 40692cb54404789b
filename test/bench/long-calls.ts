/** How long one call keeps a large tenant's object from answering any other. */
import assert from "node:assert/strict";
import { bundle } from "../support/bundle.ts";
import { asMembers, patchOf } from "../support/scim.ts";
import { startGateway, TENANT } from "./gateway.ts";
import { table } from "./report.ts";
import { idp } from "./responses.ts";

const MEMBERS = Number(process.env.MEMBERS ?? 100_000);
const GROUPS_EACH = 150;
const BATCH = 2000;
/** A probe that the machine delays spans several slices, so a call that seems slow is tried again. */
const TRIES = 3;
const SUSPECT_MS = 50;

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
const userId = (number) => String(number).padStart(36, "0");

const clientOf = (n, allow = "everyone") => ({
  id: `client-${n}`,
  redirectUris: [`https://app-${n}.example.com/callback`],
  backChannelLogoutUri: `https://app-${n}.example.com/logout`,
  allow,
});

const SETTINGS = {
  idp: idp.settings,
  subdomain: true,
  managedUsers: {},
  tokens: {},
  scim: {},
  oidc: { clients: [clientOf(1), clientOf(2)] },
  apps: range(20).map((n) => ({
    url: `https://app-${n}.example.com`,
    origin: { service: "ORIGIN" },
    allow: { groups: [`team-${n}`] },
  })),
};

/** Each checks its answer, so that none is fast by doing nothing. */
function readsOf({ api, scim, object }) {
  const preview = (changes, expected) => async () => {
    const { notices } = await api("POST", "/preview", { ...SETTINGS, ...changes });
    assert.match(notices.map(({ message }) => message).join(), expected);
  };
  const count = (number) => new RegExp(`(^|,)${number.toLocaleString("en")} members`);
  const items = (path, length) => async () => assert.equal((await api("GET", path)).items.length, length);
  const found = (path, total) => async () =>
    assert.match(await scim("GET", path), new RegExp(`"totalResults":${total},`));
  const tooMany = (path) => async () => assert.match(await scim("GET", path), /tooMany/);
  const filter = (endpoint, text) => `${endpoint}?excludedAttributes=members&filter=${encodeURIComponent(text)}`;
  const terms = range(100).map((n) => `userName eq "user-${n}"`);
  return {
    "Preview: `groupsFrom`, with 20 group rules": preview({ scim: { groupsFrom: "scim" } }, count(MEMBERS / 2)),
    "Preview: `requireProvisioning`": preview({ scim: { requireProvisioning: true } }, /^$/),
    "Preview: another IdP": preview({ idp: { ...idp.settings, entityId: "https://other.example" } }, count(MEMBERS)),
    "Preview: `nameId.ignoreCase`": preview({ nameId: { ignoreCase: true } }, /^$/),
    "Preview: a shortcode": preview({ subdomain: false, managedUsers: { shortcode: "acme" } }, count(MEMBERS)),
    "Preview: removing every app": preview({ apps: [] }, /app-2\./),
    "The tenant, with its warnings": () => api("GET", ""),
    "A page of 1,000 members": items("/members?limit=1000", 1000),
    "The members who are not provisioned": items("/members?provisioned=false", 0),
    "A page of 1,000 tokens": items("/tokens?limit=1000", 1000),
    "SCIM's status": async () => assert.equal((await api("GET", "/scim")).users, MEMBERS),
    "Every group, with its size": items("/scim/groups?limit=1000", 2 * GROUPS_EACH),
    "A page of 1,000 of a group's members": items("/scim/groups/group-1?limit=1000", 1000),
    // The Worker's share of reconciling would be counted too, as one thread runs both here.
    "Reconciling: one batch of addresses": async () =>
      assert.equal(
        await object(
          "holderCount",
          range(5000).map((n) => `user-${n}@example.com`),
        ),
        Math.min(MEMBERS, 5000),
      ),
    "Audit: a page of 1,000": items("/audit?limit=1000", 1000),
    "Audit: one actor's oldest events": items("/audit?actorId=m1", 10),
    "Audit: a type and an actor that never meet": items("/audit?type=sign_in&actor=member&actorId=none", 0),
    "Audit: a type and a member": items("/audit?type=sign_in&memberId=m1", 10),
    "SCIM: the last page of 1,000 users": found(`Users?count=1000&startIndex=${MEMBERS - 999}`, MEMBERS),
    "SCIM: a filter of 100 names": found(filter("Users", terms.join(" or ")), 100),
    "SCIM: the users of a group of everyone": tooMany(filter("Users", 'groups.value eq "group-1"')),
    "SCIM: a filter that reads 10,000 users and their groups": found(
      filter("Users", 'groups.value eq "smaller"'),
      10_000,
    ),
    "SCIM: a filter that no index answers": tooMany(filter("Groups", 'members.display co "x"')),
    "SCIM: a user's groups": found(filter("Groups", `members.value eq "${userId(MEMBERS)}"`), GROUPS_EACH),
    "SCIM: a group of everyone, with its members": async () =>
      assert.ok((await scim("GET", "Groups/group-1")).includes(userId(MEMBERS))),
  };
}

/** Each is one transaction. The last ones leave work for the alarm, so they come at the end. */
function writesOf({ api, scim }) {
  const add = patchOf("add", "members", asMembers(range(1000).map(userId)));
  const keeping = (...clients) => api("PUT", "", { ...SETTINGS, oidc: { clients } });
  return {
    "SCIM: adding 1,000 members to a group": async () => assert.equal(await scim("PATCH", "Groups/group-4", add), ""),
    "SCIM: deleting a group of everyone": async () => assert.equal(await scim("DELETE", "Groups/group-1"), ""),
    "SCIM: taking half of everyone out of a group": async () =>
      assert.equal(await scim("PATCH", "Groups/group-3", patchOf("remove", "members")), ""),
    "Narrowing the `allow` of a client that everyone uses": () =>
      keeping(clientOf(1, { groups: ["team-1"] }), clientOf(2)),
    "Removing a client that everyone uses": () => keeping(clientOf(1)),
    "Ending every session": () => api("DELETE", "/sessions"),
  };
}

/** The most CPU time that workerd's main thread spends between two answers to a call that does nothing. */
export async function longestHold({ workerd, object }, work) {
  let [running, longest] = [true, 0];
  const probing = (async () => {
    for (let last = workerd.mainThreadCpu(), more = true; more; ) {
      more = running;
      await object("ping");
      const now = workerd.mainThreadCpu();
      [longest, last] = [Math.max(longest, now - last), now];
    }
  })();
  const began = performance.now();
  await work().finally(() => {
    running = false;
  });
  const took = performance.now() - began;
  await probing;
  return [longest, took];
}

export async function measureLongCalls() {
  const gateway = await startGateway(bundle("test/bench/workers/large-tenant.ts"), SETTINGS);
  const { send, api, tenant } = gateway;
  const object = async (method, ...parameters) => {
    const response = await send(`http://bench/bench/${method}`, {
      method: "POST",
      body: JSON.stringify([TENANT, ...parameters]),
    });
    assert.ok(response.ok, `${method} gave ${response.status}`);
    return response.json();
  };
  const { token } = await api("POST", "/tokens", { kind: "scim", name: "Benchmark" });
  // Parsing a large answer would hold up the probes.
  const scim = async (method, path, body) => {
    const init = { method, headers: { Authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
    return (await send(`${tenant.serviceProvider.scimUrl}/${path}`, init)).text();
  };
  await object("addGroups", GROUPS_EACH);
  for (let first = 1; first <= MEMBERS; first += BATCH)
    await object("addMembers", first, first + BATCH - 1, GROUPS_EACH);
  await object("addSmallerGroup", 10_000);

  const client = { ...gateway, object, scim };
  const rows = [];
  for (const [name, work] of Object.entries(readsOf(client))) {
    const tries = [await longestHold(client, work)];
    while (tries.length < TRIES && tries.at(-1)[0] > SUSPECT_MS) tries.push(await longestHold(client, work));
    rows.push([name, ...tries.sort((a, b) => a[0] - b[0])[0]]);
  }
  const head = ["", "Longest hold, ms of CPU", "Whole call, ms"];
  const size = `${MEMBERS.toLocaleString("en")} members with ${GROUPS_EACH} groups each`;
  table(`Reads, at ${size}`, head, [...rows, ["**The longest**", Math.max(...rows.map(([, hold]) => hold)), ""]]);
  const writes = [];
  for (const [name, work] of Object.entries(writesOf(client)))
    writes.push([name, ...(await longestHold(client, work))]);
  table("Writes that change many members at once", head, writes);
  await gateway.workerd.kill();
}
