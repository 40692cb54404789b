import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/base/time.ts";
import {
  advance,
  anotherIsolate,
  api,
  createTenant,
  idp,
  newBrowser,
  send,
  sendWith,
  whoIs,
} from "../support/gateway.ts";
import { time } from "../support/idp.ts";
import { loginObject, memberObject, runAlarm, storedIn, tenantObject } from "../support/objects.ts";

describe("a session's length", () => {
  test.each([
    ["24 hours by default, whatever the assertion's own lifetime", DAY, (now) => ({ notOnOrAfter: now + 70 * MINUTE })],
    ["shorter when asserted", 2 * HOUR, (now) => ({ sessionNotOnOrAfter: now + 2 * HOUR })],
    ["longer when asserted", 30 * DAY, (now) => ({ sessionNotOnOrAfter: now + 30 * DAY })],
    [
      "the earliest of statement and attribute",
      HOUR,
      (now) => ({ sessionNotOnOrAfter: now + DAY, attributes: { SessionNotOnOrAfter: time(now + HOUR) } }),
    ],
  ])("is %s, with no skew and no renewal", async (_name, length, facts) => {
    const tenant = await createTenant({ sessionCacheSeconds: 300 });
    const start = Date.now();
    const browser = await tenant.signedIn(facts(start));
    const expiresAt = Date.parse((await whoIs(browser, tenant.url)).expiresAt);
    expect(expiresAt).toSatisfy((end) => end >= start + length && end <= Date.now() + length);
    advance(expiresAt - Date.now() - 20 * SECOND);
    expect(await browser.status(tenant.url)).toBe(200);
    advance(20 * SECOND);
    expect(await browser.status(tenant.url)).toBe(401);
  });

  test("may end in the year 9999", async () => {
    const tenant = await createTenant();
    const end = Date.parse("9999-12-31T23:59:59Z");
    const browser = await tenant.signedIn({ sessionNotOnOrAfter: end, notOnOrAfter: end });
    await runDurableObjectAlarm(await memberObject(tenant));
    expect((await whoIs(browser, tenant.url)).expiresAt).toBe(time(end));
  });
});

test("a session outlives its object and its isolate", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  await evictDurableObject(await memberObject(tenant));
  browser.send = await anotherIsolate();
  expect(await browser.status(tenant.url)).toBe(200);
});

test("alarms remove a session when it ends and a used assertion when it is harmless, and no sooner", async () => {
  const tenant = await createTenant();
  const abandoned = loginObject((await newBrowser().open(tenant.url)).sent.relayState);
  await tenant.signedIn({ id: "_used", sessionNotOnOrAfter: Date.now() + 30 * MINUTE });
  const member = await memberObject(tenant);
  const after = async (delay) => {
    advance(delay);
    await Promise.all([member, member, abandoned].map(runDurableObjectAlarm));
    const stored = await storedIn(member);
    return {
      login: (await storedIn(abandoned)) !== "",
      person: stored.includes("mona"),
      used: stored.includes("_used"),
      any: stored !== "",
    };
  };
  expect(await after(0)).toEqual({ login: true, person: true, used: true, any: true });
  expect(await after(31 * MINUTE)).toEqual({ login: false, person: false, used: true, any: true });
  expect(await after(35 * MINUTE)).toEqual({ login: false, person: false, used: false, any: false });
});

test("a cookie that is junk or changed never reaches an object", async () => {
  const tenant = await createTenant();
  const browser = await tenant.signedIn();
  const name = `__Host-samlgate-orgs-${tenant.slug}`;
  const value = browser.jar(tenant.url).get(name);
  browser.send = sendWith({ MEMBER: {} });
  const changed = [5, 20, value.length - 1].map(
    (at) => value.slice(0, at) + (value[at] === "A" ? "B" : "A") + value.slice(at + 1),
  );
  for (const junk of ["x", "v1..", "%ff", value.slice(0, -4), `${value}=`, ...changed]) {
    browser.jar(tenant.url).set(name, junk);
    expect(await browser.status(tenant.url)).toBe(401);
  }
});

