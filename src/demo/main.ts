/** `npm start`: the real Worker under `wrangler dev`, with an IdP, an app and a tenant of each shape. */

import { spawn } from "node:child_process";
import { join, relative, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { TenantView } from "../admin/tenants/tenant-view.ts";
import { randomHex } from "../base/bytes.ts";
import { messageOf } from "../base/diagnosis.ts";
import { Client } from "../cli/client.ts";
import { Accounts } from "./accounts.ts";
import { NOTES_HEADERS, startApp, startHeaderApp, startMcpServer } from "./app.ts";
import { startClient } from "./client.ts";
import { ENTITY_ID, startIdp, type Tile } from "./idp.ts";
import { freePort } from "./server.ts";
import { loadSecrets, prepareTenants, readPorts, replaceToken, writePorts } from "./state.ts";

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
const api = new Client(base, adminToken);
const liveTenants = async (): Promise<TenantView[]> => (await api.tenants()).map(([, view]) => view);
const tiles = async (): Promise<Tile[]> =>
  (await liveTenants())
    .filter((tenant) => tenant.idp?.entityId === ENTITY_ID)
    .map(({ name, slug, serviceProvider }) => ({ name: name ?? slug, entityId: serviceProvider.entityId }));

const last = readPorts(directory);
const accounts = new Accounts();
// The IdP is on 127.0.0.1, another site than localhost, so the browser applies SameSite as it would in production.
const idp = await startIdp(idpSigner, { accounts, tiles, port: last?.idp });
const app = await startApp(liveTenants, last?.app);
// Few programs but browsers resolve a name under localhost.
const mcpUrl = `http://127.0.0.1:${port}`;
const mcp = await startMcpServer(tenants.subdomain, mcpUrl, last?.mcp);
const tracker = await startClient(`${tenants.subdomain}/oidc`, last?.tracker);
const originSecret = randomHex(32);
const notes = await startHeaderApp(originSecret, last?.notes);

const portOf = ({ url }: { url: string }): number => Number(new URL(url).port);
const ports = {
  gateway: port,
  idp: portOf(idp),
  app: portOf(app),
  notes: portOf(notes),
  mcp: portOf(mcp),
  tracker: portOf(tracker),
};

// The origin's secret lasts for a single run, so it is not in the file.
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

async function waitForWorker(): Promise<void> {
  for (const deadline = Date.now() + START_TIMEOUT; Date.now() < deadline; await sleep(200)) {
    if (await api.call("GET /status", {}).catch(() => null)) return;
  }
  throw new Error("wrangler dev did not start.");
}

const usual = { idp: { metadataUrl: `${idp.url}/metadata` }, origin: app.url, scim: {}, tokens: {} };
const samples = {
  "orgs/widgets": { ...usual, name: "Widgets", apps: [{ url: base, origin: app.url }] },
  "enterprises/globex": { ...usual, name: "Globex", managedUsers: { shortcode: "globex" } },
  "enterprises/acme": {
    ...usual,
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
      { url: at("notes"), origin: notes.url, originHeaders: NOTES_HEADERS },
      { url: at("reports"), origin: app.url, allow: { groups: ["admins"] } },
      { url: at("board"), origin: app.url, keepFragments: true, rewriteOriginHeader: true },
      { url: mcpUrl, origin: mcp.url, oauth: {} },
    ],
  },
};

/** Gives the IdP and the tracker their tokens, unless SCIM or that client has been removed in the console. */
async function connectSamples(): Promise<void> {
  for (const [key, { serviceProvider, oidc }] of await api.tenants()) {
    if (!(key in samples)) continue;
    const { scimUrl: url } = serviceProvider;
    if (url)
      await accounts.provision({ url, token: await replaceToken(api, key, { kind: "scim", name: "Development IdP" }) });
    const clientId = tracker.settings.id;
    if (key === "enterprises/acme" && oidc?.clients.some(({ id }) => id === clientId)) {
      tracker.secret = await replaceToken(api, key, { kind: "client", name: "Tracker", clientId });
    }
  }
}

try {
  await waitForWorker();
  await prepareTenants(api, samples, last, ports);
  writePorts(directory, ports);
  await connectSamples();
  const link = await api.call("POST /:tenant/setup-links", { tenant: "enterprises/acme" }, { expiresInDays: 1 });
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
      They need the headers Remote-User and X-Origin-Key, so their own address refuses you: ${notes.url}/
    its reports (admins)    ${at("reports")}/
    a token for curl        ${tenants.subdomain}/saml/tokens
    a card on its board     ${at("board")}/#/card/7
    for an MCP client       ${mcpUrl}/mcp
    an OpenID Connect app   ${tracker.url}/

  Development IdP           ${idp.url}/
  Deactivate an account     ${idp.url}/accounts

  Console                   ${at("console")}/
    admin token             ${adminToken}

  To add a tenant or an app of your own there:
    IdP metadata to import  ${idp.url}/metadata
    an app's public URL     ${at("NAME")}
    sample app's server     ${app.url}
      Choose "At another URL" for where the app runs, and give this as the server's URL.

  Acme's set-up link        ${link.url}
    It is what a customer gets. It fetches only public https URLs, so save the metadata and upload it.

Its secrets and data are in ${relative(process.cwd(), directory)}. Ctrl-C stops it.`);
} catch (error) {
  console.error(messageOf(error));
  wrangler.kill();
}
