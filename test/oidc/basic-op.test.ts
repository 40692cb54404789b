/** What the OpenID Foundation's Basic OP plan looks for, in that plan's order. These are not its tests. */
import { UnsecuredJWT } from "jose";
import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../src/base/time.ts";
import { advance, idp } from "../support/gateway.ts";
import { answerIn, call, createProvider, MONA, newVisitor } from "../support/oidc.ts";
import { bearer } from "../support/tokens.ts";

const provider = await createProvider({ emailDomains: ["example.com"] });
const { wiki, chat, metadata, issuer } = provider;
const PROFILE = { name: "Mona Müller", preferred_username: "mona" };
const EMAIL = { email: "mona@example.com", email_verified: true };

test("the code flow gives a signed ID token with a key's ID, the nonce and the member's ID", async () => {
  const answer = await wiki.ask(newVisitor(), { state: "a b&c=ü", nonce: "n-1" });
  expect(answer).toEqual({ code: expect.stringMatching(/^.{64,}$/), state: "a b&c=ü", iss: issuer });
  const { body, headers } = await wiki.redeem(answer.code);
  expect([headers.get("Cache-Control"), headers.get("Pragma")]).toEqual(["no-store", "no-cache"]);
  expect(body).toMatchObject({ token_type: "Bearer", scope: "openid", expires_in: expect.closeTo(3600, -1) });
  const { payload, protectedHeader } = await provider.verify(body.id_token);
  const [{ kid, ...key }] = (await call(metadata.jwks_uri)).body.keys;
  expect(protectedHeader).toEqual({ alg: "RS256", typ: "JWT", kid });
  expect(key).toEqual({ kty: "RSA", alg: "RS256", use: "sig", n: expect.any(String), e: "AQAB" });
  const [member, now] = [await provider.member(), expect.closeTo(Date.now() / SECOND, -2)];
  expect(payload).toEqual({
    ...{ iss: issuer, aud: "wiki", sub: member.id, sid: member.sessions[0].id, nonce: "n-1" },
    ...{ iat: now, auth_time: now, exp: expect.closeTo(payload.iat + 3600, -1), acr: "urn:example:password" },
  });
});

test("a request with no response_type is answered with an error", async () => {
  const answer = await wiki.ask(newVisitor(), { response_type: undefined });
  expect(answer).toMatchObject({ error: "invalid_request", state: "s", iss: issuer });
});

test.each([
  ["GET", (token) => ({ headers: bearer(token) })],
  ["POST, with a header", (token) => ({ method: "POST", headers: bearer(token) })],
  ["POST, with a form", (token) => ({ fields: { access_token: token } })],
])("userinfo takes %s", async (_name, request) => {
  const { access_token, claims } = await wiki.signIn();
  const { body, headers } = await call(metadata.userinfo_endpoint, request(access_token));
  expect([body, headers.get("Content-Type")]).toEqual([{ sub: claims.sub }, "application/json"]);
});

test("neither a nonce nor a state is required", async () => {
  const answer = await wiki.ask(newVisitor(), { state: undefined });
  expect(Object.keys(answer)).toEqual(["code", "iss"]);
  expect((await wiki.finish(answer)).claims).not.toHaveProperty("nonce");
});

test.each([
  ["openid profile", "openid profile", PROFILE],
  ["openid email", "openid email", EMAIL],
  ["openid groups", "openid groups", { groups: ["staff", "R&D"] }],
  ["openid address", "openid", {}],
  ["openid phone", "openid", {}],
  ["openid profile email address phone offline_access", "openid profile email", { ...PROFILE, ...EMAIL }],
  ["email openid", "openid email", EMAIL],
])("the scope %j gives its claims to the ID token and userinfo alike", async (scope, granted, expected) => {
  const tokens = await wiki.signIn({ scope });
  const { iss, aud, sid, iat, exp, auth_time, acr, ...about } = tokens.claims;
  expect([tokens.scope, about]).toEqual([granted, { sub: about.sub, ...expected }]);
  expect((await provider.userinfo(tokens.access_token)).body).toEqual(about);
});

test.each([
  { display: "page" },
  { display: "popup" },
  { extra: "unheard of" },
  { ui_locales: "se" },
  { claims_locales: "se" },
  { acr_values: "1 2" },
  { claims: '{"userinfo":{"name":{"essential":true}}}' },
])("%j does no harm", async (parameter) => {
  expect((await wiki.signIn(parameter)).claims.aud).toBe("wiki");
});

test.each([{ prompt: "login" }, { max_age: "1" }])("%j has the person authenticated again", async (parameter) => {
  const { browser, claims } = await wiki.signIn();
  advance(2 * SECOND);
  const atIdp = await browser.open(wiki.url(parameter));
  expect(atIdp.sent.xml).toContain('ForceAuthn="true"');
  const again = await wiki.finish(answerIn(await browser.answer(idp, atIdp, MONA)));
  expect(again.claims.auth_time).toBeGreaterThan(claims.auth_time);
});

test("prompt=none with no session is login_required", async () => {
  const page = await newVisitor().open(wiki.url({ prompt: "none" }));
  expect(answerIn(page)).toMatchObject({ error: "login_required", state: "s", iss: issuer });
});

