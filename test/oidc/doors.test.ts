/** Every credential that OpenID Connect and OAuth bring, at every door that there is. Each opens its own and no other. */
import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { BASE_URL, idp, ORIGIN, send, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { answerIn, call, createProvider, newVisitor, receiveLogouts } from "../support/oidc.ts";
import { basic, bearer, makePersonalToken } from "../support/tokens.ts";

const SETTINGS = { tokens: {}, scim: {}, wiki: { backChannelLogoutUri: "https://wiki.client.example/logout" } };

const cookieOf = ({ slug }) => `__Host-samlgate-orgs-${slug}`;

/** A provider that also has two apps with `oauth`. Two clients have registered at the first, and one at the second. */
async function createTenant() {
  const [mcp, other] = [1, 2].map(() => `https://${unique()}.example.net`);
  const provider = await createProvider({
    ...SETTINGS,
    apps: [mcp, other].map((url) => ({ url, origin: ORIGIN, oauth: {} })),
  });
  const clients = {
    desk: new OAuthClient(send, mcp),
    rival: new OAuthClient(send, mcp),
    far: new OAuthClient(send, other),
  };
  for (const client of Object.values(clients)) await client.register();
  return { ...provider, mcp, other, clients };
}

/** The doors of one tenant. Each says whether it opened. */
async function doorsOf(provider) {
  const { url, key, slug, wiki, chat, mcp, other, clients } = provider;
  const opens = async (answer) => (await answer).status === 200;
  const saml = createLocalJWKSet((await call(`${url}/saml/jwks`)).body);
  const ofClient = (client) => ({
    [`${client.id} code`]: (text) => opens(client.redeem(text)),
    [`${client.id} refresh`]: (text) => opens(client.refresh(text)),
    [`${client.id} secret`]: async (text) =>
      (await client.token({ grant_type: "none" }, { headers: basic(text, client.id) })).body.error ===
      "unsupported_grant_type",
    [`${client.id} hint`]: async (id_token_hint) =>
      answerIn(await newVisitor().open(client.url({ prompt: "none", id_token_hint }))).error === "login_required",
    [`${client.id} sign-out hint`]: (id_token_hint) =>
      opens(newVisitor().open(provider.endSessionUrl({ id_token_hint, client_id: client.id }))),
  });
  const ofOAuthClient = ([name, client]) => [
    [`${name} code`, (text) => opens(client.redeem(text))],
    [`${name} refresh`, (text) => opens(client.refresh(text))],
    [`${name} as ID`, async (client_id) => (await call(await client.authorizeUrl({ client_id }))).status === 302],
  ];
  return {
    ...Object.fromEntries(Object.entries(clients).reverse().flatMap(ofOAuthClient)),
    "MCP app": (text) => opens(call(mcp, { headers: bearer(text) })),
    "other MCP app": (text) => opens(call(other, { headers: bearer(text) })),
    ...ofClient(chat),
    ...ofClient(wiki),
    userinfo: (text) => opens(provider.userinfo(text)),
    app: (text) => opens(call(url, { headers: bearer(text) })),
    "app by Basic": (text) => opens(call(url, { headers: basic(text) })),
    "app by header": (text) => opens(call(url, { headers: { "X-Samlgate-Token": text } })),
    cookie: (text) => opens(call(url, { headers: { Cookie: `${cookieOf(provider)}=${text}` } })),
    session: (text) => opens(call(`${url}/saml/session`, { headers: bearer(text) })),
    origin: (text) => jwtVerify(text, saml).then(Boolean, () => false),
    scim: (text) => opens(call(`${BASE_URL}/scim/v2/organizations/${slug}/Users`, { headers: bearer(text) })),
    api: (text) =>
      opens(call(`${BASE_URL}/api/v1/${key}`, { headers: { ...bearer(text), "CF-Connecting-IP": "192.0.2.24" } })),
  };
}

test("no code, secret or token opens any door but its own, of this client, another client or another tenant", async () => {
  const [provider, neighbour] = [await createTenant(), await createTenant()];
  const { wiki, url } = provider;
  const taken = receiveLogouts(provider);
  await (await wiki.signIn()).browser.submit(`${url}/saml/logout`);
  const [logout] = await taken();
  const { browser, id_token, access_token, refresh_token } = await wiki.signIn();
  const made = async (request) => (await provider.api("POST", "tokens", { name: "Test", ...request })).body.token;
  const { desk } = provider.clients;
  // Every client knows the verifier, so that only the code's own binding can refuse it.
  for (const client of [provider, neighbour].flatMap(({ clients }) => Object.values(clients)))
    client.verifier = desk.verifier;
  const consenting = newVisitor();
  const grant = await desk.connect(consenting, idp);
  const APP = ["app", "app by Basic", "app by header"];
  const [theirs, ours] = [await doorsOf(neighbour), await doorsOf(provider)];

  const table = [
    ["a code", (await wiki.ask(browser)).code, ["wiki code"]],
    ["a client secret", wiki.secret, ["wiki secret"]],
    ["an ID token", id_token, ["wiki hint", "wiki sign-out hint"]],
    ["an access token", access_token, ["userinfo"]],
    ["a refresh token", refresh_token, ["wiki refresh"]],
    ["a logout token", logout.token, []],
    ["a session cookie", browser.jar(url).get(cookieOf(provider)), ["cookie"]],
    ["the origin's JWT", (await browser.open(url)).json.headers["x-samlgate-assertion"], ["session", "origin"]],
    ["a personal token", (await makePersonalToken(newVisitor(), url, idp)).token, APP],
    ["a service token", await made({ kind: "service", apps: [url] }), APP],
    ["a SCIM token", await made({ kind: "scim" }), ["scim"]],
    ["an admin token", await made({ kind: "admin", scopes: ["read"] }), ["api"]],
    ["an MCP client's ID", desk.id, ["rival as ID", "desk as ID"]],
    ["an MCP code", () => desk.code(consenting, idp), ["desk code"]],
    ["an MCP access token", grant.access_token, ["MCP app"]],
    ["an MCP refresh token", grant.refresh_token, ["desk refresh"]],
  ];
  const openedBy = async (doors, text) => {
    const opened = [];
    for (const [name, opens] of Object.entries(doors)) if (await opens(text)) opened.push(name);
    return opened;
  };
  // The wrong doors come first, which also shows that they do not use a code up.
  for (const [name, credential, own] of table) {
    // A code lasts a minute, so one that comes late in the table is made when its turn comes.
    const text = typeof credential === "function" ? await credential() : credential;
    const found = { name, theirs: await openedBy(theirs, text), ours: await openedBy(ours, text) };
    expect(found).toEqual({ name, theirs: [], ours: own });
  }
  await expect(provider.verify(table[7][1])).rejects.toThrow();
}, 120_000);

test("a client's secret is never passed on to an app", async () => {
  const { url, wiki } = await createProvider({ publicPaths: ["/open"] });
  const response = await send(`${url}/open`, { headers: basic(wiki.secret, "wiki") });
  expect(await response.text()).not.toContain(btoa(`wiki:${wiki.secret}`));
});
