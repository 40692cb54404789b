/** How a client that has only the server's URL finds the way to a token, and registers. */
import { describe, expect, test } from "vitest";
import { singleBytes } from "../support/encodings.ts";
import { api, BASE_URL, createTenant, idp, ORIGIN, send, sendWith, unique } from "../support/gateway.ts";
import { CALLBACK, OAuthClient } from "../support/mcp.ts";
import { intercepted } from "../support/objects.ts";
import { bearer } from "../support/tokens.ts";
import { connected, errorOf, HOSTED, oauthApp, sharingOneApp } from "./app.ts";

const RESOURCE = "/.well-known/oauth-protected-resource";
const SERVER = "/.well-known/oauth-authorization-server";
const OWN_PATHS = [RESOURCE, `${RESOURCE}/mcp`, SERVER];
const sharedApp = sharingOneApp();
const read = async (url, init) => (await send(url, init)).json();

async function headersOf(url, init) {
  const response = await send(url, init);
  await response.arrayBuffer();
  return { status: response.status, ...Object.fromEntries(response.headers) };
}

describe("a 401", () => {
  test.each(["", "/mcp", "/a%20b/mcp/"])("for the path %j names that path's own document first", async (path) => {
    const { app } = await sharedApp();
    const document = app + RESOURCE + path;
    expect(await headersOf(`${app}${path}?session=1`, { method: "POST" })).toMatchObject({
      status: 401,
      "www-authenticate": `Bearer realm="samlgate", resource_metadata="${document}", Basic realm="samlgate"`,
    });
    expect(await read(document)).toMatchObject({ resource: app + path, authorization_servers: [app] });
  });

  test("says when a token was refused, and a page's script can read it", async () => {
    const { app } = await sharedApp();
    const headers = { ...bearer("sgt_junk"), Origin: "https://inspector.example.org" };
    const answer = await headersOf(`${app}/mcp`, { headers });
    expect(answer).toMatchObject({
      "www-authenticate": `Bearer realm="samlgate", error="invalid_token", resource_metadata="${app}${RESOURCE}/mcp"`,
      "access-control-allow-origin": "*",
      "access-control-expose-headers": "WWW-Authenticate",
    });
    expect(answer["access-control-allow-credentials"]).toBeUndefined();
  });
});

test("the server's metadata offers the code flow with PKCE to public clients", async () => {
  const { app, change } = await oauthApp();
  expect(await read(app + SERVER)).toMatchObject({
    issuer: app,
    authorization_endpoint: `${app}/.samlgate/oauth/authorize`,
    token_endpoint: `${app}/.samlgate/oauth/token`,
    registration_endpoint: `${app}/.samlgate/oauth/register`,
    revocation_endpoint: `${app}/.samlgate/oauth/revoke`,
    code_challenge_methods_supported: ["S256"],
    token_endpoint_auth_methods_supported: ["none"],
    authorization_response_iss_parameter_supported: true,
    client_id_metadata_document_supported: true,
  });
  await change({ oauth: { metadataDocuments: false } });
  expect((await read(app + SERVER)).client_id_metadata_document_supported).toBe(false);
});

test("every endpoint but authorize allows CORS, with no credentials, even for an error", async () => {
  const { app } = await sharedApp();
  const Origin = "https://inspector.example.org";
  const posted = ["token", "register", "revoke"].map((name) => [`/.samlgate/oauth/${name}`, "POST"]);
  for (const [path, method] of [...OWN_PATHS.map((path) => [path, "GET"]), ...posted]) {
    const asking = { method: "OPTIONS", headers: { Origin, "Access-Control-Request-Method": method } };
    const answers = [await headersOf(app + path, asking), await headersOf(app + path, { method, headers: { Origin } })];
    expect(answers[0]).toMatchObject({ status: 204, "access-control-allow-methods": method });
    for (const answer of answers) {
      expect([answer["access-control-allow-origin"], answer["access-control-allow-credentials"]]).toEqual([
        "*",
        undefined,
      ]);
    }
    expect(await headersOf(app + path, { method: "PUT" })).toMatchObject({ status: 405, allow: method });
  }
  const authorize = await headersOf(`${app}/.samlgate/oauth/authorize`, { method: "OPTIONS", headers: { Origin } });
  expect([authorize.status, authorize["access-control-allow-origin"]]).toEqual([405, undefined]);
});

describe("the setting", () => {
  test.each([
    ["oauth", {}, { oauth: undefined }, []],
    ["tokens", { tokens: undefined }, {}, ["oauth_unused"]],
  ])("without %s, the paths are the app's own", async (_name, settings, rules, warnings) => {
    const { app, tenant } = await oauthApp(settings, { ...rules, publicPaths: ["/.well-known"] });
    for (const path of OWN_PATHS) expect((await read(app + path)).url).toBe(ORIGIN + path);
    expect((await headersOf(`${app}/mcp`))["www-authenticate"]).not.toContain("resource_metadata");
    expect((await headersOf(`${app}/.samlgate/oauth/token`, { method: "POST" })).status).toBe(404);
    const codes = (await api("GET", tenant.key)).body.warnings.map(({ code }) => code);
    expect(codes.filter((code) => code.startsWith("oauth"))).toEqual(warnings);
  });

  test("is refused on an app that shares the consent page's origin, and off if it comes to", async () => {
    const apps = [{ url: BASE_URL, origin: ORIGIN, oauth: {} }];
    const refused = await api("PUT", `orgs/${unique()}`, { idp: idp.settings, tokens: {}, apps });
    expect(refused.body.errors).toMatchObject([{ field: "apps[0].oauth" }]);

    const enterprise = await createTenant({ subdomain: true, tokens: {} });
    const organization = await createTenant({ idp: undefined, origin: undefined, enterprise: enterprise.slug, apps });
    expect((await read(BASE_URL + SERVER)).issuer).toBe(BASE_URL);
    await enterprise.save({ subdomain: false });
    expect((await headersOf(BASE_URL + SERVER)).status).toBe(401);
    expect((await api("GET", organization.key)).body.warnings).toContainEqual(
      expect.objectContaining({ code: "oauth_unused" }),
    );
    await api("DELETE", organization.key);
  });

  test.each([
    "http://client.example.org/cb",
    "https://*.example.org/cb",
    "https://a.example/#x",
    "javascript:alert(1)",
  ])("cannot list %s", async (uri) => {
    const apps = [{ url: `https://${unique()}.example.net`, origin: ORIGIN, oauth: { redirectUris: [uri] } }];
    const { body } = await api("PUT", `orgs/${unique()}`, { idp: idp.settings, tokens: {}, apps });
    expect(body.errors).toMatchObject([{ field: "apps[0].oauth.redirectUris[0]" }]);
  });
});

