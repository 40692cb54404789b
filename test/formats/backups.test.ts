/** A backup that an earlier release took must restore in this one. A kept backup is never edited or deleted. */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { readEverything, restoreBackup, withDigests } from "../support/backup.ts";
import { advance, anotherIsolate, api, idp, newBrowser, unique } from "../support/gateway.ts";
import { loseStorage, memberObject, tenantObject } from "../support/objects.ts";
import { answerIn, call as callProvider } from "../support/oidc.ts";
import { bearer } from "../support/tokens.ts";

const FILES = import.meta.glob("./snapshots/**/*.json{,l}", { query: "?raw", import: "default", eager: true });
const FOLDERS = Object.keys(FILES).flatMap((file) => /^(.*\.backup)\/expected\.json$/.exec(file)?.[1] ?? []);
const ACME = "https://acme.ghe.com/enterprises/acme";

/** Every snapshot has the same names, so each gets objects and an isolate that know nothing of them. */
async function deploymentAt(time) {
  const acme = { key: "enterprises/acme" };
  for (const stub of [await memberObject(acme), tenantObject({ key: "orgs/widgets" }), tenantObject(acme)]) {
    await loseStorage(stub);
  }
  advance(time - Date.now());
  const send = await anotherIsolate();
  return { send, call: (method, path, body) => api(method, path, body, send) };
}

test("there is a backup to restore", () => {
  expect(FOLDERS).not.toEqual([]);
});

test.each(FOLDERS)("%s restores whole", async (folder) => {
  const { takenAt, tokens, jwks, reads } = JSON.parse(FILES[`${folder}/expected.json`]);
  const { send, call } = await deploymentAt(takenAt + 1000);
  for (const key of Object.keys(reads)) {
    const parts = JSON.parse(`[${FILES[`${folder}/${key}.jsonl`].trim().split("\n")}]`);
    await restoreBackup(call, parts, { tokens: true, unsigned: parts[0].version === 1 });
    // A restore brings back no member's token.
    const listed = reads[key]["/tokens"];
    listed.items = listed.items.filter(({ kind }) => kind !== "personal");
    // The one change that an upgrade makes to these settings.
    if (parts[0].values.record.v < 3) reads[key][""].unsolicited = "restart";
  }
  const bearing = (kind, url) => send(url, { headers: bearer(tokens[kind]) });
  const scim = async (path) => (await bearing("scim", `https://acme.ghe.com/scim/v2/enterprises/acme/${path}`)).json();
  // A later release may add fields, and give other warnings.
  for (const [key, before] of Object.entries(reads)) {
    const after = await readEverything(call, key, before.Users && scim);
    const log = after["/audit?limit=1000"];
    log.items = log.items.filter(({ type, at }) => type !== "warning" || Date.parse(at) <= takenAt);
    delete before[""].warnings;
    expect(after).toMatchObject(before);
  }
  expect(await (await send(`${ACME}/saml/jwks`)).json()).toEqual(jwks);

  await call("PUT", "enterprises/acme", {
    ...reads["enterprises/acme"][""],
    idp: idp.settings,
    sessionCacheSeconds: 0,
  });
  const status = async (kind, url = ACME) => (await bearing(kind, url)).status;
  const arrive = (nameId) => newBrowser(send).arrive(ACME, idp, { nameId });
  expect({
    service: await status("service"),
    admin: await status("admin", "https://sso.example.com/api/v1/enterprises/acme"),
    groups: (await arrive("mona")).json.headers["x-forwarded-groups"],
    personal: await status("personal"),
    refused: [(await arrive("hubot")).code, (await arrive("leaver")).code, (await arrive("deleted")).code],
  }).toEqual({
    service: 200,
    admin: 401,
    groups: "staff",
    personal: 401,
    refused: ["suspended", "deprovisioned", "deprovisioned"],
  });

  // The first backup that was kept has no OpenID Connect client.
  if (!tokens.client) return;
  const asked = { client_id: "wiki", redirect_uri: "https://wiki.client.example/callback" };
  const browser = newBrowser(send);
  await browser.arrive(ACME, idp);
  const query = new URLSearchParams({ ...asked, response_type: "code", scope: "openid" });
  const { code } = answerIn({ url: (await browser.step(`${ACME}/oidc/authorize?${query}`)).headers.get("Location") });
  const fields = { ...asked, grant_type: "authorization_code", code, client_secret: tokens.client };
  const { id_token: idToken } = (await callProvider(`${ACME}/oidc/token`, { fields, through: send })).body;
  expect(decodeJwt(idToken).sub).toBe(reads["enterprises/acme"]["/members"].items[0].id);
});

test("a backup with the tables of the very first format goes through every migration", async () => {
  const { takenAt, objects } = JSON.parse(FILES["./snapshots/2026-12-20.json"]);
  const { values, schema, rows } = objects.find(({ name }) => name === "enterprises/acme");
  const tables = await runInDurableObject(env.LOGIN.get(env.LOGIN.newUniqueId()), (_, { storage: { sql } }) => {
    for (const statement of schema) sql.exec(statement);
    return ["members", "emails", "links", "events"].map((table) => ({
      table,
      columns: sql.exec(`SELECT * FROM ${table}`).columnNames,
      rows: rows[table],
    }));
  });
  const header = {
    format: "samlgate-backup",
    version: 1,
    id: unique("").repeat(2),
    tenant: "enterprises/acme",
    takenAt: new Date(takenAt).toISOString(),
    baseUrl: "https://sso.example.com",
    schema: values.version,
    values: { record: values.record, serial: values.serial },
  };
  const counts = Object.fromEntries(tables.map(({ table, rows }) => [table, rows.length]));
  const { call } = await deploymentAt(takenAt + 1000);
  await restoreBackup(call, withDigests([header, ...tables, { counts }]), { unsigned: true });

  const { items } = (await call("GET", "enterprises/acme/members")).body;
  expect([values.version, items]).toMatchObject([1, [{ username: "mona" }, { username: "hubot", suspended: true }]]);
  expect((await call("GET", `enterprises/acme/members/${items[0].id}`)).body.groups).toEqual(["staff"]);
});
