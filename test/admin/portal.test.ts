import { expect, test, vi } from "vitest";
import { DAY } from "../../src/base/time.ts";
import { createToken } from "../support/calls.ts";
import { byHand, CONSOLE, fieldsOf, operator, press, submitAfresh } from "../support/console.ts";
import { adminToken, apiAs, inConsole, inPortal, openLink } from "../support/customers.ts";
import { advance, api, createTenant, idp, newBrowser, ORIGIN, sendWith, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { holdingFetch, METADATA_URL, publish } from "../support/metadata-server.ts";
import { runAlarm, storedIn, tenantObject } from "../support/objects.ts";
import { codeFrom, read } from "../support/tenants.ts";

const [next, successor] = await Promise.all([createIdp(), createIdp("urn:successor")]);
const connect = ({ browser, here }, to) => submitAfresh(browser, `${here}/setup/idp`, byHand(to));
const tryIt = async ({ browser, here }, at, facts) => browser.answer(at, await browser.submit(`${here}/test`), facts);

test("a link lasts 7 days unless asked, at most 30, and needs ADMIN_URL", async () => {
  const tenant = await createTenant();
  const { status, body } = await tenant.api("POST", "setup-links");
  expect([status, Object.keys(body), Math.round((Date.parse(body.expiresAt) - Date.now()) / DAY)]).toEqual([
    201,
    ["id", "url", "expiresAt"],
    7,
  ]);
  for (const expiresInDays of [31, 0, "7"]) {
    expect((await tenant.api("POST", "setup-links", { expiresInDays })).body.errors[0].field).toBe("expiresInDays");
  }
  expect((await api("POST", `${tenant.key}/setup-links`, {}, sendWith({ ADMIN_URL: "" }))).body.detail).toContain(
    "ADMIN_URL",
  );
  expect((await tenant.api("GET", "setup-links")).body.items).toMatchObject([{ id: body.id, state: "open" }]);
});

test("opening a link changes nothing, and its secret is in no request line, log or store", async () => {
  const logged = vi.spyOn(console, "log");
  const tenant = await createTenant();
  const { url } = (await tenant.api("POST", "setup-links")).body;
  const [address, fragment] = url.split("#");
  const object = tenantObject(tenant);
  const rows = async () => (await storedIn(object)).split("\n").filter((line) => !line.includes("retries"));
  const before = await rows();
  const browser = newBrowser();
  expect([address, (await browser.open(address)).status]).toEqual([`${CONSOLE}/setup/`, 200]);
  for (const _twice of [1, 2]) expect((await openLink(browser, url)).status).toBe(200);
  expect(await rows()).toEqual(before);
  expect(JSON.stringify([before, logged.mock.calls, browser.history])).not.toContain(fragment.split("/").at(-1));
});

test.each([
  ["has expired", () => advance(DAY / 10)],
  ["has been revoked", (tenant, { link }) => tenant.api("DELETE", `setup-links/${link.id}`)],
  ["is finished", (_tenant, { browser, home }) => press(browser, home, "Finish the set-up")],
  ["is not valid", (tenant) => api("DELETE", `${tenant.key}?purge=true`).then(() => tenant.save())],
])("a link that %s says so and whom to ask, and its session ends too", async (reason, end) => {
  const tenant = await createTenant();
  const portal = await inPortal(tenant, { expiresInDays: 0.1 });
  await end(tenant, portal);
  for (const { status, text } of [await openLink(newBrowser(), portal.link.url), await connect(portal, next)]) {
    expect([status, text.includes(reason), text.includes("Ask the person who sent you the link")]).toEqual([
      401,
      true,
      true,
    ]);
  }
});

test("signing out of the portal ends a copy of its cookie, but not the link or its draft", async () => {
  const portal = await inPortal(await createTenant());
  const { browser, here, home, link } = portal;
  await connect(portal, next);
  const headers = { Cookie: browser.cookieHeader(CONSOLE) };
  await press(browser, home, "Sign out");
  expect([await newBrowser().status(here, { headers }), (await openLink(browser, link.url)).text]).toEqual([
    303,
    expect.stringContaining("Not live yet"),
  ]);
});

test("going live needs a passed test of that very draft", async () => {
  const tenant = await createTenant({ idp: undefined });
  const portal = await inPortal(tenant);
  const { browser, here, link } = portal;
  const goLive = async (result) =>
    (await submitAfresh(browser, `${here}/live`, { test: result?.url.split("/").at(-1) ?? "" }, `${here}/setup/test`))
      .status;
  expect((await connect(portal, next)).text).not.toContain("without a test");
  const [failed, ofEarlierDraft] = [await tryIt(portal, next, { audience: "urn:other" }), await tryIt(portal, next)];
  expect([await goLive(), await goLive(failed)]).toEqual([409, 409]);
  await connect(portal, idp);
  expect([await goLive(ofEarlierDraft), await codeFrom(tenant, idp)]).toEqual([409, "no_idp"]);
  expect((await press(browser, await tryIt(portal, idp), "Go live")).text).toContain("Single sign-on is live");
  expect(await codeFrom(tenant, idp)).toBe(null);
  expect(await tenant.events("code=changed")).toMatchObject([{ actor: { type: "setup_link", id: link.id } }]);
});

test("a link's draft is its own, outlasts the operator's saves, and changes only its own settings", async () => {
  const tenant = await createTenant({ allow: { groups: ["staff"] } });
  const [portal, second] = [await inPortal(tenant), await inPortal(tenant)];
  const { browser, here } = portal;
  await connect(portal, next);
  await submitAfresh(browser, `${here}/setup/attributes`, {
    "attributes.emails": "work",
    origin: "https://else.example.net",
    "allow.groups": "all",
  });
  await tenant.save({ allow: { groups: ["admins"] } });
  for (const page of [
    await second.browser.open(`${here}/setup/test`),
    await (await operator()).open(`${CONSOLE}/${tenant.key}/setup/test`),
  ]) {
    expect(page.text).toContain("What you see is what is live");
  }
  advance(DAY);
  await runAlarm(tenant);
  await openLink(browser, portal.link.url);
  await press(browser, await tryIt(portal, next), "Go live");
  expect(await read(tenant)).toMatchObject({
    idp: next.settings,
    attributes: { emails: "work" },
    origin: ORIGIN,
    allow: { groups: ["admins"] },
  });
});

test("a test sign-in is shown only to whoever began it, and lets nobody else go live", async () => {
  const tenant = await createTenant();
  const [portal, second] = [await inPortal(tenant), await inPortal(tenant)];
  const here = `${CONSOLE}/${tenant.key}`;
  const people = [
    portal,
    second,
    { browser: await operator(), here },
    { browser: await inConsole(tenant, (await adminToken(tenant, "idp")).token), here },
  ];
  const ids = [];
  for (const person of people) {
    await connect(person, next);
    ids.push((await tryIt(person, next)).url.split("/").at(-1));
  }
  for (const [index, { browser, here }] of people.entries()) {
    const statuses = await Promise.all(ids.map((id) => browser.status(`${here}/test/${id}`)));
    expect(statuses).toEqual(ids.map((_id, owner) => (owner === index ? 200 : 404)));
  }
  expect(
    (await submitAfresh(portal.browser, `${portal.here}/live`, { test: ids[1] }, `${portal.here}/setup/test`)).status,
  ).toBe(409);
});

test("an attribute that was not recognized is mapped from those that the IdP sent", async () => {
  const tenant = await createTenant({ groupSeparator: ", " });
  const portal = await inPortal(tenant);
  const facts = { attributes: { Courriel: "mona@example.com" } };
  const result = await tryIt(portal, idp, facts);
  expect(result.text).toContain("No email address or name or groups could be recognized");
  const form = await portal.browser.open(CONSOLE + /href="([^"]+)">Map attributes/.exec(result.text)[1]);
  expect([form.text.includes('<option value="Courriel"'), fieldsOf(form).groupSeparator]).toEqual([true, '", "']);
  await press(portal.browser, form, "Save and test again", { "attributes.emails": "Courriel" });
  await press(portal.browser, await tryIt(portal, idp, facts), "Go live");
  await tenant.signedIn(facts);
  expect([(await tenant.member()).emails, (await read(tenant)).groupSeparator]).toEqual([["mona@example.com"], ", "]);
});