describe("registration", () => {
  test("makes a public client of whatever asks, and drops the redirects that it cannot use", async () => {
    const { client } = await sharedApp();
    const good = ["cursor://anysphere.cursor-mcp/oauth/callback", "https://unlisted.example.org/cb", CALLBACK];
    const { status, body } = await client.register({
      client_name: " Cur\u202Esor\n\u200B 2 ",
      redirect_uris: [...good, "http://example.org/cb", "data:text/html,x", 7],
      grant_types: ["authorization_code", "urn:ietf:params:oauth:grant-type:device_code"],
      token_endpoint_auth_method: "client_secret_post",
    });
    expect(status).toBe(201);
    expect(body).toMatchObject({ client_name: "Cursor 2", redirect_uris: good, token_endpoint_auth_method: "none" });
    expect(body.client_secret).toBeUndefined();
  });

  test.each([
    ["no redirect", { redirect_uris: undefined }, "invalid_redirect_uri"],
    ["only unusable redirects", { redirect_uris: ["javascript:alert(1)", `${HOSTED}#x`] }, "invalid_redirect_uri"],
    ["21 redirects", { redirect_uris: Array(21).fill(CALLBACK) }, "invalid_redirect_uri"],
    [
      "too much to seal",
      { redirect_uris: [1, 2, 3].map((n) => `${HOSTED}${"x".repeat(400 + n)}`) },
      "invalid_client_metadata",
    ],
    ["a name that is no text", { client_name: {} }, "invalid_client_metadata"],
    ["a large body", { logo_uri: "x".repeat(17_000) }, "invalid_client_metadata"],
  ])("is refused with %s", async (_name, metadata, error) => {
    expect(errorOf(await (await sharedApp()).client.register(metadata))).toBe(`400 ${error}`);
  });

  test("is read as UTF-8 alone, with or without a byte-order mark", async () => {
    const { client } = await sharedApp();
    const text = JSON.stringify({ client_name: "Büro", redirect_uris: [CALLBACK] });
    expect((await client.post("register", `\uFEFF${text}`)).body.client_name).toBe("Büro");
    expect(errorOf(await client.post("register", singleBytes(text)))).toBe("400 invalid_client_metadata");
  });

  test("the longest client ID can still be used", async () => {
    const { client, browser } = await sharedApp();
    await client.register({
      client_name: "N",
      redirect_uris: [CALLBACK, ...[461, 460].map((n) => `app:${"x".repeat(n + 12)}`)],
    });
    expect(client.id.length).toBeGreaterThan(1370);
    expect((await client.connect(browser, idp)).token_type).toBe("Bearer");
  });
});

test("junk and registrations reach no object", async () => {
  const [{ app }, { tokens: foreign }] = [await sharedApp(), await connected()];
  const calls = [];
  const counted = sendWith(intercepted(async (step) => calls.push(step), ["TENANT", "MEMBER", "LOGIN", "REGISTRY"]));
  const client = new OAuthClient(counted, app);
  for (const body of ["", "[]", "{", "\uFEFF{}"]) expect((await client.post("register", body)).status).toBe(400);
  expect(errorOf(await client.refresh("x", { client_id: "junk" }))).toBe("401 invalid_client");
  expect((await client.register()).status).toBe(201);
  const junk = ["junk", `sgt_${"f".repeat(56)}`, `sgr_${"f".repeat(56)}`, `${"f".repeat(64)}.${"f".repeat(64)}`];
  for (const token of [...junk, foreign.access_token, foreign.refresh_token]) {
    expect((await counted(`${app}/mcp`, { headers: bearer(token) })).status).toBe(401);
    expect(errorOf(await client.refresh(token))).toBe("400 invalid_grant");
    expect(errorOf(await client.redeem(token))).toBe("400 invalid_grant");
    expect((await client.call("revoke", { token })).status).toBe(200);
  }
  expect(calls).toEqual([]);
});

test("the endpoints are rate-limited", async () => {
  const { app, client } = await sharedApp();
  const limited = new OAuthClient(
    sendWith({ SIGN_IN_LIMIT: { limit: async () => ({ success: false }) } }),
    app,
    client.id,
  );
  for (const endpoint of ["token", "register", "revoke"]) {
    expect(errorOf(await limited.call(endpoint, {}))).toBe("429 temporarily_unavailable");
  }
  expect((await limited.send(await limited.authorizeUrl())).status).toBe(429);
});
