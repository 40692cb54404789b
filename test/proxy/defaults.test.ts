/** What the proxy keeps from an origin, and from other people, with no setting to ask for it. */
import { describe, expect, test } from "vitest";
import { BASE_URL, createTenant, idp, newBrowser, referenceOn, send, sendWith, unique } from "../support/gateway.ts";

const SERVICE = { service: "ECHO" };

/** A tenant whose origin is `answer`. `seen` has each request that reached it. */
async function behind(answer, settings = {}) {
  const tenant = await createTenant({ origin: SERVICE, shareBrowserOrigin: true, ...settings });
  const seen = [];
  const fetch = async (request) => {
    seen.push(request);
    return answer(request);
  };
  const through = sendWith({ ECHO: { fetch } });
  const signedIn = async (facts) => Object.assign(await tenant.signedIn(facts), { send: through });
  return { tenant, seen, through, signedIn };
}

test("no header of a client's chooses a path, a prefix, a method or a proxy", async () => {
  const { url } = await createTenant({ publicPaths: ["/health"] });
  const names = [
    ...["SCRIPT_NAME", "Script-Name", "X-Script-Name", "PATH_INFO", "REQUEST_URI", "REQUEST_METHOD", "QUERY_STRING"],
    ...["SCRIPT_FILENAME", "DOCUMENT_ROOT", "SERVER_NAME", "REDIRECT_URL", "Redirect-Status", "ORIG_PATH_INFO"],
    ...["X-Original-Method", "X-Original-Prefix", "X-Envoy-Original-Path", "X-Replaced-Path", "X-Ingress-Path"],
    ...["UNENCODED_URL", "X-Host", "X-Scheme", "X-Url-Scheme", "X-Middleware-Subrequest", "X-Matched-Path"],
    ...["X-Sendfile-Type", "X-Accel-Mapping", "Proxy", "Client-IP", "X-Client-IP", "Content_Type", "Transfer_Encoding"],
  ];
  const kept = { api_key: "1", "x-request-id": "2", "x-original-filename": "3", "content-type": "text/plain" };
  const forged = Object.fromEntries([...names, "True-Client-IP"].map((name) => [name, "/forged"]));
  const response = await send(`${url}/health/admin`, {
    headers: { ...forged, ...kept, "CF-Connecting-IP": "192.0.2.1" },
  });
  const { headers } = await response.json();
  expect(Object.entries(headers).filter(([, value]) => value === "/forged")).toEqual([]);
  expect(headers).toMatchObject({ ...kept, "true-client-ip": "192.0.2.1" });
});

describe("a preflight", () => {
  const preflight = (Origin, asked = "content-type") => ({
    method: "OPTIONS",
    headers: { Origin, "Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": asked },
  });

  test("reaches the app only for a public path. For any other, the gate allows tokens and no cookies", async () => {
    const settings = { publicPaths: ["/open"], pathRules: [{ paths: ["/open/admin"] }] };
    const { tenant, seen, through } = await behind(() => new Response("ran"), settings);
    for (const path of ["/purge.php?id=7", "/open/admin"]) {
      const { status, headers } = await through(tenant.url + path, preflight("https://a.example", "authorization"));
      const allowed = ["Origin", "Methods", "Headers", "Credentials"].map((name) =>
        headers.get(`Access-Control-Allow-${name}`),
      );
      expect([status, ...allowed]).toEqual([204, "*", "PUT", "authorization", null]);
    }
    expect(seen).toEqual([]);
    expect(await (await through(`${tenant.url}/open`, preflight("https://a.example"))).text()).toBe("ran");
  });

  test("of the tenant's other app, for a call with no token, leaves a warning that names the setting", async () => {
    const [board, api] = ["board", "api"].map((name) => `https://${unique(name)}.example.net`);
    const { tenant, through } = await behind(() => new Response(), {
      apps: [board, api].map((url) => ({ url, origin: SERVICE })),
    });
    await through(api, preflight("https://stranger.example"));
    await through(api, preflight(board, "authorization"));
    expect(await tenant.events("type=warning")).toEqual([]);
    const { headers } = await through(api, preflight(board));
    expect(headers.get("X-Samlgate-Preflight")).toContain("forwardPreflights");
    const warning = { code: "preflight_answered", app: api, message: expect.stringContaining("forwardPreflights") };
    await expect.poll(() => tenant.events("type=warning")).toMatchObject([warning]);
  });

  test.each([
    ["the tenant's own app under BASE_URL", BASE_URL],
    ["a page of the same site that is not behind the gateway", "https://www.example.net"],
  ])("of %s leaves that warning too", async (_name, page) => {
    const url = `https://${unique("api")}.example.net`;
    const { tenant, through } = await behind(() => new Response(), { apps: [{ url, origin: SERVICE }] });
    const { method, headers } = preflight(page);
    await through(url, { method, headers: { ...headers, "Sec-Fetch-Site": "same-site" } });
    await expect.poll(() => tenant.events("type=warning")).toMatchObject([{ code: "preflight_answered" }]);
  });
});

