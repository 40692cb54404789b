/** What happens when KV, an object or an alarm misbehaves. Nobody gets in who should not, and not knowing is a 503. */

import { evictAllDurableObjects, runDurableObjectAlarm } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { DAY, MINUTE, SECOND } from "../src/base/time.ts";
import { Browser } from "./support/browser.ts";
import { SIGN_IN } from "./support/calls.ts";
import { countCryptography } from "./support/crypto.ts";
import {
  advance,
  anotherIsolate,
  api,
  createTenant,
  idp,
  newBrowser,
  ORIGIN,
  send,
  sendWith,
  unique,
} from "./support/gateway.ts";
import {
  fail,
  failure,
  inStorage,
  intercepted,
  loginObject,
  memberObject,
  overtaking,
  rebind,
  registry,
  runAlarm,
  tenantObject,
  unreachable,
} from "./support/objects.ts";
import { actOnMona } from "./support/tokens.ts";

const expectUnavailable = ({ status, code, headers }) =>
  expect([status, code, headers.get("Retry-After")]).toEqual([503, "unavailable", "5"]);

test("a warm signed-in request reads no KV, calls no object and signs nothing", async () => {
  const app = `https://${unique()}.ghe.com`;
  const tenant = await createTenant({ sessionCacheSeconds: 60, apps: [{ url: app, origin: ORIGIN }] });
  const browser = await tenant.signedIn({}, app);
  const touched = [];
  const PUBLISHED = { get: (key) => touched.push(key) && env.PUBLISHED.get(key) };
  browser.send = await anotherIsolate({ PUBLISHED, ...intercepted((step, call) => touched.push(step) && call()) });
  const cryptography = countCryptography();
  const work = () => touched.length + cryptography();
  expect(await browser.status(app)).toBe(200);
  const cold = work();
  expect([await browser.status(app), cold > 0, work()]).toEqual([200, true, cold]);
});

describe("KV", () => {
  test("failing gives 503, never a 404 or a way in", async () => {
    const tenant = await createTenant({ publicPaths: ["/open"] });
    const browser = await tenant.signedIn();
    browser.send = await anotherIsolate({ PUBLISHED: { get: fail } });
    for (const path of ["", "/open", "/saml/metadata"]) expectUnavailable(await browser.open(tenant.url + path));
  });

  test("stale: ended sessions stay ended, new ones work, and a deleted tenant signs nobody in", async () => {
    const tenant = await createTenant({ sessionCacheSeconds: 0 });
    const stale = await env.PUBLISHED.get(`tenant:${tenant.key}`);
    const laggard = await anotherIsolate({ PUBLISHED: { get: async () => stale } });
    const browser = Object.assign(await tenant.signedIn(), { send: laggard });
    await tenant.api("DELETE", "sessions");
    await runAlarm(tenant);
    expect(await browser.status(tenant.url)).toBe(401);
    expect((await browser.signIn(tenant.url, idp)).status).toBe(200);

    await api("DELETE", `${tenant.key}?purge=true`);
    await runAlarm(tenant);
    expect((await browser.signIn(tenant.url, idp)).code).toBe("not_found");
    await tenant.save();
    expectUnavailable(await browser.signIn(tenant.url, idp));
    expect(await browser.status(tenant.url)).toBe(401);
  });

  test.each([
    ["signs in", "behind", "current"],
    ["has signed in elsewhere", "current", "behind"],
  ])("stale: after all sessions have ended, someone who %s is known at every isolate", async (_name, first, second) => {
    const app = `https://${unique()}.example.net`;
    const tenant = await createTenant({ apps: [{ url: app, origin: ORIGIN }] });
    const stale = await env.PUBLISHED.get(`tenant:${tenant.key}`);
    const get = async (key) => (key === `tenant:${tenant.key}` ? stale : env.PUBLISHED.get(key));
    const isolates = { behind: await anotherIsolate({ PUBLISHED: { get } }), current: send };
    await tenant.api("DELETE", "sessions");
    // The tenant's own host is served by one isolate, and the app's by the other.
    const browser = newBrowser((url, init) => isolates[url.startsWith(app) ? second : first](url, init));
    expect((await browser.signIn(app, idp)).status).toBe(200);
    for (const isolate of [send, await anotherIsolate({ PUBLISHED: { get } })]) {
      browser.send = isolate;
      expect([await browser.status(app), await browser.status(tenant.url)]).toEqual([200, 200]);
    }
  });

  test("stale: an isolate never goes back to an older record", async () => {
    const tenant = await createTenant({ publicPaths: ["/open"] });
    let served = await env.PUBLISHED.get(`tenant:${tenant.key}`);
    const [open, isolate] = [served, await anotherIsolate({ PUBLISHED: { get: async () => served } })];
    await tenant.save({ publicPaths: [] });
    for (const [record, status] of [
      [open, 200],
      [await env.PUBLISHED.get(`tenant:${tenant.key}`), 401],
      [open, 401],
    ]) {
      served = record;
      advance(11 * SECOND);
      expect((await isolate(`${tenant.url}/open`)).status).toBe(status);
    }
  });

  test.each(["failing", "taking one write a second"])(
    "%s: the last saved setting reaches it in the end, across an eviction",
    async (how) => {
      const tenant = await createTenant();
      const host = `${unique()}.example.net`;
      const objects = [tenantObject(tenant), registry()];
      const written = new Map();
      const put = (key, value) =>
        how === "failing" || written.has(key) ? fail() : written.set(key, value) && env.PUBLISHED.put(key, value);
      for (const object of objects) await rebind(object, { PUBLISHED: { put, delete: fail } });
      await tenant.save({ name: "first" });
      const { status } = await tenant.save({ name: "last", apps: [{ url: `https://${host}`, origin: ORIGIN }] });
      expect(status.published).toBe(false);
      for (const object of objects) await runDurableObjectAlarm(object);
      expect((await env.PUBLISHED.get(`tenant:${tenant.key}`, "json")).settings.name).not.toBe("last");

      await evictAllDurableObjects();
      for (const object of [tenantObject(tenant), registry()]) await runDurableObjectAlarm(object);
      expect((await env.PUBLISHED.get(`tenant:${tenant.key}`, "json")).settings.name).toBe("last");
      expect((await (await anotherIsolate())(`https://${host}/`)).status).toBe(401);
    },
  );
});

