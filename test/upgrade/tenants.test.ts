import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { encrypt } from "../support/encrypt.ts";
import { send } from "../support/server.ts";
import {
  claimsAt,
  deployRelease,
  eventually,
  fromEachRelease,
  idp,
  metadataUrl,
  metadataXml,
  newBrowser,
  origin,
  signedIn,
  tokenAt,
  withTodaysDefaults,
} from "./deployment.ts";

const MONA = { attributes: { full_name: "Mona Müller", emails: "mona@example.com", groups: ["staff", "R&D, Zürich"] } };
const textAt = async (url) => (await send(url)).text();

fromEachRelease((release) => {
  test("tenants of every shape keep their settings, keys, members, sessions and audit logs", async () => {
    const { at, api, createTenant, upgrade } = await deployRelease(release);
    const apps = [{ url: at("wiki"), origin, allow: { groups: ["staff"] }, publicPaths: ["/health"] }];
    const shapes = {
      "orgs/plain": { name: "Plain & Söhne", allow: { emailDomains: ["example.com"] }, clockSkewSeconds: 60 },
      "orgs/fetched": { idp: { metadataUrl }, signRequests: true, unsolicited: "refuse" },
      "orgs/hosts": { apps: [{ url: at("docs"), origin }], attributes: { groups: "groups" } },
      "enterprises/pasted": { idp: { metadataXml } },
      "enterprises/own": { subdomain: true },
      "enterprises/managed": { subdomain: true, managedUsers: { shortcode: "corp" }, apps },
      "orgs/inner": { idp: undefined, enterprise: "managed" },
    };
    await createTenant("enterprises/bare", { idp: undefined });
    shapes["orgs/apart"] = { enterprise: "bare" };
    const visits = [];
    for (const [key, settings] of Object.entries(shapes)) {
      const urls = [(await createTenant(key, settings)).url, ...(settings.apps ?? []).map(({ url }) => url)];
      const browser = await signedIn(urls, MONA);
      visits.push(...urls.map((url) => ({ browser, url })));
    }
    const describeTenant = async (key) => {
      const tenant = await api("GET", key);
      const { items } = await api("GET", `${key}/members`);
      return {
        tenant,
        metadata: await textAt(tenant.serviceProvider.metadataUrl),
        jwks: JSON.parse(await textAt(tenant.serviceProvider.jwksUrl)),
        members: await Promise.all(items.map(({ id }) => api("GET", `${key}/members/${id}`))),
        // The first automatic backup follows soon after the upgrade.
        events: (await api("GET", `${key}/audit`)).items.filter(({ type }) => type !== "backup"),
      };
    };
    const describeAll = async () => ({
      claims: await Promise.all(visits.map(({ browser, url }) => claimsAt(browser, url))),
      lists: [await api("GET", "orgs"), await api("GET", "enterprises")],
      tenants: await Promise.all(Object.keys(shapes).map(describeTenant)),
    });
    const before = await describeAll();
    expect(before.tenants.map(({ members }) => members[0].groups)).toEqual(
      before.tenants.map(() => MONA.attributes.groups),
    );

    await upgrade();

    // A later release may add fields to a reply, but it may not change or drop one.
    expect(await describeAll()).toMatchObject(withTodaysDefaults(before));
    for (const [index, { url }] of visits.entries()) {
      expect((await claimsAt(await signedIn([url], MONA), url)).member_id).toBe(before.claims[index].member_id);
    }
    const outsider = await newBrowser().signIn(at("wiki"), idp, { nameId: "outsider" });
    expect([outsider.code, await newBrowser().status(`${at("wiki")}/health`)]).toEqual(["forbidden", 200]);
    expect((await api("POST", "orgs/fetched/idp/refresh")).idp).toMatchObject({ metadataUrl, entityId: idp.entityId });
    await expect(createTenant("orgs/rival", { apps })).rejects.toThrow("conflict");
    await expect(api("DELETE", "enterprises/managed")).rejects.toThrow("conflict");
  });

  test("keys in the middle of a rotation still decrypt assertions and sign tokens", async () => {
    const { api, createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", { requireEncryption: true });
    for (const use of ["saml", "token"]) await tenant.api("POST", "keys", { use });
    const { status, serviceProvider } = await api("GET", tenant.key);
    const certificates = status.keys.flatMap(({ certificate }) => certificate ?? []);
    const keys = createLocalJWKSet(JSON.parse(await textAt(serviceProvider.jwksUrl)));

    await upgrade();

    expect(certificates).toHaveLength(2);
    for (const certificate of certificates) {
      const browser = await signedIn([tenant.url], { wrapAssertion: (xml) => encrypt(xml, certificate) });
      const { payload } = await jwtVerify(await tokenAt(browser, tenant.url), keys, { issuer: tenant.url });
      expect(payload.sub).toBe("mona");
    }
  });

  test("a refusal is still found by its reference, and a page of the audit log by its cursor", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme");
    await signedIn([tenant.url]);
    const { text } = await newBrowser().arrive(tenant.url, idp, { audience: "urn:other" });
    const { items } = await tenant.api("GET", "audit");
    const { cursor } = await tenant.api("GET", "audit?limit=1");

    await upgrade();

    const found = await tenant.api("GET", `audit?reference=${/id="reference">([^<]+)/.exec(text)[1]}`);
    expect(found.items).toMatchObject([{ ...items[0], code: "audience", nameId: "mona" }]);
    expect((await tenant.api("GET", `audit?${new URLSearchParams({ cursor })}`)).items).toMatchObject(items.slice(1));
    await signedIn([tenant.url]);
    expect((await tenant.api("GET", "audit")).items).toMatchObject([{ type: "sign_in" }, ...items]);
  });

  test("a deleted tenant stays deleted, and a save that KV had not taken reaches it", async () => {
    const { api, createTenant, breakBinding, upgrade } = await deployRelease(release);
    const [deleted, changed] = [await createTenant("orgs/deleted"), await createTenant("orgs/changed")];
    const browser = await signedIn([deleted.url]);
    await api("DELETE", deleted.key);
    await breakBinding("PUBLISHED");
    await createTenant(changed.key, { publicPaths: ["/health"] });
    expect((await api("GET", changed.key)).status.published).toBe(false);

    await upgrade();

    await eventually(async () => (await api("GET", changed.key)).status.published).toBe(true);
    expect([await newBrowser().status(`${changed.url}/health`), await browser.status(deleted.url)]).toEqual([200, 404]);
    await createTenant(deleted.key);
    expect(await browser.status(deleted.url)).toBe(401);
  });

  test("an operator stays signed in to the console, and finds their drafts and test sign-ins", async () => {
    const { at, api, createTenant, signInToConsole, upgrade } = await deployRelease(release);
    const operator = await signInToConsole();
    const [acme, fresh] = [`${at("console")}/orgs/acme`, `${at("console")}/orgs/fresh`];
    await createTenant("orgs/acme", { name: "Live name" });
    await operator.submit(`${acme}/setup/apps`, { name: "Drafted name" });
    const tested = await operator.answer(idp, await operator.submit(`${acme}/test`));
    const testing = await operator.submit(`${acme}/test`);
    await operator.submit(`${at("console")}/new`, { name: "Fresh", slug: "fresh", shape: "orgs" });
    const withoutIdp = await api("GET", "orgs/fresh");
    expect(withoutIdp.idp).toBeUndefined();

    await upgrade();

    expect((await operator.open(`${acme}/settings/general`)).text).toContain("Drafted name");
    expect((await api("GET", "orgs/acme")).name).toBe("Live name");
    expect((await operator.open(tested.url)).text).toContain("sign-in worked");
    expect((await operator.answer(idp, testing)).text).toContain("sign-in worked");
    const { warnings, ...lasting } = withoutIdp;
    expect(await api("GET", "orgs/fresh")).toMatchObject(withTodaysDefaults(lasting));
    expect((await operator.open(`${fresh}/setup/values`)).text.replace(/<\/?span[^>]*>/g, "")).toContain(
      withoutIdp.serviceProvider.acsUrl,
    );
    await signedIn([(await createTenant("orgs/fresh")).url]);
  });
});

fromEachRelease((release) => {
  test("the root app keeps its paths, its sessions and its claim on the base host", async () => {
    const { base, createTenant, upgrade } = await deployRelease(release);
    const apps = [{ url: base, origin, allow: { groups: ["staff"] }, publicPaths: ["/health"] }];
    await createTenant("enterprises/acme", { subdomain: true, apps });
    const neighbour = await createTenant("orgs/neighbour");
    const pages = [`${base}/`, `${base}/api/v1/pages`];
    const browser = await signedIn(pages, MONA);
    const claims = await Promise.all(pages.map((page) => claimsAt(browser, page)));

    await upgrade();

    expect(await Promise.all(pages.map((page) => claimsAt(browser, page)))).toMatchObject(claims);
    expect([await newBrowser().status(`${base}/health`), await browser.status(neighbour.url)]).toEqual([200, 401]);
    expect((await newBrowser().signIn(base, idp, { nameId: "outsider" })).code).toBe("forbidden");
    await expect(createTenant(neighbour.key, { apps })).rejects.toThrow("conflict");
  });
}, "d4105b8");
