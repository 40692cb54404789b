/** What an earlier release stored must open whole in this one. A snapshot is never edited or deleted. */

import { evictAllDurableObjects, reset, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { RECORD_VERSION } from "../../src/policy/record.ts";
import { OBJECT_ID } from "../scim/client.ts";
import { restoreAutomatic } from "../support/backup.ts";
import { Browser } from "../support/browser.ts";
import { VARIABLES } from "../support/deployment.ts";
import { advance, anotherIsolate, api, idp, newBrowser } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { call } from "../support/oidc.ts";
import { scimClient } from "../support/scim.ts";
import { basic } from "../support/tokens.ts";

const SNAPSHOTS = Object.entries(
  import.meta.glob("./snapshots/*.json", { query: "?raw", import: "default", eager: true }),
);
const [ACME, WIKI] = ["https://acme.ghe.com/enterprises/acme", "https://wiki.example.net/"];

async function restore(original) {
  await reset();
  // Only the platform can make a Login's ID, so each gets a new one.
  const logins = JSON.parse(original).objects.filter(({ binding }) => binding === "LOGIN");
  const snapshot = JSON.parse(
    logins.reduce((text, { name }) => text.replaceAll(name, env.LOGIN.newUniqueId()), original),
  );
  advance(snapshot.takenAt - Date.now());
  for (const [key, value] of Object.entries(snapshot.kv)) await env.PUBLISHED.put(key, value);
  for (const { name, metadata, base64 } of snapshot.backups ?? []) {
    await env.PUBLISHED.put(name, Uint8Array.fromBase64(base64), { metadata });
  }
  for (const { binding, name, values, schema, rows } of snapshot.objects) {
    const stub = binding === "LOGIN" ? env.LOGIN.get(env.LOGIN.idFromString(name)) : env[binding].getByName(name);
    await runInDurableObject(stub, async (_object, { storage }) => {
      // `reset` misses an object that has gone idle, and every snapshot uses the same names.
      await storage.deleteAll();
      for (const statement of schema) storage.sql.exec(statement);
      for (const [table, row] of Object.entries(rows).flatMap(([table, all]) => all.map((one) => [table, one]))) {
        storage.sql.exec(`INSERT INTO ${table} VALUES (${row.map(() => "?")})`, ...row);
      }
      await storage.put(values);
      await storage.setAlarm(Date.now() + 1000);
    });
  }
  await evictAllDurableObjects();
  return snapshot;
}

test("there is a snapshot to open", () => {
  expect(SNAPSHOTS).not.toEqual([]);
});

test.each(SNAPSHOTS)("%s opens whole", async (_file, text) => {
  const { cookies, used, unused, pending, finishUrl, trial, tokens, oidc } = await restore(text);
  const send = await anotherIsolate();
  const browser = (name) =>
    Object.assign(newBrowser(send), { jars: new Map(cookies[name].map(([host, jar]) => [host, new Map(jar)])) });
  const read = async (path) => (await api("GET", path, undefined, send)).body;
  const post = (xml) => newBrowser(send).open(`${ACME}/saml/consume`, Browser.fromIdp(xml));

  // KV records, session cookies, the Member objects and the token key.
  const identity = { "x-forwarded-preferred-username": "mona", "x-forwarded-groups": "staff" };
  for (const url of [ACME, WIKI, `${VARIABLES.BASE_URL}/orgs/widgets`])
    expect((await browser("member").open(url)).json.headers).toMatchObject(identity);
  expect([await browser("revoked").status(ACME), await newBrowser(send).status(`${WIKI}health`)]).toEqual([401, 200]);

  // The Registry, the directory and both logs.
  expect([
    (await read("orgs")).items.map(({ slug }) => slug),
    (await api("DELETE", "enterprises/acme")).status,
  ]).toEqual([["widgets"], 409]);
  const { items } = await read("enterprises/acme/members");
  expect(items).toMatchObject([
    { username: "mona", suspended: false },
    { username: "hubot", suspended: true },
  ]);
  expect(await read(`enterprises/acme/members/${items[0].id}`)).toMatchObject({
    fullName: "Mona",
    publicKeys: ["a key"],
    sessions: [{}],
  });
  expect((await read("enterprises/acme/members?email=mona@example.com")).items).toHaveLength(1);
  expect((await read("enterprises/acme/audit")).items.map(({ code }) => code)).toEqual(
    expect.arrayContaining(["created", "suspended", "unsigned"]),
  );

  // The console's cookie, a draft and a test's result.
  const page = async (path) => (await browser("operator").open(`${VARIABLES.ADMIN_URL}/enterprises/acme/${path}`)).text;
  expect([await page("settings/general"), await page(`test/${trial}`)]).toEqual([
    expect.stringContaining("Drafted"),
    expect.stringContaining("sign-in worked"),
  ]);

  // A write that KV had not taken, a used assertion and the SAML key.
  await runDurableObjectAlarm(env.TENANT.getByName("enterprises/acme"));
  expect((await env.PUBLISHED.get("tenant:enterprises/acme", "json")).settings.name).toBe("Acme, renamed");
  // Both assertions are unsolicited, and an upgrade may have stopped the tenant accepting those.
  await api("PUT", "enterprises/acme", { ...(await read("enterprises/acme")), unsolicited: "accept" }, send);
  expect([(await post(used)).code, (await post(unused)).status]).toEqual(["replay", 200]);

  // Sign-ins that were under way, with their binding cookies.
  expect((await browser("answered").open(finishUrl)).status).toBe(200);
  await api("PUT", "enterprises/acme", { ...(await read("enterprises/acme")), idp: idp.settings }, send);
  expect(await browser("began").answer(idp, { sent: { issuer: ACME, id: `_${pending}` } })).toMatchObject({
    status: 200,
    url: `${ACME}/deep`,
  });

  // The first format had no tokens, set-up links or SCIM.
  if (!tokens) return;
  const initech = `${VARIABLES.BASE_URL}/enterprises/initech`;
  const bearing = (token, url) => send(url, { headers: { Authorization: `Bearer ${token}` } });
  const users = await bearing(tokens.scim, `${VARIABLES.BASE_URL}/scim/v2/enterprises/initech/Users`);
  const links = await read("enterprises/initech/setup-links");
  expect([
    (await bearing(tokens.service, initech)).status,
    (await bearing(tokens.admin, `${VARIABLES.BASE_URL}/api/v1/enterprises/initech`)).status,
    (await users.json()).totalResults,
    links.items.length,
  ]).toEqual([200, 200, 2, 1]);
  await api("PUT", "enterprises/initech", { ...(await read("enterprises/initech")), idp: idp.settings }, send);
  const arrive = (nameId) => newBrowser(send).arrive(initech, idp, { nameId });
  expect([(await arrive("mona")).json.headers["x-forwarded-groups"], (await arrive("hubot")).code]).toEqual([
    "pushed",
    "deprovisioned",
  ]);

  // The first two formats had no OpenID Connect.
  if (!oidc) return;
  const redeem = async (fields) => {
    const request = { fields, headers: basic(oidc.secret, "wiki"), through: send };
    return (await call(`${VARIABLES.BASE_URL}/${oidc.key}/oidc/token`, request)).status;
  };
  const byCode = {
    grant_type: "authorization_code",
    code: oidc.code,
    redirect_uri: "https://wiki.client.example/callback",
  };
  expect([
    await redeem({ grant_type: "refresh_token", refresh_token: oidc.refreshToken }),
    await redeem(byCode),
    await redeem(byCode),
  ]).toEqual([200, 200, 400]);
});

test.each(SNAPSHOTS)("%s has its records changed only as an upgrade must", async (_file, text) => {
  const { objects } = await restore(text);
  const tenants = objects.filter(({ values }) => values.record);
  expect(tenants).not.toEqual([]);
  for (const { name, values } of tenants) {
    const { v, settings } = values.record;
    const apps = [
      ...(settings.origin ? [settings.subdomain ? "subdomain" : "base"] : []),
      ...(settings.apps ?? []).map(({ url }) => url),
      ...(settings.oidc?.clients ?? []).map(({ id }) => `client ${id}`),
    ];
    await api("GET", name);
    expect(await runInDurableObject(env.TENANT.getByName(name), (_, { storage }) => storage.get("record"))).toEqual({
      ...values.record,
      v: RECORD_VERSION,
      settings: v < 3 ? { ...settings, unsolicited: "restart" } : settings,
      appsAddedAt: { ...Object.fromEntries(apps.map((app) => [app, 0])), ...values.record.appsAddedAt },
    });
  }
});

test.each(SNAPSHOTS.filter(([, text]) => JSON.parse(text).grant))("%s keeps its OAuth grant", async (_file, text) => {
  const { grant } = await restore(text);
  const client = new OAuthClient(await anotherIsolate(), "https://mcp.example.net", grant.clientId);
  const called = await client.send(client.app, { headers: { Authorization: `Bearer ${grant.access_token}` } });
  expect([
    called.status,
    (await client.refresh(grant.replaced)).body.refresh_token,
    (await client.refresh(grant.refresh_token)).status,
    (await client.refresh(grant.replaced)).status,
  ]).toEqual([200, grant.refresh_token, 200, 400]);
});

test.each(SNAPSHOTS.filter(([, text]) => JSON.parse(text).people))("%s knows who is who", async (_file, text) => {
  const { people } = await restore(text);
  const [send, key] = [await anotherIsolate(), "enterprises/globex"];
  await api("PUT", key, { ...(await api("GET", key, undefined, send)).body, idp: idp.settings }, send);
  const scim = scimClient(send, `${VARIABLES.BASE_URL}/scim/v2/${key}`, people.token);
  const outcome = async (nameId, attributes) => {
    const { code } = await newBrowser(send).arrive(`${VARIABLES.BASE_URL}/${key}`, idp, { nameId, attributes });
    return code ?? (await api("GET", `${key}/members?nameId=${nameId}`, undefined, send)).body.items[0].id;
  };
  await scim("POST", "Users", { userName: "rehired", externalId: "00u1" });
  await scim("POST", "Users", { userName: "banned", externalId: "00u3" });
  expect([
    await outcome("renamed", { [OBJECT_ID]: "guid-1" }),
    await outcome("rehired"),
    await outcome("kim"),
    await outcome("banned"),
  ]).toEqual([people.identified, people.replaced, people.restored, "suspended"]);
});

describe.each(SNAPSHOTS.filter(([, text]) => JSON.parse(text).backups))(
  "%s brings a shelved tenant back",
  (_file, text) => {
    const key = "enterprises/umbrella";
    test.each([
      ["from its shelf", (call) => call("POST", `${key}/undelete`)],
      ["from its automatic backup", (call) => restoreAutomatic(call, key, { older: true })],
    ])("%s", async (_, bringBack) => {
      await restore(text);
      const send = await anotherIsolate();
      const call = (method, path, body) => api(method, path, body, send);
      expect((await call("GET", "shelved")).body.items).toMatchObject([{ tenant: key }]);
      await bringBack(call);
      expect((await call("GET", `${key}/members`)).body.items).toMatchObject([{ nameId: "mona", suspended: true }]);
    });
  },
);

test("data from a later release is refused, not misread", async () => {
  const later = { v: RECORD_VERSION + 1, settings: { publicPaths: ["/"] } };
  await env.PUBLISHED.put("tenant:orgs/later", JSON.stringify(later));
  await runInDurableObject(env.TENANT.getByName("orgs/later"), (_object, { storage }) => storage.put("version", 99));
  await evictAllDurableObjects();
  expect([
    await newBrowser().status(`${VARIABLES.BASE_URL}/orgs/later`),
    (await api("GET", "orgs/later")).status,
  ]).toEqual([503, 503]);
});
