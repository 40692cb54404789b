import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { expect, test, vi } from "vitest";
import { auditEvent } from "../../src/admin/audit/operations.ts";
import { DAY, HOUR } from "../../src/base/time.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { recordEvent, recordWarnings } from "../support/calls.ts";
import { advance, api, createTenant, idp, newBrowser, sendWith } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { inStorage, intercepted, refusalLogOf, runAlarm, storedIn, tenantObject } from "../support/objects.ts";

const refuse = (tenant, facts = { signed: "none" }, through = undefined) =>
  newBrowser(through).arrive(tenant.url, idp, facts);

test("holds what happened, newest first, paged, filtered and as JSON Lines", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  await refuse(tenant);
  await browser.submit(`${tenant.url}/saml/logout`);
  await tenant.save({ name: "Renamed" });
  const { id } = await tenant.member();
  await tenant.api("DELETE", `members/${id}/sessions`);

  const events = (await tenant.events()).map((event) => auditEvent.strict().parse(event));
  expect(events.map(({ type }) => type)).toEqual([
    "revocation",
    "settings",
    "sign_out",
    "refusal",
    "sign_in",
    "certificate",
    "settings",
  ]);
  expect(events[1].message).toBe("Settings changed: name.");
  const paged = [];
  for (let cursor = ""; cursor !== null; ) {
    const { body } = await tenant.api("GET", `audit?limit=2${cursor && `&cursor=${cursor}`}`);
    paged.push(...body.items);
    cursor = body.cursor;
  }
  expect(paged).toEqual(events);
  expect(
    (await tenant.api("GET", "audit?format=jsonl&limit=1")).text
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toEqual(events);
  expect((await tenant.events(`memberId=${id}`)).map(({ type }) => type)).toEqual([
    "revocation",
    "sign_out",
    "sign_in",
  ]);
  expect(await tenant.events("code=unsigned")).toEqual([events[3]]);
  expect([await tenant.events("until=2020-01-01"), await tenant.events("since=2999-01-01T00:00:00Z")]).toEqual([
    [],
    [],
  ]);
});

test("a refusal says who was refused, but only on the word of a signature", async () => {
  const tenant = await createTenant({ managedUsers: { shortcode: "octo" } });
  await tenant.signedIn({ nameId: "mona@a.example" });
  const { id } = await tenant.member("mona@a.example");
  await tenant.api("POST", `members/${id}/suspend`);
  await refuse(tenant, { nameId: "mona@a.example" });
  await refuse(tenant, { nameId: "mona@b.example" });
  await refuse(tenant, { nameId: "hubot", audience: "urn:other" });
  await refuse(tenant, { nameId: "x".repeat(5000) });
  await refuse(tenant, { nameId: "admin", signed: "none" });
  await newBrowser().arrive(tenant.url, await createIdp(), { nameId: "admin" });

  const refusals = (await tenant.events("type=refusal")).reverse();
  expect(refusals.map(({ code, nameId, memberId }) => [code, nameId, memberId])).toEqual([
    ["suspended", "mona@a.example", id],
    ["username_taken", "mona@b.example", undefined],
    ["audience", "hubot", undefined],
    ["name_id", `${"x".repeat(1024)}…`, undefined],
    ["unsigned", undefined, undefined],
    ["bad_signature", undefined, undefined],
  ]);
  expect(await tenant.events(`type=refusal&memberId=${id}`)).toEqual([refusals[0]]);
});

test("warns of a transient NameID, a short session and missing groups, once each", async () => {
  const tenant = await createTenant();
  const attributes = { "http://schemas.microsoft.com/claims/groups.link": "https://graph.example" };
  for (const nameId of ["_1", "_2"]) {
    await tenant.signedIn({ nameId, nameIdFormat: TRANSIENT, sessionNotOnOrAfter: Date.now() + HOUR, attributes });
  }
  const warnings = await tenant.events("type=warning");
  expect(warnings.map(({ code }) => code).sort()).toEqual(["groups_overage", "short_session", "transient_name_id"]);
});

