/** What OpenID Connect alone refuses at each endpoint, and what the client and the operator are then told. */
import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../src/base/time.ts";
import { TRANSIENT } from "../../src/protocol/saml/values.ts";
import { advance, idp, referenceOn, send, sendWith } from "../support/gateway.ts";
import { time } from "../support/idp.ts";
import { intercepted } from "../support/objects.ts";
import { answerIn, call, clientSettings, createProvider, MONA, newVisitor } from "../support/oidc.ts";
import { scimClient } from "../support/scim.ts";
import { sendAfter } from "../support/slow-body.ts";
import { actOnMona, basic, bearer } from "../support/tokens.ts";

const provider = await createProvider();
const { wiki, metadata } = provider;
/** A browser that signs in once, for tests that only need a code. */
const regular = newVisitor();

async function expectAudited({ error, error_description: description }, code, cause) {
  expect([error, description]).toEqual([code, expect.stringContaining(cause)]);
  expect(description).toMatch(/^[ !#-[\]-~]+$/);
  const [event] = await provider.events(`reference=${/Reference: ([\w-]+)/.exec(description)[1]}`);
  expect(event).toMatchObject({ type: "refusal", code, fix: expect.any(String) });
  expect(JSON.stringify(event)).not.toContain(wiki.secret);
}

describe("authorize", () => {
  test.each([
    [{ scope: "profile" }, "invalid_scope", "must include openid"],
    [{ prompt: "none login" }, "invalid_request", "none together"],
    [{ max_age: "-1" }, "invalid_request", "max_age"],
    [{ registration: "{}" }, "registration_not_supported", "registration"],
    [{ id_token_hint: "a.b.c" }, "invalid_request", "id_token_hint"],
  ])("%j is %s", async (changes, code, cause) => {
    await expectAudited(await wiki.ask(newVisitor(), changes), code, cause);
  });

  test.each(Object.entries({ state: 4096, nonce: 1024, scope: 1024, login_hint: 320 }))(
    "%s can have %i characters and no more",
    async (name, limit) => {
      const ask = (length) => wiki.ask(newVisitor(), { [name]: "openid ".padEnd(length, "x") });
      expect(await ask(limit)).toHaveProperty("code");
      await expectAudited(await ask(limit + 1), "invalid_request", `${name} is longer than ${limit}`);
    },
  );

  test("a redirect URI keeps its own query", async () => {
    const other = await createProvider({ wiki: { redirectUris: ["https://wiki.client.example/?a=b%20c"] } });
    expect(await other.wiki.ask(newVisitor())).toMatchObject({ a: "b c", code: expect.any(String) });
  });

  test("someone whom allow does not admit gets our 403 page, and can switch account", async () => {
    const other = await createProvider({ wiki: { allow: { groups: ["editors"] } } });
    const browser = newVisitor();
    const page = await browser.signIn(other.wiki.url(), idp, MONA);
    expect([page.status, page.code]).toEqual([403, "forbidden"]);
    const [event] = await other.events(`reference=${referenceOn(page)}`);
    expect(event).toMatchObject({ nameId: "mona", app: "https://wiki.client.example", expected: 'groups "editors"' });
    expect((await other.wiki.ask(browser, { prompt: "none" })).error).toBe("access_denied");
    const atIdp = await browser.submit(`${other.url}/saml/logout`, { switch_to: other.wiki.url() });
    const editor = { nameId: "hubot", attributes: { groups: "editors" } };
    expect(answerIn(await browser.answer(idp, atIdp, editor))).toHaveProperty("code");
  });

  const authenticatedAt = (instant) => ({
    editAssertion: (xml) => xml.replace(/AuthnInstant="[^"]+"/, `AuthnInstant="${time(instant)}"`),
  });

  test.each([
    ["an old AuthnInstant", () => Date.now() - HOUR],
    ["the same one as before, though it is within the clock skew", (before) => before],
  ])("an IdP that answers ForceAuthn with %s is asked once", async (_name, instant) => {
    const before = Date.now();
    const { browser } = await wiki.signIn({}, newVisitor(), authenticatedAt(before));
    advance(10 * SECOND);
    const answer = await wiki.ask(browser, { prompt: "login" }, authenticatedAt(instant(before)));
    await expectAudited(answer, "login_required", "afresh");
  });

  test("an IdP that answers as though it had not been asked is not asked for ever", async () => {
    const browser = newVisitor();
    const atIdp = await browser.open(wiki.url({ prompt: "login" }));
    const page = await browser.answer(idp, atIdp, { inResponseTo: undefined, ...authenticatedAt(Date.now() - HOUR) });
    expect([page.sent, answerIn(page).code]).toEqual([undefined, undefined]);
  });

  test("max_age tries the IdP's own session first, and prompt=none never leaves", async () => {
    const browser = newVisitor();
    const first = await browser.open(wiki.url({ max_age: "60" }));
    const second = await browser.answer(idp, first, authenticatedAt(Date.now() - HOUR));
    expect([first, second].map(({ sent }) => sent.xml.includes("ForceAuthn"))).toEqual([false, true]);
    expect((await wiki.ask(browser, { max_age: "60", prompt: "none" })).error).toBe("login_required");
    expect(answerIn(await browser.answer(idp, second))).toHaveProperty("code");
  });

  test("the note of one trip to the IdP does not serve another request", async () => {
    const { browser } = await wiki.signIn({ prompt: "login" });
    const note = new URL(browser.history.at(-2)).searchParams.get("samlgate_asked");
    const page = await browser.open(wiki.url({ prompt: "login", state: "another", samlgate_asked: note }));
    expect([note.length > 0, page.sent.xml.includes("ForceAuthn")]).toEqual([true, true]);
  });

  test("id_token_hint gets a code for that person or for nobody", async () => {
    const { id_token: id_token_hint } = await wiki.signIn();
    const { browser } = await wiki.signIn({}, newVisitor(), { nameId: "hubot" });
    expect((await wiki.ask(browser, { id_token_hint, prompt: "none" })).error).toBe("login_required");
    expect((await wiki.ask(browser, { id_token_hint }, { nameId: "hubot" })).error).toBe("login_required");
    expect(await wiki.ask(browser, { id_token_hint }, { nameId: "mona" })).toHaveProperty("code");
  });
});

describe("the token endpoint", () => {
  test.each([
    [{ redirect_uri: undefined }, {}, "invalid_request", "redirect_uri is missing"],
    [{ client_secret: wiki.secret }, {}, "invalid_request", "also sent a secret"],
    [{ client_id: "chat" }, {}, "invalid_request", "another ID"],
    [{}, basic("wrong", "wiki"), "invalid_client", "no client secret"],
    [{}, basic(provider.chat.secret, "wiki"), "invalid_client", "another client"],
    [{}, basic("wiki", wiki.secret), "invalid_client", "no such client"],
    [{}, basic("%", "wiki"), "invalid_client", "not Basic"],
    [{}, bearer(wiki.secret), "invalid_client", "not Basic"],
  ])("case %#", async (changes, more, code, cause) => {
    const answer = await wiki.ask(regular);
    const { status, headers, body } = await wiki.redeem(answer.code, changes, {
      headers: { ...basic(wiki.secret, "wiki"), ...more },
    });
    const challenge = code === "invalid_client" ? [401, 'Basic realm="samlgate"'] : [400, null];
    expect([status, headers.get("WWW-Authenticate")]).toEqual(challenge);
    await expectAudited(body, code, cause);
  });

  test("a client with no secret is refused", async () => {
    await expectAudited((await wiki.token({ client_id: "wiki" }, { headers: {} })).body, "invalid_client", "no ID and");
  });

  test("Basic credentials are form-encoded", async () => {
    const headers = basic(wiki.secret.replace("_", "%5F"), "w%69ki");
    expect((await wiki.redeem((await wiki.ask(newVisitor())).code, {}, { headers })).status).toBe(200);
  });

  test("a refresh can narrow the scopes, and cannot widen them", async () => {
    const { refresh_token } = await wiki.signIn({ scope: "openid email" });
    const { body } = await wiki.refresh(refresh_token, { scope: "openid" });
    expect(Object.keys((await provider.userinfo(body.access_token)).body)).toEqual(["sub"]);
    expect((await wiki.refresh(body.refresh_token)).body.scope).toBe("openid email");
    await expectAudited((await wiki.refresh(refresh_token, { scope: "openid groups" })).body, "invalid_scope", "add");
  });

  test("a sign-out in the middle of a redemption leaves the client no ID token", async () => {
    const browser = newVisitor();
    const { code } = await wiki.ask(browser);
    // The sign-out comes just after the session's first check has found it live.
    const overtaken = intercepted(async (step, go) => {
      const answer = await go();
      if (step === "MEMBER 1") await browser.submit(`${provider.url}/saml/logout`);
      return answer;
    });
    expect((await wiki.redeem(code, {}, { through: sendWith(overtaken) })).body.error).toBe("invalid_grant");
  });
});

describe("everything hangs on the session", () => {
  const strangers = { clients: [clientSettings("wiki", { allow: { groups: ["others"] } })] };
  test.each([
    ["signing out", ({ url }, browser) => browser.submit(`${url}/saml/logout`)],
    ["a suspension", (other) => actOnMona(other, "suspend")],
    ["ending all sessions", (other) => other.api("DELETE", "sessions")],
    ["a change of allow", (other) => other.save({ oidc: strangers })],
    ["the IdP's session length", () => advance(31 * SECOND)],
  ])("%s ends codes, access tokens and refresh tokens", async (_name, end) => {
    const other = await createProvider();
    const facts = { ...MONA, sessionNotOnOrAfter: Date.now() + 30 * SECOND };
    const { browser, access_token, refresh_token, expires_in } = await other.wiki.signIn({}, newVisitor(), facts);
    const { code } = await other.wiki.ask(browser);
    await end(other, browser);
    const refused = await other.userinfo(access_token);
    expect(refused.headers.get("WWW-Authenticate")).toMatch(/^Bearer .*error="invalid_token"/);
    const answers = [refused, await other.wiki.refresh(refresh_token), await other.wiki.redeem(code)];
    expect(answers.map(({ body }) => body.error)).toEqual(["invalid_token", "invalid_grant", "invalid_grant"]);
    expect(expires_in).toBeLessThanOrEqual(30);
  });

  test.each([
    ["token_endpoint", ({ refresh_token }) => ({ grant_type: "refresh_token", refresh_token }), "invalid_grant"],
    ["userinfo_endpoint", ({ access_token }) => ({ access_token }), "invalid_token"],
  ])("a form that is slow to reach the %s meets the allow of when it arrives", async (endpoint, fieldsOf, error) => {
    const other = await createProvider();
    const fields = fieldsOf(await other.wiki.signIn());
    const through = sendAfter(() => other.save({ oidc: strangers }));
    const { body } = await call(other.metadata[endpoint], {
      fields,
      headers: basic(other.wiki.secret, "wiki"),
      through,
    });
    expect([body.error, body.error_description]).toEqual([error, expect.stringContaining("no longer admits")]);
  });

  test("an access token lasts an hour, and a refresh token as long as the session", async () => {
    const { access_token, refresh_token } = await wiki.signIn();
    advance(HOUR + MINUTE);
    await expectAudited((await provider.userinfo(access_token)).body, "invalid_token", "expired");
    const { body } = await wiki.refresh(refresh_token);
    expect((await provider.userinfo(body.access_token)).status).toBe(200);
    advance(DAY);
    expect((await wiki.refresh(body.refresh_token)).body.error).toBe("invalid_grant");
  });

  test("userinfo takes no token from the query, and none twice", async () => {
    const { access_token } = await wiki.signIn();
    expect((await call(`${metadata.userinfo_endpoint}?access_token=${access_token}`)).status).toBe(401);
    const twice = await call(metadata.userinfo_endpoint, { fields: { access_token }, headers: bearer(access_token) });
    await expectAudited(twice.body, "invalid_request", "both");
  });
});

describe("claims", () => {
  const claimsOf = async (other, facts) =>
    (await other.wiki.signIn({ scope: "openid profile email" }, newVisitor(), facts)).claims;

  test.each([
    [undefined, "mona@example.com", undefined],
    [["Example.com"], "Mona@EXAMPLE.com", true],
    [["example.com"], "mona@sub.example.com", false],
    [["example.com"], "mona@example.com.evil.example", false],
    [[], "mona@example.com", false],
  ])("with emailDomains %j, email_verified for %s is %s", async (emailDomains, emails, verified) => {
    const other = await createProvider({ emailDomains });
    const { email, email_verified } = await claimsOf(other, { attributes: { emails } });
    expect([email, email_verified]).toEqual([emails, verified]);
    expect(other.metadata.claims_supported.includes("email_verified")).toBe(verified !== undefined);
  });

  test("preferred_username is the username, else SCIM's userName, else a NameID that is not transient", async () => {
    const managed = await createProvider({ managedUsers: { shortcode: "acme" } });
    expect((await claimsOf(managed, {})).preferred_username).toBe("mona_acme");
    const other = await createProvider({ scim: {} });
    const { token } = (await other.api("POST", "tokens", { kind: "scim", name: "IdP" })).body;
    await scimClient(send, (await other.save()).serviceProvider.scimUrl, token)("POST", "Users", { userName: "Mona" });
    expect((await claimsOf(other, { nameId: "mona" })).preferred_username).toBe("Mona");
    expect((await claimsOf(other, { nameId: "hubot" })).preferred_username).toBe("hubot");
    expect(await claimsOf(provider, { nameId: "_t1", nameIdFormat: TRANSIENT })).not.toHaveProperty(
      "preferred_username",
    );
  });
});
