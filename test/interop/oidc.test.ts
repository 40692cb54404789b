/** Other people's OpenID Connect clients, unmodified, with SimpleSAMLphp behind the provider and Chromium in front. */
import { readFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { Auth } from "@auth/core";
import * as client from "openid-client";
import { afterAll, expect, test } from "vitest";
import { listen } from "../../src/demo/server.ts";
import { ROOT } from "../support/bundle.ts";
import { expectAccessible, heading, launchChromium, press } from "../support/chromium.ts";
import { loopbackUrl, startProgram } from "../support/program.ts";
import { patchOf, scimClient } from "../support/scim.ts";
import { send, startServer } from "../support/server.ts";
import { startSimpleSamlPhp } from "../support/simplesamlphp.ts";
import { scratchFolder } from "../support/tools.ts";

const [server, newPage, idp] = await Promise.all([startServer(), launchChromium(), startSimpleSamlPhp()]);
afterAll(() => server.stop());

async function serve(answer) {
  const { server: listening, url } = await listen(answer);
  afterAll(() => listening.close());
  return url;
}

const echo = await serve(async ({ headers }) => ({ type: "text/plain", body: JSON.stringify(headers) }));
const apache = await loopbackUrl();
const authJs = await serve(async (incoming, url) => {
  const body = incoming.method === "POST" ? await text(incoming) : undefined;
  const response = await Auth(new Request(url, { method: incoming.method, headers: incoming.headers, body }), {
    providers: [{ id: "acme", name: "Acme", type: "oidc", issuer, clientId: "authjs", clientSecret: secrets.authjs }],
    callbacks: { jwt: ({ token, account }) => (account ? { ...token, name: account.providerAccountId } : token) },
    // Its sign-in page would otherwise show a logo from its own site.
    pages: { signIn: "/unused" },
    ...{ basePath: "/auth", trustHost: true, secret: "a secret for tests" },
  });
  const headers = { ...Object.fromEntries(response.headers), "set-cookie": response.headers.getSetCookie() };
  return { status: response.status, headers, body: await response.text(), type: "text/plain" };
});

const clients = [
  { id: "library", redirectUris: [`${echo}/callback`], postLogoutRedirectUris: [`${echo}/bye`] },
  { id: "authjs", redirectUris: [`${authJs}/auth/callback/acme`] },
  {
    id: "wiki",
    redirectUris: [`${apache}/callback`],
    postLogoutRedirectUris: [`${apache}/bye`],
    backChannelLogoutUri: `${apache}/callback?logout=backchannel`,
  },
];
const settings = { idp: { metadataUrl: idp.metadataUrl }, scim: {}, oidc: { emailDomains: ["example.com"], clients } };
const { serviceProvider } = await server.api("PUT", "orgs/acme", settings);
const { oidcIssuer: issuer, entityId } = serviceProvider;
idp.trust(await (await send(serviceProvider.metadataUrl)).text());
idp.configure();

const newToken = async (request) => (await server.api("POST", "orgs/acme/tokens", { name: "Test", ...request })).token;
const secrets = {};
for (const { id } of clients) secrets[id] = await newToken({ kind: "client", clientId: id });
const scim = scimClient(send, serviceProvider.scimUrl, await newToken({ kind: "scim" }));
const user = await scim("POST", "Users", {
  userName: "mona",
  displayName: idp.user.name,
  emails: [{ value: idp.user.email }],
});
const [{ id: memberId }] = (await server.api("GET", "orgs/acme/members")).items;

/** The manual's recipe, in front of an app that shows the headers that it gets. */
async function startApache() {
  const { folder, save } = scratchFolder();
  const recipe = /```apache\n(.*?)```/s
    .exec(readFileSync(`${ROOT}/docs/oidc.md`, "utf8"))[1]
    .replace("https://sso.example.com/orgs/acme/oidc", issuer)
    .replace("https://wiki.acme.com", apache)
    .replace("THE_SECRET", secrets.wiki);
  const modules = ["mpm_event", "authn_core", "authz_core", "authz_user", "proxy", "proxy_http", "auth_openidc"];
  const lines = [
    ...modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
    ...(process.getuid() === 0 ? ["User #65534", "Group #65534"] : []),
    ...[`Listen ${new URL(apache).host}`, "ServerName 127.0.0.1", "PidFile pid", "ErrorLog log"],
    recipe,
    ...["<Location /bye>", "AuthType None", "Require all granted", "</Location>", `ProxyPass / ${echo}/`],
  ];
  // Apache signals its whole process group when it stops. NO_DETACH gives it a group of its own.
  const args = ["-D", "NO_DETACH", "-d", folder, "-f", save("httpd.conf", lines.join("\n"))];
  return startProgram("/usr/sbin/apache2", args, { url: `${apache}/bye`, env: { no_proxy: "*" } });
}
await startApache();

const shown = async (page) => JSON.parse(await page.locator("pre").innerText());

test.each([
  ["Basic", client.ClientSecretBasic],
  ["the body", client.ClientSecretPost],
])("openid-client, with its secret in %s, signs in, asks again, refreshes and signs out", async (_name, method) => {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
  const config = await client.discovery(new URL(issuer), "library", undefined, method(secrets.library), { execute });
  const page = await newPage();
  async function signIn(more, checks) {
    const [pkceCodeVerifier, state, nonce] = [
      client.randomPKCECodeVerifier(),
      client.randomState(),
      client.randomNonce(),
    ];
    const pkce = {
      code_challenge: await client.calculatePKCECodeChallenge(pkceCodeVerifier),
      code_challenge_method: "S256",
    };
    const request = { redirect_uri: `${echo}/callback`, scope: "openid profile email groups", state, nonce };
    await page.goto(client.buildAuthorizationUrl(config, { ...request, ...pkce, ...more }).href);
    await idp.signIn(page);
    await page.waitForURL(`${echo}/callback?*`);
    const expected = { pkceCodeVerifier, expectedState: state, expectedNonce: nonce, ...checks };
    return client.authorizationCodeGrant(config, new URL(page.url()), expected);
  }

  const first = await signIn();
  const person = {
    ...{ sub: memberId, preferred_username: "mona", groups: ["staff", idp.user.group] },
    ...{ name: idp.user.name, email: idp.user.email, email_verified: true },
  };
  expect(first.claims()).toMatchObject(person);
  expect(await client.fetchUserInfo(config, first.access_token, memberId)).toEqual(person);
  const again = await signIn({ prompt: "login", max_age: "60" }, { maxAge: 60 });
  expect((await client.refreshTokenGrant(config, again.refresh_token)).claims().sid).toBe(again.claims().sid);

  await page.goto(client.buildEndSessionUrl(config, { post_logout_redirect_uri: `${echo}/bye`, state: "s" }).href);
  await heading(page, "Sign out?");
  await expectAccessible(page);
  await press(page, "Sign out");
  await page.waitForURL(`${echo}/bye?state=s`);
  await expect(client.refreshTokenGrant(config, first.refresh_token)).rejects.toMatchObject({ error: "invalid_grant" });
});

test("Auth.js signs in", async () => {
  const page = await newPage();
  await page.goto(`${authJs}/auth/csrf`);
  const form = { ...(await shown(page)), callbackUrl: `${authJs}/auth/session` };
  const started = await page.request.post(`${authJs}/auth/signin/acme`, { form, maxRedirects: 0 });
  await page.goto(started.headers().location);
  await idp.signIn(page);
  await page.waitForURL(`${authJs}/auth/session`);
  expect((await shown(page)).user).toMatchObject({ name: memberId, email: idp.user.email });
});

async function atApache() {
  const page = await newPage();
  await page.goto(`${apache}/page?deep=1`);
  await idp.signIn(page);
  await page.waitForURL(`${apache}/page?deep=1`);
  expect(await shown(page)).toMatchObject({ oidc_claim_sub: memberId, oidc_claim_email: idp.user.email });
  return page;
}

/** Apache's own cookie alone decides, as this follows no redirect. */
const isServed = async (page) => (await page.request.get(`${apache}/page`, { maxRedirects: 0 })).status() === 200;
const losesSession = (page) => expect.poll(() => isServed(page), { timeout: 30_000 }).toBe(false);

test("Apache signs in, and signing out there ends our session and the IdP's", async () => {
  const page = await atApache();
  await page.goto(`${apache}/callback?logout=${encodeURIComponent(`${apache}/bye`)}`);
  await page.waitForURL(`${apache}/bye`);
  await page.goto(`${apache}/page`);
  await page.locator("#password").waitFor();
});

test("Apache loses one session when that browser signs out here, and the rest when SCIM deactivates the person", async () => {
  const [page, elsewhere] = [await atApache(), await atApache()];
  await page.goto(`${entityId}/saml/logout`);
  await press(page, "Sign out");
  await losesSession(page);
  expect(await isServed(elsewhere)).toBe(true);

  await scim("PATCH", `Users/${user.id}`, patchOf("replace", "active", false));
  await losesSession(elsewhere);
  await elsewhere.goto(`${apache}/page`);
  await elsewhere.getByText("deactivated or removed your account").waitFor();
  expect((await server.api("GET", "orgs/acme/audit?code=back_channel_failed")).items).toEqual([]);
});
