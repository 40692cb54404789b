/** A tenant that random actions have built is backed up, deleted and restored in a second deployment, and is the same there. */
import * as fc from "fast-check";
import { afterAll, expect } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { KEPT_TABLES } from "../../src/state/backup/contents.ts";
import { readEverything, restoreBackup, rowsOf, takeBackup } from "../support/backup.ts";
import { Browser } from "../support/browser.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { decide, OAuthClient } from "../support/mcp.ts";
import { testProperty } from "../support/property.ts";
import { asMembers, patchOf, scimClient } from "../support/scim.ts";
import { send, startServer } from "../support/server.ts";
import { bearer, confirm, ownTokens } from "../support/tokens.ts";

const BASE_URL = "http://sso.localhost";
const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
const CALLBACK = "https://wiki.client.example/callback";
const NAMES = ["mona", "Mona", "hubot", "zoë", "o'brien\"; --", "lisa"];
const IDPS = await Promise.all(["urn:one", "urn:two"].map((entityId) => createIdp(entityId)));

/** Both have the same BASE_URL, on ports of their own. */
async function deploy() {
  const server = await startServer({ variables: { BASE_URL } });
  afterAll(() => server.stop());
  const through = (url, init = {}) => {
    const { host, pathname, search } = new URL(url);
    return send(server.base + pathname + search, { ...init, headers: { ...init.headers, Host: host } });
  };
  const call = async (method, path, body) => {
    const init = { method, headers: bearer(VARIABLES.ADMIN_TOKEN), body: JSON.stringify(body) };
    const response = await through(`${BASE_URL}/api/v1/${path}`, init);
    expect(response.status).toBeLessThan(500);
    return { status: response.status, body: await response.json().catch(() => null) };
  };
  return { through, call };
}
const origin = await listen(async () => ({ body: "An app" }));
afterAll(() => origin.server.close());
const [first, second] = await Promise.all([deploy(), deploy()]);

/** An action may be refused, as when a name is taken. That leaves its own traces, in the logs. */
class Tenant {
  static count = 0;
  key = `enterprises/t${Tenant.count++}`;
  url = `${BASE_URL}/${this.key}`;
  settings = {
    origin: origin.url,
    scim: {},
    tokens: {},
    oidc: { clients: [{ id: "wiki", redirectUris: [CALLBACK] }] },
    apps: [
      {
        url: `http://t${Tenant.count}.app.localhost`,
        origin: origin.url,
        oauth: { redirectUris: [] },
      },
    ],
  };
  idp = IDPS[0];

  api = (method, path, body) => first.call(method, this.key + path, body);
  scimAt = ({ through }) => scimClient(through, `${BASE_URL}/scim/v2/${this.key}`, this.scimToken);
  scim = (method, path, body) => this.scimAt(first)(method, path, body, [400, 404, 409]);

  async save(changes, idp = this.idp) {
    const settings = { ...this.settings, ...changes };
    if ((await this.api("PUT", "", { ...settings, idp: idp.settings })).status >= 300) return;
    const needsToken = !this.scimToken || idp !== this.idp;
    Object.assign(this, { settings, idp });
    if (needsToken) this.scimToken = (await this.api("POST", "/tokens", { kind: "scim", name: "IdP" })).body.token;
  }

  async idOf(what, index) {
    const all = /^[A-Z]/.test(what)
      ? (await this.scim("GET", what)).Resources
      : (await this.api("GET", `/${what}`)).body.items;
    return all[index % all.length]?.id ?? "none";
  }

  /** What becomes of each person's next sign-in: their refusal, or which of the known members they are. */
  async outcomesAt({ through }, known) {
    const outcomes = [];
    for (const nameId of NAMES) {
      const browser = new Browser(through);
      const { code } = await browser.arrive(this.url, this.idp, { nameId }, `${this.url}/saml/session`);
      const who = code
        ? ""
        : (await browser.open(`${this.url}/saml/session`, { headers: { Accept: "application/json" } })).text;
      outcomes.push([nameId, code, known.filter(({ id }) => who.includes(id)).map(({ id }) => id)]);
    }
    return outcomes;
  }
}

