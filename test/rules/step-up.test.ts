import { describe, expect, onTestFinished, test } from "vitest";
import { iso, MINUTE } from "../../src/base/time.ts";
import { Browser } from "../support/browser.ts";
import { advance, api, BASE_URL, createTenant, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";
import { MFA, withMfa } from "../support/idp.ts";
import { serviceToken } from "../support/tenants.ts";
import { bearer, makePersonalToken } from "../support/tokens.ts";

const KEY = "urn:example:security-key";
const pathRules = [
  { paths: ["/admin"], signInWithinSeconds: 900 },
  { paths: ["/payroll"], authnContext: { accept: [KEY, MFA], request: true } },
];
const authenticatedAt = (time) => ({
  editAssertion: (xml) => xml.replace(/ AuthnInstant="[^"]*"/, time === null ? "" : ` AuthnInstant="${iso(time)}"`),
});
const longAgo = () => authenticatedAt(Date.now() - 60 * MINUTE);

async function withApp(rules = {}) {
  const url = `https://${unique()}.example`;
  const tenant = await createTenant({ tokens: {}, apps: [{ url, origin: ORIGIN, pathRules, ...rules }] });
  return { tenant, url };
}

async function withRootApp(settings) {
  const tenant = await createTenant({ ...settings, apps: [{ url: BASE_URL, origin: ORIGIN, pathRules }] });
  onTestFinished(() => api("DELETE", tenant.key));
  return { tenant, url: BASE_URL };
}

const PLACES = {
  "the root app": () => withRootApp({}),
  "the root app of a tenant on a subdomain": () => withRootApp({ subdomain: true }),
  "the tenant's own app": async () => {
    const tenant = await createTenant({ pathRules });
    return { tenant, url: tenant.url };
  },
  "an app on its own host": withApp,
  "an organization": async () => {
    const tenant = await createTenant({ subdomain: true });
    return { tenant, url: (await createTenant({ idp: undefined, enterprise: tenant.slug, pathRules })).url };
  },
};

describe.each(Object.entries(PLACES))("at %s", (_name, make) => {
  test("an old sign-in goes to the IdP once, and comes back to its page", async () => {
    const { tenant, url } = await make();
    const browser = await tenant.signedIn(longAgo(), url);
    const atIdp = await browser.open(`${url}/admin/users?page=2`);
    expect(atIdp.sent.xml).toContain('ForceAuthn="true"');
    expect(atIdp.sent.xml).not.toContain("RequestedAuthnContext");
    // Until the IdP answers, the rest of the app still works.
    expect(await browser.status(`${url}/other`)).toBe(200);
    expect(await browser.answer(idp, atIdp)).toMatchObject({ status: 200, url: `${url}/admin/users?page=2` });
    advance(14 * MINUTE);
    expect(await browser.status(`${url}/admin`)).toBe(200);
    advance(1.1 * MINUTE);
    expect((await browser.signIn(`${url}/admin`, idp)).status).toBe(200);
  });

  test.each([
    ["ignores ForceAuthn", "/admin", longAgo],
    ["ignores the context", "/payroll", () => ({})],
    ["also leaves InResponseTo out", "/admin", () => ({ ...longAgo(), inResponseTo: null }), { unsolicited: "accept" }],
  ])("an IdP that %s ends on a page that says so", async (_how, path, facts, settings = undefined) => {
    const { tenant, url } = await make();
    if (settings) await tenant.save(settings);
    const browser = await tenant.signedIn(longAgo(), url);
    const page = await browser.signIn(url + path, idp, facts());
    expect([page.status, page.code, page.sent]).toEqual([401, "step_up_required", undefined]);
    expect(page.text).toContain("its answer does not meet the rule pathRules[");
    expect(page.text).toContain(`href="${url + path}"`);
    expect(await tenant.events("type=refusal")).toMatchObject([{ code: "step_up_required", nameId: "mona" }]);
    expect((await browser.signIn(url + path, idp, withMfa)).status).toBe(200);
  });

  test("a later sign-in for another reason is not taken for the IdP's answer", async () => {
    const { tenant, url } = await make();
    const browser = await tenant.signedIn(longAgo(), url);
    const stepUp = async (path, facts) => {
      const atIdp = await browser.open(url + path);
      expect(atIdp.code ?? atIdp.sent.xml).toContain("ForceAuthn");
      expect((await browser.answer(idp, atIdp, facts)).status).toBe(200);
    };
    await stepUp("/payroll", { ...withMfa, ...longAgo() });
    await stepUp("/admin", {});
    await stepUp("/payroll", withMfa);
    await browser.submit(`${tenant.url}/saml/logout`);
    await browser.signIn(url, idp);
    await stepUp("/payroll", withMfa);
  });

  test("a script gets 401, and its signInUrl steps up and returns to the page that called", async () => {
    const { tenant, url } = await make();
    const browser = await tenant.signedIn({}, url);
    const call = { method: "POST", headers: { Referer: `${url}/form` } };
    const response = await browser.request(`${url}/payroll/run`, call);
    const { code, signInUrl } = await response.json();
    expect([response.status, code]).toEqual([401, "step_up_required"]);
    expect((await browser.signIn(signInUrl, idp)).code).toBe("step_up_required");
    expect(await browser.signIn(signInUrl, idp, withMfa)).toMatchObject({ status: 200, url: `${url}/form` });
    expect(await browser.status(`${url}/payroll/run`, call)).toBe(200);
  });
});

test("an IdP that returns no RelayState cannot loop through a guarded landing page", async () => {
  const tenant = await createTenant({ pathRules: [{ paths: ["/"], signInWithinSeconds: 60 }], unsolicited: "accept" });
  const browser = newBrowser();
  expect((await browser.postUnsolicited(tenant.url, idp, longAgo())).sent).toBeDefined();
  const page = await browser.open(
    `${tenant.url}/saml/consume`,
    Browser.fromIdp(await idp.respond(tenant.url, longAgo())),
  );
  expect(page.code).toBe("step_up_required");
});

test("someone who turns back from the IdP is sent again, and not told that it failed", async () => {
  const { tenant, url } = await withApp();
  const browser = await tenant.signedIn({}, url);
  await browser.open(`${url}/payroll`);
  expect((await browser.signIn(`${url}/payroll`, idp, withMfa)).status).toBe(200);
});

test("AuthnInstant must be there, and is given the clock skew both ways", async () => {
  const tenant = await createTenant({ pathRules });
  const found = [];
  for (const minutes of [null, -19, -17, 2, 4]) {
    const browser = await tenant.signedIn(authenticatedAt(minutes && Date.now() + minutes * MINUTE));
    found.push(await browser.status(`${tenant.url}/admin`));
  }
  expect(found).toEqual([401, 401, 200, 200, 401]);
});

test("any context of the assertion counts, and so does any of Entra ID's methods", async () => {
  const tenant = await createTenant({ pathRules });
  const second = (xml) =>
    xml.replace(
      /<saml:AuthnStatement.*<\/saml:AuthnStatement>/,
      (one) => one + one.replace("urn:example:password", KEY),
    );
  const methods = { "http://schemas.microsoft.com/claims/authnmethodsreferences": ["urn:other", MFA] };
  for (const facts of [{ editAssertion: second }, { attributes: methods }]) {
    expect(await (await tenant.signedIn(facts)).status(`${tenant.url}/payroll`)).toBe(200);
  }
});

test("the IdP is asked for what every matching rule accepts, even one that the session meets", async () => {
  const rules = [...pathRules, { paths: ["/payroll"], signInWithinSeconds: 60, authnContext: { accept: [MFA] } }];
  const { tenant, url } = await withApp({ pathRules: rules });
  const browser = await tenant.signedIn({ ...withMfa, ...longAgo() }, url);
  const { sent } = await browser.open(`${url}/payroll`);
  expect(sent.xml.match(/(?<=<saml:AuthnContextClassRef>)[^<]+/g)).toEqual([MFA]);
});

test("a step-up on one host serves the next, and dropping its parameter gains nothing", async () => {
  const { tenant, url } = await withApp();
  await tenant.save({ pathRules });
  const browser = await tenant.signedIn({}, url);
  const handOff = (await browser.step(`${url}/payroll`)).headers.get("Location");
  expect((await browser.open(handOff.replace("&step_up=true", ""))).sent.xml).toContain("ForceAuthn");
  await browser.signIn(`${tenant.url}/payroll`, idp, withMfa);
  expect(await browser.open(`${url}/payroll`)).toMatchObject({ status: 200, url: `${url}/payroll` });
});

test("only a page load is sent to the IdP, and nobody whom a rule refuses anyway", async () => {
  const { tenant, url } = await withApp({ pathRules: [...pathRules, { paths: ["/payroll/board"], allow: {} }] });
  const browser = await tenant.signedIn({}, url);
  const form = await browser.submit(`${url}/payroll`);
  expect([form.status, form.code]).toEqual([401, "step_up_required"]);
  expect(form.text).toMatch(/nothing was saved.*step-up\?rules=1/);
  const others = [{ Upgrade: "websocket" }, { "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "iframe" }, {}];
  for (const headers of others) expect(await browser.status(`${url}/payroll`, { headers })).toBe(401);
  expect((await browser.open(`${url}/payroll/board`)).code).toBe("forbidden");
});

test("no personal token passes, however fresh, and a service token needs only serviceTokens", async () => {
  const { tenant, url } = await withApp({ pathRules: [{ ...pathRules[0], serviceTokens: true }, pathRules[1]] });
  const personal = await makePersonalToken(newBrowser(), tenant.url, idp, { apps: [url] }, withMfa);
  const service = await serviceToken(tenant, { apps: [url] });
  const codes = ({ token }) =>
    Promise.all(
      ["/", "/admin", "/payroll"].map(async (path) =>
        (await send(url + path, { headers: bearer(token) })).headers.get("X-Samlgate-Error"),
      ),
    );
  expect(await codes(personal)).toEqual([null, "step_up_required", "step_up_required"]);
  expect(await codes(service)).toEqual([null, null, "forbidden"]);
});

test("the step leads only to the tenant's own pages", async () => {
  const { tenant, url } = await withApp();
  const browser = await tenant.signedIn(withMfa, url);
  expect((await browser.open(`${url}/.samlgate/step-up?rules=1-x-99&return_to=https://evil.example/`)).url).toBe(
    `${url}/`,
  );
});
