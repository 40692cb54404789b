import { runInDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { DAY, readableDay, readableTime } from "../../src/base/time.ts";
import { addDailyCounts, dayOf } from "../../src/state/audit/log.ts";
import { countEvents, createToken, dailyCounts, recordEvent } from "../support/calls.ts";
import { CONSOLE, operator, unescaped } from "../support/console.ts";
import { adminToken, inConsole } from "../support/customers.ts";
import { advance, createTenant, idp, newBrowser, ORIGIN, unique } from "../support/gateway.ts";
import { inStorage, tenantObject } from "../support/objects.ts";

const MONA = { nameId: "a1b2", attributes: { full_name: "Mona Lisa", groups: "staff" } };

/** What a person reads on one of the tenant's pages. */
async function read({ key }, path = "") {
  const { text } = await (await operator()).open(`${CONSOLE}/${key}${path}`);
  return unescaped(
    /<main.*<\/main>/s
      .exec(text)[0]
      .replace(/<\/?(span|code)[^>]*>/g, "")
      .replace(/<[^>]*>/g, " "),
  ).replace(/ +/g, " ");
}

async function bars({ key }) {
  const { text } = await (await operator()).open(`${CONSOLE}/${key}`);
  return [...text.matchAll(/aria-label="(\d+ \w+ \d+): (\d+) sign-ins?, (\d+) refusals?"/g)].map((match) =>
    match.slice(1),
  );
}

test("times are written for people", () => {
  expect(readableTime(Date.parse("2026-12-02T03:13:07.731Z"))).toBe("2 Dec 2026, 03:13 UTC");
});

test("the audit log and the tokens name a member, and no sentence holds an ISO time, even an older one", async () => {
  const tenant = await createTenant({ tokens: {} });
  await tenant.signedIn(MONA);
  const { id } = await tenant.member("a1b2");
  const object = tenantObject(tenant);
  await createToken(
    object,
    { kind: "personal", name: "Laptop", apps: [tenant.url], memberId: id },
    { type: "member", id },
  );
  await tenant.api("POST", "setup-links");
  expect(await read(tenant, "/tokens")).toMatch(/Laptop.*Personal Mona Lisa/);
  await tenant.api("POST", `members/${id}/suspend`);
  const message = '"2026-01-01T00:00:00.000Z" signed in until 2026-12-22T03:13:07.731Z.';
  await recordEvent(object, { type: "sign_in", actor: { type: "member", id: "gone" }, message });

  const log = await read(tenant, "/audit");
  expect(log).toMatch(/was suspended.*? Mona Lisa Operator/);
  expect(log).toMatch(/"a1b2" signed in until \d+ \w+ \d+, \d\d:\d\d UTC\.[^A-Z]* Mona Lisa/);
  expect(log).toContain("signed in until 22 Dec 2026, 03:13:07 UTC. A former member");
  expect(log.match(/\S*\dT\d\d:\S*/g)).toEqual(['"2026-01-01T00:00:00.000Z"']);
});

test("a member's page says which apps admit them, and has their own recent events", async () => {
  const [wiki, payroll] = ["wiki", "payroll"].map((name) => `https://${unique(name)}.example.net`);
  const tenant = await createTenant({
    apps: [
      { url: wiki, origin: ORIGIN, allow: { groups: ["staff"] }, pathRules: [{ paths: ["/admin"], allow: {} }] },
      { url: payroll, origin: ORIGIN, allow: { groups: ["finance"] } },
    ],
  });
  await tenant.signedIn(MONA);
  await tenant.signedIn({ nameId: "hubot" });
  const path = `members/${(await tenant.member("a1b2")).id}`;
  const page = await read(tenant, `/${path}`);
  expect(page).toContain(`${wiki} staff Admitted Except for /admin ${payroll} finance Not admitted`);
  expect([/Recent events.*"a1b2" signed in/.test(page), page.includes("hubot")]).toEqual([true, false]);
  await tenant.api("POST", `${path}/suspend`);
  expect(await read(tenant, `/${path}`)).not.toContain("Admitted");
});

test("a member's page gives each identity and stable ID, and how it was linked", async () => {
  const tenant = await createTenant();
  const attributes = { "http://schemas.microsoft.com/identity/claims/objectidentifier": "oid-7" };
  await tenant.signedIn({ nameId: "mona", attributes });
  const path = `/members/${(await tenant.member()).id}`;
  expect(await read(tenant, path)).toContain(`NameID mona ${idp.entityId} Their first sign-in brought it.`);
  await tenant.signedIn({ nameId: "lisa", attributes });
  const page = await read(tenant, path);
  expect(page).toContain(`NameID lisa ${idp.entityId} It came with their object ID.`);
  expect(page).toContain(`Object ID (stable) oid-7 ${idp.entityId}`);
});

test("an enterprise's member is shown with its organizations' apps, but only to the operator", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const organization = await createTenant({ idp: undefined, enterprise: enterprise.slug, allow: {} });
  await enterprise.signedIn();
  const path = `/members/${(await enterprise.member()).id}`;
  expect(await read(enterprise, path)).toContain(`${organization.url} Nobody Not admitted`);
  const reader = await inConsole(enterprise, (await adminToken(enterprise, "read")).token);
  const { text } = await reader.open(`${CONSOLE}/${enterprise.key}${path}`);
  expect([text.includes(enterprise.url), text.includes(organization.url)]).toEqual([true, false]);
});

