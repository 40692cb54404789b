import { describe, expect, test } from "vitest";
import { fromBase64, randomHex } from "../../src/base/bytes.ts";
import { HOUR } from "../../src/base/time.ts";
import { deliver } from "../../src/protocol/saml/bindings.ts";
import { logoutRequest, logoutResponse } from "../../src/protocol/saml/outgoing.ts";
import { createTenant, idp, newBrowser, sendWith } from "../support/gateway.ts";
import { createIdp, time } from "../support/idp.ts";

const stranger = await createIdp();
const withSlo = (more) => ({ idp: { ...idp.settings, sloUrl: "https://idp.example.com/slo", ...more } });
const header = (changes) => ({ id: `_${randomHex(8)}`, issuer: idp.entityId, now: Date.now(), ...changes });
const asNameId = (value) => ({ value, format: null, nameQualifier: null, spNameQualifier: null });

/** Returns a function that has a browser carry the IdP's message to the tenant. */
async function carry(message, tenant, binding, { signer = idp.signer, to = `${tenant.url}/saml/slo` } = {}) {
  const { url, fields } = await deliver(message, { redirect: null, post: null, [binding]: to }, "state", signer);
  const arrival = url.replace(to, `${tenant.url}/saml/slo`);
  return (browser = newBrowser()) =>
    browser.open(
      arrival,
      fields ? { method: "POST", body: String(new URLSearchParams(fields)), withoutCookies: true } : {},
    );
}

test("GET asks, and POST signs this browser out and no other", async () => {
  const tenant = await createTenant();
  const [browser, other] = [
    await tenant.signedIn({ attributes: { emails: "mona@example.com" } }),
    await tenant.signedIn(),
  ];
  const copied = browser.cookieHeader(tenant.url);
  expect((await browser.open(`${tenant.url}/saml/logout`)).text).toContain("Sign out?");
  expect(await browser.status(tenant.url)).toBe(200);
  expect((await browser.submit(`${tenant.url}/saml/logout`)).text).toContain("You are signed out");
  expect(browser.cookieHeader(tenant.url)).not.toContain(tenant.slug);
  expect([
    await newBrowser().status(tenant.url, { headers: { Cookie: copied } }),
    await other.status(tenant.url),
  ]).toEqual([401, 200]);
});

test.each(["https://evil.example", "https://other.ghe.com", "null"])(
  "a page at %s cannot sign someone out",
  async (Origin) => {
    const tenant = await createTenant({ subdomain: true });
    const browser = await tenant.signedIn();
    expect((await browser.submit(`${tenant.url}/saml/logout`, {}, { Origin })).code).toBe("cross_origin");
    expect(await browser.status(tenant.url)).toBe(200);
  },
);

describe("single logout begun by us", () => {
  test("ends the session first, then sends a signed request with the NameID and SessionIndex as asserted", async () => {
    const tenant = await createTenant(withSlo());
    const editAssertion = (xml) => xml.replace("<saml:NameID ", '<saml:NameID SPNameQualifier="q" ');
    const browser = await tenant.signedIn({ nameId: "a<b", sessionIndex: "_s9", editAssertion });
    const { url, sent } = await browser.submit(`${tenant.url}/saml/logout`);
    expect([url.split("?")[0], sent.query.has("Signature")]).toEqual(["https://idp.example.com/slo", true]);
    expect(sent.xml).toMatch(/SPNameQualifier="q" Format="[^"]+persistent">a&lt;b<.*SessionIndex>_s9</);
    expect((await tenant.member("a<b")).sessions).toEqual([]);
  });

  test.each([
    ["a script's request", "cors", "empty", false],
    ["a frame's form", "navigate", "iframe", false],
    ["a form behind a service worker", "navigate", "empty", true],
  ])("%s signs out, and only a tab goes on to the IdP", async (_name, mode, dest, goes) => {
    const tenant = await createTenant(withSlo());
    const browser = await tenant.signedIn();
    const headers = { "Sec-Fetch-Mode": mode, "Sec-Fetch-Dest": dest };
    const { sent } = await browser.submit(`${tenant.url}/saml/logout`, {}, headers);
    expect([sent !== undefined, (await tenant.member()).sessions]).toEqual([goes, []]);
  });

  test("goes by POST when the IdP takes only that, and completes with the audit log down", async () => {
    const tenant = await createTenant(withSlo({ sloBinding: "post" }));
    const browser = await tenant.signedIn();
    browser.send = sendWith({ TENANT: {} });
    const { text } = await browser.submit(`${tenant.url}/saml/logout`);
    expect(new TextDecoder().decode(fromBase64(/name="SAMLRequest" value="([^"]+)"/.exec(text)[1]))).toMatch(
      /LogoutRequest.*SignatureValue/,
    );
    expect((await tenant.member()).sessions).toEqual([]);
  });

  test.each(["redirect", "post"])("says that the IdP has confirmed only when it has (%s)", async (binding) => {
    const tenant = await createTenant(withSlo());
    const { sent } = await (await tenant.signedIn()).submit(`${tenant.url}/saml/logout`);
    const answer = (options, id = sent.id) => carry(logoutResponse(header(), id), tenant, binding, options);
    expect((await (await answer())()).text).toContain("has signed you out too");
    const forged = await (await answer({ signer: stranger.signer }))();
    expect([forged.code, forged.text.includes("may still be signed in")]).toEqual(["bad_signature", true]);
    const unasked = await (await answer({}, "_request"))();
    expect([unasked.code, unasked.text.includes("may still be signed in")]).toEqual(["unknown_request", true]);
    expect(unasked.text.includes("You are signed out")).toBe(binding === "redirect");
  });

  test("a LogoutResponse neither ends a session nor claims to have", async () => {
    const tenant = await createTenant(withSlo());
    const browser = await tenant.signedIn();
    expect((await (await carry(logoutResponse(header(), "_request"), tenant, "redirect"))(browser)).text).toContain(
      "Sign out?",
    );
    expect(await browser.status(tenant.url)).toBe(200);
  });
});