describe("many groups", () => {
  const guids = (count) => Array.from({ length: count }, (_, index) => `${index}`.padStart(36, "0"));
  const originHeaders = { "X-Groups": { claim: "groups" }, "X-Roles": { claim: "attributes.roles" } };
  const settings = { originHeaders, forwardAttributes: ["roles"], publicPaths: ["/open"] };

  test("are whole in originHeaders, and X-Forwarded-Groups is marked when it is cut", async () => {
    const { url } = await createTenant(settings);
    const headersFor = async (count) => {
      const facts = { nameId: unique(), attributes: { groups: guids(count), roles: guids(count) } };
      return (await newBrowser().signIn(url, idp, facts)).json.headers;
    };
    const [few, many] = [await headersFor(3), await headersFor(100)];
    expect(many).toMatchObject({ "x-groups": guids(100).join(), "x-roles": guids(100).join() });
    expect(many["x-forwarded-groups"].split(",").length).toBeLessThan(100);
    expect([few, many].map((headers) => headers["x-forwarded-groups-overflow"])).toEqual([undefined, "true"]);
  });

  test.each([
    ["too many for a header", { groups: guids(300) }],
    ["left out by Entra ID", { "http://schemas.microsoft.com/claims/groups.link": ["https://graph.example/"] }],
  ])("that are %s are refused with the cause, and on a public path name nobody", async (_name, attributes) => {
    const tenant = await createTenant(settings);
    const browser = newBrowser();
    const page = await browser.signIn(tenant.url, idp, { attributes });
    const [{ message, nameId }] = await tenant.events(`reference=${referenceOn(page)}`);
    expect([page.status, page.code, nameId]).toEqual([403, "header_incomplete", "mona"]);
    for (const text of [page.text, message]) expect(text).toMatch(/X-Groups, which originHeaders names/);
    const { headers } = (await browser.open(`${tenant.url}/open`)).json;
    expect([headers["x-groups"], headers["x-forwarded-user"]]).toEqual([undefined, undefined]);
  });
});

describe("an app's cookies", () => {
  const setting = (request) => new Response(null, { headers: { "Set-Cookie": request.headers.get("X-Set") ?? "a=1" } });

  test("stay within its tenant's path under BASE_URL", async () => {
    const { tenant, signedIn } = await behind(setting);
    const [browser, own] = [await signedIn(), `/${tenant.key}`];
    for (const [path, given, expected] of [
      ["/x", "a=1; Path=/; HttpOnly", `a=1; HttpOnly; Path=${own}`],
      ["/x", "a=1; pAtH = /orgs", `a=1; Path=${own}`],
      ["/x", "a=1; Path=/orgs/other", `a=1; Path=${own}`],
      ["/x", `a=1; Path=${own}x`, `a=1; Path=${own}`],
      ["/x", `a=1; Path=${own}; Path=/`, `a=1; Path=${own}`],
      ["", "a=1", `a=1; Path=${own}`],
      ["", `a=1; Path=${own}; Path`, `a=1; Path=${own}`],
      ["/docs/x", "a=1", "a=1"],
      ["/x", `a=1; Path=${own}/docs`, `a=1; Path=${own}/docs`],
    ]) {
      browser.jar(tenant.url).delete("a");
      const { headers } = await browser.request(tenant.url + path, { headers: { "X-Set": given } });
      expect([given, headers.get("Set-Cookie")]).toEqual([given, expected]);
    }
  });

  test("with the __Host- prefix, which need the path /, go back to that app alone", async () => {
    const [one, other] = [await behind(setting), await behind(setting)];
    const browser = await one.signedIn();
    await browser.signIn(other.tenant.url, idp);
    const { headers } = await browser.request(one.tenant.url, { headers: { "X-Set": "__Host-id=7; Secure; Path=/" } });
    expect(headers.get("Set-Cookie")).toMatch(/^__Host-[^=]+=7; Secure; Path=\/$/);
    for (const { url } of [one.tenant, other.tenant]) await browser.request(url);
    expect(one.seen.slice(-2).map((request) => /__Host-id=7/.test(request.headers.get("Cookie")))).toEqual([
      true,
      false,
    ]);
    expect(other.tenant.url.startsWith(BASE_URL)).toBe(true);
  });

  test("replace or delete one that the browser holds at the wider path, from a script or an earlier release", async () => {
    const { tenant, signedIn } = await behind(setting);
    const [browser, own] = [await signedIn(), `/${tenant.key}`];
    const hidden = `__Host-samlgate-app-orgs-${tenant.slug}.`;
    for (const [given, expected] of [
      ["a=; Max-Age=0; Path=/", ["a=; Max-Age=0; Path=/", `a=; Max-Age=0; Path=${own}`]],
      ["a=new; Path=/orgs/; Secure", ["a=; Max-Age=0; Path=/orgs/; Secure", `a=new; Secure; Path=${own}`]],
      [
        "__Host-a=new; Secure; Path=/",
        ["__Host-a=; Max-Age=0; Path=/; Secure", `${hidden}__Host-a=new; Secure; Path=/`],
      ],
      [
        "a=; Path=/; Secure; SameSite=None; Partitioned",
        [
          "a=; Max-Age=0; Path=/; Secure; SameSite=None; Partitioned",
          `a=; Secure; SameSite=None; Partitioned; Path=${own}`,
        ],
      ],
      ["a=new; Path=/orgs/other", [`a=new; Path=${own}`]],
      ["b=new; Path=/", [`b=new; Path=${own}`]],
    ]) {
      browser.jar(tenant.url).set("a", "old").set("__Host-a", "old");
      const { headers } = await browser.request(`${tenant.url}/x`, { headers: { "X-Set": given } });
      expect(headers.getSetCookie()).toEqual(expected);
    }
  });

  test("keep their path on a host of its own", async () => {
    const { tenant, signedIn } = await behind(setting, { subdomain: true });
    const { headers } = await (await signedIn()).request(tenant.url, { headers: { "X-Set": "a=1; Path=/" } });
    expect(headers.get("Set-Cookie")).toBe("a=1; Path=/");
  });
});

