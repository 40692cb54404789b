/** The sample origins: one that verifies our token, one that was not written for us, and an MCP server. */

import { json } from "node:stream/consumers";
import { html } from "hono/html";
import { createRemoteJWKSet, customFetch, decodeJwt, type JWTPayload, jwtVerify } from "jose";
import type { TenantView } from "../admin/tenants/tenant-view.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { isLoopback } from "../base/urls.ts";
import { send } from "../cli/client.ts";
import { demoPage, type Html, type Listening, listen, type Reply } from "./server.ts";

interface Protected {
  issuer: string;
  audience: string;
  signOutUrl: string;
}

/** The notes' `originHeaders`. */
export const NOTES_HEADERS = { "Remote-User": { claim: "sub" }, "X-Origin-Key": { secret: "ORIGIN_NOTES" } };

/**
 * It believes the token, once verified against the tenant's JWKS, and no other header. A real origin is one app, and has
 * its issuer and audience in its configuration. This one stands in for every app whose live settings name it, so it takes
 * them from `tenants`.
 */
export function startApp(tenants: () => Promise<TenantView[]>, port?: number): Promise<Listening> {
  return listen(async ({ headers }, url) => {
    try {
      const token = headers["x-samlgate-assertion"];
      if (typeof token !== "string")
        throw new Error("The request has no token. It did not pass the gate, or its path is public.");
      // The unverified audience only picks which of our own expectations to check against.
      const claimed = String(decodeJwt(token).aud);
      const app = (await tenants())
        .flatMap((one) => appsOn(url.port, one))
        .find(({ audience }) => audience === claimed);
      if (!app) throw new Error(`Its token is for ${quote(claimed)}, which is not an app on this server.`);
      const { issuer, audience } = app;
      const keys = createRemoteJWKSet(new URL(`${issuer}/saml/jwks`), { [customFetch]: (from: string) => send(from) });
      const { payload } = await jwtVerify(token, keys, { issuer, audience, algorithms: ["ES256"] });
      return { body: greeting(app, payload, url.pathname + url.search) };
    } catch (error) {
      const body = html`<p>This app answers only requests with a valid token from samlgate.</p>
        <p class="muted">${messageOf(error)}</p>`;
      return refusal(401, body);
    }
  }, port);
}

/** The tenant's apps whose origin is this port of loopback. */
function appsOn(port: string, tenant: TenantView): Protected[] {
  const { url } = tenant.status;
  const apps = [
    { origin: tenant.origin, audience: url, signOutUrl: `${url}/saml/logout` },
    ...(tenant.apps ?? []).map((app) => ({
      origin: app.origin,
      audience: app.url,
      signOutUrl: `${app.url}/.samlgate/logout`,
    })),
  ];
  return apps.flatMap(({ origin, ...app }) => {
    const server = typeof origin === "string" ? URL.parse(origin) : null;
    return server && isLoopback(server) && server.port === port
      ? { ...app, issuer: tenant.serviceProvider.entityId }
      : [];
  });
}

function refusal(status: number, body: Html): Reply {
  return { status, body: demoPage("Sample app", "The request was refused", body) };
}

function greeting({ issuer, audience, signOutUrl }: Protected, claims: JWTPayload, path: string): Html {
  const facts = {
    App: audience,
    Path: path,
    Subject: claims.sub,
    Credential: claims.credential,
    Email: claims.email,
    Username: claims.preferred_username,
    Groups: (claims.groups as string[]).join(", "),
  };
  return demoPage(
    "Sample app",
    `Hello, ${claims.name ?? claims.sub}`,
    html`<p>This app has no sign-in of its own. It verified samlgate's token against the tenant's JWKS.</p>
      <dl class="facts">
        ${Object.entries(facts).map(([label, value]) => value && html`<dt>${label}</dt><dd>${value}</dd>`)}
      </dl>
      <p class="row">
        <a class="button" href="${issuer}/saml/session">Profile</a>
        <a class="button" href="${signOutUrl}">Sign out</a>
      </p>`,
  );
}

