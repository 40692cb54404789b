import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, vi } from "vitest";
import { hasNewsForClients } from "./calls.ts";
import { createTenant, idp, newBrowser, send } from "./gateway.ts";
import { inStorage, runAlarm, tenantObject } from "./objects.ts";
import { scimClient } from "./scim.ts";
import { basic, bearer } from "./tokens.ts";

export const MONA = { attributes: { emails: "mona@example.com", full_name: "Mona Müller", groups: ["staff", "R&D"] } };

const defined = (fields) => new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined));

export const clientSettings = (id, changes) => ({
  id,
  redirectUris: [`https://${id}.client.example/callback`],
  postLogoutRedirectUris: [`https://${id}.client.example/bye`],
  ...changes,
});

/** A browser that stops at the client's page, with the URL that it was sent to. */
export const newVisitor = () =>
  newBrowser((url, init) =>
    new URL(url).host.endsWith(".client.example") ? new Response("A client") : send(url, init),
  );

export const answerIn = (page) => Object.fromEntries(new URL(page.url).searchParams);

export const listening = (id) => ({ backChannelLogoutUri: `https://${id}.client.example/logout?from=us` });

/** Presses the button of our sign-out page. */
export function confirm(browser, page, headers) {
  const fields = [...page.text.matchAll(/<input type="hidden" name="(\w+)" value="([^"]*)"/g)];
  const values = Object.fromEntries(fields.map(([, name, value]) => [name, value.replaceAll("&amp;", "&")]));
  return browser.submit(/<form [^>]*action="([^"]+)"/.exec(page.text)[1], values, headers);
}

export async function call(url, { fields, headers, method = fields ? "POST" : "GET", through = send } = {}) {
  const type = fields && { "Content-Type": "application/x-www-form-urlencoded" };
  const body = fields && (typeof fields === "string" ? fields : String(defined(fields)));
  const response = await through(url, { method, body, headers: { ...type, ...headers } });
  const text = await response.text();
  const json = response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : undefined;
  return { status: response.status, headers: response.headers, body: json };
}

/** It has the clients `wiki` and `chat`, and `wiki` takes the changes. */
export async function createProvider({ wiki, chat, emailDomains, kind, ...settings } = {}) {
  const oidc = { emailDomains, clients: [clientSettings("wiki", wiki), clientSettings("chat", chat)] };
  const tenant = await createTenant({ oidc, ...settings }, kind);
  const issuer = `${tenant.url}/oidc`;
  const { body: metadata } = await call(`${issuer}/.well-known/openid-configuration`);
  const verify = async (jwt, options) => {
    const keys = createLocalJWKSet((await call(metadata.jwks_uri)).body);
    return jwtVerify(jwt, keys, { issuer, algorithms: ["RS256"], ...options });
  };
  const newSecret = (clientId, more) =>
    tenant.api("POST", "tokens", { kind: "client", name: "App", clientId, ...more });
  const userinfo = (token) => call(metadata.userinfo_endpoint, { headers: bearer(token) });

  async function clientFor({ id, redirectUris: [redirectUri] }) {
    const { token: secret, id: secretId } = (await newSecret(id)).body;
    const request = { response_type: "code", client_id: id, redirect_uri: redirectUri, scope: "openid", state: "s" };
    const client = {
      id,
      secret,
      secretId,
      redirectUri,
      url: (changes) => `${metadata.authorization_endpoint}?${defined({ ...request, ...changes })}`,
      token: (fields, options) => call(metadata.token_endpoint, { fields, headers: basic(secret, id), ...options }),
      redeem: (code, changes, options) =>
        client.token({ grant_type: "authorization_code", code, redirect_uri: redirectUri, ...changes }, options),
      refresh: (token, changes) => client.token({ grant_type: "refresh_token", refresh_token: token, ...changes }),
      /** The answer at the redirect URI, after a trip to the IdP if one is needed. */
      async ask(browser, changes, facts = MONA) {
        let page = await browser.open(client.url(changes));
        if (page.sent) page = await browser.answer(idp, page, facts);
        expect(page.url.startsWith(redirectUri), `It ended in ${page.status} ${page.code}`).toBe(true);
        return answerIn(page);
      },
      async finish({ code }) {
        const { status, body } = await client.redeem(code);
        expect([status, body.error_description]).toEqual([200, undefined]);
        return { ...body, claims: (await verify(body.id_token, { audience: id })).payload };
      },
      signIn: async (changes, browser = newVisitor(), facts = MONA) => ({
        browser,
        ...(await client.finish(await client.ask(browser, changes, facts))),
      }),
    };
    return client;
  }
  return {
    ...tenant,
    oidc,
    issuer,
    metadata,
    verify,
    newSecret,
    userinfo,
    endSessionUrl: (fields = {}) => `${metadata.end_session_endpoint}?${defined(fields)}`,
    runAlarm: () => runAlarm(tenant),
    wiki: await clientFor(oidc.clients[0]),
    chat: await clientFor(oidc.clients[1]),
  };
}

export const scimOf = async (provider) =>
  scimClient(
    send,
    (await provider.save()).serviceProvider.scimUrl,
    (await provider.api("POST", "tokens", { kind: "scim", name: "IdP" })).body.token,
  );

export const summary = (received) => received.map(({ claims: { aud, sub, sid } }) => [aud, sub, sid]).sort();

/** Stands for every client's server. It keeps the logout tokens of one provider, and `answer` says what each one gets. */
export function receiveLogouts(provider, answer = () => new Response()) {
  const [received, original] = [[], fetch];
  vi.spyOn(globalThis, "fetch").mockImplementation(async (url, init) => {
    const token = new URLSearchParams(typeof init?.body === "string" ? init.body : "").get("logout_token");
    const verified = token && (await provider.verify(token).catch(() => null));
    if (!verified) return original(url, init);
    const { payload: claims, protectedHeader: header } = verified;
    received.push({
      url: String(url),
      method: init.method,
      headers: Object.fromEntries(init.headers),
      token,
      claims,
      header,
    });
    return answer(claims);
  });
  /** Those that have come since the last call, once none is due. */
  return async () => {
    await provider.runAlarm();
    await vi.waitUntil(() => isSettled(provider), { timeout: 20_000, interval: 10 });
    return received.splice(0);
  };
}

const isSettled = (provider) => inStorage(tenantObject(provider), (storage) => !hasNewsForClients(storage));
