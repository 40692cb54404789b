import { runDurableObjectAlarm } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { DAY, HOUR } from "../../src/base/time.ts";
import { Browser } from "../support/browser.ts";
import { advance, api, BASE_URL, createTenant, idp, newBrowser, ORIGIN, unique } from "../support/gateway.ts";
import { loginObject, storedIn } from "../support/objects.ts";

const linkOn = ({ text }) => /<a class="button primary" href="([^"]+)"/.exec(text)[1].replaceAll("&amp;", "&");
const newHost = () => `https://${unique("wiki")}.example.net`;

describe.each(["the tenant's own app", "an app on its own host"])("in %s", (where) => {
  async function setUp(settings = {}) {
    const wiki = newHost();
    const tenant = await createTenant({ apps: [{ url: wiki, origin: ORIGIN }], ...settings });
    const own = where.includes("tenant");
    const logoutUrl = own ? `${tenant.url}/saml/logout` : `${wiki}/.samlgate/logout`;
    return { tenant, logoutUrl, wanted: `${own ? tenant.url : wiki}/doc/7?tab=2`, browser: newBrowser() };
  }

  test.each([
    ["idp_error", 0, { editResponse: (xml) => xml.replace("status:Success", "status:Responder") }],
    ["unknown_request", HOUR, {}],
  ])("after %s, trying again returns to the page", async (code, delay, facts) => {
    const { wanted, browser } = await setUp();
    const atIdp = await browser.open(wanted);
    advance(delay);
    await runDurableObjectAlarm(loginObject(atIdp.sent.relayState));
    const page = await browser.answer(idp, atIdp, facts);
    expect([page.code, (await browser.signIn(linkOn(page), idp)).url]).toEqual([code, wanted]);
  });

  test("its RelayState tells another browser neither the page's query nor its fragment", async () => {
    const { tenant, wanted, browser } = await setUp({ unsolicited: "accept" });
    const page = `${wanted}&reset=s3cret#s3cret`;
    const atIdp = await browser.open(`${tenant.url}/sso?${new URLSearchParams({ return_to: page })}`);
    const { relayState } = atIdp.sent;
    const step = (name, parameter) => `${BASE_URL}/.samlgate/${name}?tenant=${tenant.key}&${parameter}=${relayState}`;
    for (const other of [newBrowser(), await tenant.signedIn({ nameId: "eve" })]) {
      const pages = [
        await other.open(step("resume", "to")),
        await other.open(step("finish", "login")),
        await other.open(step("handoff", "login")),
        await other.open(`${tenant.url}/saml/slo?SAMLResponse=&RelayState=${relayState}`),
        await other.open(`${tenant.url}/saml/consume`, Browser.fromIdp("<junk/>", relayState)),
        await other.arrive(tenant.url, idp, { nameId: "eve" }, relayState),
        await other.signIn(`${tenant.url}/sso?resume=${relayState}`, idp, { nameId: "eve" }),
      ];
      expect(JSON.stringify([pages, other.history])).not.toContain("s3cret");
    }
    const own = await browser.open(step("resume", "to"));
    expect(new URL(linkOn(own)).searchParams.get("return_to")).toBe(page);
  });

  test("Back returns to the page, and the page is forgotten after a day", async () => {
    const { tenant, wanted, browser } = await setUp();
    const { sent } = await browser.open(wanted);
    const xml = await idp.respond(tenant.url, { inResponseTo: sent.id });
    const post = () => browser.open(`${tenant.url}/saml/consume`, Browser.fromIdp(xml, sent.relayState));
    expect([(await post()).url, (await post()).url]).toEqual([wanted, wanted]);

    const login = loginObject(sent.relayState);
    expect(await storedIn(login)).not.toContain("mona");
    advance(DAY + 1);
    await runDurableObjectAlarm(login);
    expect(await storedIn(login)).toBe("");
  });

  test("a form with no session says that nothing was saved, and returns to its page if that is the tenant's", async () => {
    const { wanted, browser } = await setUp();
    const page = await browser.submit(wanted.replace("?", "/save?"), { text: "x" }, { Referer: wanted });
    expect([page.status, page.text.includes("nothing was saved")]).toEqual([401, true]);
    expect((await browser.signIn(linkOn(page), idp)).url).toBe(wanted);
    expect(linkOn(await newBrowser().submit(wanted, {}, { Referer: "https://evil.example/" }))).not.toContain("evil");
  });

  test("signing in again returns to the page that was left, also by way of the IdP", async () => {
    for (const sloUrl of [undefined, "https://idp.example.com/slo"]) {
      const { tenant, wanted, logoutUrl, browser } = await setUp({ idp: { ...idp.settings, sloUrl } });
      await browser.signIn(wanted, idp);
      const asked = await browser.open(logoutUrl, { headers: { Referer: wanted } });
      let page = await browser.submit(logoutUrl, { return_to: /name="return_to" value="([^"]+)"/.exec(asked.text)[1] });
      if (sloUrl) page = await browser.open(`${tenant.url}/saml/slo?SAMLResponse=&RelayState=${page.sent.relayState}`);
      expect((await browser.signIn(linkOn(page), idp)).url).toBe(wanted);
    }
  });
});

describe("landingUrl", () => {
  test("is where a sign-in ends when it has no destination, or one that is not allowed", async () => {
    const wiki = newHost();
    const tenant = await createTenant({ apps: [{ url: wiki, origin: ORIGIN }], landingUrl: `${wiki}/home` });
    const pages = [
      await newBrowser().signIn(`${tenant.url}/sso`, idp),
      await newBrowser().signIn(`${tenant.url}/sso?return_to=https://evil.example/`, idp),
      await newBrowser().arrive(tenant.url, idp),
    ];
    expect(pages.map(({ url }) => url)).toEqual(Array(3).fill(`${wiki}/home`));
    const refused = await newBrowser().signIn(tenant.url, idp, { signed: "none" });
    expect((await newBrowser().signIn(linkOn(refused), idp)).url).toBe(tenant.url);
  });

  test("may be a path, or an organization of the enterprise", async () => {
    const tenant = await createTenant({ subdomain: true, landingUrl: "/" });
    expect((await newBrowser().arrive(tenant.url, idp)).url).toBe(`https://${tenant.slug}.ghe.com/`);
    const organization = await createTenant({ idp: undefined, enterprise: tenant.slug });
    await tenant.save({ landingUrl: organization.url });
    expect((await newBrowser().arrive(tenant.url, idp)).url).toBe(organization.url);
  });

  test("is refused outside the tenant, and at a route that would loop", async () => {
    const [{ key, url }, other] = [await createTenant(), await createTenant()];
    const outside = ["https://evil.example/", "//evil.example", "javascript:alert(1)", "/", "home", other.url];
    for (const landingUrl of [...outside, `${url}/sso`, `${url}/..%2f${other.slug}`, "/.samlgate/finish"]) {
      const { status, text } = await api("PUT", key, { idp: idp.settings, landingUrl });
      expect([landingUrl, status, text.includes("landingUrl")]).toEqual([landingUrl, 400, true]);
    }
  });
});

test("the profile page lists the apps that admit the person", async () => {
  const [wiki, reports] = [newHost(), newHost()];
  const apps = [
    { url: wiki, origin: ORIGIN },
    { url: reports, origin: ORIGIN, allow: { groups: ["admins"] } },
  ];
  const tenant = await createTenant({ origin: undefined, apps });
  const { text } = await newBrowser().signIn(tenant.url, idp);
  expect([wiki, reports, tenant.url].map((url) => text.includes(`href="${url}"`))).toEqual([true, false, false]);
});
