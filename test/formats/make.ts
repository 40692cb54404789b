/** `npm run snapshot`: uses the product, then writes down all that it stored. Run it whenever a stored format changes. */

import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { memberObjectName } from "../../src/state/sessions/lookup.ts";
import { OBJECT_ID } from "../scim/client.ts";
import { Browser } from "../support/browser.ts";
import { VARIABLES } from "../support/deployment.ts";
import { encrypt } from "../support/encrypt.ts";
import { submitAfresh } from "../support/forms.ts";
import { advance, api, createTenant, idp, newBrowser, ORIGIN, send } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { inStorage, loginObject, rebind, tenantObject } from "../support/objects.ts";
import { createProvider, newVisitor } from "../support/oidc.ts";
import { scimClient } from "../support/scim.ts";

/** In the future, so that no alarm in a snapshot is ever overdue by the real clock. */
const TAKEN_AT = Date.parse("2090-01-01T00:00:00Z");
const CONSOLE = VARIABLES.ADMIN_URL;

function dump(stub) {
  return inStorage(stub, ({ sql, kv }) => {
    const schema = sql
      .exec(
        "SELECT type, name, sql FROM sqlite_master WHERE name NOT GLOB '_cf_*' AND name NOT GLOB 'sqlite_*' ORDER BY rowid",
      )
      .toArray();
    const rows = schema
      .filter(({ type }) => type === "table")
      .map(({ name }) => [name, [...sql.exec(`SELECT * FROM ${name}`).raw()]]);
    return {
      values: Object.fromEntries(kv.list()),
      schema: schema.map((entry) => entry.sql.replace(/\s+/g, " ")),
      rows: Object.fromEntries(rows),
    };
  });
}