test.each([
  ["prompt=none", () => ({ prompt: "none" })],
  ["max_age=10000", () => ({ max_age: "10000" })],
  ["id_token_hint", (id_token_hint) => ({ prompt: "none", id_token_hint })],
])("%s uses the session that there is", async (_name, parameters) => {
  const { browser, claims, id_token } = await wiki.signIn();
  advance(MINUTE);
  const { sub, sid, auth_time } = claims;
  const again = await wiki.finish(answerIn(await browser.open(wiki.url(parameters(id_token)))));
  expect(again.claims).toMatchObject({ sub, sid, auth_time });
});

test("login_hint goes on to the IdP", async () => {
  const { sent } = await newVisitor().open(wiki.url({ login_hint: "mona@example.com" }));
  expect(sent.query.get("login_hint")).toBe("mona@example.com");
});

test.each([0, 30])("a code that is used again after %i seconds fails, and revokes what it gave", async (seconds) => {
  const browser = newVisitor();
  const answer = await wiki.ask(browser);
  const [tokens, others] = [await wiki.finish(answer), await wiki.signIn({}, browser)];
  advance(seconds * SECOND);
  expect(await wiki.redeem(answer.code)).toMatchObject({ status: 400, body: { error: "invalid_grant" } });
  expect((await provider.userinfo(tokens.access_token)).status).toBe(401);
  expect((await wiki.refresh(tokens.refresh_token)).body.error).toBe("invalid_grant");
  expect((await provider.userinfo(others.access_token)).status).toBe(200);
});

test.each([
  "https://wiki.client.example/callback/more",
  "https://wiki.client.example/callback?more",
  "https://wiki.client.example/callback#",
  "https://WIKI.client.example/callback",
  "https://wiki.client.example:443/callback",
  "https://chat.client.example/callback",
])("the redirect URI %s gets our own page", async (redirect_uri) => {
  const url = wiki.url({ redirect_uri, prompt: "none" });
  expect(await newVisitor().open(url)).toMatchObject({ url, status: 400, code: "invalid_redirect_uri" });
});

test("a request can be posted from the client's page, which sends no cookie", async () => {
  const { browser, claims } = await wiki.signIn();
  const page = await browser.open(metadata.authorization_endpoint, {
    method: "POST",
    body: new URL(wiki.url({ prompt: "none" })).search.slice(1),
    headers: { "Content-Type": "application/x-www-form-urlencoded", Origin: "https://wiki.client.example" },
    withoutCookies: true,
  });
  expect((await wiki.finish(answerIn(page))).claims.sid).toBe(claims.sid);
});

test("the secret can be in the body", async () => {
  const { code } = await wiki.ask(newVisitor());
  const { status } = await wiki.redeem(code, { client_id: "wiki", client_secret: wiki.secret }, { headers: {} });
  expect(status).toBe(200);
});

test("request objects are refused as unsupported, as discovery says, and their redirect URI is never used", async () => {
  const request = new UnsecuredJWT({ redirect_uri: "https://chat.client.example/callback" }).encode();
  expect((await wiki.ask(newVisitor(), { request })).error).toBe("request_not_supported");
  const byReference = await wiki.ask(newVisitor(), { request_uri: "https://wiki.client.example/request" });
  expect(byReference.error).toBe("request_uri_not_supported");
  expect(metadata).toMatchObject({ request_parameter_supported: false, request_uri_parameter_supported: false });
  const inside = new UnsecuredJWT({ redirect_uri: wiki.redirectUri }).encode();
  const page = await newVisitor().open(wiki.url({ request: inside, redirect_uri: `${wiki.redirectUri}/other` }));
  expect(page.code).toBe("invalid_redirect_uri");
});

test("a refresh gives new tokens about the same sign-in, to its own client alone", async () => {
  const first = await wiki.signIn({ nonce: "n", scope: "openid email" });
  advance(2 * SECOND);
  const { body } = await wiki.refresh(first.refresh_token);
  const { nonce, iat, exp, ...same } = first.claims;
  const { payload } = await provider.verify(body.id_token);
  expect(payload).toEqual({ ...same, iat: expect.any(Number), exp: expect.any(Number) });
  expect(payload.iat).toBeGreaterThan(iat);
  expect(body.access_token).not.toBe(first.access_token);
  expect((await provider.userinfo(body.access_token)).body.email).toBe("mona@example.com");
  expect((await chat.refresh(body.refresh_token)).body.error).toBe("invalid_grant");
  expect((await wiki.refresh(body.refresh_token)).status).toBe(200);
});

// The pair is that of RFC 7636, appendix B.
const CHALLENGE = { code_challenge: "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM", code_challenge_method: "S256" };
const VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";

test.each([
  ["the right verifier", CHALLENGE, VERIFIER, undefined],
  ["another verifier", CHALLENGE, VERIFIER.replace("d", "e"), "invalid_grant"],
  ["the challenge as the verifier", CHALLENGE, CHALLENGE.code_challenge, "invalid_grant"],
  ["no verifier", CHALLENGE, undefined, "invalid_grant"],
  ["a verifier but no challenge", {}, VERIFIER, "invalid_grant"],
])("PKCE with %s", async (_name, challenge, code_verifier, error) => {
  const { code } = await wiki.ask(newVisitor(), challenge);
  const { status, body } = await wiki.redeem(code, { code_verifier });
  expect([status, body.error]).toEqual([error ? 400 : 200, error]);
});
