/** `npm start`: the real Worker under `wrangler dev`, with an IdP, an app and a tenant of each shape. */

import { spawn } from "node:child_process";
import { join, relative, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { randomHex } from "../base/bytes.ts";
import { messageOf } from "../base/diagnosis.ts";
import { Accounts } from "./accounts.ts";
import { startApp, startHeaderApp } from "./app.ts";
import { startClient } from "./client.ts";
import { startIdp } from "./idp.ts";
import { startMcpServer } from "./mcp.ts";
import { loadSecrets } from "./secrets.ts";
import { freePort } from "./server.ts";

const START_TIMEOUT = 90_000;

const root = resolve(import.meta.dirname, "../..");
const directory = resolve(root, process.env.DEMO_DIR ?? ".demo");
const wanted = Number(process.env.PORT || 8787);
if (!Number.isInteger(wanted) || wanted < 0 || wanted > 65535) {
  console.error("PORT must be a number from 0 to 65535.");
  process.exit(2);
}

const port = await freePort(wanted);
if (wanted !== 0 && port !== wanted) {
  console.log(`Port ${wanted} is busy, so the demo uses ${port}. Set PORT to choose another.`);
}
const at = (name: string): string => `http://${name}.localhost:${port}`;
const base = `http://localhost:${port}`;
const tenants = {
  organization: `${base}/orgs/widgets`,
  enterprise: `${base}/enterprises/globex`,
  subdomain: `${at("acme")}/enterprises/acme`,
};

const { envFile, adminToken, idpSigner } = await loadSecrets(directory);
const accounts = new Accounts();
// The IdP is on 127.0.0.1, another site than localhost, so the browser applies SameSite as it would in production.
const idp = await startIdp(idpSigner, accounts);
const app = await startApp([
  ...Object.values(tenants).map((url) => ({ issuer: url, audience: url, signOutUrl: `${url}/saml/logout` })),
  { issuer: tenants.organization, audience: base, signOutUrl: `${base}/.samlgate/logout` },
  ...[at("wiki"), at("reports"), at("board")].map((url) => ({
    issuer: tenants.subdomain,
    audience: url,
    signOutUrl: `${url}/.samlgate/logout`,
  })),
]);
// Few programs but browsers resolve a name under localhost.
const mcpUrl = `http://127.0.0.1:${port}`;
const mcp = await startMcpServer(tenants.subdomain, mcpUrl);

const tracker = await startClient(`${tenants.subdomain}/oidc`);

const originSecret = randomHex(32);
const notes = await startHeaderApp(originSecret);

// wrangler reads only the required secrets from a file, and this one lasts for a single run.
const variables = { BASE_URL: base, TENANT_DOMAIN: "localhost", ADMIN_URL: at("console"), ORIGIN_NOTES: originSecret };
const wrangler = spawn(
  process.execPath,
  [
    join(root, "node_modules/wrangler/bin/wrangler.js"),
    ...["dev", "--ip", "127.0.0.1", "--port", String(port), "--inspector-port", "0", "--log-level", "warn"],
    // Left to itself, wrangler would prefer a production configuration, whose routes would rewrite every host.
    ...["--config", "wrangler.toml"],
    ...["--env-file", envFile, "--persist-to", join(directory, "state")],
    ...Object.entries(variables).flatMap(([name, value]) => ["--var", `${name}:${value}`]),
  ],
  {
    cwd: root,
    stdio: ["ignore", "inherit", "inherit"],
    env: {
      ...process.env,
      // A real deployment's secrets may be exported in this shell, and would override the demo's own.
      ADMIN_TOKEN: undefined,
      MASTER_KEY: undefined,
      WRANGLER_SEND_METRICS: "false",
      WRANGLER_HIDE_BANNER: "true",
      CLOUDFLARE_CF_FETCH_ENABLED: "false",
    },
  },
);

let exitCode = 1;
wrangler.on("exit", () => process.exit(exitCode));
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.on(signal, () => {
    exitCode = 0;
    wrangler.kill();
  });
}

function callApi(method: string, path: string, body?: object): Promise<Response> {
  const headers = { Authorization: `Bearer ${adminToken}` };
  return fetch(`${base}/.samlgate/api/v1/${path}`, {
    method,
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(30_000),
  });
}

