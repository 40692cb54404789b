import { decodeJwt } from "jose";
import { createTenant, idp, newBrowser, ORIGIN, send, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { bearer } from "../support/tokens.ts";

export const HOSTED = "https://client.example.org/callback?from=mcp";

/** A tenant with one app that has `oauth`, a client that has registered there, and a browser with no session. */
export async function oauthApp(settings = {}, rules = {}) {
  const app = `https://${unique("mcp")}.example.net`;
  const entry = { url: app, origin: ORIGIN, oauth: { redirectUris: [HOSTED] }, ...rules };
  const tenant = await createTenant({ tokens: {}, apps: [entry], ...settings });
  const [client, browser] = [new OAuthClient(send, app), newBrowser()];
  await client.register({ redirect_uris: ["http://127.0.0.1/callback", HOSTED] });
  return {
    tenant,
    app,
    entry,
    client,
    browser,
    change: (changes) => tenant.save({ apps: [{ ...entry, ...changes }] }),
    grants: async () => (await tenant.api("GET", "tokens?kind=oauth&limit=100")).body.items,
  };
}

/** The same, but the file's tests share the tenant. It is for those that change no setting and count no grants or events. */
export function sharingOneApp() {
  let shared;
  return async () => {
    shared ??= await oauthApp();
    return { ...shared, client: new OAuthClient(send, shared.app, shared.client.id), browser: newBrowser() };
  };
}

export async function connected(settings, rules) {
  const made = await oauthApp(settings, rules);
  return { ...made, tokens: await made.client.connect(made.browser, idp) };
}

/** One call to the MCP server, with what its origin received. */
export async function callWith(token, app, through = send) {
  const response = await through(`${app}/mcp`, {
    method: "POST",
    headers: { Accept: "application/json", ...bearer(token) },
  });
  const body = await response.json();
  const claims = response.ok ? decodeJwt(body.headers["x-samlgate-assertion"]) : undefined;
  return { status: response.status, challenge: response.headers.get("WWW-Authenticate"), body, claims };
}

export const statusWith = async (...args) => (await callWith(...args)).status;
export const errorOf = ({ status, body }) => `${status} ${body.error}`;
