/** A tenant of 100,000 members that the first release stored, and how long its migration holds up sign-ins. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { Browser } from "../support/browser.ts";
import { bundle, scratchFolder } from "../support/bundle.ts";
import { buildRelease, FIRST_RELEASE } from "../support/release.ts";
import { callApi, ENTITY_ID, origin, TENANT } from "./gateway.ts";
import { table } from "./report.ts";
import { factsWith, idp } from "./responses.ts";
import { gatewayWorkers, startWorkerd } from "./workerd.ts";

const MEMBERS = 100_000;
const GROUPS = Array.from({ length: 10 }, (_, index) => `team-${index}`);

/** Opens the Tenant object's own database, which workerd keeps as a file. */
function tenantDatabase(storage, options) {
  const files = readdirSync(storage, { recursive: true }).filter((file) => /Tenant\/[0-9a-f]{64}\.sqlite$/.test(file));
  assert.equal(files.length, 1);
  return new DatabaseSync(join(storage, files[0]), options);
}

/** Copies the one member whom the release has signed in, so that every row is as the release writes it. */
function multiply(storage) {
  const database = tenantDatabase(storage, {});
  database.exec(`
    WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i < ${MEMBERS})
    INSERT INTO members SELECT i, lower(hex(randomblob(16))), issuer, 'Id-' || i, 'user-' || i, 'user-' || i, 0, created_at,
      last_sign_in_at, json_set(profile, '$.emails', json_array('user-' || i || '@example.com')) FROM n, members;
    INSERT INTO emails SELECT handle || '@example.com', number FROM members WHERE number > 1;
    INSERT INTO links SELECT lower(hex(randomblob(32))), number, 0, NULL FROM members WHERE number > 1;`);
  database.close();
}

async function start(bundled, storage) {
  const workerd = await startWorkerd(await gatewayWorkers(await bundled, origin), { storage });
  const send = workerd.sender("gateway");
  async function signIn(nameId) {
    const page = await new Browser(send).signIn(ENTITY_ID, idp, {
      ...factsWith(10),
      nameId,
      attributes: { username: nameId, groups: GROUPS },
    });
    assert.equal(page.status, 200);
  }
  return { workerd, signIn, api: (method, path, body) => callApi(send, method, TENANT + path, body) };
}

export async function measureMigration() {
  const storage = scratchFolder();
  const before = await start(buildRelease(FIRST_RELEASE), storage);
  await before.api("PUT", "", { idp: idp.settings, subdomain: true, managedUsers: {}, origin: { service: "ORIGIN" } });
  await before.signIn("first");
  await before.workerd.kill();
  multiply(storage);

  const after = await start(bundle(), storage);
  const began = performance.now();
  let cpu;
  const growth = await after.workerd.peakGrowthOf(async () => {
    ({ cpu } = await after.workerd.cpuOf(() => after.signIn("newcomer")));
  });
  const waited = performance.now() - began;
  const database = tenantDatabase(storage, { readOnly: true });
  const { rows } = database.prepare("SELECT count(*) AS rows FROM asserted_groups WHERE member <= ?").get(MEMBERS);
  assert.equal(rows, MEMBERS * GROUPS.length);
  database.close();
  const [{ id }] = (await after.api("GET", "/members?username=user-777")).items;
  assert.deepEqual((await after.api("GET", `/members/${id}`)).groups, GROUPS);
  await after.workerd.kill();

  table(
    "Migrating 100,000 members with 10 groups each",
    ["The first sign-in, which waits for every migration", ""],
    [
      ["CPU time, ms", cpu],
      ["Time on the clock, ms", waited],
      ["Peak growth of the process, MiB", growth],
    ],
  );
}
