/** Every credential that OpenID Connect brings, at every door that there is. Each opens its own and no other. */
import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { BASE_URL, idp, send } from "../support/gateway.ts";
import { answerIn, call, createProvider, newVisitor, receiveLogouts } from "../support/oidc.ts";
import { basic, bearer, makePersonalToken } from "../support/tokens.ts";

const SETTINGS = { tokens: {}, scim: {}, wiki: { backChannelLogoutUri: "https://wiki.client.example/logout" } };

const cookieOf = ({ slug }) => `__Host-samlgate-orgs-${slug}`;

/** The doors of one tenant. Each says whether it opened. */
async function doorsOf(provider) {
  const { url, key, slug, wiki, chat } = provider;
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
  return {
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
  const [provider, neighbour] = [await createProvider(SETTINGS), await createProvider(SETTINGS)];
  const { wiki, url } = provider;
  const taken = receiveLogouts(provider);
  await (await wiki.signIn()).browser.submit(`${url}/saml/logout`);
  const [logout] = await taken();
  const { browser, id_token, access_token, refresh_token } = await wiki.signIn();
  const made = async (request) => (await provider.api("POST", "tokens", { name: "Test", ...request })).body.token;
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
  ];
  const openedBy = async (doors, text) => {
    const opened = [];
    for (const [name, opens] of Object.entries(doors)) if (await opens(text)) opened.push(name);
    return opened;
  };
  // The wrong doors come first, which also shows that they do not use a code up.
  for (const [name, text, own] of table) {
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