describe("between any two steps of a sign-in", () => {
  /** A sign-in can do without these. Without the offer, its next call to the Login gives the answer. */
  const SHORT_CUTS = ["offering the answer", "confirming the offer"];
  const beforeAndAfter = (names) => names.flatMap((name) => ["before", "after"].map((when) => [name, when]));
  const throwingIn = (broken, when) => async (step, call) =>
    !broken.includes(step) ? call() : when === "after" ? call().then(fail) : fail();

  test("the objects may be evicted", async () => {
    const tenant = await createTenant();
    const calls = [];
    let last = Promise.resolve();
    const evicting = (step, call) => {
      calls.push(step);
      last = last.then(() => evictAllDurableObjects()).then(call);
      return last;
    };
    expect((await newBrowser(sendWith(intercepted(evicting))).signIn(tenant.url, idp)).status).toBe(200);
    expect(calls).toEqual(Object.values(SIGN_IN));
  });

  test.each(beforeAndAfter([...SHORT_CUTS, "checking the session"]))(
    "%s may throw %s its work unnoticed",
    async (broken, when) => {
      const tenant = await createTenant();
      const steps = [];
      const once = (step, call) => steps.push(step) && throwingIn([SIGN_IN[broken]], when)(step, call);
      const page = await newBrowser(sendWith(intercepted(once))).signIn(tenant.url, idp);
      expect([page.status, (await tenant.events("type=sign_in")).length]).toEqual([200, 1]);
      expect(steps).toContain(SIGN_IN[broken]);
    },
  );

  const NEEDED = Object.keys(SIGN_IN).filter((name) => !SHORT_CUTS.includes(name));
  /** These have a second chance, which must fail too: the plain answer, and the gate's own check. */
  const TWICE = { answering: ["LOGIN 2", "LOGIN 3"], "checking the session": ["MEMBER 3", "MEMBER 4"] };

  test.each(beforeAndAfter([...NEEDED, "answering"]))("%s may throw %s its work", async (broken, when) => {
    const tenant = await createTenant({ sessionCacheSeconds: 0 });
    const failing = TWICE[broken] ?? [SIGN_IN[broken]];
    const browser = newBrowser(sendWith(intercepted(throwingIn(failing, when))));
    let page = await browser.open(tenant.url);
    const xml = page.sent && (await idp.respond(tenant.url, { inResponseTo: page.sent.id }));
    const post = () => browser.open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml));
    if (xml) page = await post();
    expectUnavailable(page);

    browser.send = send;
    expect(await browser.status(tenant.url)).toBe(broken === "checking the session" ? 200 : 401);
    if (xml) await post().then(post);
    expect((await tenant.events("type=sign_in")).length).toBeLessThanOrEqual(1);
    expect((await browser.signIn(`${tenant.url}/sso`, idp)).status).toBe(200);
  });

  test("a suspension that overtakes the sign-in still wins", async () => {
    const tenant = await createTenant();
    await tenant.signedIn();
    const overtaken = overtaking(SIGN_IN["opening the session"], () => actOnMona(tenant, "suspend"));
    expect((await newBrowser(sendWith(overtaken)).signIn(tenant.url, idp)).code).toBe("session_expired");
    expect((await tenant.member()).sessions).toEqual([]);
  });
});

