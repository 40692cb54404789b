import { expect, test } from "vitest";
import { deliver } from "../../src/protocol/saml/bindings.ts";
import { logoutRequest } from "../../src/protocol/saml/outgoing.ts";
import { Browser, readSent } from "../support/browser.ts";
import { claimsAt, deployRelease, fromEachRelease, idp, newBrowser, origin, signedIn } from "./deployment.ts";

/** A sign-in that stops after every request. It yields each URL that it has asked for, and returns its last page. */
async function* signInByStep(browser, first, facts) {
  let [url, init] = first;
  for (;;) {
    const response = await browser.step(url, init);
    const location = response.headers.get("Location");
    if (!location) return { url, status: response.status, code: response.headers.get("X-Samlgate-Error") };
    yield url;
    [url, init] = [new URL(location, url).href];
    if (url.startsWith(idp.settings.ssoUrl)) {
      const { id, issuer, relayState } = await readSent(url);
      const answer = await idp.respond(issuer, { inResponseTo: id, ...facts });
      [url, init] = [`${issuer}/saml/consume`, Browser.fromIdp(answer, relayState)];
    }
  }
}

const fromApp = (_tenant, page) => [page];
const fromIdp = async ({ url }, page, facts) => [
  `${url}/saml/consume`,
  Browser.fromIdp(await idp.respond(url, facts), page),
];

fromEachRelease((release) => {
  test.each([
    ["at an app on another host", {}, fromApp, 6],
    ["at an app, for a managed user", { subdomain: true, managedUsers: {} }, fromApp, 6],
    ["at the IdP", {}, fromIdp, 5],
    ["at the IdP, and is restarted", { unsolicited: "restart" }, fromIdp, 7],
  ])("a sign-in that begins %s finishes, whichever step it had reached", async (_name, settings, begin, steps) => {
    const { at, createTenant, upgrade } = await deployRelease(release);
    const page = `${at("wiki")}/deep?q=1`;
    const tenant = await createTenant("enterprises/acme", { ...settings, apps: [{ url: at("wiki"), origin }] });
    const underWay = [];
    for (let taken = 1; taken <= steps; taken++) {
      const [browser, facts] = [newBrowser(), { nameId: `step-${taken}`, attributes: { groups: "staff" } }];
      const signIn = signInByStep(browser, await begin(tenant, page, facts), facts);
      for (let step = 0; step < taken; step++) expect((await signIn.next()).done).toBe(false);
      underWay.push({ browser, signIn, sub: facts.nameId });
    }

    await upgrade();

    for (const { browser, signIn, sub } of underWay) {
      let step = await signIn.next();
      while (!step.done) step = await signIn.next();
      expect({ sub, ...step.value }).toEqual({ sub, url: page, status: 200, code: null });
      expect(await claimsAt(browser, page)).toMatchObject({ sub, groups: ["staff"] });
    }
  });

  test("used assertions stay used, and a sign-in that was revoked on its way does not finish", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme");
    const acs = `${tenant.url}/saml/consume`;
    const [used, unused] = [await idp.respond(tenant.url), await idp.respond(tenant.url)];
    expect((await newBrowser().open(acs, Browser.fromIdp(used))).status).toBe(200);
    const late = newBrowser();
    const finishUrl = (await late.step(acs, Browser.fromIdp(await idp.respond(tenant.url)))).headers.get("Location");
    await tenant.api("DELETE", `members/${await tenant.memberId({ nameId: "mona" })}/sessions`);

    await upgrade();

    expect([(await late.open(finishUrl)).code, await late.status(tenant.url)]).toEqual(["session_expired", 401]);
    // Only a tenant that accepts an unsolicited response looks for a replay of one.
    await createTenant(tenant.key, { unsolicited: "accept" });
    expect((await newBrowser().open(acs, Browser.fromIdp(used))).code).toBe("replay");
    expect((await newBrowser().open(acs, Browser.fromIdp(unused))).status).toBe(200);
  });

  test("single logout knows the release's sessions by their index, and its used requests", async () => {
    const { createTenant, upgrade } = await deployRelease(release);
    const tenant = await createTenant("orgs/acme", { idp: { ...idp.settings, sloUrl: "https://idp.example.com/slo" } });
    const browsers = [];
    for (const sessionIndex of ["_a", "_b", "_c"]) browsers.push(await signedIn([tenant.url], { sessionIndex }));
    async function logoutUrl(sessionIndex) {
      const header = { id: `_logout${sessionIndex}`, issuer: idp.entityId, now: Date.now() };
      const nameId = { value: "mona", format: null, nameQualifier: null, spNameQualifier: null };
      const endpoints = { redirect: `${tenant.url}/saml/slo`, post: null };
      return (await deliver(logoutRequest(header, nameId, sessionIndex), endpoints, "state", idp.signer)).url;
    }
    const used = await logoutUrl("_a");
    await newBrowser().open(used);

    await upgrade();

    expect((await newBrowser().open(used)).code).toBe("replay");
    await newBrowser().open(await logoutUrl("_b"));
    expect(await Promise.all(browsers.map((browser) => browser.status(tenant.url)))).toEqual([401, 401, 200]);
    expect((await browsers[2].submit(`${tenant.url}/saml/logout`)).sent.xml).toMatch(/>mona<.*SessionIndex>_c</);
  });
});