test("writes a snapshot", async () => {
  const file = `snapshots/${new Date().toISOString().slice(0, 16).replace(":", "")}.json`;
  advance(TAKEN_AT - Date.now());
  const apps = [
    { url: "https://wiki.example.net", origin: ORIGIN, allow: { groups: ["staff"] }, publicPaths: ["/health"] },
  ];
  const tenant = await createTenant(
    { name: "Acme", subdomain: true, managedUsers: { shortcode: "acme" }, apps, unsolicited: "accept" },
    "enterprises",
    "acme",
  );
  await createTenant({ idp: undefined, enterprise: "acme" }, "orgs", "widgets");
  const attributes = { full_name: "Mona", emails: "mona@example.com", groups: "staff", public_keys: "a key" };
  const used = await idp.respond(tenant.url, { attributes });
  const [member, revoked, began, answered, operator] = Array.from({ length: 5 }, () => newBrowser());

  await member.open(`${tenant.url}/saml/consume`, Browser.fromIdp(used, apps[0].url));
  await revoked.signIn(tenant.url, idp, { nameId: "hubot" });
  await tenant.api("POST", `members/${(await tenant.member("hubot")).id}/suspend`);
  await newBrowser().arrive(tenant.url, idp, { signed: "none" });
  const pending = (await began.open(`${tenant.url}/deep`)).sent.relayState;
  const posted = await answered.step(
    `${tenant.url}/saml/consume`,
    Browser.fromIdp(await idp.respond(tenant.url, { attributes })),
  );
  const finishUrl = posted.headers.get("Location");

  // A change that KV has not taken, a draft, and a finished test of it.
  await rebind(tenantObject(tenant), { PUBLISHED: {} });
  const { certificate } = (await tenant.save({ name: "Acme, renamed" })).status.keys[0];
  await operator.submit(`${CONSOLE}/login`, { token: VARIABLES.ADMIN_TOKEN });
  await submitAfresh(operator, `${CONSOLE}/${tenant.key}/settings/general`, { name: "Drafted" });
  const trial = (await operator.answer(idp, await operator.submit(`${CONSOLE}/${tenant.key}/test`))).url
    .split("/")
    .at(-1);

  // Tokens of each kind that the API makes, a set-up link, and what SCIM has provisioned.
  const provisioned = await createTenant({ tokens: {}, scim: { groupsFrom: "scim" } }, "enterprises", "initech");
  const make = async (request) => (await provisioned.api("POST", "tokens", { name: "A token", ...request })).body.token;
  const tokens = {
    service: await make({ kind: "service", apps: [provisioned.url], expiresInDays: 30 }),
    scim: await make({ kind: "scim" }),
    admin: await make({ kind: "admin", scopes: ["read"] }),
  };
  await provisioned.api("POST", "setup-links", {});
  const provision = async (path, resource) => {
    const init = { method: "POST", body: JSON.stringify(resource) };
    const headers = { Authorization: `Bearer ${tokens.scim}`, "Content-Type": "application/scim+json" };
    return (await send(`${VARIABLES.BASE_URL}/scim/v2/enterprises/initech/${path}`, { ...init, headers })).json();
  };
  const { id } = await provision("Users", { userName: "mona" });
  await provision("Users", { userName: "hubot", active: false });
  await provision("Groups", { displayName: "pushed", members: [{ value: id }] });

  // Stable IDs of both kinds, and a new hire who took the name of a leaver who is suspended and deleted.
  const vouching = await createTenant({ scim: { externalIdIsStable: true } }, "enterprises", "globex");
  const { token } = (await vouching.api("POST", "tokens", { kind: "scim", name: "A token" })).body;
  const scim = scimClient(send, `${VARIABLES.BASE_URL}/scim/v2/${vouching.key}`, token);
  const memberOf = async (nameId, attributes) => {
    await newBrowser().signIn(vouching.url, idp, { nameId, attributes });
    return (await vouching.member(nameId)).id;
  };
  const people = { token, identified: await memberOf("lisa", { [OBJECT_ID]: "guid-1" }) };
  const reused = await scim("POST", "Users", { userName: "lee", externalId: "00u1" });
  people.replaced = await memberOf("lee");
  await scim("PUT", `Users/${reused.id}`, { userName: "lee", externalId: "00u2" });
  const deleted = await scim("POST", "Users", { userName: "kim", externalId: "00u3" });
  await vouching.api("POST", `members/${await memberOf("kim")}/suspend`);
  await scim("DELETE", `Users/${deleted.id}`);
  await scim("POST", "Users", { userName: "kim", externalId: "00u4" });
  people.restored = (await vouching.api("GET", "members")).body.items.at(-1).id;

  // An OpenID Connect client, with its secret, a session, and a code that has not been redeemed.
  const provider = await createProvider({ kind: "enterprises" });
  const atClient = await provider.wiki.signIn({}, newVisitor(), { nameId: "lisa" });
  const { code } = await provider.wiki.ask(atClient.browser);
  const oidc = { key: provider.key, secret: provider.wiki.secret, refreshToken: atClient.refresh_token, code };

  // A registered OAuth client, and its grant after one refresh.
  const mcp = { url: "https://mcp.example.net", origin: ORIGIN, oauth: {} };
  const granting = await createTenant({ tokens: {}, apps: [mcp] }, "enterprises", "hooli");
  const client = new OAuthClient(send, mcp.url);
  const { refresh_token: replaced } = await client.connect(newBrowser(), idp);
  const grant = { clientId: client.id, replaced, ...(await client.refresh(replaced)).body };

  // A shelved tenant, and so an automatic backup.
  const shelved = await createTenant({}, "enterprises", "umbrella");
  await shelved.signedIn();
  await shelved.api("POST", `members/${(await shelved.member()).id}/suspend`);
  await api("DELETE", shelved.key);

  const [kv, backups] = [{}, []];
  for (const { name, metadata } of (await env.PUBLISHED.list()).keys) {
    if (metadata)
      backups.push({ name, metadata, base64: new Uint8Array(await env.PUBLISHED.get(name, "arrayBuffer")).toBase64() });
    else kv[name] = await env.PUBLISHED.get(name);
  }
  const names = {
    REGISTRY: ["registry"],
    TENANT: [
      tenant.key,
      provisioned.key,
      vouching.key,
      provider.key,
      granting.key,
      shelved.key,
      "orgs/widgets",
      `${tenant.key}/refusals/${JSON.parse(kv[`tenant:${tenant.key}`]).instance}`,
    ],
    MEMBER: await Promise.all([
      ...["mona", "hubot"].map((nameId) => memberObjectName(tenant.key, idp.entityId, nameId)),
      memberObjectName(provider.key, idp.entityId, "lisa"),
    ]),
    LOGIN: [pending, new URL(finishUrl).searchParams.get("login"), trial, code.split(".")[0]],
  };
  const objects = [];
  for (const [binding, name] of Object.entries(names).flatMap(([binding, all]) => all.map((one) => [binding, one]))) {
    const stub = binding === "LOGIN" ? loginObject(name) : env[binding].getByName(name);
    objects.push({ binding, name, ...(await dump(stub)) });
  }
  const cookies = Object.entries({ member, revoked, began, answered, operator }).map(([name, { jars }]) => [
    name,
    [...jars].map(([host, jar]) => [host, [...jar]]),
  ]);
  const unused = await idp.respond(tenant.url, { attributes, wrapAssertion: (xml) => encrypt(xml, certificate) });
  const snapshot = {
    takenAt: Date.now(),
    kv,
    backups,
    objects,
    cookies: Object.fromEntries(cookies),
    used,
    unused,
    pending,
    finishUrl,
    trial,
    tokens,
    people,
    oidc,
    grant,
  };
  await expect(`${JSON.stringify(snapshot, null, 1)}\n`).toMatchFileSnapshot(file);
});
