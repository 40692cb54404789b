import { describe, expect, test } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { Browser } from "../support/browser.ts";
import { advance, api, BASE_URL, createTenant, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";

const SHAPES = [
  ["an organization", {}, "orgs", (slug) => `${BASE_URL}/orgs/${slug}`],
  ["an enterprise", {}, "enterprises", (slug) => `${BASE_URL}/enterprises/${slug}`],
  [
    "an enterprise on a subdomain",
    { subdomain: true },
    "enterprises",
    (slug) => `https://${slug}.ghe.com/enterprises/${slug}`,
  ],
];

/** Up to the redirect that carries the one-time code. */
async function answerOnly(browser, { sent }, facts = {}) {
  const xml = await idp.respond(sent.issuer, { inResponseTo: sent.id, ...facts });
  const response = await browser.step(`${sent.issuer}/saml/consume`, Browser.fromIdp(xml, sent.relayState));
  return { xml, response, finishUrl: response.headers.get("Location") };
}

describe.each(SHAPES)("%s", (_name, settings, kind, entityIdOf) => {
  test("signs in and lands on the page that was asked for", async () => {
    const tenant = await createTenant(settings, kind);
    expect(tenant.url).toBe(entityIdOf(tenant.slug));
    const wanted = `${tenant.url}/reports/q%201?year=2026&x=%26`;
    const page = await newBrowser().signIn(wanted, idp);
    expect(page.url).toBe(wanted);
    expect(page.json.url).toBe(`${ORIGIN}/${tenant.key}/reports/q%201?year=2026&x=%26`);
    expect(page.json.headers["x-forwarded-user"]).toBe("mona");
  });

  test("serves metadata and a JWKS, whatever the slug's case", async () => {
    const tenant = await createTenant(settings, kind);
    const shouted = tenant.url.replace(/[^/]+$/, (slug) => slug.toUpperCase());
    const metadata = await (await send(`${shouted}/saml/metadata`)).text();
    expect(metadata).toContain(`entityID="${tenant.url}"`);
    expect(metadata).toContain(`HTTP-POST" Location="${tenant.url}/saml/consume"`);
    const { keys } = await (await send(`${tenant.url}/saml/jwks`)).json();
    expect(keys.map((key) => Object.keys(key).sort())).toEqual([["alg", "crv", "kid", "kty", "use", "x", "y"]]);
  });

  test.each(["sso", "saml/sso"])("begins at /%s, with return_to", async (route) => {
    const tenant = await createTenant(settings, kind);
    const page = await newBrowser().signIn(`${tenant.url}/${route}?return_to=/${tenant.key}/a%3Fb=c`, idp);
    expect(page.url).toBe(`${tenant.url}/a?b=c`);
  });
});

test("a subdomain serves its own enterprise and no other", async () => {
  const { slug } = await createTenant({ subdomain: true }, "enterprises");
  const other = await createTenant({}, "enterprises");
  expect((await newBrowser().signIn(`https://${slug}.ghe.com/anywhere`, idp)).json.url).toBe(`${ORIGIN}/anywhere`);
  for (const url of [
    `https://${slug}.ghe.com/${other.key}/saml/metadata`,
    `https://${other.slug}.ghe.com/${other.key}/saml/metadata`,
    `${BASE_URL}/enterprises/${slug}/saml/metadata`,
    "https://nobody.ghe.com/",
    `https://x.${slug}.ghe.com/`,
    `https://unknown.example.net/${other.key}/saml/metadata`,
    "https://unknown.example.net/.samlgate/logout",
    `${BASE_URL}/`,
    `${BASE_URL}/orgs/${other.slug}`,
  ]) {
    expect([url, (await newBrowser().open(url)).code]).toEqual([url, "not_found"]);
  }
});

test("forged host headers change no URL that we build", async () => {
  const tenant = await createTenant();
  const headers = { "X-Forwarded-Host": "evil.example", Forwarded: "host=evil.example" };
  const { sent } = await newBrowser().open(tenant.url.replace(".com/", ".com:8443/"), { headers });
  expect(sent.xml).toContain(`AssertionConsumerServiceURL="${tenant.url}/saml/consume"`);
});

test("a visitor in clear text is sent to https", async () => {
  const response = await send("http://sso.example.com/orgs/x?y", { headers: { "CF-Visitor": '{"scheme":"http"}' } });
  expect([response.status, response.headers.get("Location")]).toEqual([308, `${BASE_URL}/orgs/x?y`]);
});

test("a wrong method on one of our routes is 405, and never reaches the origin", async () => {
  const tenant = await createTenant();
  const response = await (await tenant.signedIn()).request(`${tenant.url}/saml/consume`);
  expect([response.status, response.headers.get("Allow")]).toEqual([405, "POST"]);
});

test("cookies are opaque, host-only, HttpOnly, Lax and Secure", async () => {
  const tenant = await createTenant();
  const lines = [];
  const browser = newBrowser(async (url, init) => {
    const response = await send(url, init);
    lines.push(...response.headers.getSetCookie());
    return response;
  });
  await browser.signIn(tenant.url, idp);
  expect(lines).toHaveLength(2);
  for (const line of lines) {
    expect(line).toMatch(/^__Host-samlgate-[\w-]+=v1\.[\w.-]+; Max-Age=\d+; Path=\/; HttpOnly; Secure; SameSite=Lax$/);
  }
});

test.each([
  ["fetch", { headers: { Accept: "text/html", "Sec-Fetch-Mode": "cors" } }],
  ["an image", { headers: { "Sec-Fetch-Mode": "no-cors", "Sec-Fetch-Dest": "image" } }],
  ["curl", { headers: { Accept: "*/*" } }],
  ["a POST", { method: "POST", headers: { Accept: "application/json" } }],
])("%s gets 401 with the sign-in URL, and no cookie", async (_name, init) => {
  const tenant = await createTenant();
  const response = await send(`${tenant.url}/data`, init);
  expect([response.status, response.headers.getSetCookie()]).toEqual([401, []]);
  expect((await newBrowser().signIn((await response.json()).signInUrl, idp)).status).toBe(200);
});

test("the sign-in URL as an image stores nothing", async () => {
  const response = await send(`${(await createTenant()).url}/sso`, {
    headers: { "Sec-Fetch-Mode": "no-cors", "Sec-Fetch-Dest": "image" },
  });
  expect([response.status, response.headers.getSetCookie()]).toEqual([401, []]);
});

describe("browser binding", () => {
  test("neither the browser that only began nor the one that only answered gets in", async () => {
    const tenant = await createTenant();
    const [beginner, answerer] = [newBrowser(), newBrowser()];
    await answerer.open(tenant.url);
    const { finishUrl } = await answerOnly(answerer, await beginner.open(tenant.url));
    expect((await answerer.open(finishUrl)).code).toBe("browser_mismatch");
    expect((await beginner.open(finishUrl)).code).toBe("unknown_request");
    expect([await beginner.status(tenant.url), await answerer.status(tenant.url)]).toEqual([401, 401]);
    expect((await tenant.api("GET", "members")).body.items).toEqual([]);
  });

  test("the binding alone is not enough, and a guess burns the code", async () => {
    const tenant = await createTenant();
    const browser = newBrowser();
    const { finishUrl } = await answerOnly(newBrowser(), await browser.open(tenant.url));
    expect((await browser.open(finishUrl.replace(/code=.*/, "code="))).code).toBe("browser_mismatch");
    expect((await browser.open(finishUrl)).code).toBe("unknown_request");
  });

  test("a code works once, and only at its own tenant", async () => {
    const [tenant, other] = [await createTenant(), await createTenant()];
    const browser = newBrowser();
    const { finishUrl, response } = await answerOnly(browser, await browser.open(tenant.url));
    expect(response.headers.getSetCookie()).toEqual([]);
    expect((await browser.open(finishUrl.replace(tenant.slug, other.slug))).code).toBe("unknown_request");
    expect((await browser.open(finishUrl)).status).toBe(200);
    expect((await browser.open(finishUrl)).code).toBe("unknown_request");
  });

  test("a request is answered once, within 15 minutes, for its own tenant", async () => {
    const [tenant, other] = [await createTenant(), await createTenant()];
    const browser = newBrowser();
    const [first, second] = [await browser.open(tenant.url), await browser.open(tenant.url)];
    expect((await browser.answer(idp, { sent: { ...first.sent, issuer: other.url } })).code).toBe("unknown_request");
    expect((await browser.answer(idp, first, { inResponseTo: "_never-sent" })).code).toBe("unknown_request");
    advance(14 * MINUTE);
    expect((await browser.answer(idp, first)).status).toBe(200);
    expect((await browser.answer(idp, first)).code).toBe("unknown_request");
    advance(MINUTE + 1);
    expect((await browser.answer(idp, second)).code).toBe("unknown_request");
  });

  test.each(["at the same moment", "one after another"])(
    "twenty tabs opened %s each return to their own URL",
    async (how) => {
      const tenant = await createTenant();
      const browser = newBrowser();
      const urls = Array.from({ length: 20 }, (_, index) => `${tenant.url}/${index}?q=${"x".repeat(4000)}`);
      const tabs = [];
      for (const url of urls) tabs.push(how === "at the same moment" ? browser.open(url) : await browser.open(url));
      const atIdp = await Promise.all(tabs);
      expect(browser.jar(tenant.url).size).toBe(how === "at the same moment" ? 20 : 1);
      expect(atIdp.every(({ sent }) => sent.relayState.length <= 80)).toBe(true);

      const pages = await Promise.all(atIdp.map((tab) => browser.answer(idp, tab)));
      expect(pages.map(({ url, status }) => [url, status])).toEqual(urls.map((url) => [url, 200]));
      expect(browser.jar(tenant.url).size).toBe(2);
      await browser.submit(`${tenant.url}/saml/logout`);
      expect((await tenant.member()).sessions).toEqual([]);
    },
  );
});

describe("replay", () => {
  test.each(["solicited", "unsolicited"])("a %s assertion posted twenty times at once signs in once", async (kind) => {
    const tenant = await createTenant(kind === "solicited" ? {} : { unsolicited: "accept" });
    const beginner = newBrowser();
    const { sent } = await beginner.open(tenant.url);
    const xml = await idp.respond(tenant.url, { inResponseTo: kind === "solicited" ? sent.id : null });
    const pages = await Promise.all(
      Array.from({ length: 20 }, () => {
        const browser = newBrowser();
        for (const [name, value] of beginner.jar(tenant.url)) browser.jar(tenant.url).set(name, value);
        return browser.open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml));
      }),
    );
    expect(pages.map(({ code }) => code ?? "in").sort()).toEqual(["in", ...Array(19).fill("replay")]);
    expect((await tenant.member()).sessions).toHaveLength(1);
  });

  test("after Back, someone signed in goes on and nobody gains a session, even once the assertion has expired", async () => {
    const tenant = await createTenant();
    const browser = newBrowser();
    const { xml, finishUrl } = await answerOnly(browser, await browser.open(tenant.url));
    await browser.open(finishUrl);
    for (const later of [0, 120 * MINUTE]) {
      advance(later);
      expect((await browser.open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml))).url).toBe(tenant.url);
      const stranger = await newBrowser().open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml));
      expect([stranger.status, stranger.code]).toEqual([403, "replay"]);
    }
    expect((await tenant.member()).sessions).toHaveLength(1);
  });

  test("neither revoking, unlinking nor making the tenant again frees a used assertion", async () => {
    const tenant = await createTenant({ unsolicited: "accept" });
    const xml = await idp.respond(tenant.url);
    const post = () => newBrowser().open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml));
    expect((await post()).status).toBe(200);
    const { id } = await tenant.member();
    for (const path of [
      `${tenant.key}/members/${id}/sessions`,
      `${tenant.key}/sessions`,
      `${tenant.key}/members/${id}`,
      `${tenant.key}?purge=true`,
    ]) {
      expect((await api("DELETE", path)).status).toBe(204);
      await tenant.save();
      expect((await post()).code).toBe("replay");
    }
  });
});