const name = fc.constantFrom(...NAMES);
const index = fc.nat(9);
const objectId = fc.option(fc.constantFrom("a", "b", "c"), { nil: undefined, freq: 2 });
const text = fc.string({ unit: "binary", minLength: 1, maxLength: 8 });
const groups = fc.subarray(["staff", "admins", "é, b"]);

const action = (weight, label, parameters, run) => ({
  weight,
  arbitrary: fc.tuple(...parameters).map((values) => ({
    run: (tenant) => run(tenant, ...values),
    toString: () => `${label}${JSON.stringify(values)}`,
  })),
});

const ACTIONS = [
  action(8, "signIn", [name, objectId, groups, fc.nat(5)], (tenant, nameId, id, groups, odd) => {
    const attributes = { emails: `${encodeURI(nameId)}@example.com`, groups, ...(id && { [OBJECT_ID]: id }) };
    const facts = { nameId, attributes, ...[{ nameIdFormat: TRANSIENT }, { signed: "none" }][odd] };
    return new Browser(first.through).arrive(tenant.url, tenant.idp, facts);
  }),
  action(6, "provision", [name, objectId, text], (tenant, userName, externalId, displayName) =>
    tenant.scim("POST", "Users", { userName, externalId, displayName, emails: [{ value: "shared@example.com" }] }),
  ),
  action(4, "change", [index, name, fc.boolean()], async (tenant, user, userName, active) =>
    tenant.scim(
      "PATCH",
      `Users/${await tenant.idOf("Users", user)}`,
      patchOf("replace", undefined, { userName, active }),
    ),
  ),
  action(2, "deprovision", [fc.constantFrom("Users", "Users", "Groups"), index], async (tenant, what, which) =>
    tenant.scim("DELETE", `${what}/${await tenant.idOf(what, which)}`),
  ),
  action(3, "group", [text, index, index], async (tenant, displayName, ...users) => {
    const ids = await Promise.all(users.map((user) => tenant.idOf("Users", user)));
    await tenant.scim("POST", "Groups", { displayName, members: asMembers(ids) });
  }),
  action(
    4,
    "onMember",
    [fc.constantFrom("POST /suspend", "POST /suspend", "POST /restore", "DELETE /sessions", "DELETE "), index],
    async (tenant, what, member) => {
      const [method, path] = what.split(" ");
      await tenant.api(method, `/members/${await tenant.idOf("members", member)}${path}`);
    },
  ),
  action(1, "personalToken", [name], async (tenant, nameId) => {
    const browser = new Browser(first.through);
    await confirm(browser, tenant.url, tenant.idp, { nameId });
    await ownTokens(browser, tenant.url, { method: "POST", body: { name: "Laptop", apps: [tenant.url] } });
  }),
  action(3, "merge", [index, index], async (tenant, ...members) => {
    const [id, into] = await Promise.all(members.map((member) => tenant.idOf("members", member)));
    await tenant.api("POST", `/members/${id}/merge`, { into });
  }),
  action(2, "useClient", [name], async (tenant, nameId) => {
    const browser = new Browser(first.through);
    await browser.arrive(tenant.url, tenant.idp, { nameId });
    const asked = { client_id: "wiki", redirect_uri: CALLBACK };
    const query = new URLSearchParams({ ...asked, response_type: "code", scope: "openid" });
    const { headers } = await browser.step(`${tenant.url}/oidc/authorize?${query}`);
    const code = URL.parse(headers.get("Location"))?.searchParams.get("code");
    if (!code) return;
    const { token } = (await tenant.api("POST", "/tokens", { kind: "client", name: "Wiki", clientId: "wiki" })).body;
    tenant.clientSecret = token ?? tenant.clientSecret;
    const fields = { ...asked, grant_type: "authorization_code", code, client_secret: tenant.clientSecret };
    const type = { "Content-Type": "application/x-www-form-urlencoded" };
    const init = { method: "POST", headers: type, body: String(new URLSearchParams(fields)) };
    expect((await first.through(`${tenant.url}/oidc/token`, init)).status).toBe(200);
  }),
  action(1, "grant", [name], async (tenant, nameId) => {
    const [client, browser] = [new OAuthClient(first.through, tenant.settings.apps[0].url), new Browser(first.through)];
    await client.register();
    const page = await client.consentPage(browser, tenant.idp, { facts: { nameId } });
    const code = page.status === 200 && (await decide(browser, page, "allow")).location.searchParams.get("code");
    if (code) expect((await client.redeem(code)).status).toBe(200);
  }),
  action(2, "token", [fc.nat(1)], (tenant, kind) => {
    const requests = [
      { kind: "service", apps: [tenant.url], expiresInDays: 30 },
      { kind: "admin", scopes: ["read"] },
    ];
    return tenant.api("POST", "/tokens", { name: "A token", ...requests[kind] });
  }),
  action(1, "addKey", [], (tenant) => tenant.api("POST", "/keys", { use: "token" })),
  action(1, "endAllSessions", [], (tenant) => tenant.api("DELETE", "/sessions")),
  action(3, "save", [fc.nat(6), groups], (tenant, which, groups) => {
    const changes = [
      { managedUsers: { shortcode: "acme" } },
      { scim: { groupsFrom: "scim" } },
      { scim: { nameIdMatches: "externalId" } },
      { scim: { externalIdIsStable: true, requireProvisioning: true } },
      { pathRules: [{ paths: ["/admin"], allow: { groups } }], originHeaders: { "Remote-User": { claim: "sub" } } },
      { nameId: { ignoreCase: true } },
      { allow: { groups, emailDomains: ["example.com"] } },
    ];
    return tenant.save(changes[which]);
  }),
  action(1, "changeIdp", [fc.boolean()], (tenant, inherits) =>
    tenant.save(
      { inheritAccountsFrom: inherits ? tenant.idp.entityId : undefined },
      IDPS.find((idp) => idp !== tenant.idp),
    ),
  ),
];

