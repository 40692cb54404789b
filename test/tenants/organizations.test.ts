import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { api, createTenant, idp, newBrowser, ORIGIN, referenceOn, send, unique, whoIs } from "../support/gateway.ts";
import { createIdp } from "../support/idp.ts";

const own = await createIdp("urn:the-organization's-own");
const managedUsers = { shortcode: "octo" };

test.each([false, true])("an organization shares its enterprise's sign-in (subdomain: %s)", async (subdomain) => {
  const enterprise = await createTenant({ subdomain, allow: { groups: ["board"] } }, "enterprises");
  const organization = await createTenant({
    idp: undefined,
    enterprise: enterprise.slug.toUpperCase(),
    allow: { groups: ["staff"] },
  });
  const browser = newBrowser();
  const atIdp = await browser.open(`${organization.url}/page`);
  expect(atIdp.sent.issuer).toBe(enterprise.url);
  const page = await browser.answer(idp, atIdp, { attributes: { groups: "staff" } });
  expect(page.url).toBe(`${organization.url}/page`);
  expect(decodeJwt(page.json.headers["x-samlgate-assertion"])).toMatchObject({
    iss: enterprise.url,
    aud: organization.url,
  });
  expect((await browser.open(enterprise.url)).code).toBe("forbidden");
  for (const route of ["metadata", "jwks"]) {
    expect(await (await send(`${organization.url}/saml/${route}`)).text()).toBe(
      await (await send(`${enterprise.url}/saml/${route}`)).text(),
    );
  }
  expect(
    (await newBrowser().arrive(enterprise.url, idp, { attributes: { groups: "staff" } }, organization.url)).url,
  ).toBe(organization.url);

  const { id } = await organization.member();
  expect([(await enterprise.member()).id, (await whoIs(browser, organization.url)).memberId]).toEqual([id, id]);
  await enterprise.api("DELETE", `members/${id}/sessions`);
  expect(await browser.status(organization.url)).toBe(401);
});

test("an organization's own IdP works only while the enterprise has none", async () => {
  const enterprise = await createTenant({ idp: undefined }, "enterprises");
  const organization = await createTenant({ idp: own.settings, enterprise: enterprise.slug });
  const browser = newBrowser();
  expect((await browser.open(enterprise.url)).code).toBe("no_idp");
  expect((await browser.signIn(organization.url, own)).status).toBe(200);

  await enterprise.save({ idp: idp.settings });
  expect((await browser.open(organization.url)).sent.issuer).toBe(enterprise.url);
  expect((await browser.arrive(organization.url, own)).code).toBe("no_idp");
  expect((await api("GET", organization.key)).body.warnings).toMatchObject([{ code: "settings_unused" }]);
  await enterprise.save();
  expect(await browser.status(organization.url)).toBe(401);
});

test("managed users and an organization's own IdP exclude each other, whichever is saved first, or both at once", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const key = `orgs/${unique()}`;
  const withOwnIdp = () => api("PUT", key, { idp: own.settings, enterprise: enterprise.slug });
  const withManagedUsers = () => api("PUT", enterprise.key, { idp: idp.settings, managedUsers });

  await withOwnIdp();
  expect((await withManagedUsers()).body).toMatchObject({
    status: 409,
    errors: [{ field: "managedUsers", message: expect.stringContaining(key.slice(5)) }],
  });
  await api("DELETE", key);
  await withManagedUsers();
  expect((await withOwnIdp()).body).toMatchObject({
    status: 409,
    errors: [{ field: "idp", message: expect.stringContaining("managed users") }],
  });
  await enterprise.save();
  expect((await Promise.all([withOwnIdp(), withManagedUsers()])).filter(({ status }) => status === 409)).toHaveLength(
    1,
  );
});

test("an enterprise cannot be deleted from under its organizations", async () => {
  const enterprise = await createTenant({}, "enterprises");
  const organization = await createTenant({ enterprise: enterprise.slug });
  expect((await api("DELETE", enterprise.key)).body).toMatchObject({
    status: 409,
    detail: expect.stringContaining(organization.slug),
  });
  await organization.save({ enterprise: undefined });
  expect((await api("DELETE", enterprise.key)).status).toBe(204);
});

test("two tenants with one IdP and one slug share no session", async () => {
  const organization = await createTenant();
  const enterprise = await createTenant({}, "enterprises", organization.slug);
  const browser = await organization.signedIn();
  const jar = browser.jar(organization.url);
  jar.set(`__Host-samlgate-enterprises-${enterprise.slug}`, jar.get(`__Host-samlgate-orgs-${enterprise.slug}`));
  expect([await browser.status(organization.url), await browser.status(enterprise.url)]).toEqual([200, 401]);
});

test("a host belongs to one tenant, and never to the gateway itself", async () => {
  const claim = (key, host) =>
    api("PUT", key, { idp: idp.settings, apps: [{ url: `https://${host}`, origin: ORIGIN }] });
  const subdomain = await createTenant({ subdomain: true });
  for (const host of ["sso.example.com:8443", "console.example.com:8443", `${subdomain.slug}.ghe.com`]) {
    expect((await claim(`orgs/${unique()}`, host)).body).toMatchObject({
      status: 409,
      errors: [{ field: "apps[0].url" }],
    });
  }
  const slug = unique();
  await claim(`orgs/${unique()}`, `${slug}.ghe.com`);
  expect((await api("PUT", `enterprises/${slug}`, { idp: idp.settings, subdomain: true })).body.errors[0].field).toBe(
    "subdomain",
  );

  const host = `${unique()}.example.net`;
  const keys = Array.from({ length: 4 }, () => `orgs/${unique()}`);
  const statuses = (await Promise.all(keys.map((key) => claim(key, host)))).map(({ status }) => status);
  expect(statuses.toSorted()).toEqual([201, 409, 409, 409]);
  await api("PUT", keys[statuses.indexOf(201)], { idp: idp.settings });
  expect((await send(`https://${host}/`)).status).toBe(404);
  expect((await claim(keys[statuses.indexOf(409)], host)).status).toBe(201);
  expect((await send(`https://${host}/`)).status).toBe(401);
});

test("an organization is told which of its settings are not used, and finds the references that its pages show", async () => {
  const enterprise = await createTenant({ signRequests: true }, "enterprises");
  const settings = {
    idp: undefined,
    enterprise: enterprise.slug,
    allow: {},
    requireEncryption: true,
    signRequests: true,
  };
  const organization = await createTenant(settings);
  expect((await organization.save()).warnings.at(-1).message).toMatch(/not used: requireEncryption\.$/);
  const page = await newBrowser().signIn(organization.url, idp);
  expect(await organization.events(`reference=${referenceOn(page)}`)).toMatchObject([{ code: "forbidden" }]);
});