describe("where a sign-in may return to", () => {
  test.each(["restart", "accept"])(
    "never outside the tenant, by return_to or by RelayState (%s)",
    async (unsolicited) => {
      const slug = unique();
      const tenant = await createTenant({ unsolicited }, "orgs", slug);
      const other = await createTenant({}, "orgs", `${slug}-labs`);
      const outside = [
        "https://evil.example/",
        "//evil.example/",
        "/\\evil.example",
        "/\t/evil.example",
        "javascript:alert(1)",
        `https://sso.example.com@evil.example/${tenant.key}`,
        `https://user@sso.example.com/${tenant.key}/x`,
        `http://sso.example.com/${tenant.key}/x`,
        `https://sso.example.com:444/${tenant.key}/x`,
        `https://${"a".repeat(600)}.example/`,
        other.url,
        `/${tenant.key}/../${other.slug}`,
        `/${tenant.key}/%2e%2e/${other.slug}`,
        `/${tenant.key}/..%2f${other.slug}`,
        "/api/v1/orgs",
        "https://console.example.com/",
        `/${tenant.key}/sso`,
        "/.samlgate/finish",
        "opaque-state",
      ];
      for (const target of outside) {
        const byUs = await newBrowser().signIn(`${tenant.url}/sso?${new URLSearchParams({ return_to: target })}`, idp);
        const byIdp = await newBrowser().arrive(tenant.url, idp, {}, target);
        expect([target, byUs.url, byIdp.url]).toEqual([target, tenant.url, tenant.url]);
      }
    },
  );

  test("a deep link that begins with two slashes stays on the subdomain", async () => {
    const { origin } = new URL((await createTenant({ subdomain: true })).url);
    const page = await newBrowser().signIn(`${origin}//evil.example/x`, idp);
    expect([page.url, page.json.url]).toEqual([`${origin}//evil.example/x`, `${ORIGIN}//evil.example/x`]);
  });
});

