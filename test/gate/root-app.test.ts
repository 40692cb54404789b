/** The app whose URL is BASE_URL. */
import { afterEach, describe, expect, test } from "vitest";
import { VARIABLES } from "../support/deployment.ts";
import { api, BASE_URL, createTenant, idp, newBrowser, ORIGIN, send, sendWith, unique } from "../support/gateway.ts";

const ROOT_ORIGIN = "https://root.internal.example.com";
const ADMIN = { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` };

let owner;
afterEach(() => owner && api("DELETE", owner.key));

async function withRootApp(rules = {}, settings = {}) {
  owner = await createTenant({
    origin: undefined,
    apps: [{ url: BASE_URL, origin: ROOT_ORIGIN, ...rules }],
    ...settings,
  });
  return owner;
}

/** The origin that a request reaches, or the code of its refusal, or else our own route's status. */
async function answerer(browser, path, init) {
  const response = await browser.request(BASE_URL + path, init);
  const text = await response.text();
  return (
    response.headers.get("X-Samlgate-Error") ?? /"url":"(https:..[^/]*internal[^/]*)/.exec(text)?.[1] ?? response.status
  );
}

test("with no app at the root, a page says how to go on and names no tenant", async () => {
  const tenant = await createTenant({ name: "Initech" });
  const page = await newBrowser().open(`${BASE_URL}/`);
  expect([page.status, page.code]).toEqual([404, "not_found"]);
  expect(page.text).toMatch(/samlgate is running.*samlgate console/s);
  for (const name of [tenant.slug, "Initech", "console.example.com"]) expect(page.text).not.toContain(name);
  expect((await newBrowser().open("https://unknown.example.net/")).text).not.toContain("is running");
});

describe("its cookies", () => {
  const DIVIDER = "samlgate-divider=v1";
  const fetch = async ({ headers }) =>
    new Response(headers.get("Cookie"), {
      headers: headers.has("X-Set") ? { "Set-Cookie": headers.get("X-Set") } : {},
    });
  const through = sendWith({ ECHO: { fetch } });

  /** A tenant whose own origin echoes its cookies, and whose root app has this one. */
  async function beside(origin) {
    const open = { publicPaths: ["/"] };
    const { url } = await withRootApp({ origin, ...open }, { origin: { service: "ECHO" }, ...open });
    const ask = (at, headers) => through(at, { headers: { "Sec-Fetch-Site": "none", ...headers } });
    const set = async (at, cookie, Cookie = "") => (await ask(at, { "X-Set": cookie, Cookie })).headers.getSetCookie();
    return { url, ask, set, seenAt: async (at, Cookie) => (await ask(at, { Cookie })).text() };
  }

  test("come with a divider, as its pages do, and go back to it as it set them", async () => {
    const { ask, set, seenAt } = await beside({ service: "ECHO" });
    const dividers = ["/orgs/", "/enterprises/"].map(
      (path) => `${DIVIDER}; Max-Age=34560000; Path=${path}; HttpOnly; Secure; SameSite=None`,
    );
    expect(await set(`${BASE_URL}/a`, "sid=root; Max-Age=60")).toEqual(["sid=root; Max-Age=60", ...dividers]);
    expect(await set(`${BASE_URL}/a`, "a=1; Path=/orgs/")).toEqual(["a=1; Path=/orgs", ...dividers]);
    expect(await set(BASE_URL, "a=1; Secure; Partitioned")).toContain(`${dividers[0]}; Partitioned`);
    const cookiesOf = async (mode) => (await ask(BASE_URL, { "Sec-Fetch-Mode": mode })).headers.getSetCookie();
    expect([await cookiesOf("navigate"), await cookiesOf("cors")]).toEqual([dividers, []]);
    expect(await seenAt(BASE_URL, "sid=root")).toBe("sid=root");
  });

  test("reach no other server's tenant, which cannot delete them", async () => {
    const { url, set, seenAt } = await beside(ROOT_ORIGIN);
    expect(await seenAt(url, `sid=own; ${DIVIDER}; sid=root; script=1`)).toBe("sid=own");
    expect(await seenAt(url, "sid=own"), "in a browser that has not been to the root app").toBe("sid=own");
    expect(await set(url, "sid=2; Path=/", `${DIVIDER}; sid=root`)).toEqual([`sid=2; Path=${new URL(url).pathname}`]);
  });

  test("reach a tenant on the same server, whose own of that name stand in their place", async () => {
    const { url, set, seenAt } = await beside({ service: "ECHO" });
    expect(await seenAt(url, `sid=own; ${DIVIDER}; sid=root; theme=dark`)).toBe("sid=own; theme=dark");
    expect(await set(url, "sid=2; Path=/", `${DIVIDER}; sid=root`)).toEqual([`sid=2; Path=${new URL(url).pathname}`]);
  });
});

test("one trip to the IdP, with no hand-off, opens both the app and the tenant's own pages", async () => {
  const tenant = await withRootApp();
  const browser = newBrowser();
  const page = await browser.signIn(`${BASE_URL}/notes?a=1`, idp);
  expect(page.json.url).toBe(`${ROOT_ORIGIN}/notes?a=1`);
  expect(page.json.headers.cookie).toBeUndefined();
  expect(JSON.parse(atob(page.json.headers["x-samlgate-assertion"].split(".")[1])).aud).toBe(BASE_URL);
  expect(browser.history.join()).not.toContain("handoff");
  expect((await browser.open(tenant.url)).text).toContain("Sign out");
  expect(await answerer(browser, "/")).toBe(ROOT_ORIGIN);

  expect((await browser.submit(`${BASE_URL}/.samlgate/logout`)).text).toContain("You are signed out");
  expect([await browser.status(`${BASE_URL}/`), await browser.status(`${tenant.url}/saml/session`)]).toEqual([
    401, 401,
  ]);
});

test("a sign-in that begins at the IdP or at the SSO URL can end in the app", async () => {
  const tenant = await withRootApp();
  expect((await newBrowser().arrive(tenant.url, idp, {}, "/board")).json.url).toBe(`${ROOT_ORIGIN}/board`);
  const page = await newBrowser().signIn(`${tenant.url}/sso?return_to=/orgs/nobody/sso`, idp);
  expect(page.json.url).toBe(`${ROOT_ORIGIN}/orgs/nobody/sso`);
  const other = await createTenant();
  expect((await newBrowser().signIn(`${other.url}/sso?return_to=/board`, idp)).url).toBe(other.url);
});

test("the app and the tenant's own origin keep their own rules, and another tenant's session opens neither", async () => {
  const tenant = await withRootApp({ allow: { groups: ["admins"] } }, { origin: ORIGIN });
  const member = await tenant.signedIn();
  expect([await answerer(member, "/"), await answerer(member, `/${tenant.key}/x`)]).toEqual(["forbidden", ORIGIN]);

  const other = await createTenant();
  const stranger = await other.signedIn({ attributes: { groups: ["admins"] } });
  const jar = stranger.jar(BASE_URL);
  jar.set(`__Host-samlgate-orgs-${tenant.slug}`, jar.get(`__Host-samlgate-orgs-${other.slug}`));
  expect(await answerer(stranger, "/")).toBe("unauthenticated");
});

test.each([
  ["on the base host", {}],
  ["on a subdomain", { subdomain: true }],
])("an organization whose enterprise is %s can have it beside its own origin", async (_name, settings) => {
  const enterprise = await createTenant(settings, "enterprises");
  const tenant = await withRootApp({}, { idp: undefined, enterprise: enterprise.slug, origin: ORIGIN });
  const browser = await tenant.signedIn({}, `${BASE_URL}/`);
  expect((await browser.open(tenant.url)).status).toBe(200);
  expect([await answerer(browser, "/"), await answerer(browser, `/${tenant.key}`)]).toEqual([ROOT_ORIGIN, ORIGIN]);
  await browser.submit(`${BASE_URL}/.samlgate/logout`);
  expect(await answerer(browser, "/")).toBe("unauthenticated");
});

test("its script can read the 401 of its own tenant's subdomain, and of no other", async () => {
  const tenants = [await withRootApp({}, { subdomain: true, origin: ORIGIN }), await createTenant({ subdomain: true })];
  const answers = await Promise.all(tenants.map(({ url }) => send(url, { headers: { Origin: BASE_URL } })));
  expect(answers.map(({ headers }) => headers.get("Access-Control-Allow-Origin"))).toEqual([BASE_URL, null]);
});

test("it gets every path but ours and those of tenants that have an origin", async () => {
  const tenant = await withRootApp();
  const [proxied, subdomain] = [await createTenant(), await createTenant({ subdomain: true })];
  const browser = await tenant.signedIn({}, `${BASE_URL}/`);
  const expected = {
    "/api/v1/status": ROOT_ORIGIN,
    "/orgs": ROOT_ORIGIN,
    "/orgs/nobody/saml/metadata": ROOT_ORIGIN,
    [`/${subdomain.key}/saml/metadata`]: ROOT_ORIGIN,
    [`/${tenant.key}/repos`]: ROOT_ORIGIN,
    [`/${tenant.key}/saml/other`]: ROOT_ORIGIN,
    [`/${proxied.key}x/a`]: ROOT_ORIGIN,
    [`/files/${proxied.key}/my%20notes`]: ROOT_ORIGIN,
    "/@scope%2fname/..%2fother": ROOT_ORIGIN,
    [`/${tenant.key}`]: 200,
    [`/${tenant.key}/saml/metadata`]: 200,
    [`/${tenant.key}/saml/consume`]: "method_not_allowed",
    [`/${proxied.key}/saml/jwks`]: 200,
    [`/${proxied.key}`]: "unauthenticated",
    [`/orgs/${proxied.slug.toUpperCase()}/a`]: "unauthenticated",
    "/.samlgate/other": "not_found",
    "/.samlgate/logout?tenant=orgs/nobody": "not_found",
    "/.samlgate/api/v1/status": "unauthenticated",
  };
  const seen = {};
  for (const path of Object.keys(expected)) seen[path] = await answerer(browser, path);
  expect(seen).toEqual(expected);
});

test("a path that an origin could read as another app's is refused", async () => {
  const tenant = await withRootApp({ publicPaths: ["/static"] });
  const { slug } = await createTenant({}, "orgs", unique("ki"));
  const browser = await tenant.signedIn({}, `${BASE_URL}/`);
  const paths = [
    `/ORGS/${slug}/a`,
    `//orgs/${slug}`,
    `/orgs//${slug}/a`,
    `//host/orgs/${slug}/a`,
    `/%6frgs/${slug}/a`,
    `/orgs%2F${slug}`,
    `/orgs%255c${slug}`,
    `/orgs/${slug}%2fa`,
    `/orgs/${slug};v=1/a`,
    `/;a%2fb/orgs/${slug}`,
    `/orgs/${slug}./a`,
    `/orgs/${slug}%20/a`,
    `/orgs/${slug}%00`,
    `/.%2forgs/${slug}`,
    `/static/..%2forgs/${slug}`,
    `/a/..;/orgs/${slug}`,
    `/${tenant.key}/..%2f${slug}/a`,
    `/orgs/\u212A\u0131${slug.slice(2)}`,
    `/\uFF4Frgs\uFF0F${slug}`,
    `/orgs%uff0f${slug}`,
    `/orgs%c0%af${slug}`,
    `/orgs%252525252f${slug}`,
  ];
  for (const path of paths) expect([path, await answerer(browser, path)]).toEqual([path, "bad_path"]);
});