describe("a shared cache in front of the origin", () => {
  /** It keeps the first answer for each `keyOf` a URL, whatever that answer says. */
  function cache(keyOf, headers = {}, hit = { "CF-Cache-Status": "HIT" }) {
    const kept = new Map();
    return (request) => {
      const key = keyOf(new URL(request.url));
      const marks = kept.has(key) ? hit : {};
      if (!kept.has(key)) kept.set(key, request.headers.get("X-Forwarded-User"));
      return new Response(kept.get(key), { headers: { "Content-Type": "text/csv", ...headers, ...marks } });
    };
  }

  async function fetchedByTwo(answer, init) {
    const { tenant, seen, signedIn } = await behind(answer);
    const pages = [];
    for (const nameId of ["ann", "ben"])
      pages.push(await (await signedIn({ nameId })).open(`${tenant.url}/me.csv?y=1`, init));
    return { tenant, seen, pages };
  }

  test.each([
    { "CF-Cache-Status": "HIT" },
    { "CF-Cache-Status": "REVALIDATED" },
    { "Cache-Status": "Edge; hit; ttl=30" },
    { "X-Cache": "Hit from cloudfront" },
    { Age: "30" },
  ])("that says %j gives nobody another's file", async (hit) => {
    const { pages, seen } = await fetchedByTwo(cache((url) => url.href, {}, hit));
    expect(pages.map(({ text }) => text)).toEqual(["ann", "ben"]);
    expect(seen.map(({ url }) => new URL(url).searchParams.get("y"))).toEqual(["1", "1", "1"]);
  });

  test.each(["", "?y=1"])("that served a redirect leaves the query %j as it was in the next address", async (query) => {
    const { tenant, signedIn } = await behind(({ url }) => {
      const { pathname, search } = new URL(url);
      const headers = { Location: `${pathname}/${search}`, "X-Cache": search === query ? "HIT" : "MISS" };
      return new Response(null, { status: 301, headers });
    });
    const { headers } = await (await signedIn()).request(`${tenant.url}/docs${query}`);
    expect(headers.get("Location")).toBe(`/${tenant.key}/docs/${query}`);
  });

  test.each([
    ["ignores the query", (url) => url.pathname, "GET", 3],
    ["answers a POST, which is not sent again,", (url) => url.href, "POST", 2],
  ])("that %s gives 502, with the fix", async (_name, keyOf, method, calls) => {
    const { tenant, seen, pages } = await fetchedByTwo(cache(keyOf), { method });
    const [{ message }] = await tenant.events(`reference=${referenceOn(pages[1])}`);
    expect([pages[1].status, pages[1].code, seen.length]).toEqual([502, "origin_cached", calls]);
    for (const text of [pages[1].text, message]) expect(text).toContain("Cache-Control: private");
  });

  test("is not what an Age in the answer to a POST means", async () => {
    const { pages } = await fetchedByTwo(() => new Response("saved", { headers: { Age: "3" } }), { method: "POST" });
    expect(pages.map(({ text }) => text)).toEqual(["saved", "saved"]);
  });

  test.each([
    { "Cache-Control": "max-age=60, public" },
    { "Content-Type": "text/css" },
    { "Content-Type": "application/javascript; charset=utf-8" },
    { "Content-Type": "font/woff2" },
  ])("may serve what has %j", async (headers) => {
    const { pages, seen } = await fetchedByTwo(cache((url) => url.href, headers));
    expect([pages[1].text, seen.length]).toEqual(["ann", 2]);
  });
});
