/** Tokens and set-up links. Only their hashes are stored, so one that an upgrade lost could not be given out again. */

import { expect, test } from "vitest";
import { submitAfresh } from "../support/forms.ts";
import { createIdp } from "../support/idp.ts";
import { patchOf } from "../support/scim.ts";
import { makePersonalToken, ownTokens } from "../support/tokens.ts";
import {
  claimsAt,
  deployRelease,
  eventually,
  fromEachRelease,
  idp,
  newBrowser,
  origin,
  outcomeOf,
  scriptWith,
} from "./deployment.ts";

fromEachRelease((release) => {
  test("each kind of token opens its own door and no other, until it is revoked", async () => {
    const { api, at, base, createTenant, upgrade } = await deployRelease(release);
    const wiki = at("wiki");
    const settings = { subdomain: true, tokens: {}, scim: {}, apps: [{ url: wiki, origin }] };
    const tenant = await createTenant("enterprises/acme", settings);
    const make = (request) => tenant.api("POST", "tokens", { name: "A token", ...request });
    const mona = newBrowser();
    const makeEach = async () => [
      await makePersonalToken(mona, tenant.url, idp, { apps: [wiki] }, { attributes: { groups: "staff" } }),
      await make({ kind: "service", apps: [wiki] }),
      await make({ kind: "scim" }),
      await make({ kind: "admin", scopes: ["read"] }),
    ];
    const [live, revoked] = [await makeEach(), await makeEach()];
    for (const { id } of revoked) await tenant.api("DELETE", `tokens/${id}`);
    const { scimUrl } = (await api("GET", tenant.key)).serviceProvider;
    const doors = { wiki, home: tenant.url, scim: `${scimUrl}/Users`, api: `${base}/.samlgate/api/v1/${tenant.key}` };
    async function doorsOf({ token }) {
      const opened = [];
      for (const [name, url] of Object.entries(doors))
        if ((await scriptWith(token).status(url)) === 200) opened.push(name);
      return opened;
    }
    const claims = () => Promise.all(live.slice(0, 2).map(({ token }) => claimsAt(scriptWith(token), wiki)));
    const before = [await claims(), await tenant.api("GET", "tokens"), await ownTokens(mona, tenant.url)];

    await upgrade();

    expect([await claims(), await tenant.api("GET", "tokens"), await ownTokens(mona, tenant.url)]).toMatchObject(
      before,
    );
    expect(await Promise.all(live.map(doorsOf))).toEqual([["wiki"], ["wiki"], ["scim"], ["api"]]);
    expect(await Promise.all(revoked.map(doorsOf))).toEqual([[], [], [], []]);
    const suspend = `${doors.api}/members/${before[0][0].member_id}/suspend`;
    expect(await scriptWith(live[3].token).status(suspend, { method: "POST" })).toBe(403);
    for (const { id } of live) await tenant.api("DELETE", `tokens/${id}`);
    await eventually(() => Promise.all(live.map(doorsOf))).toEqual([[], [], [], []]);
  });

  test("an enterprise's personal token still opens the apps of its organization", async () => {
    const { at, createTenant, upgrade } = await deployRelease(release);
    const enterprise = await createTenant("enterprises/acme", { subdomain: true, tokens: {} });
    const apps = [{ url: at("git"), origin }];
    const organization = await createTenant("orgs/inner", { idp: undefined, enterprise: "acme", apps });
    const urls = [enterprise.url, organization.url, at("git")];
    const { token } = await makePersonalToken(newBrowser(), enterprise.url, idp, { apps: urls });

    await upgrade();

    expect(await Promise.all(urls.map((url) => scriptWith(token).status(url)))).toEqual([200, 200, 200]);
  });

  test("a personal token that was paused for someone who is shut out does not wake", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", { tokens: {}, scim: {}, sessionCacheSeconds: 0 });
    const scim = await tenant.connectScim();
    const { id } = await scim("POST", "Users", { userName: "inactive", externalId: "00u1" });
    const tokens = [];
    for (const nameId of ["inactive", "suspended"]) {
      tokens.push(await makePersonalToken(newBrowser(), tenant.url, idp, {}, { nameId }));
    }
    const suspended = await tenant.memberId({ nameId: "suspended" });
    await scim("PATCH", `Users/${id}`, patchOf("replace", "active", false));
    await tenant.api("POST", `members/${suspended}/suspend`);
    const statuses = () => Promise.all(tokens.map(({ token }) => scriptWith(token).status(tenant.url)));

    await upgrade();

    expect(await statuses()).toEqual([401, 401]);
    await scim("PUT", `Users/${id}`, { userName: "inactive", externalId: "00u1", active: true });
    await tenant.api("POST", `members/${suspended}/restore`);
    expect(await statuses()).toEqual([401, 401]);
  });

  test("a tenant's administrator stays signed in to the console, and sees only their tenant", async () => {
    const { at, createTenant, upgrade } = await deployRelease(release);
    const [tenant, other] = [await createTenant("orgs/acme", { name: "Theirs" }), await createTenant("orgs/other")];
    const { id, token } = await tenant.api("POST", "tokens", { kind: "admin", name: "IT", scopes: ["read"] });
    const browser = newBrowser();
    await browser.submit(`${at("console")}/login`, { token, tenant: tenant.key });
    const open = ({ key }) => browser.open(`${at("console")}/${key}`);

    await upgrade();

    expect(await open(tenant)).toMatchObject({ status: 200, text: expect.stringContaining("Theirs") });
    expect((await open(other)).status).toBeGreaterThanOrEqual(400);
    await tenant.api("DELETE", `tokens/${id}`);
    await eventually(async () => (await open(tenant)).text).not.toContain("Theirs");
  });

  test("a customer goes live with the draft and the test that their set-up link had", async () => {
    const { at, createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("enterprises/acme", { idp: undefined, subdomain: true });
    const theirs = await createIdp();
    const openLink = (browser, { url }) => browser.submit(`${at("console")}/setup/open`, { link: new URL(url).hash });
    const [link, unopened, revoked, finished] = [
      await tenant.api("POST", "setup-links"),
      await tenant.api("POST", "setup-links"),
      await tenant.api("POST", "setup-links"),
      await tenant.api("POST", "setup-links"),
    ];
    const done = newBrowser();
    await done.submit(`${(await openLink(done, finished)).url}/finish`);
    await tenant.api("DELETE", `setup-links/${revoked.id}`);
    const customer = newBrowser();
    const portal = (await openLink(customer, link)).url;
    await submitAfresh(customer, `${portal}/setup/idp`, {
      "idp.entityId": theirs.entityId,
      "idp.ssoUrl": theirs.settings.ssoUrl,
      "idp.certificates": theirs.certificate,
    });
    const tested = await customer.answer(theirs, await customer.submit(`${portal}/test`));
    const links = await tenant.api("GET", "setup-links");
    expect(links.items.map(({ state }) => state)).toEqual(["finished", "open", "open"]);

    await upgrade();

    expect(await tenant.api("GET", "setup-links")).toMatchObject(links);
    const statuses = [link, unopened, revoked, finished].map(async (one) => (await openLink(newBrowser(), one)).status);
    expect(await Promise.all(statuses)).toEqual([200, 200, 401, 401]);
    expect(
      (await submitAfresh(customer, `${portal}/live`, { test: tested.url.split("/").at(-1) }, `${portal}/setup/test`))
        .status,
    ).toBe(200);
    await eventually(async () => (await newBrowser().signIn(tenant.url, theirs)).status).toBe(200);
    expect(await outcomeOf(tenant.url)).toBe("bad_signature");
  });
}, "d4105b8");
