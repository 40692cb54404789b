/** OpenID Connect clients and MCP clients hold secrets and tokens that an upgrade must go on accepting. */
import { expect, test } from "vitest";
import { deliver } from "../../src/protocol/saml/bindings.ts";
import { logoutResponse } from "../../src/protocol/saml/outgoing.ts";
import { OAuthClient, toQuery } from "../support/mcp.ts";
import { send } from "../support/server.ts";
import {
  claimsAt,
  deployRelease,
  eventually,
  fromEachRelease,
  idp,
  newBrowser,
  origin,
  scriptWith,
} from "./deployment.ts";
import { startClient } from "./oidc-client.ts";

const staff = (nameId) => ({ nameId, attributes: { groups: "staff" } });

fromEachRelease((release) => {
  test("an OpenID Connect client keeps its secret, its tokens and the sessions that it must be told about", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const { settings, connect } = await startClient("wiki");
    const oidc = { clients: [{ ...settings, allow: { groups: ["staff"] } }] };
    const tenant = await createTenant("orgs/acme", { oidc, sessionCacheSeconds: 0 });
    const client = await connect(tenant);
    const browser = newBrowser();
    const mona = await client.redeem(await client.authorize(browser, staff("mona")));
    const hubot = await client.redeem(await client.authorize(newBrowser(), staff("hubot")));
    const unusedCode = await client.authorize(browser);
    const { sub, sid } = mona.claims;

    await upgrade();

    expect(await client.userinfo(mona)).toMatchObject({ sub, groups: ["staff"] });
    for (const tokens of [await client.redeem(unusedCode), await client.refresh(mona)]) {
      expect(tokens.claims).toMatchObject({ sub, sid });
    }
    expect(await client.authorize(newBrowser(), { nameId: "outsider" })).toBe("forbidden");
    expect(await client.logouts()).toEqual([]);

    await tenant.api("POST", `members/${hubot.claims.sub}/suspend`);
    await browser.open(client.endSessionUrl(mona));
    const told = async () => (await client.logouts()).map((claims) => claims.sid);
    await eventually(told).toEqual(expect.arrayContaining([sid, hubot.claims.sid]));
    for (const tokens of [mona, hubot]) expect((await client.refresh(tokens)).error).toBe("invalid_grant");
  });

  test("a client gets the logout token that was waiting for it, and one for whom it had stopped admitting", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const { settings, connect, state } = await startClient("wiki");
    const tenant = await createTenant("orgs/acme", {
      oidc: { clients: [{ ...settings, allow: { groups: ["staff"] } }] },
    });
    const client = await connect(tenant);
    const signIn = async (nameId) => (await client.redeem(await client.authorize(newBrowser(), staff(nameId)))).claims;
    const [suspended, moved] = [await signIn("mona"), await signIn("hubot"), await signIn("lisa")];
    state.isDown = true;
    await tenant.api("POST", `members/${suspended.sub}/suspend`);
    await newBrowser().signIn(tenant.url, idp, { nameId: "hubot" });

    await upgrade();

    state.isDown = false;
    await tenant.api("GET", "members");
    const told = async () => new Set((await client.logouts()).flatMap(({ sid }) => sid ?? []));
    await eventually(told).toEqual(new Set([suspended.sid, moved.sid]));
  });

  test("a sign-out that a client began, and that the IdP answers after the upgrade, says that it worked", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const { settings, connect } = await startClient("wiki");
    const tenant = await createTenant("orgs/acme", {
      idp: { ...idp.settings, sloUrl: "https://idp.example.com/slo" },
      oidc: { clients: [{ ...settings, postLogoutRedirectUris: settings.redirectUris }] },
    });
    const [client, browser] = [await connect(tenant), newBrowser()];
    const tokens = await client.redeem(await client.authorize(browser));
    const back = toQuery({ post_logout_redirect_uri: settings.redirectUris });
    const { sent } = await browser.open(`${client.endSessionUrl(tokens)}&${back}`);

    await upgrade();

    const answer = logoutResponse({ id: "_answer", issuer: idp.entityId, now: Date.now() }, sent.id);
    const endpoints = { redirect: `${tenant.url}/saml/slo`, post: null };
    const page = await browser.open((await deliver(answer, endpoints, sent.relayState, idp.signer)).url);
    expect(page).toMatchObject({ status: 200, code: null, text: expect.stringContaining("signed out") });
  });

  test.each([
    ["with a resource", (app) => `${app}/mcp`],
    ["with no resource", () => undefined],
  ])(
    "an MCP grant that was asked for %s opens its server and is refreshed, until it is revoked",
    async (_, resourceOf) => {
      const { at, createTenant, upgrade } = await deployRelease(release);
      const [app, other] = [at("tools"), at("wiki")];
      const apps = [app, other].map((url) => ({ url, origin, oauth: {} }));
      const tenant = await createTenant("enterprises/acme", { subdomain: true, tokens: {}, apps });
      const client = new OAuthClient(send, app);
      const asked = { resource: resourceOf(app), facts: staff("mona") };
      const granted = await client.connect(newBrowser(), idp, asked);
      const statusOf = ({ access_token }, at = app) => scriptWith(access_token).status(`${at}/mcp`);
      const claimsOf = ({ access_token }) => claimsAt(scriptWith(access_token), `${app}/mcp`);
      const claims = await claimsOf(granted);
      const [{ lastUsedAt, ...grant }] = (await tenant.api("GET", "tokens")).items;

      await upgrade();

      expect((await tenant.api("GET", "tokens")).items).toMatchObject([grant]);
      expect(await claimsOf(granted)).toMatchObject(claims);
      const refreshed = (await client.refresh(granted.refresh_token, { resource: asked.resource })).body;
      expect(await claimsOf(refreshed)).toMatchObject(claims);
      expect(await statusOf(refreshed, other)).toBe(401);

      await tenant.api("DELETE", `tokens/${grant.id}`);
      await eventually(() => statusOf(refreshed)).toBe(401);
      expect((await client.refresh(refreshed.refresh_token)).body.error).toBe("invalid_grant");
      // The client's registration outlives the grant.
      expect(await statusOf(await client.connect(newBrowser(), idp, asked))).toBe(200);
    },
  );

  test("an MCP grant, whose resource the release did not store, is held to the one that its next refresh names", async () => {
    const { at, createTenant, upgrade } = await deployRelease(release);
    const app = at("tools");
    const settings = { subdomain: true, tokens: {}, sessionCacheSeconds: 0, apps: [{ url: app, origin, oauth: {} }] };
    await createTenant("enterprises/acme", settings);
    const [client, resource] = [new OAuthClient(send, app), `${app}/wiki/mcp`];
    const granted = await client.connect(newBrowser(), idp, { resource });

    await upgrade();

    const refreshed = (await client.refresh(granted.refresh_token, { resource })).body;
    const statuses = [resource, `${app}/payroll/mcp`].map((url) => scriptWith(refreshed.access_token).status(url));
    expect(await Promise.all(statuses)).toEqual([200, 401]);
  });
}, "60b12c7");
