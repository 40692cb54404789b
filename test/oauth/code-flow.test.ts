/** The rules of the code flow that OpenID Connect and MCP share, each tried at both servers. */
import { describe, expect, test } from "vitest";
import { SECOND } from "../../src/base/time.ts";
import { oauthApp } from "../mcp/app.ts";
import { advance, idp, referenceOn, send, sendWith } from "../support/gateway.ts";
import { CALLBACK, toQuery } from "../support/mcp.ts";
import { unreachable } from "../support/objects.ts";
import { call, createProvider, newVisitor } from "../support/oidc.ts";
import { basic } from "../support/tokens.ts";

async function openIdConnect() {
  const { wiki, issuer, metadata, events } = await createProvider();
  const browser = newVisitor();
  return {
    name: "OpenID Connect",
    issuer,
    events,
    secret: wiki.secret,
    authorizeUrl: wiki.url(),
    redirectUri: wiki.redirectUri,
    newCode: async () => (await wiki.ask(browser)).code,
    tokenUrl: metadata.token_endpoint,
    proof: { headers: basic(wiki.secret, wiki.id) },
    auditsJunk: true,
  };
}

async function mcp() {
  const { client, browser, app, tenant } = await oauthApp();
  return {
    name: "MCP",
    issuer: app,
    events: tenant.events,
    secret: client.verifier,
    authorizeUrl: await client.authorizeUrl(),
    redirectUri: CALLBACK,
    newCode: () => client.code(browser, idp),
    tokenUrl: `${app}/.samlgate/oauth/token`,
    proof: { fields: { client_id: client.id, code_verifier: client.verifier } },
    // Anyone can call this token endpoint, so only a request with a real code reaches the audit log.
    auditsJunk: false,
  };
}