async function observe(tenant, deployment) {
  const documents = {};
  for (const path of ["saml/metadata", "saml/jwks", "oidc/jwks"]) {
    const response = await deployment.through(`${tenant.url}/${path}`);
    expect(response.status).toBe(200);
    documents[path] = await response.text();
  }
  for (const { id } of (await deployment.call("GET", `${tenant.key}/members`)).body.items) {
    const asked = { memberId: id, url: `${tenant.url}/admin`, method: "GET" };
    documents[id] = (await deployment.call("POST", `${tenant.key}/access-checks`, asked)).body;
    expect(documents[id]).toHaveProperty("allowed");
  }
  const scim = (path) => tenant.scimAt(deployment)("GET", path);
  return { ...documents, ...(await readEverything(deployment.call, tenant.key, scim)) };
}

testProperty(
  "every read is the same, and so is everyone's next sign-in",
  3,
  fc.asyncProperty(fc.array(fc.oneof(...ACTIONS), { minLength: 30, maxLength: 50 }), async (actions) => {
    const tenant = new Tenant();
    await tenant.save();
    for (const { run } of actions) await run(tenant);
    const before = await observe(tenant, first);
    const parts = await takeBackup(first.call, tenant.key);
    const known = before["/members"].items;
    const outcomes = await tenant.outcomesAt(first, known);
    expect((await tenant.api("DELETE", "?purge=true")).status).toBe(204);

    await restoreBackup(second.call, JSON.parse(JSON.stringify(parts)), { tokens: true });
    expect(await observe(tenant, second)).toEqual(before);
    // This also reaches the rows that no read shows.
    const again = await takeBackup(second.call, tenant.key);
    for (const table of KEPT_TABLES.filter((one) => !["events", "tokens", "scim_sync"].includes(one))) {
      expect([table, rowsOf(again, table)]).toEqual([table, rowsOf(parts, table)]);
    }
    expect(await tenant.outcomesAt(second, known)).toEqual(outcomes);
  }),
);
