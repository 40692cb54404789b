import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { problemDetails } from "../../src/admin/api/operation.ts";
import { tenantView } from "../../src/admin/tenants/tenant-view.ts";
import { utf8 } from "../../src/base/bytes.ts";
import { toPem } from "../../src/protocol/xmlsec/pem.ts";
import { VARIABLES } from "../support/deployment.ts";
import { api, BASE_URL, createTenant, idp, newBrowser, ORIGIN, send, sendWith, unique } from "../support/gateway.ts";
import { idpMetadata, keyDescriptor } from "../support/metadata.ts";

test.each([
  undefined,
  "Bearer wrong",
  `Basic ${VARIABLES.ADMIN_TOKEN}`,
  `Bearer ${VARIABLES.ADMIN_TOKEN}x`,
  `Bearer ${VARIABLES.MASTER_KEY}`,
])("the authorization %j is refused", async (authorization) => {
  for (const path of ["orgs", "orgs/acme/members", "openapi.json", "nothing"]) {
    const response = await send(`${BASE_URL}/api/v1/${path}`, {
      headers: authorization ? { Authorization: authorization } : {},
    });
    expect([response.status, response.headers.get("Content-Type")]).toEqual([401, "application/problem+json"]);
  }
});

test("a tenant is created, read, replaced and deleted, and KV follows", async () => {
  const key = `orgs/${unique()}`;
  const created = await api("PUT", key.replace("/t", "/T"), {
    name: "Acme",
    idp: idp.settings,
    origin: `${ORIGIN}/`,
    publicPaths: ["/health/"],
  });
  expect(created.status).toBe(201);
  expect(tenantView.parse(created.body)).toMatchObject({
    name: "Acme",
    idp: idp.settings,
    origin: ORIGIN,
    publicPaths: ["/health"],
    unsolicited: "restart",
    clockSkewSeconds: 180,
    sessionCacheSeconds: 5,
    serviceProvider: {
      entityId: `${BASE_URL}/${key}`,
      acsUrl: `${BASE_URL}/${key}/saml/consume`,
      ssoUrl: `${BASE_URL}/${key}/sso`,
    },
    warnings: [],
  });
  const published = await env.PUBLISHED.get(`tenant:${key}`, "json");
  expect(published.idp.certificates[0].pem).toBe(idp.certificate);
  for (const sealed of [published.cookieSecret, published.samlKeys[0].sealed, published.tokenKeys[0].sealed]) {
    expect(sealed).toMatch(/^v1\.[\w-]{8}\./);
    expect(created.text).not.toContain(sealed);
  }

  const replaced = await api("PUT", key, { ...(await api("GET", key)).body, name: undefined });
  expect([replaced.status, replaced.body.name, replaced.body.status.keys]).toEqual([
    200,
    undefined,
    created.body.status.keys,
  ]);
  expect((await api("DELETE", key)).status).toBe(204);
  expect([(await api("GET", key)).status, (await api("DELETE", key)).status]).toEqual([404, 404]);
  expect([await env.PUBLISHED.get(`tenant:${key}`), (await send(`${BASE_URL}/${key}/saml/metadata`)).status]).toEqual([
    null,
    404,
  ]);
});

test("lists are paged, and hold one kind", async () => {
  const slugs = [];
  for (const kind of ["enterprises", "enterprises", "orgs", "enterprises"]) {
    const { slug } = await createTenant({}, kind);
    if (kind === "enterprises") slugs.push(slug);
  }
  const first = (await api("GET", "enterprises?limit=2")).body;
  const second = (await api("GET", `enterprises?limit=2&cursor=${first.cursor}`)).body;
  expect([[...first.items, ...second.items].map(({ slug }) => slug), second.cursor]).toEqual([slugs.sort(), null]);
});

