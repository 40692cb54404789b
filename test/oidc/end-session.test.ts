/** What the OpenID Foundation's RP-Initiated Logout plan looks for, and what is our own. These are not its tests. */
import { decodeJwt, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { expect, test } from "vitest";
import { HOUR } from "../../src/base/time.ts";
import { deliver } from "../../src/protocol/saml/bindings.ts";
import { logoutResponse } from "../../src/protocol/saml/outgoing.ts";
import { advance, idp } from "../support/gateway.ts";
import { answerIn, confirm, createProvider, newVisitor } from "../support/oidc.ts";

const provider = await createProvider();
const { wiki, chat, endSessionUrl } = provider;
const BYE = "https://wiki.client.example/bye";
const WHOLE = { post_logout_redirect_uri: BYE, state: "a b&c" };

const isSignedIn = async (browser) => "code" in answerIn(await browser.open(wiki.url({ prompt: "none" })));

test("discovery names the endpoint", () => {
  expect(provider.metadata.end_session_endpoint).toBe(`${provider.issuer}/end-session`);
});

test.each([
  ["returns the state", WHOLE, `${BYE}?state=a%20b%26c`],
  ["needs no state", { post_logout_redirect_uri: BYE }, BYE],
])("with this session's ID token, it signs out at once and %s", async (_name, fields, url) => {
  const { browser, id_token, access_token } = await wiki.signIn();
  const copied = { headers: { Cookie: browser.cookieHeader(provider.url) } };
  expect((await browser.open(endSessionUrl({ id_token_hint: id_token, ...fields }))).url).toBe(url);
  expect([await isSignedIn(browser), await newVisitor().status(provider.url, copied)]).toEqual([false, 401]);
  expect((await provider.userinfo(access_token)).status).toBe(401);
});

test("with no URI it ends on our own page", async () => {
  const { browser, id_token } = await wiki.signIn();
  const page = await browser.open(endSessionUrl({ id_token_hint: id_token, state: "s" }));
  expect([page.text.includes("You are signed out"), await isSignedIn(browser)]).toEqual([true, false]);
});

const forged = async (token) =>
  new SignJWT(decodeJwt(token))
    .setProtectedHeader(JSON.parse(atob(token.split(".")[0])))
    .sign((await generateKeyPair("RS256")).privateKey);

test.each([
  ["a URI that is not registered", () => ({ post_logout_redirect_uri: `${BYE}/other` }), "invalid_redirect_uri"],
  ["a query added to the URI", () => ({ post_logout_redirect_uri: `${BYE}?foo=bar` }), "invalid_redirect_uri"],
  ["its redirect URI", () => ({ post_logout_redirect_uri: wiki.redirectUri }), "invalid_redirect_uri"],
  [
    "a hint with no signature",
    (id) => ({ id_token_hint: new UnsecuredJWT(decodeJwt(id)).encode() }),
    "invalid_request",
  ],
  ["a hint under another key", async (id) => ({ id_token_hint: await forged(id) }), "invalid_request"],
  ["a hint that is no JWT", () => ({ id_token_hint: "a.b.c" }), "invalid_request"],
  ["another client's ID", () => ({ client_id: "chat" }), "invalid_request"],
])("%s gets our error page, which links to the sign-out", async (_name, change, code) => {
  const { browser, id_token } = await wiki.signIn();
  const url = endSessionUrl({ id_token_hint: id_token, ...WHOLE, ...(await change(id_token)) });
  const page = await browser.open(url);
  expect(page).toMatchObject({ url, status: 400, code, text: expect.stringContaining("/saml/logout") });
  expect(await isSignedIn(browser)).toBe(true);
});

test.each([
  ["no parameters", {}],
  ["only a state", { state: "s" }],
  ["a URI but no hint", WHOLE],
])("with %s it asks, and then stays on our own page", async (_name, fields) => {
  const { browser } = await wiki.signIn();
  const page = await browser.open(endSessionUrl(fields));
  expect([page.text.includes("Sign out?"), await isSignedIn(browser)]).toEqual([true, true]);
  expect((await confirm(browser, page)).text).toContain("You are signed out");
  expect(await isSignedIn(browser)).toBe(false);
});

test.each([
  ["only a client_id", async () => ({ client_id: "wiki" })],
  ["another session's ID token", async () => ({ id_token_hint: (await wiki.signIn()).id_token })],
])("with %s it asks, and then returns", async (_name, naming) => {
  const { browser } = await chat.signIn();
  const page = await browser.open(endSessionUrl({ ...(await naming()), ...WHOLE }));
  const elsewhere = await confirm(browser, page, { Origin: "https://wiki.client.example" });
  expect([elsewhere.text.includes("Sign out?"), await isSignedIn(browser)]).toEqual([true, true]);
  expect((await confirm(browser, page)).url).toBe(`${BYE}?state=a%20b%26c`);
  expect(await isSignedIn(browser)).toBe(false);
});

test("an expired ID token will do, posted from the client's page", async () => {
  const { browser, id_token } = await wiki.signIn();
  advance(2 * HOUR);
  const page = await browser.open(provider.metadata.end_session_endpoint, {
    method: "POST",
    body: String(new URLSearchParams({ id_token_hint: id_token, post_logout_redirect_uri: BYE })),
    headers: { "Content-Type": "application/x-www-form-urlencoded", Origin: "https://wiki.client.example" },
    withoutCookies: true,
  });
  expect([page.url, await isSignedIn(browser)]).toEqual([BYE, false]);
});

test("someone who is not signed in goes straight back, but a frame is not told so", async () => {
  const url = endSessionUrl({ client_id: "wiki", post_logout_redirect_uri: BYE });
  expect((await newVisitor().open(url)).url).toBe(BYE);
  const headers = { "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe" };
  expect((await newVisitor().open(url, { headers })).url).toBe(url);
});

test("an IdP with single logout is told on the way", async () => {
  const other = await createProvider({ idp: { ...idp.settings, sloUrl: "https://idp.example.com/slo" } });
  const { browser, id_token } = await other.wiki.signIn();
  const { sent } = await browser.open(other.endSessionUrl({ id_token_hint: id_token, ...WHOLE }));
  expect([sent.xml.includes("LogoutRequest"), (await other.member()).sessions]).toEqual([true, []]);
  const response = logoutResponse({ id: "_1", issuer: idp.entityId, now: Date.now() }, sent.id, "success");
  const { url } = await deliver(
    response,
    { redirect: `${other.url}/saml/slo`, post: null },
    sent.relayState,
    idp.signer,
  );
  expect((await browser.open(url)).url).toBe(`${BYE}?state=a%20b%26c`);
});