describe.each(["redirect", "post"])("single logout begun by the IdP (%s)", (binding) => {
  test("honours SessionIndex, answers with a signed response, and works once", async () => {
    const tenant = await createTenant(withSlo({ sloResponseUrl: "https://idp.example.com/done" }));
    const browsers = [];
    for (const facts of [{ sessionIndex: "_1" }, { sessionIndex: "_2" }, { sessionIndex: "_1", nameId: "hubot" }])
      browsers.push(await tenant.signedIn(facts));
    const statuses = () => Promise.all(browsers.map((browser) => browser.status(tenant.url)));

    const { url, sent } = await (
      await carry(logoutRequest(header({ id: "_asked" }), asNameId("mona"), "_1"), tenant, binding)
    )();
    expect([url.split("?")[0], sent.relayState, sent.query.has("Signature")]).toEqual([
      "https://idp.example.com/done",
      "state",
      true,
    ]);
    expect(sent.xml).toMatch(/InResponseTo="_asked".*status:Success/);
    expect(await statuses()).toEqual([401, 200, 200]);

    const everywhere = await carry(logoutRequest(header(), asNameId("mona"), null), tenant, binding);
    await everywhere();
    expect(await statuses()).toEqual([401, 401, 200]);
    await browsers[0].signIn(tenant.url, idp);
    expect([(await everywhere()).code, await statuses()]).toEqual(["replay", [200, 401, 200]]);
    expect(await tenant.events("type=sign_out&code=idp")).toHaveLength(2);
  });

  test.each([
    ["unsigned", {}, { signer: null }],
    ["bad_signature", {}, { signer: stranger.signer }],
    ["destination", {}, { to: "https://other.example/slo" }],
    ["issuer", { issuer: "urn:other" }, {}],
    ["expired", { now: Date.now() - HOUR }, {}],
    ["not_yet_valid", { now: Date.now() + HOUR }, {}],
  ])("is refused as %s, and ends nothing", async (code, changes, options) => {
    const tenant = await createTenant(withSlo());
    const browser = await tenant.signedIn();
    expect(
      (await (await carry(logoutRequest(header(changes), asNameId("mona"), null), tenant, binding, options))()).code,
    ).toBe(code);
    expect(await browser.status(tenant.url)).toBe(200);
  });

  test("gets a true status when it is stale, repeated, or matches no session", async () => {
    const tenant = await createTenant(withSlo());
    const browser = await tenant.signedIn();
    const statusOf = async (changes, nameId, index) => {
      const { sent } = await (await carry(logoutRequest(header(changes), asNameId(nameId), index), tenant, binding))();
      return [...sent.xml.matchAll(/status:(\w+)/g)].map(([, status]) => status).join(" ");
    };
    expect([
      await statusOf({ now: Date.now() - HOUR }, "mona", null),
      await statusOf({}, "mona", "_another"),
      await statusOf({}, "Mona", null),
      await browser.status(tenant.url),
      await statusOf({ id: "_once" }, "mona", null),
      await statusOf({ id: "_once" }, "mona", null),
    ]).toEqual([
      "Requester RequestDenied",
      "Requester UnknownPrincipal",
      "Requester UnknownPrincipal",
      200,
      "Success",
      "Requester RequestDenied",
    ]);
  });
});

test("with nameId.ignoreCase, a LogoutRequest ends the sessions of the NameID in every case", async () => {
  const tenant = await createTenant({ ...withSlo(), nameId: { ignoreCase: true } });
  const browsers = [await tenant.signedIn({ nameId: "Mona" }), await tenant.signedIn({ nameId: "mona" })];
  const { sent } = await (await carry(logoutRequest(header(), asNameId("MONA"), null), tenant, "redirect"))();
  expect(sent.xml).toContain("status:Success");
  expect(await Promise.all(browsers.map((browser) => browser.status(tenant.url)))).toEqual([401, 401]);
});

test.each([
  ["its SessionIndex", "_s1", { now: -1000 }, "session_expired"],
  ["every session", null, { now: -1000 }, "session_expired"],
  ["its SessionIndex, from the same authentication", "_s1", { authenticated: -1000 }, "session_expired"],
  ["another SessionIndex", "_s2", { now: -1000 }, null],
  ["its SessionIndex, from a new authentication", "_s1", {}, null],
  ["every session, but issued after it", null, { authenticated: -1000 }, null],
])(
  "an assertion that arrives after a LogoutRequest for %s",
  async (_name, index, { now = 1, authenticated = now }, code) => {
    const tenant = await createTenant(withSlo());
    const at = Date.now();
    await (await carry(logoutRequest(header({ now: at }), asNameId("mona"), index), tenant, "redirect"))();
    const editAssertion = (xml) => xml.replace(/AuthnInstant="[^"]+"/, `AuthnInstant="${time(at + authenticated)}"`);
    expect((await newBrowser().arrive(tenant.url, idp, { now: at + now, editAssertion })).code).toBe(code);
    expect(await tenant.events("type=sign_in")).toHaveLength(code ? 0 : 1);
  },
);

test("a LogoutRequest that inflates past the cap is refused", async () => {
  const tenant = await createTenant(withSlo());
  const bomb = logoutRequest(header(), asNameId("x".repeat(500_000)), null);
  expect((await (await carry(bomb, tenant, "redirect"))()).code).toBe("too_large");
});