/** It believes `Remote-User`, as many apps do. The check of `secret` stands for one line of nginx in front of it. */
export function startHeaderApp(secret: string, port?: number): Promise<Listening> {
  return listen(async ({ headers }) => {
    if (headers["x-origin-key"] !== secret || !headers["remote-user"]) return refusal(403, missingHeaders());
    const body = html`<p>This app knows nothing of samlgate. It read your name from the header Remote-User.</p>
      <p><a class="button" href="/.samlgate/logout">Sign out</a></p>`;
    return { body: demoPage("Sample app", `Notes of ${headers["remote-user"]}`, body) };
  }, port);
}

function missingHeaders(): Html {
  const lines = Object.entries(NOTES_HEADERS).map(([name, source]) => `${name}: ${Object.values(source)}`);
  return html`<p>This server reads your name from a header, and believes it only beside a secret that samlgate has.</p>
    <p>To send both, open the app in the console, put these lines in <b>Headers to add</b>, and go live:</p>
    <pre>${lines.join("\n")}</pre>`;
}

// A sample MCP server, over Streamable HTTP. It knows nothing of OAuth, and reads who is calling from samlgate's JWT.

const MAX_MESSAGE_BYTES = 64 * 1024;
/** Newest first. A tool call is the same in all of them. */
const VERSIONS = ["2025-11-25", "2025-06-18", "2025-03-26"];
const TOOL = { name: "whoami", description: "Says who is calling.", inputSchema: { type: "object" } };

interface Message {
  id?: string | number;
  method?: string;
  params?: { protocolVersion?: string; name?: string };
}

const plain = (status: number, body: string): Reply => ({ status, type: "text/plain", body });

export function startMcpServer(issuer: string, audience: string, port?: number): Promise<Listening> {
  const keys = createRemoteJWKSet(new URL(`${issuer}/saml/jwks`), { [customFetch]: (url: string) => send(url) });
  return listen(async (request) => {
    const token = String(request.headers["x-samlgate-assertion"]);
    const verified = await jwtVerify(token, keys, { issuer, audience, algorithms: ["ES256"] }).catch(() => null);
    if (!verified) return plain(401, "This server answers only requests with a valid token from samlgate.");
    if (request.method !== "POST") return plain(405, `This is an MCP server. Give ${audience}/mcp to an MCP client.`);
    if (!(Number(request.headers["content-length"]) <= MAX_MESSAGE_BYTES)) return plain(413, "Send a shorter message.");
    const message = (await json(request)) as Message;
    // A notification has no ID, and gets no answer.
    if (message.id === undefined) return plain(202, "");
    const body = JSON.stringify({ jsonrpc: "2.0", id: message.id, ...answer(message, verified.payload) });
    return { type: "application/json", body };
  }, port);
}

function answer({ method, params }: Message, claims: JWTPayload): { result: object } | { error: object } {
  switch (method) {
    case "initialize": {
      const protocolVersion = VERSIONS.find((version) => version === params?.protocolVersion) ?? VERSIONS[0];
      const serverInfo = { name: "samlgate-demo", version: "1.0.0" };
      return { result: { protocolVersion, capabilities: { tools: {} }, serverInfo } };
    }
    case "ping":
      return { result: {} };
    case "tools/list":
      return { result: { tools: [TOOL] } };
    case "tools/call": {
      if (params?.name !== TOOL.name) return { error: { code: -32602, message: `The only tool is ${TOOL.name}.` } };
      const { name, sub, member_id: member, credential } = claims;
      const text = `You are ${name ?? sub}, the member ${member}, and your credential is ${credential}.`;
      return { result: { content: [{ type: "text", text }] } };
    }
    default:
      return { error: { code: -32601, message: "Method not found" } };
  }
}
