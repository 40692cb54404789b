import { describe, expect, test, vi } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/base/time.ts";
import { restoreBackup, takeBackup } from "../support/backup.ts";
import { issueGrant } from "../support/calls.ts";
import { countSignatures } from "../support/crypto.ts";
import { VARIABLES } from "../support/deployment.ts";
import { advance, anotherIsolate, api, idp, newBrowser, send, sendWith, unique } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";
import { CALLBACK, OAuthClient } from "../support/mcp.ts";
import { fail, intercepted, overtaking, rebind, storedIn, tenantObject } from "../support/objects.ts";
import { sendAfter } from "../support/slow-body.ts";
import { actOnMona, bearer, makePersonalToken, ownTokens } from "../support/tokens.ts";
import { callWith, connected, errorOf, HOSTED, oauthApp, statusWith } from "./app.ts";

const REFUSED = "400 invalid_grant";

describe("an access token", () => {
  test("gives the origin the usual JWT, with the client, and no token", async () => {
    const { tokens, app, client, tenant, grants } = await connected();
    expect(tokens).toMatchObject({
      access_token: expect.stringMatching(/^sgt_/),
      token_type: "Bearer",
      expires_in: 3600,
    });
    const { claims, body } = await callWith(tokens.access_token, app);
    const [[grant], member] = [await grants(), await tenant.member()];
    const who = { sub: "mona", member_id: member.id, sid: grant.id };
    expect(claims).toMatchObject({ ...who, aud: app, credential: "oauth_token", client_id: client.id });
    expect(JSON.stringify(body)).not.toContain("sgt_");
    const profile = await send(`${tenant.url}/saml/session`, { headers: bearer(body.headers["x-samlgate-assertion"]) });
    expect((await profile.json()).memberId).toBe(member.id);
  });

  test("when warm calls no store and signs nothing", async () => {
    const { tokens, app } = await connected({ sessionCacheSeconds: 300 });
    await callWith(tokens.access_token, app);
    const cut = sendWith({ ...intercepted(fail), PUBLISHED: { get: fail } });
    const signatures = countSignatures();
    expect(await statusWith(tokens.access_token, app, cut)).toBe(200);
    expect(signatures()).toBe(0);
  });

  test("lasts an hour, whatever an isolate remembers, and cannot be given a later expiry", async () => {
    const { tokens, app } = await connected({ sessionCacheSeconds: 300 });
    advance(HOUR - MINUTE);
    expect(await statusWith(tokens.access_token, app)).toBe(200);
    advance(MINUTE + 2 * SECOND);
    expect((await callWith(tokens.access_token, app)).challenge).toContain('error="invalid_token"');
    expect(await statusWith(`sgt_f${tokens.access_token.slice(5)}`, app)).toBe(401);
  });

  test("opens its own app alone, while allow admits its member", async () => {
    const { tokens, app, entry, tenant, change } = await connected();
    const other = `https://${unique()}.example.net`;
    await tenant.save({ apps: [entry, { ...entry, url: other }] });
    for (const url of [other, tenant.url]) expect(await statusWith(tokens.access_token, url)).toBe(401);
    expect(await statusWith(tokens.refresh_token, app)).toBe(401);
    await change({ allow: { groups: ["admins"] } });
    expect(await statusWith(tokens.access_token, app)).toBe(403);
  });

  test.each([
    [{ signInWithinSeconds: 3600 }, 401],
    [{ authnContext: { accept: ["urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport"] } }, 401],
    [{ allow: { groups: ["admins"] }, serviceTokens: true }, 403],
  ])("does not pass a rule with %j, however fresh its consent", async (rule, status) => {
    const { tokens, app } = await connected({}, { pathRules: [{ paths: ["/mcp"], ...rule }] });
    expect(await statusWith(tokens.access_token, app)).toBe(status);
    expect(await statusWith(tokens.access_token, `${app}/other`)).toBe(200);
  });

  test("and a refresh token never reach an origin, a store or a log", async () => {
    const logged = vi.spyOn(console, "log");
    const { tokens, app, tenant, client } = await connected({}, { publicPaths: ["/mcp"] });
    const next = (await client.refresh(tokens.refresh_token)).body;
    await client.refresh(next.refresh_token, { client_id: "https://other.example.org/id" });
    const passed = await (await send(`${app}/mcp`, { headers: bearer(next.refresh_token) })).text();
    const all = [passed, await storedIn(tenantObject(tenant)), logged.mock.calls, await tenant.events()];
    expect(JSON.stringify(all)).not.toMatch(/sg[tr]_/);
  });
});

