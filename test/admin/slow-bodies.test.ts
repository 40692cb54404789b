import { describe, expect, test } from "vitest";
import { CONSOLE, operator } from "../support/console.ts";
import { adminToken, inConsole, inPortal } from "../support/customers.ts";
import {
  anotherIsolate,
  api,
  BASE_URL,
  createTenant,
  idp,
  newBrowser,
  ORIGIN,
  sendWith,
  unique,
} from "../support/gateway.ts";
import { intercepted, storedIn, tenantObject } from "../support/objects.ts";
import { createProvider } from "../support/oidc.ts";
import { basic, bearer, confirm, ownTokens } from "../support/tokens.ts";
import { CONSOLE_FORMS, PORTAL_FORMS, pathIn, WRITES } from "../support/walk.ts";

const direct = sendWith({});
const forTenants = ({ scopes = [] }) => scopes.some((scope) => scope !== "setup");
const form = (browser) => ({
  Cookie: browser.cookieHeader(CONSOLE),
  Origin: CONSOLE,
  "Content-Type": "application/x-www-form-urlencoded",
});

/** Begins each request, runs `meanwhile` once the Worker waits for every body, and returns the different answers. */
async function during(requests, meanwhile) {
  const { promise: released, resolve: release } = Promise.withResolvers();
  const answers = [];
  for (const { url, text = "{}", ...init } of requests) {
    const { promise: waiting, resolve: asked } = Promise.withResolvers();
    const pull = async (controller) => {
      asked();
      await released;
      controller.enqueue(new TextEncoder().encode(text));
      controller.close();
    };
    const answer = direct(url, { method: "POST", ...init, body: new ReadableStream({ pull }, { highWaterMark: 0 }) });
    // One that is answered without its body would prove nothing.
    expect(await Promise.race([waiting, answer.then(({ status }) => `${url} gave ${status}`)])).toBeUndefined();
    answers.push(answer);
  }
  await meanwhile();
  release();
  const seen = (await Promise.all(answers)).map(({ status, headers }) => headers.get("Location") ?? status);
  return [...new Set(seen)];
}

/** Also requires that the requests leave the tenant's storage as `end` left it. */
async function refusals(tenant, requests, end) {
  const stored = async () => (await storedIn(tenantObject(tenant))).replace(/"last_used_at":\w+/g, "");
  let before;
  const answers = await during(requests, async () => {
    await end();
    before = await stored();
  });
  expect(await stored()).toBe(before);
  return answers;
}

async function setUp() {
  const tenant = await createTenant({ scim: {}, sessionCacheSeconds: 300 });
  await tenant.signedIn();
  const params = { id: (await tenant.member()).id };
  const forms = (routes, base, browser) =>
    routes.map(({ path }) => ({ url: base + pathIn(tenant.key, path, params), headers: form(browser), text: "a=b" }));
  return { tenant, params, forms };
}

/** The revocation comes from elsewhere, so this isolate is not told of it. */
const revoke = (path) => async () => api("DELETE", path, undefined, await anotherIsolate());
const join = (tenant) => async () => tenant.save({ enterprise: (await createTenant({}, "enterprises")).slug });

describe.each([
  ["it is revoked", (_tenant, path) => revoke(path)],
  ["its organization joins an enterprise", join],
])("once %s", (_name, ending) => {
  test("an admin token finishes no operation and no form of the console", async () => {
    const { tenant, params, forms } = await setUp();
    const { id, token } = await adminToken(tenant, "read", "members", "idp");
    const calls = WRITES.filter(forTenants).map(({ method, path }) => ({
      method,
      url: `${BASE_URL}/api/v1${pathIn(tenant.key, path, params)}`,
      headers: bearer(token),
      text: '{"users":[]}',
    }));
    const pages = forms(CONSOLE_FORMS.filter(forTenants), `${CONSOLE}/${tenant.key}`, await inConsole(tenant, token));
    expect(await refusals(tenant, [...calls, ...pages], ending(tenant, `${tenant.key}/tokens/${id}`))).toEqual([
      401,
      "/login",
    ]);
  });

  test("a set-up link finishes no form of the portal", async () => {
    const { tenant, forms } = await setUp();
    const { link, browser, here } = await inPortal(tenant);
    const end = ending(tenant, `${tenant.key}/setup-links/${link.id}`);
    expect(await refusals(tenant, forms(PORTAL_FORMS, here, browser), end)).toEqual([401]);
  });

  test("a SCIM token finishes no request", async () => {
    const { tenant } = await setUp();
    const { id, token } = (await tenant.api("POST", "tokens", { kind: "scim", name: "IdP" })).body;
    const { scimUrl } = (await api("GET", tenant.key)).body.serviceProvider;
    const { Resources } = await (await direct(`${scimUrl}/ResourceTypes`, { headers: bearer(token) })).json();
    const text = '{"userName":"mona","displayName":"Staff"}';
    const calls = Resources.flatMap(({ endpoint }) =>
      ["POST ", "POST /.search", "PUT /none", "PATCH /none", "DELETE /none"].map((call) => {
        const [method, path] = call.split(" ");
        return { method, url: scimUrl + endpoint + path, headers: bearer(token), text };
      }),
    );
    expect(await during(calls, ending(tenant, `${tenant.key}/tokens/${id}`))).toEqual([401]);
    expect((await tenant.events("actor=idp")).length).toBe(0);
  });
});