describe("settings that are refused name their field, and change nothing", () => {
  const withIdp = (changes) => ({ idp: { ...idp.settings, ...changes } });
  const app = (url, more) => ({ url, origin: ORIGIN, ...more });
  test.each([
    ["orign", { orign: ORIGIN }],
    ["allow.group", { allow: { group: ["x"] } }],
    ["idp.ssoUrl", withIdp({ ssoUrl: undefined })],
    ["idp.ssoUrl", withIdp({ ssoUrl: "http://idp.example.com/sso" })],
    ["idp.ssoUrl", withIdp({ ssoUrl: "javascript:alert(1)" })],
    ["idp.sloUrl", withIdp({ sloUrl: "http://idp.example.com/slo" })],
    ["idp.certificates", withIdp({ certificates: [] })],
    ["idp.certificates[1]", withIdp({ certificates: [idp.certificate, "not one"] })],
    ["idp.ssoUrl", withIdp({ metadataXml: "<x/>" })],
    ["idp.metadataXml", { idp: { metadataXml: "<html/>" } }],
    [
      "idp.metadataXml",
      {
        idp: { metadataXml: idpMetadata("x", keyDescriptor(idp.certificate)).replaceAll("https://idp", "http://idp") },
      },
    ],
    ["idp.metadataUrl", { idp: { metadataUrl: "http://idp.example.com/metadata" } }],
    ["origin", { origin: "http://app.example.com" }],
    ["origin", { origin: `${ORIGIN}/path` }],
    ["origin", { origin: "https://user:secret@app.example.com" }],
    ["origin", { origin: VARIABLES.ADMIN_URL }],
    ["apps[0].origin", { apps: [{ url: "https://wiki.example.net", origin: BASE_URL }] }],
    ["origin", { origin: { service: "MISSING" } }],
    ["origin", { origin: { service: "TENANT" } }],
    ["publicPaths[0]", { publicPaths: ["health"] }],
    ["publicPaths[0]", { publicPaths: ["/static/*"] }],
    ["publicPaths[0]", { publicPaths: ["/a/../"] }],
    ["allow.emailDomains[0]", { allow: { emailDomains: ["@example.com"] } }],
    ["apps[0].url", { apps: [app("https://wiki.example.net/path")] }],
    ["apps[0].url", { apps: [app("http://wiki.example.net")] }],
    ["apps[1].url", { apps: [app("https://wiki.example.net"), app("https://WIKI.example.net:8443")] }],
    ["apps[0].origin", { apps: [app("https://wiki.example.net", { origin: undefined })] }],
    ["subdomain", { subdomain: true }],
    ["managedUsers", { managedUsers: { shortcode: "octo" } }],
    ["managedUsers.shortcode", { managedUsers: { shortcode: "o_" } }],
    ["enterprise", { enterprise: "nowhere" }],
    ["unsolicited", { unsolicited: "maybe" }],
    ["clockSkewSeconds", { clockSkewSeconds: -1 }],
    ["sessionCacheSeconds", { sessionCacheSeconds: "5" }],
    ["name", { name: "two\nlines" }],
  ])("%s (%#)", async (field, changes) => {
    const key = `orgs/${unique()}`;
    const { status, body } = await api("PUT", key, { idp: idp.settings, ...changes });
    expect([status, problemDetails.parse(body).errors[0].field]).toEqual([400, field]);
    expect((await api("GET", key)).status).toBe(404);
  });

  test("a private key is refused by name, and not echoed", async () => {
    const key = toPem("PRIVATE KEY", idp.pkcs8);
    const { body, text } = await api("PUT", `orgs/${unique()}`, withIdp({ certificates: [key] }));
    expect([body.code, body.detail.includes("private key"), text.includes(key.split("\n")[2])]).toEqual([
      "certificate",
      true,
      false,
    ]);
  });

  test.each(["-a", "a_b", "a.b", "a".repeat(64)])("the slug %s", async (slug) => {
    expect((await api("PUT", `orgs/${slug}`, { idp: idp.settings })).body.errors[0].field).toBe("slug");
  });
});

test("a body may have a byte order mark, and one that is not JSON says so", async () => {
  const put = (body) =>
    send(`${BASE_URL}/api/v1/orgs/${unique()}`, {
      method: "PUT",
      body,
      headers: { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` },
    });
  expect((await put(utf8(`\uFEFF${JSON.stringify({ idp: idp.settings })}`))).status).toBe(201);
  expect((await (await put("{,")).json()).detail).toContain("not JSON");
  expect((await put("[]")).status).toBe(400);
});

test("an unknown path, method or query parameter is an error", async () => {
  const tenant = await createTenant();
  expect((await api("GET", "teams")).status).toBe(404);
  expect((await api("PATCH", tenant.key, {})).headers.get("Allow")).toBe("GET, PUT, DELETE");
  expect((await tenant.api("GET", "members?emial=x")).body.errors[0].field).toBe("emial");
  expect((await tenant.api("GET", "members?cursor=x")).body.errors[0].field).toBe("cursor");
});

test("settings that are valid but surprising earn a warning", async () => {
  const tenant = await createTenant();
  const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN, allow: "everyone" }];
  const { warnings } = await tenant.save({ allow: {}, publicPaths: ["/"], apps, allowLegacyAlgorithms: true });
  expect(warnings.map(({ code }) => code)).toEqual(["admits_nobody", "all_public", "legacy_algorithms"]);
});

test("a tenant that is deleted and made again inherits no session, member, key or event", async () => {
  const tenant = await createTenant({ sessionCacheSeconds: 300 });
  const browser = await tenant.signedIn();
  const begun = await newBrowser().open(tenant.url);
  await newBrowser().arrive(tenant.url, idp, { signed: "none" });
  const before = (await tenant.save()).status.keys.map(({ id }) => id);
  await api("DELETE", `${tenant.key}?purge=true`);
  const after = (await tenant.save()).status.keys.map(({ id }) => id);

  expect(await browser.status(tenant.url)).toBe(401);
  expect((await newBrowser().answer(idp, begun)).code).toBe("unknown_request");
  expect(after.filter((id) => before.includes(id))).toEqual([]);
  expect((await tenant.api("GET", "members")).body.items).toEqual([]);
  expect((await tenant.events()).map(({ code }) => code)).toEqual(["unknown_request", "added", "created"]);
  expect((await browser.signIn(tenant.url, idp)).status).toBe(200);
});

test("the OpenAPI description has every operation for both kinds, with the settings' schema", async () => {
  const { openapi, paths } = (await api("GET", "openapi.json")).body;
  expect(openapi).toBe("3.1.0");
  const put = paths["/api/v1/orgs/{slug}"].put;
  expect(put.requestBody.content["application/json"].schema).toMatchObject({
    additionalProperties: false,
    properties: { unsolicited: { enum: ["accept", "restart", "refuse"], default: "restart" } },
  });
  expect(paths["/api/v1/enterprises/{slug}/members"].get.parameters.map(({ name }) => name)).toEqual([
    "slug",
    "email",
    "username",
    "nameId",
    "provisioned",
    "limit",
    "cursor",
  ]);
  for (const [path, operations] of Object.entries(paths)) {
    for (const method of Object.keys(operations)) {
      const { body } = await api(
        method.toUpperCase(),
        path.replace("/api/v1/", "").replace(/{\w+}/g, "none"),
        method === "get" ? undefined : {},
      );
      expect(body?.detail ?? "").not.toMatch(/no such path|This path takes/);
    }
  }
});

test("a token that was saved with a final newline still works", async () => {
  expect((await api("GET", "status", undefined, sendWith({ ADMIN_TOKEN: `${VARIABLES.ADMIN_TOKEN}\n` }))).status).toBe(
    200,
  );
});
