/** From the authorization request to the person's decision. */
import { describe, expect, test, vi } from "vitest";
import { MINUTE } from "../../src/base/time.ts";
import { advance, BASE_URL, createTenant, idp, newBrowser, referenceOn, send } from "../support/gateway.ts";
import { CALLBACK, decide, OAuthClient } from "../support/mcp.ts";
import { callWith, HOSTED, oauthApp, sharingOneApp } from "./app.ts";

const sharedApp = sharingOneApp();
const answerIn = (location) => Object.fromEntries(location.searchParams);

describe("the consent page", () => {
  test("follows one forced sign-in, on the tokens page's origin, and Allow gives the client a code", async () => {
    const { client, browser, app, tenant } = await sharedApp();
    const atIdp = await browser.open(await client.authorizeUrl({ redirect_uri: HOSTED }));
    expect(atIdp.sent.xml).toContain('ForceAuthn="true"');
    const page = await browser.answer(idp, atIdp);
    expect(page.url.split("?")[0]).toBe(`${tenant.url}/saml/tokens/consent`);
    for (const text of [">Notes<", "Unverified", ">client.example.org<", `>${app}<`]) expect(page.text).toContain(text);
    expect(page.headers.get("Content-Security-Policy")).toContain("frame-ancestors 'none'");
    const { location } = await decide(browser, page, "allow");
    expect(location.href.startsWith(`${HOSTED}&code=`)).toBe(true);
    expect(answerIn(location)).toEqual({ from: "mcp", code: expect.any(String), state: "a b&c", iss: app });
  });

  test("shows again for a client that already has a grant, with its name as text", async () => {
    const { client, browser } = await sharedApp();
    await client.register({ client_name: '<img src=x onerror="alert(1)">' });
    await client.connect(browser, idp);
    const { text } = await client.consentPage(browser, idp);
    expect(text).toContain("&lt;img src=x");
    expect(text).not.toContain("<img");
  });

  test("Deny tells the client, and the audit log", async () => {
    const { client, browser, app, tenant, grants } = await oauthApp();
    const { location } = await decide(browser, await client.consentPage(browser, idp), "deny");
    expect(location.href.startsWith(`${CALLBACK}?`)).toBe(true);
    expect(answerIn(location)).toMatchObject({ error: "access_denied", state: "a b&c", iss: app });
    expect(await grants()).toEqual([]);
    expect(await tenant.events("type=refusal")).toMatchObject([{ code: "access_denied", nameId: "mona", app }]);
  });

  test("takes no decision from another page, not even the app's own", async () => {
    const { client, browser, app } = await sharedApp();
    const page = await client.consentPage(browser, idp);
    for (const Origin of [app, "https://evil.example.org", "null"]) {
      expect(await decide(browser, page, "allow", { Origin })).toEqual({ code: "cross_origin", location: null });
    }
    expect(await decide(newBrowser(), page, "allow")).toEqual({ code: "unauthenticated", location: null });
  });

  test("takes a decision only on the request that this member was shown", async () => {
    const { client, browser } = await sharedApp();
    const page = await client.consentPage(browser, idp);
    const hosted = await client.consentPage(browser, idp, { redirect_uri: HOSTED });
    const hubot = newBrowser();
    await client.consentPage(hubot, idp, { facts: { nameId: "hubot" } });
    for (const [who, sent] of [
      [browser, { ...page, text: "" }],
      [browser, { ...hosted, text: page.text }],
      [hubot, page],
    ]) {
      expect((await decide(who, sent, "allow")).location.href).toBe(sent.url);
    }
  });

  test("needs a fresh sign-in to allow, and none to deny", async () => {
    const { client, tenant } = await oauthApp();
    const browser = await tenant.signedIn();
    const stale = await client.consentPage(browser, idp);
    expect(stale.text).not.toContain('value="allow"');
    expect((await decide(browser, stale, "allow")).location.href).toBe(stale.url);
    expect(answerIn((await decide(browser, stale, "deny")).location).error).toBe("access_denied");

    const confirm = /href="([^"]+)">Confirm who you are/.exec(stale.text)[1].replaceAll("&amp;", "&");
    const fresh = await browser.signIn(confirm, idp);
    expect(answerIn((await decide(browser, fresh, "allow")).location)).toHaveProperty("code");
    advance(11 * MINUTE);
    expect((await decide(browser, fresh, "allow")).location.href).toBe(fresh.url);
  });

  test("is not for someone whom the app does not admit, even once it has been shown", async () => {
    const { client, browser, change } = await oauthApp();
    const page = await client.consentPage(browser, idp);
    await change({ allow: { groups: ["admins"] } });
    expect((await decide(browser, page, "allow")).location.href).toBe(page.url);
    expect(await client.consentPage(browser, idp)).toMatchObject({ status: 403, code: "forbidden" });
  });

  test("of one tenant approves nothing for another's app", async () => {
    const [own, other] = [await sharedApp(), await oauthApp()];
    const page = await own.client.consentPage(own.browser, idp);
    const opened = await own.browser.open(page.url.replace(own.tenant.url, other.tenant.url));
    expect(opened.code).toBe("invalid_target");
  });

  test("of an enterprise serves its organization's app, under its own tokens setting", async () => {
    const enterprise = await createTenant({ subdomain: true, tokens: { maxDays: 7 } });
    const { client, browser, app, tenant } = await oauthApp({
      idp: undefined,
      tokens: undefined,
      enterprise: enterprise.slug,
    });
    const page = await client.consentPage(browser, idp);
    expect([page.url.startsWith(enterprise.url), page.text.includes("7 days")]).toEqual([true, true]);
    const onBaseHost = page.url.replace(enterprise.url, tenant.url);
    expect((await decide(browser, { ...page, url: onBaseHost }, "allow")).code).toBe("no_idp");
    const { claims } = await callWith((await client.connect(browser, idp)).access_token, app);
    expect(claims).toMatchObject({ iss: enterprise.url, aud: app });
    expect((await enterprise.api("GET", "tokens")).body.items).toMatchObject([{ kind: "oauth", apps: [app] }]);
  });
});