test("a session that is signed out finishes no form of the console or the portal", async () => {
  const { tenant, forms } = await setUp();
  const [browser, portal] = [await operator(), await inPortal(tenant)];
  const requests = [
    ...forms(CONSOLE_FORMS, `${CONSOLE}/${tenant.key}`, browser),
    ...forms([{ path: "/new" }, { path: "/first" }], CONSOLE, browser),
    ...forms(PORTAL_FORMS, portal.here, portal.browser),
  ];
  const signOut = () =>
    Promise.all([browser.submit(`${CONSOLE}/logout`), portal.browser.submit(`${CONSOLE}/setup/logout`)]);
  expect(await refusals(tenant, requests, signOut)).toEqual(["/login", "/setup/"]);
});

test("a member who has signed out makes no personal token", async () => {
  const tenant = await createTenant({ tokens: {} });
  const browser = newBrowser();
  await confirm(browser, tenant.url, idp);
  const headers = { Cookie: browser.cookieHeader(tenant.url), Accept: "application/json" };
  const request = {
    url: `${tenant.url}/saml/tokens`,
    headers,
    text: JSON.stringify({ name: "Late", apps: [tenant.url] }),
  };
  expect(await during([request], () => browser.submit(`${tenant.url}/saml/logout`))).toEqual([401]);
  expect((await ownTokens(await tenant.signedIn(), tenant.url)).body.items).toEqual([]);
});

test("a page under BASE_URL makes no token for an enterprise that has meanwhile moved to its subdomain", async () => {
  const url = `https://${unique()}.example`;
  const tenant = await createTenant({ tokens: {}, apps: [{ url, origin: ORIGIN }] }, "enterprises");
  const browser = newBrowser();
  await confirm(browser, tenant.url, idp);
  const request = {
    url: `${tenant.url}/saml/tokens`,
    headers: { Cookie: browser.cookieHeader(tenant.url), Accept: "application/json" },
    text: JSON.stringify({ name: "Late", apps: [url] }),
  };
  expect(await during([request], () => tenant.save({ subdomain: true }))).toEqual([404]);
});

test("an organization that joins an enterprise just after its token was checked shows none of that one's members", async () => {
  const tenant = await createTenant({ sessionCacheSeconds: 0 });
  const enterprise = await createTenant({}, "enterprises");
  await Promise.all([tenant.signedIn({ nameId: "ours" }), enterprise.signedIn({ nameId: "theirs" })]);
  const { id, token } = await adminToken(tenant, "read");
  const through = sendWith(
    intercepted(async (_step, call) => {
      const result = await call();
      // Only the check of the token answers with its ID.
      if (JSON.stringify(result)?.includes(id)) await tenant.save({ enterprise: enterprise.slug, idp: undefined });
      return result;
    }),
  );
  const list = () => through(`${BASE_URL}/api/v1/${tenant.key}/members`, { headers: bearer(token) });
  expect((await (await list()).json()).items).toMatchObject([{ nameId: "ours" }]);
  expect((await list()).status).toBe(401);
});

const FORM = { "Content-Type": "application/x-www-form-urlencoded" };

test("a logout message is judged by the tenant as it is when the message has arrived", async () => {
  const tenant = await createTenant();
  const request = { url: `${tenant.url}/saml/slo`, headers: FORM, text: "SAMLRequest=" };
  expect(await during([request], join(tenant))).toEqual([404]);
});

test.each([
  ["all sessions are ended", (provider) => provider.api("DELETE", "sessions")],
  [
    "allow is narrowed",
    ({ save, oidc }) => save({ oidc: { clients: oidc.clients.map((one) => ({ ...one, allow: {} })) } }),
  ],
])("once %s, an OpenID Connect client gets neither tokens nor claims", async (_name, end) => {
  const provider = await createProvider();
  const { wiki, metadata } = provider;
  const { access_token, refresh_token } = await wiki.signIn();
  const requests = [
    { url: metadata.userinfo_endpoint, headers: FORM, text: String(new URLSearchParams({ access_token })) },
    {
      url: metadata.token_endpoint,
      headers: { ...FORM, ...basic(wiki.secret, wiki.id) },
      text: String(new URLSearchParams({ grant_type: "refresh_token", refresh_token })),
    },
  ];
  expect(await during(requests, () => end(provider))).toEqual([401, 400]);
});