test("a tenant that its IdP has locked out recovers, and keeps its members and sessions", async () => {
  publish(idp);
  const tenant = await createTenant({ idp: { metadataUrl: METADATA_URL } });
  const person = await tenant.signedIn();
  publish(next);
  const portal = await inPortal(tenant);
  await press(portal.browser, await portal.browser.open(`${portal.here}/setup/idp`), "Import and continue");
  await press(portal.browser, await tryIt(portal, next), "Go live");
  expect([await codeFrom(tenant, next), await codeFrom(tenant, idp), await person.status(tenant.url)]).toEqual([
    null,
    "bad_signature",
    200,
  ]);
});

test("a change of IdP spells out what happens to members, and no page shows the apps, their rules or the console", async () => {
  const app = `https://${unique()}.example.net`;
  const tenant = await createTenant({
    allow: { groups: ["inner-circle"] },
    apps: [{ url: app, origin: ORIGIN, allow: "everyone" }],
  });
  await newBrowser().arrive(tenant.url, idp);
  const portal = await inPortal(tenant);
  const [lastStep, result] = [await connect(portal, successor), await tryIt(portal, successor)];
  expect(lastStep.text).toMatch(/ends every session.*1 member will lose their account/s);
  expect(result.text).toMatch(/ends every session.*1 member will lose their account.*>Go live</s);
  const others = ["", "/setup/values", "/setup/idp", "/setup/attributes", "/members"].map((path) =>
    portal.browser.open(portal.here + path),
  );
  for (const { url, text } of [lastStep, result, ...(await Promise.all(others))]) {
    const outside = text.match(/(href|action)="\/(?!setup\/)[^"]*/g);
    expect([url, [ORIGIN, app, "inner-circle"].filter((secret) => text.includes(secret)), outside]).toEqual([
      url,
      [],
      null,
    ]);
  }
});