describe("the redirect URI", () => {
  test.each(["http://127.0.0.1:1/cb", "http://localhost:65535/cb?x=1", "http://[::1]:8080/"])(
    "may be %s, on another port than was registered",
    async (redirect_uri) => {
      const { client, browser } = await sharedApp();
      await client.register({ redirect_uris: [redirect_uri.replace(/:\d+\//, ":7/")] });
      const page = await client.consentPage(browser, idp, { redirect_uri });
      expect((await decide(browser, page, "allow")).location.href.startsWith(redirect_uri)).toBe(true);
    },
  );

  test("that is not allowed ends on our page with the value to add, and works once that is added", async () => {
    const { client, browser, tenant, change } = await oauthApp();
    const redirect_uri = "cursor://anysphere.cursor-mcp/oauth/callback";
    await client.register({ redirect_uris: [redirect_uri] });
    const page = await browser.open(await client.authorizeUrl({ redirect_uri }));
    expect([page.status, page.code, page.text.includes(`>${redirect_uri}<`)]).toEqual([
      400,
      "invalid_redirect_uri",
      true,
    ]);
    const [event] = await tenant.events(`reference=${referenceOn(page)}`);
    expect(event).toMatchObject({ received: `"${redirect_uri}"`, fix: expect.stringContaining("oauth.redirectUris") });
    await change({ oauth: { redirectUris: [redirect_uri] } });
    expect(await client.code(browser, idp, { redirect_uri: undefined })).toBeTypeOf("string");
  });

  test("is never followed when it only looks like an allowed one", async () => {
    const { client, browser } = await sharedApp();
    for (const redirect_uri of [
      `${HOSTED}&x`,
      HOSTED.replace("client", "CLIENT"),
      HOSTED.replace(".org", ".org:8443"),
      "http://127.0.0.1.example.org/callback",
      "https://localhost.example.org/callback",
      "https://evil.localhost/callback",
      "http://127.0.0.1:80@example.org/callback",
      "http://localhost\\@example.org/callback",
      "http://example.org?@127.0.0.1/callback",
      "http://127.0.0.1/callback#x",
      "javascript://localhost/%0Aalert(1)",
    ]) {
      await client.register({ redirect_uris: [CALLBACK, redirect_uri] });
      const response = await browser.step(await client.authorizeUrl({ redirect_uri }));
      await response.arrayBuffer();
      expect([redirect_uri, response.status, response.headers.get("Location")]).toEqual([redirect_uri, 400, null]);
    }
  });

  test("must also be the client's own, and the client this app's", async () => {
    const [{ client, browser }, other] = [await sharedApp(), await oauthApp()];
    await client.register();
    for (const [changes, code] of [
      [{ redirect_uri: HOSTED }, "invalid_redirect_uri"],
      [{ client_id: other.client.id }, "invalid_client"],
    ]) {
      expect(await browser.open(await client.authorizeUrl(changes))).toMatchObject({ code, text: expect.any(String) });
    }
  });

  test("is checked again on the consent page", async () => {
    const { client, browser, change } = await oauthApp();
    const page = await client.consentPage(browser, idp, { redirect_uri: HOSTED });
    await change({ oauth: {} });
    expect(await decide(browser, page, "allow")).toEqual({ code: "invalid_redirect_uri", location: null });
  });
});

test("a request with no PKCE, or for another resource, goes back to the client, before any sign-in", async () => {
  const { client, app } = await sharedApp();
  for (const [changes, error] of [
    [{ code_challenge: undefined, code_challenge_method: undefined }, "invalid_request"],
    [{ resource: `${app}.example.org/mcp` }, "invalid_target"],
    [{ resource: `${app}/mcp#x` }, "invalid_target"],
    [{ resource: "mcp" }, "invalid_target"],
  ]) {
    const location = new URL((await send(await client.authorizeUrl(changes))).headers.get("Location"));
    expect(location.href.startsWith(CALLBACK)).toBe(true);
    expect(answerIn(location)).toMatchObject({ error, state: "a b&c", iss: app });
  }
});

test("a token that is pasted as the client's ID reaches no log", async () => {
  const { client, browser, tenant } = await sharedApp();
  const logged = vi.spyOn(console, "log");
  const client_id = `sgp_${"a".repeat(56)}`;
  expect((await browser.open(await client.authorizeUrl({ client_id }))).code).toBe("invalid_client");
  expect((await client.refresh("none", { client_id })).body.error).toBe("invalid_client");
  expect(JSON.stringify([logged.mock.calls, await tenant.events()])).not.toContain("sgp_");
});

describe("a metadata document", () => {
  const ID = "https://client.example.org/client.json";
  const DOCUMENT = { client_id: ID, client_name: "Hosted", redirect_uris: ["http://127.0.0.1/callback", "ftp://x"] };
  const documentWith = (changes) => () => Response.json({ ...DOCUMENT, ...changes });
  /** Every fetch of the Worker's ends here. */
  const serve = (answer) => vi.spyOn(globalThis, "fetch").mockImplementation(async () => answer());

  test("is fetched once, for a signed-in member alone, and its URL is the client's ID", async () => {
    const { app, browser, grants } = await oauthApp();
    const client = new OAuthClient(send, app, ID);
    const methods = { token_endpoint_auth_methods_supported: ["private_key_jwt", "none"] };
    const fetched = serve(documentWith({ token_endpoint_auth_method: "private_key_jwt", ...methods }));
    expect((await browser.open(await client.authorizeUrl())).sent).toBeDefined();
    expect(fetched).not.toHaveBeenCalled();
    await client.refresh((await client.connect(browser, idp)).refresh_token);
    expect(fetched.mock.calls).toEqual([[ID, expect.objectContaining({ redirect: "manual" })]]);
    expect(await grants()).toMatchObject([{ name: "Hosted", clientId: ID }]);
  });

  test("that cannot be used ends on our page, and the audit log says why", async () => {
    const { app, browser, tenant } = await sharedApp();
    const client = new OAuthClient(send, app, ID);
    for (const [answer, reason] of [
      [documentWith({ client_id: `${ID}?other` }), "own URL"],
      [documentWith({ token_endpoint_auth_method: "private_key_jwt" }), "must be none"],
      [documentWith({ redirect_uris: [HOSTED] }), "client itself lists"],
      [documentWith({ more: "x".repeat(17_000) }), "more than 16384 bytes"],
      [() => new Response("<secret>"), "JSON object"],
      [() => Response.redirect(`${ID}?moved`), "HTTP 302"],
      [() => Promise.reject(new Error("secret")), "could not be fetched"],
    ]) {
      serve(answer);
      const page = await client.consentPage(browser, idp);
      const [event] = await tenant.events(`reference=${referenceOn(page)}`);
      expect([page.status, event.message]).toEqual([400, expect.stringContaining(reason)]);
      expect(page.text + JSON.stringify(event)).not.toContain("secret");
    }
  });

  test("is not fetched from a private name, an address or one of our own hosts", async () => {
    const { app, browser } = await sharedApp();
    const fetched = serve(documentWith({}));
    const origins = ["https://localhost", "https://127.0.0.1", "https://[::1]", "https://db.internal", app, BASE_URL];
    for (const origin of origins) {
      const page = await new OAuthClient(send, app, `${origin}/client.json`).consentPage(browser, idp);
      expect(page.code).toBe("invalid_client_metadata");
    }
    for (const id of [ID.replace("https", "http"), `${ID}#x`, `${ID}/../x`, "https://client.example.org/"]) {
      expect((await new OAuthClient(send, app, id).consentPage(browser, idp)).code).toBe("invalid_client");
    }
    expect(fetched).not.toHaveBeenCalled();
  });

  test("is refused with metadataDocuments false", async () => {
    const { app, browser } = await oauthApp({}, { oauth: { metadataDocuments: false } });
    const fetched = serve(documentWith({}));
    expect((await new OAuthClient(send, app, ID).consentPage(browser, idp)).code).toBe("invalid_client");
    expect(fetched).not.toHaveBeenCalled();
  });
});
