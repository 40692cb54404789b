import { expect, test } from "vitest";
import { api, createTenant, newBrowser, sendWith, unique } from "../support/gateway.ts";
import { serviceToken } from "../support/tenants.ts";
import { bearer } from "../support/tokens.ts";

const SECRET = "the origin's secret";
const withSecret = sendWith({ ORIGIN_WIKI: `${SECRET}\n` });
const LOCK = { "X-Origin-Key": { secret: "ORIGIN_WIKI" } };

async function signedIn(settings, facts) {
  const tenant = await createTenant(settings);
  const browser = await tenant.signedIn(facts);
  await tenant.save({ originHeaders: { ...settings.originHeaders, ...LOCK } });
  browser.send = withSecret;
  return { tenant, browser };
}

test("each claim arrives under its own name, encoded as our other headers are", async () => {
  const claims = ["sub", "member_id", "email", "name", "preferred_username", "groups", "attributes.dept"];
  const originHeaders = Object.fromEntries(
    [...claims, "attributes.constructor"].map((claim) => [`My-${claim}`, { claim }]),
  );
  const attributes = {
    username: "mona",
    email: "mö@acme.com",
    full_name: "Mona\n 100%",
    groups: ["a,b", "c"],
    dept: ["R&D, EU", "é"],
  };
  const { tenant, browser } = await signedIn(
    { originHeaders, managedUsers: { shortcode: "acme" }, forwardAttributes: ["dept"] },
    { nameId: "möna", attributes },
  );
  const { headers } = (await browser.open(tenant.url)).json;
  expect(Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith("my-")))).toEqual({
    "my-sub": "m%C3%B6na",
    "my-member_id": (await tenant.member("möna")).id,
    "my-email": "m%C3%B6@acme.com",
    "my-name": "Mona 100%",
    "my-preferred_username": "mona_acme",
    "my-groups": "a%2Cb,c",
    "my-attributes.dept": "R&D%2C EU,%C3%A9",
  });
  expect((await tenant.save()).warnings).toContainEqual({
    code: "header_never_sent",
    message: expect.stringContaining("My-attributes.constructor"),
  });
});

test("a client's copy never gets through, on a public path or where the claim is missing", async () => {
  const originHeaders = { "X-App_User": { claim: "sub" }, "X-App-Mail": { claim: "email" } };
  const { tenant, browser } = await signedIn({ originHeaders, publicPaths: ["/open"] });
  const names = ["X-App-User", "x_app_user", "X.APP~USER", "X-App-Mail", "X_Origin_Key", "X-Origin-Key"];
  const headers = { ...Object.fromEntries(names.map((name) => [name, "forged"])), Connection: "X-Origin-Key" };
  const [member, stranger] = await Promise.all(
    [browser, newBrowser(withSecret)].map(
      async (one) => (await one.open(`${tenant.url}/open`, { headers })).json.headers,
    ),
  );
  expect(JSON.stringify([member, stranger])).not.toContain("forged");
  expect([member["x-app_user"], stranger["x-app_user"]]).toEqual(["mona", undefined]);
  expect([member["x-origin-key"], stranger["x-origin-key"]]).toEqual([SECRET, SECRET]);
});

test("a secret can be the Authorization header, beside a token that came in it", async () => {
  const tenant = await createTenant({ tokens: {}, originHeaders: { Authorization: { secret: "ORIGIN_WIKI" } } });
  const { token } = await serviceToken(tenant);
  expect((await (await withSecret(tenant.url, { headers: bearer(token) })).json()).headers.authorization).toBe(SECRET);
});

test("a forwarded preflight carries the secret, and neither TRACE nor a response header brings it back", async () => {
  const seen = [];
  const fetch = (request) => {
    seen.push([request.method, request.headers.get("X-Origin-Key")]);
    return Promise.resolve(new Response(null, { headers: request.headers }));
  };
  const through = sendWith({ ORIGIN_WIKI: SECRET, ECHO: { fetch } });
  const { url } = await createTenant({
    origin: { service: "ECHO" },
    originHeaders: LOCK,
    publicPaths: ["/open"],
    forwardPreflights: true,
  });
  await through(url, {
    method: "OPTIONS",
    headers: { Origin: "https://a.example", "Access-Control-Request-Method": "PUT" },
  });
  expect((await through(`${url}/open`)).headers.has("X-Origin-Key")).toBe(false);
  for (const init of [{ method: "TRACE" }, { method: "POST", headers: { "X-HTTP-Method-Override": "trace" } }]) {
    expect((await through(`${url}/open`, init)).status).toBe(405);
  }
  expect(seen).toEqual([
    ["OPTIONS", SECRET],
    ["GET", SECRET],
  ]);
});

test.each([undefined, " ", "two\nsecret lines", { fetch() {} }])(
  "with the secret %j the app answers 503",
  async (value) => {
    const { tenant, browser } = await signedIn({ publicPaths: ["/open"] });
    browser.send = sendWith({ ORIGIN_WIKI: value });
    const pages = [await browser.open(tenant.url), await newBrowser(browser.send).open(`${tenant.url}/open`)];
    for (const { status, text } of pages) expect([status, text.includes("ORIGIN_WIKI")]).toEqual([503, true]);
    expect(JSON.stringify([pages, await tenant.events()])).not.toContain("secret lines");
  },
);

test.each([
  ...["Host", "content_length", "Transfer-Encoding", "Cookie", "X-Forwarded-User", "X.Samlgate.Via", "X-Real-IP"].map(
    (name) => [{ [name]: { claim: "sub" } }, name, /proxy sets itself/],
  ),
  [{ "Remote User": { claim: "sub" } }, "Remote User", /name of a header/],
  [{ "A-B": { claim: "sub" }, a_b: { claim: "email" } }, "a_b", /same header as A-B/],
  [{ A: { claim: "username" } }, "A.claim", /preferred_username/],
  [{ A: { claim: "attributes." } }, "A.claim", /attributes\.NAME/],
  [{ A: { secret: "MASTER_KEY" } }, "A.secret", /begins with ORIGIN_/],
  [{ A: { claim: "sub", secret: "ORIGIN_A" } }, "A", /either/],
  [{ A: "sub" }, "A", /either/],
])("saving %j is refused", async (originHeaders, field, message) => {
  expect((await api("PUT", `orgs/${unique()}`, { originHeaders })).body.errors).toEqual([
    { field: `originHeaders.${field}`, message: expect.stringMatching(message) },
  ]);
});

test("an app has at most 20", async () => {
  const headers = (length) => Object.fromEntries(Array.from({ length }, (_, index) => [`H${index}`, { claim: "sub" }]));
  const save = async (count) => (await api("PUT", `orgs/${unique()}`, { originHeaders: headers(count) })).status;
  expect([await save(20), await save(21)]).toEqual([201, 400]);
});