test("revoking a link revokes the SCIM tokens that it made, even after it has finished, and finishing does not", async () => {
  const tenant = await createTenant({ scim: {} });
  const { link, browser, home } = await inPortal(tenant);
  const make = () =>
    createToken(tenantObject(tenant), { kind: "scim", name: "Theirs" }, { type: "setup_link", id: link.id });
  await make();
  await tenant.api("POST", "tokens", { kind: "scim", name: "Ours" });
  const names = async () => (await tenant.api("GET", "tokens")).body.items.map(({ name }) => name);
  await press(browser, home, "Finish the set-up");
  await expect(make()).rejects.toMatchObject({ code: "unauthenticated" });
  expect(await names()).toEqual(["Theirs", "Ours"]);
  await tenant.api("DELETE", `setup-links/${link.id}`);
  expect(await names()).toEqual(["Ours"]);
  expect((await tenant.events("type=setup_link")).map(({ code, actor }) => [code, actor.type])).toEqual([
    ["revoked", "operator"],
    ["finished", "setup_link"],
    ["created", "operator"],
  ]);
});

test("a token that is revoked while its metadata is being fetched saves nothing", async () => {
  const tenant = await createTenant();
  const { id, token } = await adminToken(tenant, "idp");
  const finish = await holdingFetch(next, () =>
    apiAs(token)("PUT", `${tenant.key}/idp`, { metadataUrl: METADATA_URL }),
  );
  await tenant.api("DELETE", `tokens/${id}`);
  expect([(await finish()).status, (await read(tenant)).idp]).toEqual([401, idp.settings]);
});

test("the portal remembers the chosen IdP, ticks finished steps, folds the rules away and gives the address to open", async () => {
  const tenant = await createTenant({ idp: undefined });
  const portal = await inPortal(tenant);
  const { browser, here } = portal;
  const ticks = ({ text }) => text.match(/class="step done"/g)?.length ?? 0;
  expect([ticks(await browser.open(`${here}/setup/values?idp=entra`)), ticks(await connect(portal, idp))]).toEqual([
    0, 2,
  ]);
  const result = await tryIt(portal, idp);
  expect(result.text).toMatch(/<details class="card"><summary>(\d+) of \1 rules passed/);
  const home = await press(browser, result, "Go live");
  expect((await press(browser, await browser.open(`${here}/scim`), "Turn SCIM on")).text).toContain("Secret Token");
  expect(home.text).toMatch(/<details><summary>Finish the set-up…/);
  for (const { text } of [home, await press(browser, home, "Finish the set-up")]) {
    expect(/The address that your people open.*?<code>(.*?)</s.exec(text)[1]).toBe(tenant.url);
  }
});
