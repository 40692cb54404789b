/** A sample OpenID Connect client: an app with sessions of its own, which is not behind the gate. */
import type { IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { html } from "hono/html";
import { createRemoteJWKSet, customFetch, type JWTPayload, jwtVerify } from "jose";
import { randomHex, utf8 } from "../base/bytes.ts";
import { send } from "../cli/client.ts";
import type { OidcClient } from "../policy/record.ts";
import { demoPage, type Html, listen, type Reply } from "./server.ts";

const ID = "tracker";
const COOKIE = "demo-tracker";

export interface DemoClient {
  url: string;
  settings: OidcClient;
  /** It can be made only once the tenant has this client. */
  secret: string;
}

export async function startClient(issuer: string, port?: number): Promise<DemoClient> {
  const keys = createRemoteJWKSet(new URL(`${issuer}/jwks`), { [customFetch]: (url: string) => send(url) });
  const verify = async (jwt: string, typ: string): Promise<JWTPayload> =>
    (await jwtVerify(jwt, keys, { issuer, audience: ID, algorithms: ["RS256"], typ })).payload;
  /** By the value of the app's own cookie. */
  const sessions = new Map<string, { idToken: string; claims: JWTPayload }>();

  const go = (location: string, cookie?: string): Reply => ({
    status: 303,
    body: "",
    headers: { Location: location, ...(cookie && { "Set-Cookie": `${COOKIE}=${cookie}; HttpOnly; SameSite=Lax` }) },
  });

  /** The cookie holds the state until there is a session. */
  function begin(): Reply {
    const state = randomHex(16);
    const request = { client_id: ID, redirect_uri: `${url}/callback`, response_type: "code", state };
    return go(
      `${issuer}/authorize?${new URLSearchParams({ ...request, scope: "openid profile email groups" })}`,
      state,
    );
  }

  async function finish({ searchParams: answer }: URL, cookie: string): Promise<Reply> {
    if (answer.get("state") !== cookie) throw new Error("This sign-in began in another browser.");
    const code = answer.get("code");
    if (!code) throw new Error(answer.get("error_description") ?? "There is no code.");
    const credentials = { client_id: ID, client_secret: client.secret };
    const form = { grant_type: "authorization_code", code, redirect_uri: `${url}/callback`, ...credentials };
    const response = await send(`${issuer}/token`, {
      method: "POST",
      headers: { "Content-Type": "application/x-www-form-urlencoded" },
      body: utf8(String(new URLSearchParams(form))),
    });
    const tokens = (await response.json()) as { id_token: string; error_description: string };
    if (!response.ok) throw new Error(tokens.error_description);
    const id = randomHex(16);
    sessions.set(id, { idToken: tokens.id_token, claims: await verify(tokens.id_token, "JWT") });
    return go("/", id);
  }

  async function obeyLogout(request: IncomingMessage): Promise<Reply> {
    const { sub, sid } = await verify(new URLSearchParams(await text(request)).get("logout_token") ?? "", "logout+jwt");
    for (const [id, { claims }] of sessions) if (sid ? claims.sid === sid : claims.sub === sub) sessions.delete(id);
    return { body: "" };
  }

  const { url } = await listen(async (request, asked): Promise<Reply> => {
    const cookie = new RegExp(`${COOKIE}=(\\w+)`).exec(request.headers.cookie ?? "")?.[1] ?? randomHex(16);
    const session = sessions.get(cookie);
    if (asked.pathname === "/sign-in") return begin();
    if (asked.pathname === "/callback") return finish(asked, cookie);
    if (asked.pathname === "/back-channel") return obeyLogout(request);
    if (asked.pathname !== "/sign-out" || !session) return { body: session ? greeting(session.claims) : welcome() };
    sessions.delete(cookie);
    const logout = { id_token_hint: session.idToken, post_logout_redirect_uri: `${url}/` };
    return go(`${issuer}/end-session?${new URLSearchParams(logout)}`);
  }, port);
  const settings = {
    id: ID,
    name: "Tracker",
    redirectUris: [`${url}/callback`],
    postLogoutRedirectUris: [`${url}/`],
    backChannelLogoutUri: `${url}/back-channel`,
  };
  const client: DemoClient = { url, settings, secret: "" };
  return client;
}

function welcome(): Html {
  return demoPage(
    "Sample OpenID Connect client",
    "Tracker",
    html`<p>This app keeps sessions of its own, and is not behind the gate. Nobody is signed in to it.</p>
      <p><a class="button primary" href="/sign-in">Sign in with Acme</a></p>`,
  );
}

function greeting(claims: JWTPayload): Html {
  const facts = ["sub", "preferred_username", "email", "email_verified", "groups"].filter((name) => name in claims);
  return demoPage(
    "Sample OpenID Connect client",
    `Hello, ${claims.name ?? claims.sub}`,
    html`<p>These claims are from the ID token. Deactivate this account at the IdP, and a logout token ends this session.</p>
      <dl class="facts">${facts.map((name) => html`<dt>${name}</dt><dd>${JSON.stringify(claims[name])}</dd>`)}</dl>
      <p><a class="button" href="/sign-out">Sign out</a></p>`,
  );
}