test("the overview counts each of the last 14 days, and gives the commonest refusals with their fixes", async () => {
  const tenant = await createTenant();
  const refuse = (changes) => newBrowser().arrive(tenant.url, idp, changes);
  expect(await read(tenant)).toContain("Nobody has tried to sign in");
  await tenant.signedIn();
  await refuse({ issuer: "urn:old" });
  advance(11 * DAY);
  for (const nameId of ["mona", "hubot"]) await tenant.signedIn({ nameId });
  await refuse({ issuer: "urn:other" });
  advance(3 * DAY);
  await tenant.signedIn();
  for (const _twice of [1, 2]) await refuse({ audience: "urn:other" });

  const days = await bars(tenant);
  expect([days.length, days.filter(([, good, bad]) => good + bad !== "00")]).toEqual([
    14,
    [
      [readableDay(Date.now() - 3 * DAY), "2", "1"],
      [readableDay(Date.now()), "1", "2"],
    ],
  ]);
  expect(await read(tenant)).toMatch(
    /3 sign-ins3 refusals.*2 refusals with audience.*Fix:.*1 refusal with issuer.*Fix:/,
  );
});

test("refusals that the log has dropped are still counted", async () => {
  const log = tenantObject({ key: unique() });
  await runInDurableObject(log, async (object) => {
    for (let count = 0; count < 2005; count++)
      await recordEvent(object, { type: "refusal", code: "replay", message: "No." });
  });
  const total = (await dailyCounts(log, "refusal")).reduce((sum, { count }) => sum + count, 0);
  expect([await countEvents(log), total]).toEqual([2000, 2005]);
});

test("an upgrade starts the counts from what the log already has", async () => {
  const log = tenantObject({ key: unique() });
  const refuse = (code) => recordEvent(log, { type: "refusal", code, message: "No." });
  for (const code of ["replay", "replay", "issuer"]) await refuse(code);
  advance(DAY);
  await refuse("replay");
  const counted = await dailyCounts(log, "refusal");
  expect(counted).toContainEqual({ day: dayOf(Date.now()) - 1, code: "replay", count: 2 });
  await inStorage(log, (storage) => {
    storage.sql.exec("DROP TABLE day_starts");
    addDailyCounts(storage);
  });
  expect(await dailyCounts(log, "refusal")).toEqual(counted);
});