describe("a code", () => {
  test("is good only with its verifier, client, redirect URI and app, for a minute", async () => {
    const { client, browser, app, entry, tenant, grants } = await oauthApp();
    const other = new OAuthClient(send, app);
    await other.register();
    for (const [changes, error] of [
      [{ code_verifier: "x".repeat(43) }, REFUSED],
      [{ code_verifier: undefined }, REFUSED],
      [{ client_id: other.id }, REFUSED],
      [{ redirect_uri: HOSTED }, REFUSED],
      [{ redirect_uri: CALLBACK.replace("4100", "4101") }, REFUSED],
      [{ resource: "https://example.org/mcp" }, "400 invalid_target"],
      [{ grant_type: "password" }, "400 unsupported_grant_type"],
      [{ client_id: [client.id, client.id] }, "400 invalid_request"],
    ]) {
      expect(errorOf(await client.redeem(await client.code(browser, idp), changes))).toBe(error);
    }
    const url = `https://${unique()}.example.net`;
    await tenant.save({ apps: [entry, { ...entry, url }] });
    const code = await client.code(browser, idp);
    expect((await Object.assign(new OAuthClient(send, url), { ...client, app: url }).redeem(code)).status).toBe(401);
    advance(61 * SECOND);
    expect(errorOf(await client.redeem(code))).toBe(REFUSED);
    expect(await grants()).toEqual([]);
  });

  test("that is replayed revokes what it gave, but only with the right verifier", async () => {
    const { client, browser, app, tenant } = await oauthApp();
    const code = await client.code(browser, idp);
    const { body: tokens, headers } = await client.redeem(code, { redirect_uri: undefined, resource: app });
    expect(headers.get("Cache-Control")).toBe("no-store");
    expect(errorOf(await client.redeem(code, { code_verifier: "x".repeat(43) }))).toBe(REFUSED);
    expect(await statusWith(tokens.access_token, app)).toBe(200);
    expect(errorOf(await client.redeem(code))).toBe(REFUSED);
    expect(await statusWith(tokens.access_token, app)).toBe(401);
    expect(errorOf(await client.refresh(tokens.refresh_token))).toBe(REFUSED);
    expect((await tenant.events("type=token"))[0].message).toContain("its code was used twice");
  });

  test("whose replay overtakes its first use leaves no grant", async () => {
    const { client, browser, app, grants } = await oauthApp();
    const code = await client.code(browser, idp);
    const overtaken = overtaking("TENANT 1", async () => expect(errorOf(await client.redeem(code))).toBe(REFUSED));
    const first = await Object.assign(new OAuthClient(), client, { send: sendWith(overtaken) }).redeem(code);
    expect([first.status, await statusWith(first.body.access_token, app), await grants()]).toEqual([200, 401, []]);
  });

  test.each(["revoke", "suspend"])("gives nothing after an operator's %s", async (action) => {
    const { client, browser, tenant } = await oauthApp();
    const code = await client.code(browser, idp);
    await actOnMona(tenant, action);
    expect(errorOf(await client.redeem(code))).toBe(REFUSED);
  });
});

describe("a refresh token", () => {
  test("gives racing processes one successor, and an older one revokes the grant", async () => {
    const { tokens, client, app, tenant } = await connected();
    const raced = await Promise.all([1, 2, 3, 4, 5].map(async () => (await client.refresh(tokens.refresh_token)).body));
    const successors = [...new Set(raced.map((one) => one.refresh_token))];
    expect(successors).toEqual([expect.stringMatching(/^sgr_/)]);
    expect(successors[0]).not.toBe(tokens.refresh_token);
    for (const { access_token } of [tokens, ...raced]) expect(await statusWith(access_token, app)).toBe(200);

    const { body: latest } = await client.refresh(successors[0]);
    expect(errorOf(await client.refresh(tokens.refresh_token))).toBe(REFUSED);
    expect(errorOf(await client.refresh(latest.refresh_token))).toBe(REFUSED);
    expect(await statusWith(latest.access_token, app)).toBe(401);
    expect((await tenant.events("type=token"))[0]).toMatchObject({ code: "revoked", actor: { type: "system" } });
  });

  test("is its own client's alone, and another's attempt changes nothing", async () => {
    const { tokens, client, app } = await connected();
    const other = new OAuthClient(send, app);
    await other.register();
    expect(errorOf(await other.refresh(tokens.refresh_token))).toBe(REFUSED);
    expect(errorOf(await other.call("revoke", { token: tokens.refresh_token }))).toBe(REFUSED);
    expect(errorOf(await client.refresh(tokens.access_token))).toBe(REFUSED);
    expect((await client.refresh(tokens.refresh_token)).status).toBe(200);
  });

  test("does not prolong the grant past maxDays", async () => {
    const { tokens, client, app } = await connected({ tokens: { maxDays: 2 } });
    advance(2 * DAY - 10 * MINUTE);
    const { body: last } = await client.refresh(tokens.refresh_token);
    expect(last.expires_in).toBeLessThanOrEqual(600);
    expect(await statusWith(last.access_token, app)).toBe(200);
    advance(10 * MINUTE);
    expect(await statusWith(last.access_token, app)).toBe(401);
    expect((await client.refresh(last.refresh_token)).body.error_description).toContain("expired");
  });

  test("leaves no more than 100 access tokens stored, and none that has expired", async () => {
    const { tokens, client, tenant } = await connected();
    const stored = async () => (await storedIn(tenantObject(tenant))).match(/"grant_id":"\w+","expires_at"/g).length;
    await Promise.all(Array.from({ length: 105 }, () => client.refresh(tokens.refresh_token)));
    expect(await stored()).toBe(100);
    advance(2 * HOUR);
    await client.refresh(tokens.refresh_token);
    expect(await stored()).toBe(1);
  });
});

