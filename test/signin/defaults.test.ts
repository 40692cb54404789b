/** Who stays signed in when the settings or the person at the browser change. */
import { describe, expect, test } from "vitest";
import { HOUR } from "../../src/base/time.ts";
import { advance, createTenant, idp, newBrowser, ORIGIN, referenceOn, unique } from "../support/gateway.ts";
import { MFA, withMfa } from "../support/idp.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";

const authnContext = { accept: [MFA], request: true };
const newApp = () => ({ url: `https://${unique("wiki")}.example.net`, origin: ORIGIN });

describe("authnContext", () => {
  test.each(["own", "listed"])("holds at once for a session at the tenant's %s app", async (which) => {
    const wiki = newApp();
    const tenant = await createTenant({ apps: [wiki], publicPaths: ["/open"], tokens: {} });
    const url = which === "own" ? tenant.url : wiki.url;
    const browser = newBrowser();
    const { token } = await makePersonalToken(browser, tenant.url, idp, { apps: [url] });
    await browser.open(url);
    await tenant.save({ authnContext });

    const refused = await (await browser.request(url)).json();
    const [{ message }] = await tenant.events(`reference=${refused.reference}`);
    expect(refused.code).toBe("step_up_required");
    for (const text of [refused.detail, message]) expect(text).toContain(`authnContext of ${tenant.key}`);
    expect((await browser.open(`${tenant.url}/open`)).json.headers["x-forwarded-user"]).toBeUndefined();
    expect(await newBrowser().status(url, { headers: bearer(token) })).toBe(200);

    expect((await browser.signIn(`${url}/page`, idp)).code).toBe("authn_context");
    const atIdp = await browser.open(refused.signInUrl);
    expect(atIdp.sent.xml).toMatch(new RegExp(`ForceAuthn="true".*${MFA}`));
    expect([(await browser.answer(idp, atIdp, withMfa)).status, await browser.status(url)]).toEqual([200, 200]);
  });

  test("of an organization holds at its own apps under its enterprise's IdP, and at no other", async () => {
    const enterprise = await createTenant({ subdomain: true });
    const wiki = newApp();
    const organization = await createTenant({
      idp: undefined,
      enterprise: enterprise.slug,
      authnContext,
      apps: [wiki],
    });
    const browser = await enterprise.signedIn();
    for (const { url } of [organization, wiki]) {
      const page = await browser.signIn(url, idp);
      const [{ message }] = await enterprise.events(`reference=${referenceOn(page)}`);
      expect(page.code).toBe("step_up_required");
      for (const text of [page.text, message]) expect(text).toContain(`authnContext of ${organization.key}`);
    }
    expect(await browser.status(enterprise.url)).toBe(200);
    expect((await browser.signIn(organization.url, idp, withMfa)).status).toBe(200);
    expect((await browser.open(wiki.url)).status).toBe(200);

    const question = { memberId: (await enterprise.member()).id, url: wiki.url };
    const { reasons } = (await organization.api("POST", "access-checks", question)).body;
    expect(reasons.at(-1)).toMatchObject({ check: "authnContext", result: "step_up" });
  });
});

describe("with transient NameIDs, another sign-in in the same browser", () => {
  const OBJECT_ID = "http://schemas.microsoft.com/identity/claims/objectidentifier";
  const transient = (attributes) => ({
    nameId: unique(),
    nameIdFormat: "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
    attributes,
  });
  const [ann, ben] = [{ emails: ["ann@example.com"] }, { emails: ["ben@example.com"] }];

  test.each([
    ["ends the sessions of another object ID", { [OBJECT_ID]: ["1"] }, { [OBJECT_ID]: ["2"] }, 0, 401],
    ["ends the sessions of another address", ann, ben, 0, 401],
    ["ends sessions that are too old for another tab's", {}, {}, HOUR, 401],
    ["keeps those of the same object ID", { [OBJECT_ID]: ["1"] }, { [OBJECT_ID]: ["1"] }, HOUR, 200],
    ["keeps those of another tab", ann, ann, 0, 200],
  ])("%s", async (_name, first, second, delay, status) => {
    const wiki = newApp();
    const tenant = await createTenant({ apps: [wiki] });
    const browser = await tenant.signedIn(transient(first), wiki.url);
    advance(delay);
    expect((await browser.signIn(`${tenant.url}/sso`, idp, transient(second))).status).toBe(200);
    expect([await browser.status(wiki.url), await browser.status(tenant.url)]).toEqual([status, 200]);
  });
});