describe("the request that we send", () => {
  test("is signed when the tenant or the IdP asks, and not otherwise", async () => {
    const signed = async (settings) =>
      (await newBrowser().open((await createTenant(settings)).url)).sent.query.has("Signature");
    expect(await signed({})).toBe(false);
    expect(await signed({ signRequests: true })).toBe(true);
    expect(await signed({ idp: { ...idp.settings, wantAuthnRequestsSigned: true } })).toBe(true);
  });

  test("goes by a form to an IdP that takes only POST", async () => {
    const ssoUrl = 'https://idp.example.com/sso?id=1&x="><b>';
    const tenant = await createTenant({ idp: { ...idp.settings, ssoUrl, ssoBinding: "post" }, signRequests: true });
    const browser = newBrowser();
    const page = await browser.open(tenant.url);
    expect(page.text).toContain('action="https://idp.example.com/sso?id=1&amp;x=&quot;&gt;&lt;b&gt;"');
    const xml = atob(/name="SAMLRequest" value="([^"]+)"/.exec(page.text)[1]);
    expect(xml).toContain("<ds:SignatureValue>");
    expect((await browser.answer(idp, { sent: { issuer: tenant.url, id: / ID="([^"]+)"/.exec(xml)[1] } })).status).toBe(
      200,
    );
  });
});