describe.each([await openIdConnect(), await mcp()])("$name", (server) => {
  const { issuer, redirectUri, proof } = server;
  const valid = { ...Object.fromEntries(new URL(server.authorizeUrl).searchParams), state: "a b&c" };
  const urlWith = (changes) => `${server.authorizeUrl.split("?")[0]}?${toQuery({ ...valid, ...changes })}`;

  async function answerTo(changes) {
    const location = (await send(urlWith(changes))).headers.get("Location");
    expect(location.startsWith(`${redirectUri}?`)).toBe(true);
    return Object.fromEntries(new URL(location).searchParams);
  }

  function redeem(code, changes, { headers, through } = {}) {
    const fields = { grant_type: "authorization_code", code, redirect_uri: redirectUri, ...proof.fields, ...changes };
    return call(server.tokenUrl, {
      fields: String(toQuery(fields)),
      headers: { ...proof.headers, ...headers },
      through,
    });
  }

  async function expectError({ error, error_description: description }, code, cause, isAudited = true) {
    expect([error, description]).toEqual([code, expect.stringContaining(cause)]);
    expect(description).toMatch(/^[ !#-[\]-~]+$/);
    const events = await server.events(`reference=${/Reference: ([\w-]+)/.exec(description)[1]}`);
    expect(events).toMatchObject(isAudited ? [{ type: "refusal", code, fix: expect.any(String) }] : []);
    expect(JSON.stringify(events)).not.toContain(server.secret);
  }

  test.each([
    [{ response_type: "token" }, "unsupported_response_type", "must be code"],
    [{ response_type: "id_token token" }, "unsupported_response_type", "must be code"],
    [{ response_type: ["code", "code"] }, "invalid_request", "repeated"],
    [{ scope: ["openid", "openid"] }, "invalid_request", "repeated"],
    [{ other: ["1", "2"] }, "invalid_request", "repeated"],
    [{ response_mode: "form_post" }, "invalid_request", "must be query"],
    [{ code_challenge: "a".repeat(43), code_challenge_method: undefined }, "invalid_request", "must be S256"],
    [{ code_challenge: "a".repeat(43), code_challenge_method: "plain" }, "invalid_request", "must be S256"],
    [{ code_challenge: "short", code_challenge_method: "S256" }, "invalid_request", "43 characters"],
    [{ code_challenge: undefined, code_challenge_method: "S256" }, "invalid_request", "43 characters"],
  ])("%j goes back to the client as %s, before any sign-in", async (changes, code, cause) => {
    const answer = await answerTo(changes);
    expect(answer).toMatchObject({ state: "a b&c", iss: issuer });
    await expectError(answer, code, cause);
  });

  test("a state that is repeated is refused, and is not returned", async () => {
    const answer = await answerTo({ state: ["s", "t"] });
    expect(answer).not.toHaveProperty("state");
    await expectError(answer, "invalid_request", "repeated");
  });

  test.each([
    ["an unknown client", { client_id: "<b>" }, "invalid_client"],
    ["no client", { client_id: undefined }, "invalid_request"],
    ["no redirect URI", { redirect_uri: undefined }, "invalid_request"],
    ["a longer redirect URI", { redirect_uri: `${redirectUri}/other` }, "invalid_redirect_uri"],
    ["two clients", { client_id: [valid.client_id, "chat"] }, "invalid_request"],
    ["two redirect URIs", { redirect_uri: [redirectUri, "https://chat.client.example/"] }, "invalid_request"],
    ["the same redirect URI twice", { redirect_uri: [redirectUri, redirectUri] }, "invalid_request"],
    ["a query of 13 KB", { other: "x".repeat(13_000) }, "invalid_request"],
  ])("%s gets our own page, with a reference", async (_name, changes, code) => {
    const url = urlWith(changes);
    const page = await newVisitor().open(url);
    expect([page.url, page.code, page.text.includes("<b>")]).toEqual([url, code, false]);
    expect(await server.events(`reference=${referenceOn(page)}`)).toMatchObject([{ code, fix: expect.any(String) }]);
  });

  test.each([
    ["grant_type must be", "unsupported_grant_type", { grant_type: "password" }],
    ["grant_type is missing", "invalid_request", { grant_type: undefined }],
    ["code is longer", "invalid_request", { code: "0".repeat(201) }],
    ["code is repeated", "invalid_request", { code: ["a", "a"] }],
    ["code is unknown", "invalid_grant", { code: `${"0".repeat(64)}.${"0".repeat(64)}` }],
    ["form is longer", "invalid_request", { other: "x".repeat(17_000) }],
    ["must be application/x-www-form-urlencoded", "invalid_request", {}, { "Content-Type": "application/json" }],
  ])("the token endpoint says %j with %s", async (cause, code, changes, headers = {}) => {
    const answer = await redeem(await server.newCode(), changes, { headers });
    expect([answer.status, answer.headers.get("WWW-Authenticate")]).toEqual([400, null]);
    await expectError(answer.body, code, cause, server.auditsJunk);
  });

  test("a code is good only with the redirect URI that it was sent to", async () => {
    const { status, headers, body } = await redeem(await server.newCode(), { redirect_uri: `${redirectUri}/` });
    expect([status, headers.get("WWW-Authenticate")]).toEqual([400, null]);
    await expectError(body, "invalid_grant", "redirect_uri");
  });

  test("of twenty redemptions at once, exactly one succeeds", async () => {
    const code = await server.newCode();
    const answers = await Promise.all(Array.from({ length: 20 }, () => redeem(code)));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(19).fill(400)]);
  });

  test.each([
    ["over the limit", { SIGN_IN_LIMIT: { limit: async () => ({ success: false }) } }, 429],
    ["when an object fails", unreachable("LOGIN"), 503],
  ])("%s, the client is told to wait and the code stays good", async (_name, bindings, expected) => {
    const code = await server.newCode();
    const { status, headers, body } = await redeem(code, {}, { through: sendWith(bindings) });
    expect([status, body.error, headers.has("Retry-After")]).toEqual([expected, "temporarily_unavailable", true]);
    expect((await redeem(code)).status).toBe(200);
  });

  test("a code lasts a minute", async () => {
    const [first, second] = [await server.newCode(), await server.newCode()];
    advance(45 * SECOND);
    expect((await redeem(first)).status).toBe(200);
    advance(15 * SECOND);
    await expectError((await redeem(second)).body, "invalid_grant", "over a minute old", server.auditsJunk);
  });
});