async function waitForWorker(): Promise<void> {
  for (const deadline = Date.now() + START_TIMEOUT; Date.now() < deadline; await sleep(200)) {
    if (await callApi("GET", "status").catch(() => null)) return;
  }
  throw new Error("wrangler dev did not start.");
}

/** Saved on every start, because the IdP and the app have new ports. Members and sessions stay. */
async function seed(path: string, settings: object): Promise<void> {
  const response = await callApi("PUT", path, {
    idp: { metadataUrl: `${idp.url}/metadata` },
    origin: app.url,
    scim: {},
    tokens: {},
    ...settings,
  });
  if (!response.ok) throw new Error(`${path} could not be saved: ${await response.text()}`);
  const { serviceProvider } = (await response.json()) as { serviceProvider: { scimUrl: string } };
  await accounts.provision({
    url: serviceProvider.scimUrl,
    token: await replaceToken(path, { kind: "scim", name: "Development IdP" }),
  });
}

/** A token is shown only once, so each start makes a new one in place of the last. */
async function replaceToken(path: string, request: { kind: string; name: string; clientId?: string }): Promise<string> {
  const listed = await callApi("GET", `${path}/tokens?kind=${request.kind}`);
  for (const { id, name } of ((await listed.json()) as { items: { id: string; name: string }[] }).items) {
    if (name === request.name) await callApi("DELETE", `${path}/tokens/${id}`);
  }
  return ((await (await callApi("POST", `${path}/tokens`, request)).json()) as { token: string }).token;
}

try {
  await waitForWorker();
  await seed("orgs/widgets", { name: "Widgets", apps: [{ url: base, origin: app.url }] });
  await seed("enterprises/globex", { name: "Globex", managedUsers: { shortcode: "globex" } });
  await seed("enterprises/acme", {
    name: "Acme",
    subdomain: true,
    landingUrl: "/",
    oidc: { emailDomains: ["example.com"], clients: [tracker.settings] },
    apps: [
      {
        url: at("wiki"),
        origin: app.url,
        pathRules: [{ paths: ["/admin"], allow: { groups: ["admins"] }, signInWithinSeconds: 60 }],
      },
      {
        url: at("notes"),
        origin: notes.url,
        originHeaders: { "Remote-User": { claim: "sub" }, "X-Origin-Key": { secret: "ORIGIN_NOTES" } },
      },
      { url: at("reports"), origin: app.url, allow: { groups: ["admins"] } },
      { url: at("board"), origin: app.url, keepFragments: true, rewriteOriginHeader: true },
      { url: mcpUrl, origin: mcp.url, oauth: {} },
    ],
  });
  tracker.secret = await replaceToken("enterprises/acme", {
    kind: "client",
    name: "Tracker",
    clientId: tracker.settings.id,
  });
  const link = await callApi("POST", "enterprises/acme/setup-links", { expiresInDays: 1 });
  if (!link.ok) throw new Error(`No set-up link could be made: ${await link.text()}`);
  console.log(`
samlgate is running. Open one of these and choose an account:

  Organization              ${tenants.organization}
    its app at the root     ${base}/
  Enterprise                ${tenants.enterprise}
  Enterprise on subdomain   ${tenants.subdomain}
    its wiki                ${at("wiki")}/
    its wiki's admin page   ${at("wiki")}/admin
      It is for admins who signed in within the last minute.
    its notes               ${at("notes")}/
      They read Remote-User, and their own address refuses you: ${notes.url}/
    its reports (admins)    ${at("reports")}/
    a token for curl        ${tenants.subdomain}/saml/tokens
    a card on its board     ${at("board")}/#/card/7
    for an MCP client       ${mcpUrl}/mcp
    an OpenID Connect app   ${tracker.url}/

  Deactivate an account     ${idp.url}/accounts

  Console                   ${at("console")}/
    admin token             ${adminToken}
    IdP metadata to import  ${idp.url}/metadata

  Acme's set-up link        ${((await link.json()) as { url: string }).url}
    It is what a customer gets. It fetches only public https URLs, so save the metadata and upload it.

Its secrets and data are in ${relative(process.cwd(), directory)}. Ctrl-C stops it.`);
} catch (error) {
  console.error(messageOf(error));
  wrangler.kill();
}