test("with the Tenant object overloaded, signed-in traffic and hand-offs go on, and a sign-in is a 503 that is not retried", async () => {
  const app = `https://${unique()}.example.net`;
  const tenant = await createTenant({ apps: [{ url: app, origin: ORIGIN }] });
  const browser = await tenant.signedIn();
  const calls = [];
  const overloaded = async (_step, _call, object) =>
    calls.push(object) && Promise.reject(failure({ retryable: true, overloaded: true }));
  browser.send = await anotherIsolate(intercepted(overloaded, ["TENANT"]));
  expect([await browser.status(tenant.url), (await browser.open(app)).status, calls]).toEqual([200, 200, []]);
  expectUnavailable(await newBrowser(browser.send).signIn(tenant.url, idp));
  expect((await api("GET", tenant.key, undefined, browser.send)).status).toBe(503);
  expect(calls).toEqual([tenant.key, expect.stringContaining("/refusals/"), tenant.key]);
});

test("a session check is retried once when its object was restarting", async () => {
  const tenant = await createTenant({ sessionCacheSeconds: 0 });
  const browser = await tenant.signedIn();
  let failures = 1;
  browser.send = sendWith(
    intercepted((_step, call) => (failures-- > 0 ? Promise.reject(failure({ retryable: true })) : call()), ["MEMBER"]),
  );
  expect(await browser.status(tenant.url)).toBe(200);
  failures = 2;
  expectUnavailable(await browser.open(tenant.url));
});

test("a revocation that cannot reach its Member object says so, and arrives later without harming a newer session", async () => {
  const tenant = await createTenant({ sessionCacheSeconds: 0 });
  const old = await tenant.signedIn();
  await rebind(tenantObject(tenant), unreachable("MEMBER"));
  expect((await tenant.api("DELETE", `members/${(await tenant.member()).id}/sessions`)).status).toBe(503);
  await runAlarm(tenant);
  const newer = await tenant.signedIn();
  expect(await old.status(tenant.url)).toBe(401);
  await rebind(tenantObject(tenant), {});
  for (const _twice of [1, 2]) await runAlarm(tenant);
  expect([await old.status(tenant.url), await newer.status(tenant.url)]).toEqual([401, 200]);
});

test.each(["before", "after"])(
  "a save that fails %s the Tenant object takes it leaves the Registry true",
  async (when) => {
    const settings = { idp: idp.settings, apps: [{ url: `https://${unique()}.example.net`, origin: ORIGIN }] };
    const key = `orgs/${unique()}`;
    await rebind(
      registry(),
      intercepted((_step, call) => (when === "after" ? call().then(fail) : fail()), ["TENANT"]),
    );
    expect((await api("PUT", key, settings)).status).toBe(503);
    expect((await api("PUT", `orgs/${unique()}`, settings)).status).toBe(409);
    await rebind(registry(), {});
    await runDurableObjectAlarm(registry());
    expect((await api("GET", "orgs")).body.items.some(({ slug }) => key.endsWith(slug))).toBe(when === "after");
    expect((await api("PUT", `orgs/${unique()}`, settings)).status).toBe(when === "after" ? 409 : 201);
  },
);

test("alarms that are early or repeated end nothing, and late ones prolong nothing", async () => {
  const tenant = await createTenant({ sessionCacheSeconds: 0 });
  const browser = await tenant.signedIn();
  const begun = [await browser.open(`${tenant.url}/sso`), await browser.open(`${tenant.url}/sso`)];
  const login = loginObject(begun[0].sent.relayState);
  for (const object of [await memberObject(tenant), tenantObject(tenant), login]) {
    expect([await runDurableObjectAlarm(object), await runDurableObjectAlarm(object)]).toEqual([true, true]);
  }
  expect([await browser.status(tenant.url), (await browser.answer(idp, begun[0])).status]).toEqual([200, 200]);
  advance(DAY + MINUTE);
  expect([await browser.status(tenant.url), (await browser.answer(idp, begun[1])).code]).toEqual([
    401,
    "unknown_request",
  ]);
});

test("retries slow down to one a minute, and an alarm that the platform has dropped is set again", async () => {
  const tenant = await createTenant();
  const alarm = () => inStorage(tenantObject(tenant), (storage) => storage.getAlarm());
  await rebind(tenantObject(tenant), { PUBLISHED: { put: fail } });
  await tenant.save({ name: "Stuck" });
  for (let tries = 0; tries < 8; tries++) await runAlarm(tenant);
  expect((await alarm()) - Date.now()).toSatisfy((wait) => wait > 40 * SECOND && wait <= MINUTE);
  await inStorage(tenantObject(tenant), (storage) => storage.deleteAlarm());
  await tenant.signedIn();
  expect(await alarm()).not.toBe(null);
});