test("the admin API stays ours at both of its addresses", async () => {
  await withRootApp({ publicPaths: ["/api"] });
  const browser = newBrowser();
  for (const path of ["/api/v1/status", "/.samlgate/api/v1/status"]) {
    expect(await answerer(browser, path, { headers: ADMIN })).toBe(200);
    expect(await answerer(browser, path, { headers: { Authorization: "Bearer sga_wrong" } })).toBe("unauthenticated");
  }
  expect(await answerer(browser, "/api/v1/status", { headers: { Authorization: "Bearer its-own" } })).toBe(ROOT_ORIGIN);
  const { servers } = await (await send(`${BASE_URL}/.samlgate/api/v1/openapi.json`, { headers: ADMIN })).json();
  expect(servers).toContainEqual(expect.objectContaining({ url: `${BASE_URL}/.samlgate` }));
});

test.each([
  [ADMIN.Authorization, false],
  [`token ${VARIABLES.ADMIN_TOKEN}`, false],
  [`Bearer other, ${ADMIN.Authorization}`, false],
  [`Basic ${btoa(`admin:${VARIABLES.ADMIN_TOKEN}`)}`, false],
  ["bearer  sga_anything", false],
  [`Basic ${btoa("sga_anything:")}`, false],
  ["Bearer its-own-sga_token", true],
  [ADMIN.Authorization.slice(0, -1), true],
  ["Basic a", true],
])("Authorization %s reaches an origin: %s", async (Authorization, passes) => {
  const { url } = await createTenant({ subdomain: true, publicPaths: ["/api"] });
  const seen = await (await send(new URL("/api/v1/status", url), { headers: { Authorization } })).json();
  expect(seen.headers.authorization).toBe(passes ? Authorization : undefined);
});

test("only one app can have it, and its paths are free again once it is gone", async () => {
  const tenant = await withRootApp();
  const second = await api("PUT", `orgs/${unique()}`, { idp: idp.settings, apps: [{ url: BASE_URL, origin: ORIGIN }] });
  expect(second.body).toMatchObject({ status: 409, errors: [{ field: "apps[0].url" }] });
  expect(second.body.detail).toContain(tenant.key);
  await tenant.save({ apps: undefined });
  expect([await answerer(newBrowser(), "/a"), await answerer(newBrowser(), "/api/v1/status")]).toEqual([
    "not_found",
    "unauthenticated",
  ]);
});

test("an entry that was saved under another BASE_URL gets nothing", async () => {
  await withRootApp({ publicPaths: ["/a"] });
  const moved = `${BASE_URL}:8443`;
  expect([(await send(`${BASE_URL}/a`)).status, (await sendWith({ BASE_URL: moved })(`${moved}/a`)).status]).toEqual([
    200, 404,
  ]);
});