describe("a grant", () => {
  const works = async ({ tokens, client, app }) => [
    (await statusWith(tokens.access_token, app)) === 200,
    (await client.refresh(tokens.refresh_token)).status === 200,
  ];

  async function merge({ tenant }, from, into) {
    await tenant.signedIn({ nameId: "hubot" });
    const [{ id }, survivor] = [await tenant.member(from), await tenant.member(into)];
    expect((await tenant.api("POST", `members/${id}/merge`, { into: survivor.id })).status).toBeLessThan(300);
  }

  test("is listed for its member and for operators, with its client, app and last use", async () => {
    const { tokens, app, client, browser, tenant, grants } = await connected();
    await callWith(tokens.access_token, app);
    const listed = await grants();
    const holder = { name: "Notes", clientId: client.id, redirectUri: CALLBACK };
    expect(listed).toMatchObject([{ kind: "oauth", ...holder, apps: [app], lastUsedAt: expect.any(String) }]);
    expect(Date.parse(listed[0].expiresAt) - Date.parse(listed[0].createdAt)).toBe(90 * DAY);
    expect((await ownTokens(browser, tenant.url)).body.items).toEqual(listed);
    const { text } = await browser.open(`${tenant.url}/saml/tokens`);
    for (const part of ["Notes", "127.0.0.1:4100", app, "Last used"]) expect(text).toContain(part);
    expect(await tenant.events("type=token")).toMatchObject([
      { code: "created", memberId: listed[0].memberId, message: expect.stringContaining(CALLBACK) },
    ]);
    expect((await tenant.api("POST", "tokens", { kind: "oauth", name: "Made up", apps: [app] })).status).toBe(400);
  });

  test.each([
    [
      "its member revokes it",
      ({ browser, tenant }, id) => ownTokens(browser, tenant.url, { method: "DELETE", path: `/${id}` }),
    ],
    ["an operator revokes it", ({ tenant }, id) => tenant.api("DELETE", `tokens/${id}`)],
    [
      "its client revokes the refresh token",
      ({ client, tokens }) => client.call("revoke", { token: tokens.refresh_token }),
    ],
    [
      "its client revokes an access token",
      ({ client, tokens }) => client.call("revoke", { token: tokens.access_token }),
    ],
    ["its member is revoked", ({ tenant }) => actOnMona(tenant, "revoke")],
    ["its member is merged into another", (made) => merge(made, "mona", "hubot")],
    ["another member is merged into its own", (made) => merge(made, "hubot", "mona")],
    ["its member is unlinked", ({ tenant }) => actOnMona(tenant, "unlink")],
    ["its member is suspended", ({ tenant }) => actOnMona(tenant, "suspend")],
    [
      "the IdP changes",
      async ({ tenant }) => tenant.save({ idp: { ...(await createIdp()).settings, entityId: "urn:other" } }),
    ],
  ])("ends when %s", async (_name, end) => {
    const made = await connected({ sessionCacheSeconds: 0 });
    expect(await works(made)).toEqual([true, true]);
    await end(made, (await made.grants())[0].id);
    expect([await works(made), await made.grants()]).toEqual([[false, false], []]);
    expect(await storedIn(tenantObject(made.tenant))).not.toContain("grant_id");
  });

  test.each([
    ["tokens is off", ({ tenant }) => tenant.save({ tokens: undefined }), ({ tenant }) => tenant.save()],
    ["oauth is off", ({ change }) => change({ oauth: undefined }), ({ tenant }) => tenant.save()],
    ["its member has not signed in for too long", () => advance(30 * MINUTE), ({ tenant }) => tenant.signedIn()],
  ])("is paused while %s", async (_name, pause, wake) => {
    const made = await connected({ sessionCacheSeconds: 0, tokens: { maxDaysSinceSignIn: 0.01 } });
    await pause(made);
    expect(await works(made)).toEqual([false, false]);
    await wake(made);
    expect(await works(made)).toEqual([true, true]);
  });

  test("or a code does not come back with an app that was removed and added again", async () => {
    const made = await connected();
    const code = await made.client.code(made.browser, idp);
    advance(SECOND);
    await made.tenant.save({ apps: [] });
    await made.tenant.save();
    expect(await works(made)).toEqual([false, false]);
    expect(errorOf(await made.client.redeem(code))).toBe(REFUSED);
    expect(await works({ ...made, tokens: await made.client.connect(made.browser, idp) })).toEqual([true, true]);
  });

  test("is not made for an app that was removed and added again while the code was on its way", async () => {
    const { client, browser, tenant, grants } = await oauthApp();
    const code = await client.code(browser, idp);
    client.send = sendAfter(async () => {
      await tenant.save({ apps: [] });
      await tenant.save();
    });
    expect([errorOf(await client.redeem(code)), await grants()]).toEqual([REFUSED, []]);
  });

  test("is not restored from a backup, but its client's ID still works", async () => {
    const made = await connected({ sessionCacheSeconds: 0 });
    const parts = await takeBackup(api, made.tenant.key);
    await api("DELETE", `${made.tenant.key}?purge=true`);
    await restoreBackup(api, parts);
    advance(SECOND);
    const tokens = await made.client.connect(newBrowser(), idp);
    expect([await works(made), await works({ ...made, tokens })]).toEqual([
      [false, false],
      [true, true],
    ]);
    expect(await made.grants()).toHaveLength(1);
  });

  test("and its client's ID survive the end of all sessions and a new MASTER_KEY", async () => {
    const { tenant, tokens, client, app } = await connected();
    const MASTER_KEY = "another master key, also long enough";
    const both = { MASTER_KEY, MASTER_KEY_PREVIOUS: VARIABLES.MASTER_KEY };
    await rebind(tenantObject(tenant), both);
    expect((await api("DELETE", `${tenant.key}/sessions`, undefined, await anotherIsolate(both))).status).toBe(204);
    await rebind(tenantObject(tenant), { MASTER_KEY });
    client.send = await anotherIsolate({ MASTER_KEY });
    await api("GET", tenant.key, undefined, client.send);
    expect(await statusWith(tokens.access_token, app, client.send)).toBe(200);
    expect((await client.refresh(tokens.refresh_token)).status).toBe(200);
    expect((await client.connect(newBrowser(client.send), idp)).token_type).toBe("Bearer");
  });

  test("that is idle gives way to a new one, and none takes the place of a personal token", async () => {
    const { tenant, client, browser, app, grants, tokens: inUse } = await connected();
    const connectAs = async (client_name) => {
      await client.register({ client_name });
      await client.connect(browser, idp);
    };
    const useFirst = async () => {
      advance(61 * SECOND);
      expect(await statusWith(inUse.access_token, app)).toBe(200);
    };
    for (let count = 0; count < 12; count++) {
      if (count === 8) await useFirst();
      await connectAs("Notes");
    }
    expect(await grants()).toHaveLength(10);
    await useFirst();
    const [{ memberId }] = await grants();
    const filler = { kind: "oauth", apps: [app], memberId, clientId: client.id, redirectUri: CALLBACK };
    for (let count = 0; count < 40; count++) {
      const request = { ...filler, id: unique(), name: `Client ${count}`, sessionSerial: Date.now() };
      await issueGrant(tenantObject(tenant), request);
    }
    expect(await grants()).toHaveLength(50);
    for (const name of ["Mail", "Chat"]) await connectAs(name);
    await useFirst();
    await makePersonalToken(browser, tenant.url, idp);
    expect((await ownTokens(browser, tenant.url)).body.items).toHaveLength(51);
    await actOnMona(tenant, "revoke");
    expect((await tenant.api("GET", "tokens")).body.items).toEqual([]);
  });
});