test("the session route takes the origin's token as a bearer, until the session ends", async () => {
  const [tenant, other] = [await createTenant(), await createTenant()];
  const browser = await tenant.signedIn({ attributes: { groups: ["a", "b"] } });
  const token = (await browser.open(tenant.url)).json.headers["x-samlgate-assertion"];
  const ask = (url, bearer) => send(`${url}/saml/session`, { headers: { Authorization: `Bearer ${bearer}` } });
  expect(await (await ask(tenant.url, token)).json()).toEqual(await whoIs(browser, tenant.url));
  const unsigned = `${btoa('{"alg":"none"}').replaceAll("=", "")}.${token.split(".")[1]}.`;
  for (const [url, bearer] of [
    [other.url, token],
    [tenant.url, unsigned],
    [tenant.url, `${token}A`],
    [tenant.url, "junk"],
  ]) {
    expect((await ask(url, bearer)).status).toBe(401);
  }
  expect(
    (await send(tenant.url, { headers: { Authorization: `Bearer ${token}`, "X-Samlgate-Assertion": token } })).status,
  ).toBe(401);
  await browser.submit(`${tenant.url}/saml/logout`);
  expect((await ask(tenant.url, token)).status).toBe(401);
});

describe("revocation", () => {
  async function threeBrowsers(settings) {
    const tenant = await createTenant(settings);
    const browsers = [await tenant.signedIn(), await tenant.signedIn(), await tenant.signedIn({ nameId: "hubot" })];
    const statuses = () => Promise.all(browsers.map((browser) => browser.status(tenant.url)));
    return { tenant, browsers, statuses, member: await tenant.member() };
  }

  test("of one session, of a member, and of the tenant", async () => {
    const { tenant, browsers, statuses, member } = await threeBrowsers();
    const { sessionId } = await whoIs(browsers[0], tenant.url);
    const hubot = await tenant.member("hubot");
    expect((await tenant.api("DELETE", `members/${hubot.id}/sessions/${sessionId}`)).status).toBe(404);
    await tenant.api("DELETE", `members/${member.id}/sessions/${sessionId}`);
    expect(await statuses()).toEqual([401, 200, 200]);
    await tenant.api("DELETE", `members/${member.id}/sessions`);
    expect(await statuses()).toEqual([401, 401, 200]);
    await tenant.api("DELETE", "sessions");
    expect([await statuses(), (await tenant.member("hubot")).sessions]).toEqual([[401, 401, 401], []]);

    await browsers[2].signIn(tenant.url, idp, { nameId: "hubot" });
    await runAlarm(tenant);
    advance(MINUTE);
    expect(await statuses()).toEqual([401, 401, 200]);
  });

  test.each([0, 5])("takes hold at another location within sessionCacheSeconds = %i", async (sessionCacheSeconds) => {
    const { tenant, browsers, statuses, member } = await threeBrowsers({ sessionCacheSeconds });
    const elsewhere = await anotherIsolate();
    for (const browser of browsers) browser.send = elsewhere;
    expect(await statuses()).toEqual([200, 200, 200]);
    await tenant.api("DELETE", `members/${member.id}/sessions`);
    advance(sessionCacheSeconds * SECOND);
    expect(await statuses()).toEqual([401, 401, 200]);
  });

  test("a suspended member stays out until restored, and their old sessions stay dead", async () => {
    const { tenant, statuses, member } = await threeBrowsers();
    expect((await tenant.api("POST", `members/${member.id}/suspend`)).status).toBe(204);
    expect((await newBrowser().signIn(tenant.url, idp)).code).toBe("suspended");
    expect([await statuses(), (await tenant.member()).suspended]).toEqual([[401, 401, 200], true]);
    await tenant.api("POST", `members/${member.id}/restore`);
    await tenant.signedIn();
    expect(await statuses()).toEqual([401, 401, 200]);
  });

  test.each(["unlinking", "purging the tenant"])("%s erases the profile from every store", async (how) => {
    const tenant = await createTenant();
    const browser = await tenant.signedIn({ attributes: { full_name: "Private Name", emails: "private@example.com" } });
    const stored = async () => (await storedIn(await memberObject(tenant))) + (await storedIn(tenantObject(tenant)));
    expect(await stored()).toMatch(/private/i);
    await api(
      "DELETE",
      how === "unlinking" ? `${tenant.key}/members/${(await tenant.member()).id}` : `${tenant.key}?purge=true`,
    );
    await runAlarm(tenant);
    expect(await stored()).not.toMatch(/private/i);
    expect(await browser.status(tenant.url)).toBe(how === "unlinking" ? 401 : 404);
  });
});