test("a flood of refusals pushes out neither real events nor other refusals", async () => {
  const tenant = await createTenant();
  await tenant.signedIn();
  await refuse(tenant, { audience: "urn:other" });
  await runInDurableObject(await refusalLogOf(tenant), async (log) => {
    for (let count = 0; count < 2500; count++)
      await recordEvent(log, { type: "refusal", code: "malformed", message: "junk" });
  });
  const lines = (await tenant.api("GET", "audit?format=jsonl")).text
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines.filter(({ code }) => code === "malformed")).toHaveLength(2000);
  expect(lines.slice(2000).map(({ code, type }) => code ?? type)).toEqual(["audience", "sign_in", "added", "created"]);
});

test("an anonymous refusal never calls the object that sign-ins need", async () => {
  const tenant = await createTenant();
  const called = [];
  const noted = intercepted((_step, call, object) => called.push(object) && call(), ["TENANT"]);
  expect((await refuse(tenant, undefined, sendWith(noted))).code).toBe("unsigned");
  expect(called).toEqual([expect.stringContaining("/refusals/")]);
});

test("events end after 90 days, and with their tenant", async () => {
  const [aged, deleted] = [await createTenant(), await createTenant()];
  for (const tenant of [aged, deleted]) await Promise.all([tenant.signedIn(), refuse(tenant)]);
  const [agedLog, deletedLog] = [await refusalLogOf(aged), await refusalLogOf(deleted)];
  await api("DELETE", `${deleted.key}?purge=true`);
  await runAlarm(deleted);
  expect([await storedIn(deletedLog), await storedIn(tenantObject(deleted))]).toEqual(["", ""]);

  advance(89 * DAY);
  expect(await aged.events()).toHaveLength(4);
  advance(2 * DAY);
  expect(await aged.events()).toEqual([]);
  await Promise.all([agedLog, tenantObject(aged)].map(runDurableObjectAlarm));
  expect(await storedIn(agedLog)).toBe("");
  expect(await storedIn(tenantObject(aged))).not.toContain("signed in");
});

test("a warning is recorded once a day, however many others have its code", async () => {
  const tenant = await createTenant();
  const warnings = Array.from({ length: 30 }, (_, index) => ({ code: "relinked", message: `Member ${index}` }));
  const warn = () => inStorage(tenantObject(tenant), (storage) => recordWarnings(storage, warnings));
  const total = async () => (await tenant.events("type=warning&limit=100")).length;
  for (const _twice of [1, 2]) await warn();
  const today = await total();
  advance(DAY + HOUR);
  await warn();
  expect([today, await total()]).toEqual([30, 60]);
});

test("an empty cursor asks for the first page", async () => {
  const tenant = await createTenant();
  expect(await tenant.events("cursor=")).toHaveLength(2);
});

test("events are filtered by who caused them", async () => {
  const tenant = await createTenant();
  await tenant.signedIn();
  const { id } = await tenant.member();
  const types = async (query) => (await tenant.events(query)).map(({ type }) => type);
  expect([
    await types("actor=operator"),
    await types(`actor=member&actorId=${id}`),
    await types("actorId=none"),
  ]).toEqual([["certificate", "settings"], ["sign_in"], []]);
});

test("each event's log line has its ID, whether the object or the edge wrote it", async () => {
  const logged = vi.spyOn(console, "log").mockImplementation(() => {});
  const tenant = await createTenant();
  await (await tenant.signedIn()).submit(`${tenant.url}/saml/logout`);
  await newBrowser().submit(`${tenant.url}/saml/consume`, { SAMLResponse: "junk" });
  const events = (await tenant.events()).map(({ id, type, message }) => ({ id, event: type, message }));
  const lines = logged.mock.calls.map(([line]) => JSON.parse(line)).filter((line) => line.tenant === tenant.key);
  expect(events.map(({ event }) => event)).toEqual(
    expect.arrayContaining(["settings", "sign_in", "sign_out", "refusal"]),
  );
  expect(lines.sort((a, b) => b.id - a.id)).toMatchObject(events);
});
