/** The directory is the one authority on a member, whichever NameIDs and IdPs they come by. */
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { recordEvent, SIGN_IN, sessionsIn, stateOf } from "../support/calls.ts";
import { createTenant, idp, newBrowser, sendWith, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import {
  inStorage,
  intercepted,
  memberObject,
  overtaking,
  rebind,
  runAlarm,
  tenantObject,
  unreachable,
} from "../support/objects.ts";

const managedUsers = { shortcode: "octo" };
const [second, third] = [await createIdp("urn:second"), await createIdp("urn:third")];
const transient = (groups) => ({ nameId: unique(), nameIdFormat: TRANSIENT, attributes: { username: "mona", groups } });
const onlyMember = async (tenant) => (await tenant.api("GET", "members")).body.items[0];

async function memberIdAt(tenant, from, facts) {
  const page = await newBrowser().arrive(tenant.url, from, facts);
  return (
    page.code ??
    JSON.parse(atob(page.json.headers["x-samlgate-assertion"].split(".")[1].replace(/[-_]/g, "+"))).member_id
  );
}

describe("a suspension holds through changes of IdP that inherit", () => {
  const inherit = (to, from) => ({ idp: to.settings, inheritAccountsFrom: from.entityId });

  test.each([
    ["when the setting is then removed", [inherit(second, idp), { idp: second.settings }], second],
    ["through two changes", [inherit(second, idp), inherit(third, second)], third],
    [
      "through two, with the setting removed after each",
      [inherit(second, idp), { idp: second.settings }, inherit(third, second), { idp: third.settings }],
      third,
    ],
  ])("%s", async (_name, changes, last) => {
    const tenant = await createTenant();
    await tenant.signedIn();
    await tenant.api("POST", `members/${(await tenant.member()).id}/suspend`);
    for (const change of changes) await tenant.save(change);
    const outcomes = [await memberIdAt(tenant, last), await memberIdAt(tenant, last, { nameId: "MONA" })];
    expect(outcomes).toEqual(["suspended", "suspended"]);
    expect(await memberIdAt(tenant, last, { nameId: "hubot" })).toMatch(/^[0-9a-f]{32}$/);
  });

  test("and accounts are claimed by username first, then by NameID, only while the setting is there", async () => {
    const tenant = await createTenant({ managedUsers });
    const as = (nameId, username) => ({ nameId, attributes: { username } });
    const ids = [];
    for (const name of ["a", "b", "c", "d"]) ids.push(await memberIdAt(tenant, idp, as(`id-${name}`, name)));
    await tenant.api("POST", `members/${ids[1]}/suspend`);
    await tenant.save(inherit(second, idp));
    await tenant.save(inherit(third, second));
    expect([
      await memberIdAt(tenant, third, as("id-b", "a")),
      await memberIdAt(tenant, third, as("new", "b")),
      await memberIdAt(tenant, third, as("id-c", "renamed")),
    ]).toEqual([ids[0], "suspended", ids[2]]);
    await tenant.save({ idp: third.settings });
    expect(await memberIdAt(tenant, third, as("id-d", "d"))).toBe("username_taken");
  });
});

describe("a managed member with transient NameIDs", () => {
  const forAdmins = { managedUsers, allow: { groups: ["admins"] }, sessionCacheSeconds: 0 };

  test("loses a group in every browser when one sign-in comes without it", async () => {
    const tenant = await createTenant(forAdmins);
    const first = await tenant.signedIn(transient("admins"));
    await newBrowser().signIn(tenant.url, idp, transient("staff"));
    expect(await first.status(tenant.url)).toBe(403);
    await tenant.signedIn(transient("admins"));
    expect(await first.status(tenant.url)).toBe(200);
  });

  test("loses it in the end when that browser's object cannot be reached at the time", async () => {
    const tenant = await createTenant(forAdmins);
    const first = await tenant.signedIn(transient("admins"));
    await rebind(tenantObject(tenant), unreachable("MEMBER"));
    await newBrowser().signIn(tenant.url, idp, transient("staff"));
    await evictDurableObject(tenantObject(tenant));
    await runAlarm(tenant);
    expect(await first.status(tenant.url)).toBe(403);
  });

  test("loses it in a sign-in that the change overtakes", async () => {
    const tenant = await createTenant(forAdmins);
    const overtaken = overtaking(SIGN_IN["opening the session"], () =>
      newBrowser().signIn(tenant.url, idp, transient("staff")),
    );
    const page = await newBrowser(sendWith(overtaken)).signIn(tenant.url, idp, transient("admins"));
    expect(page.code).toBe("forbidden");
  });

  test.each([
    ["revocation", "/sessions"],
    ["unlinking", ""],
  ])("cannot finish a sign-in that was under way at their %s", async (_name, path) => {
    const tenant = await createTenant({ managedUsers });
    await tenant.signedIn(transient("staff"));
    const browser = newBrowser();
    const held = await browser.holdSignIn(tenant.url, idp, transient("staff"));
    await tenant.api("DELETE", `members/${(await onlyMember(tenant)).id}${path}`);
    expect((await browser.open(held)).code).toBe("session_expired");
    await tenant.signedIn(transient("staff"));
  });
});

test("a username is held to the shortcode that is live when its sign-in finishes", async () => {
  const tenant = await createTenant({ managedUsers });
  const browser = newBrowser();
  const held = await browser.holdSignIn(tenant.url, idp, { nameId: "a".repeat(34) });
  await tenant.save({ managedUsers: { shortcode: "longer" } });
  expect((await browser.open(held)).code).toBe("username_invalid");
});

test("groups keep the order in which they were last asserted", async () => {
  const tenant = await createTenant();
  for (const groups of [["b", "a", "A"], ["A", "c", "b"], []]) {
    await tenant.signedIn({ attributes: { groups } });
    expect((await tenant.member()).groups).toEqual(groups);
  }
});

describe("the queue of changes", () => {
  test("keeps an alarm soon when a sign-in comes while the alarm is running", async () => {
    const tenant = await createTenant();
    await tenant.signedIn();
    await tenant.api("DELETE", "sessions");
    const alarmMeanwhile = await runInDurableObject(tenantObject(tenant), async (object, { storage }) => {
      const { promise: stuck, resolve } = Promise.withResolvers();
      object.env = { ...env, ...intercepted(() => stuck, ["MEMBER"]) };
      await storage.deleteAlarm();
      const running = object.alarm();
      await recordEvent(object, { type: "sign_out", message: "Someone signed out." });
      await stateOf(object);
      const alarm = await storage.getAlarm();
      resolve();
      await running;
      return alarm;
    });
    expect(alarmMeanwhile - Date.now()).toBeLessThan(MINUTE);
  });

  test("goes on past objects that keep failing", async () => {
    const tenant = await createTenant({ sessionCacheSeconds: 0 });
    await tenant.signedIn();
    const member = await memberObject(tenant);
    await inStorage(tenantObject(tenant), ({ sql }) => {
      // These names sort before every real one.
      for (let n = 0; n < 450; n++) sql.exec("INSERT INTO deliveries VALUES (?, 1, 1)", `-${n}`);
    });
    await rebind(
      tenantObject(tenant),
      unreachable("MEMBER", (name) => name.startsWith("-")),
    );
    await tenant.api("DELETE", "sessions");
    for (let runs = 0; runs < 3; runs++) await runAlarm(tenant);
    expect(await sessionsIn(member)).toEqual([]);
    await inStorage(tenantObject(tenant), ({ sql }) => void sql.exec("DELETE FROM deliveries"));
  });
});
