import { describe, expect, test, vi } from "vitest";
import { HOUR, SECOND } from "../../src/base/time.ts";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { advance, api, createTenant, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { inStorage, tenantObject } from "../support/objects.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";
import { callWith, errorOf, HOSTED, oauthApp, sharingOneApp, statusWith } from "./app.ts";

const sharedApp = sharingOneApp();

async function call(token, url, { headers, method = "POST" } = {}) {
  const response = await send(url, { method, headers: { ...bearer(token), ...headers } });
  return { status: response.status, challenge: response.headers.get("WWW-Authenticate"), text: await response.text() };
}

const statusesOf = (token, app, paths) =>
  Promise.all(paths.map(async (path) => (await call(token, app + path)).status));

/** Leaves a tenant's tokens as release 0.3.0 stored them. */
function storeAsEarlier({ key }) {
  const update = "UPDATE tokens SET body = json_remove(body, '$.folder', '$.appIds')";
  return inStorage(tenantObject({ key }), (storage) => void storage.sql.exec(update));
}

describe("the folder of a grant's resource", () => {
  test("is all that it opens, as the consent page, the lists, the refusal and the audit log say", async () => {
    const { client, browser, app, tenant, grants } = await oauthApp({}, { publicPaths: ["/health"] });
    const resource = `${app}/wiki/mcp`;
    const { access_token: token } = await client.connect(browser, idp, { resource });
    expect(await statusesOf(token, app, ["/wiki/mcp", "/wiki/messages?id=1", "/wiki/a%2Fb/c"])).toEqual([
      200, 200, 200,
    ]);

    expect(await call(token, `${app}/health`)).toMatchObject({
      status: 200,
      text: expect.not.stringContaining("mona"),
    });
    const refused = await call(token, `${app}/payroll/mcp`);
    expect(refused).toMatchObject({ status: 401, text: expect.stringContaining(`${app}/wiki/`) });
    expect(refused.challenge).toContain('oauth-protected-resource/payroll/mcp"');
    expect(await tenant.events("type=refusal")).toMatchObject([
      { nameId: "mona", app, received: '"/payroll/mcp"', fix: expect.stringContaining("resource") },
    ]);
    expect(await grants()).toMatchObject([{ apps: [app], folder: "/wiki/" }]);
    expect((await tenant.events("type=token"))[0].message).toContain(`${app}/wiki/`);
    const pages = [
      await client.consentPage(browser, idp, { resource }),
      await browser.open(`${tenant.url}/saml/tokens`),
    ];
    for (const { text } of pages) expect(text).toContain(`>${app}/wiki/<`);
  });

  test("cannot be left by any spelling, or by WebDAV's Destination", async () => {
    const { client, browser, app } = await sharedApp();
    const { access_token: token } = await client.connect(browser, idp, { resource: `${app}/wiki/mcp` });
    const climbs = ["..%2f", "%2e%2e%5c", "..;/", "%252e%252e/", ".%09./", "..%20/", "%c0%ae%c0%ae/", "%ef%bc%8e./"];
    const outside = ["/", "/wiki", "/wikis/mcp", "/WIKI/mcp", "//wiki/mcp", "/wiki;/mcp", "/wiki%2fmcp"];
    outside.push(...[...climbs, "%u002e%u002e/", "%e2%80%a5/", "../"].map((climb) => `/wiki/${climb}payroll/mcp`));
    const move = async (Destination) =>
      (await call(token, `${app}/wiki/page`, { method: "MOVE", headers: { Destination } })).status;
    for (const path of outside) {
      const statuses = [(await call(token, app + path)).status, await move(path), await move(app + path)];
      expect([path, statuses]).toEqual([path, [401, 401, 401]]);
    }
    expect([await move("../payroll/page"), await move(`${app}/wiki/other`)]).toEqual([401, 200]);
  });

  test.each([
    ["/sse", [200, 200, 200]],
    ["/wiki/mcp/", [401, 401, 200]],
    [undefined, [200, 200, 200]],
  ])("is the one that %j lies in", async (path, statuses) => {
    const { client, browser, app } = await sharedApp();
    const { access_token: token } = await client.connect(browser, idp, { resource: path && app + path });
    expect(await statusesOf(token, app, ["/messages", "/wiki/messages", "/wiki/mcp/"])).toEqual(statuses);
  });

  test("must be one that every origin reads alike", async () => {
    const { client, app } = await sharedApp();
    for (const path of ["//wiki/mcp", "/wiki;/mcp", "/wiki/..%2f/mcp", "/wiki%2Fmcp", "/%20/mcp"]) {
      const { headers } = await send(await client.authorizeUrl({ resource: app + path }));
      expect([path, new URL(headers.get("Location")).searchParams.get("error")]).toEqual([path, "invalid_target"]);
    }
  });

  test("is not widened at the token endpoint", async () => {
    const { client, browser, app } = await sharedApp();
    const [asked, other] = [{ resource: `${app}/wiki/mcp` }, { resource: `${app}/payroll/mcp` }];
    expect(errorOf(await client.redeem(await client.code(browser, idp, asked), other))).toBe("400 invalid_target");
    const { refresh_token: first } = await client.connect(browser, idp, asked);
    for (const wider of [other, { resource: app }])
      expect(errorOf(await client.refresh(first, wider))).toBe("400 invalid_target");
    const { body } = await client.refresh(first, asked);
    expect(await statusesOf(body.access_token, app, ["/wiki/mcp", "/payroll/mcp"])).toEqual([200, 401]);
  });

  test("can be named there without its last slash, as the official client does, and stays the same", async () => {
    const { client, browser, app } = await sharedApp();
    const [asked, bare] = [{ resource: `${app}/mcp/` }, { resource: `${app}/mcp` }];
    const first = await client.redeem(await client.code(browser, idp, asked), bare);
    const { body } = await client.refresh(first.body.refresh_token, bare);
    expect(await statusesOf(body.access_token, app, ["/mcp/", "/mcp", "/mcp2", "/payroll/mcp"])).toEqual([
      200, 200, 401, 401,
    ]);
    expect(errorOf(await client.refresh(body.refresh_token, { resource: `${app}/mc` }))).toBe("400 invalid_target");
  });

  test("is set by the first code or refresh that names one, for a grant that has none", async () => {
    const { client, browser, app, tenant } = await oauthApp({ sessionCacheSeconds: 0 });
    const [paths, named] = [["/wiki/mcp", "/payroll/mcp"], { resource: `${app}/wiki/mcp` }];
    const { body } = await client.redeem(await client.code(browser, idp, { resource: undefined }), named);
    expect(await statusesOf(body.access_token, app, paths)).toEqual([200, 401]);

    await storeAsEarlier(tenant);
    expect(await statusesOf(body.access_token, app, paths)).toEqual([200, 200]);
    const { body: next } = await client.refresh(body.refresh_token, named);
    for (const token of [body.access_token, next.access_token])
      expect(await statusesOf(token, app, paths)).toEqual([200, 401]);
  });
});

test("a lapsed token's 401 for a message of the SSE transport names no other resource than the client's", async () => {
  const { client, browser, app } = await oauthApp();
  const { access_token: token } = await client.connect(browser, idp, { resource: `${app}/sse` });
  advance(HOUR + 2 * SECOND);
  const challengeFor = async (path, Accept) =>
    (await call(token, app + path, { headers: { Accept, "Content-Type": "application/json" } })).challenge;
  const streamable = "application/json, text/event-stream";
  for (const [path, accept] of [
    ["/messages/1", "*/*"],
    ["/messages?sessionId=1", streamable],
    ["/messages/?session_id=1", streamable],
  ]) {
    expect(await challengeFor(path, accept)).toMatch(/^Bearer realm="samlgate", error="invalid_token"(, Basic|$)/);
  }
  expect(await challengeFor("/mcp", streamable)).toContain('oauth-protected-resource/mcp"');
});

test("a grant is paused while its redirect URI is not allowed, and one on loopback is not", async () => {
  const { client, browser, app, tenant, change } = await oauthApp();
  const hosted = { redirect_uri: HOSTED };
  const { body: tokens } = await client.redeem(await client.code(browser, idp, hosted), hosted);
  const [local, code] = [await client.connect(browser, idp), await client.code(browser, idp, hosted)];
  await change({ oauth: {} });

  const namesSetting = expect.stringContaining("oauth.redirectUris");
  expect(await callWith(tokens.access_token, app)).toMatchObject({ status: 401, body: { detail: namesSetting } });
  for (const { body } of [await client.refresh(tokens.refresh_token), await client.redeem(code, hosted)])
    expect(body).toEqual({ error: "invalid_grant", error_description: namesSetting });
  expect((await tenant.events("type=refusal")).map(({ fix }) => fix)).toEqual(Array(3).fill(namesSetting));
  expect(await statusWith(local.access_token, app)).toBe(200);

  await tenant.save();
  expect(await statusWith(tokens.access_token, app)).toBe(200);
  expect((await client.refresh(tokens.refresh_token)).status).toBe(200);
});

describe("a restored organization's app", () => {
  /** An organization with one app and a backup, and a way to get a grant and a personal token for what is at that URL. */
  async function backedUp() {
    const enterprise = await createTenant({ tokens: {}, sessionCacheSeconds: 0 }, "enterprises");
    const url = `https://${unique()}.example.net`;
    const settings = { idp: undefined, enterprise: enterprise.slug, apps: [{ url, origin: ORIGIN, oauth: {} }] };
    const organization = await createTenant(settings);
    const parts = await takeBackup(api, organization.key);
    // A metadata document's URL is a client's ID at every tenant, which a registered ID is not.
    const client = new OAuthClient(send, url, "https://client.example.org/client.json");
    const document = { client_id: client.id, client_name: "Notes", redirect_uris: ["http://127.0.0.1/callback"] };
    async function getAccess() {
      const browser = newBrowser();
      const fetched = vi.spyOn(globalThis, "fetch").mockImplementation(async () => Response.json(document));
      const grant = await client.connect(browser, idp);
      fetched.mockRestore();
      const { token } = await makePersonalToken(browser, enterprise.url, idp, { apps: [url] });
      advance(SECOND);
      return async () => [
        await statusWith(grant.access_token, url),
        (await client.refresh(grant.refresh_token)).status,
        await statusWith(token, url),
      ];
    }
    return {
      enterprise,
      organization,
      settings,
      getAccess,
      restore: () => restoreBackup(api, parts, { older: true, tokens: true }),
    };
  }
  const [OPENS, REFUSED] = [
    [200, 200, 200],
    [401, 400, 403],
  ];

  test("takes its own grants and personal tokens, and none for another tenant that had its host meanwhile", async () => {
    const { enterprise, organization, settings, getAccess, restore } = await backedUp();
    const own = await getAccess();
    await api("DELETE", organization.key);
    const other = await createTenant(settings);
    const others = await getAccess();
    await api("DELETE", other.key);
    await restore();
    expect([await own(), await others()]).toEqual([OPENS, REFUSED]);

    const since = await getAccess();
    await storeAsEarlier(enterprise);
    expect([await others(), await since()]).toEqual([REFUSED, OPENS]);
  });

  test("takes none for a later app that the organization itself had at that URL", async () => {
    const { organization, getAccess, restore } = await backedUp();
    await organization.save({ apps: [] });
    advance(SECOND);
    await organization.save();
    const later = await getAccess();
    await api("DELETE", organization.key);
    await restore();
    expect(await later()).toEqual(REFUSED);
  });
});
