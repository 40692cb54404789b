/** Tokens and live connections when the origin is the Worker's own handler. */
import { env } from "cloudflare:workers";
import { Hono } from "hono";
import { streamSSE } from "hono/streaming";
import { expect, test } from "vitest";
import { DAY, SECOND } from "../../src/base/time.ts";
import { samlgate } from "../../src/hono.ts";
import { api, BASE_URL, idp, newBrowser, unique } from "../support/gateway.ts";
import { basic, bearer, makePersonalToken } from "../support/tokens.ts";

const nextEvent = (socket, type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));

const worker = new Hono()
  .use(samlgate())
  .get("/socket", () => {
    const { 0: webSocket, 1: own } = new WebSocketPair();
    own.accept();
    own.addEventListener("message", ({ data }) => own.send(data));
    return new Response(null, { status: 101, webSocket });
  })
  .get("/events", (c) =>
    streamSSE(c, async (stream) => {
      await stream.writeSSE({ data: "first" });
      await new Promise((resolve) => stream.onAbort(resolve));
    }),
  )
  .get("/", (c) => c.json({ identity: c.var.identity, headers: c.req.header() }));
const send = async (url, init) => worker.fetch(new Request(url, init), env);

async function selfApp() {
  const [key, url] = [`orgs/${unique()}`, `https://${unique()}.example.net`];
  await api("PUT", key, { idp: idp.settings, tokens: {}, apps: [{ url, origin: "self" }] }, send);
  return { key, url };
}

test("the handler gets a token's identity, and not the token", async () => {
  const { key, url } = await selfApp();
  const facts = { attributes: { groups: ["staff"] } };
  const { token } = await makePersonalToken(newBrowser(send), `${BASE_URL}/${key}`, idp, { apps: [url] }, facts);
  const { identity, headers } = await (await send(`${url}/`, { headers: basic(token) })).json();
  expect(identity).toMatchObject({ sub: "mona", credential: "personal_token", groups: ["staff"], aud: url });
  expect(headers.authorization).toBeUndefined();
});

test("the handler's own socket and event stream end when their token expires", async () => {
  const { key, url } = await selfApp();
  const request = { kind: "service", name: "Brief", apps: [url], expiresInDays: (4 * SECOND) / DAY };
  const headers = bearer((await api("POST", `${key}/tokens`, request, send)).body.token);
  const { webSocket } = await send(`${url}/socket`, { headers: { ...headers, Upgrade: "websocket" } });
  const events = await send(`${url}/events`, { headers });
  webSocket.accept();
  const [echo, closed] = [nextEvent(webSocket, "message"), nextEvent(webSocket, "close")];
  webSocket.send("hello");
  expect([(await echo).data, await events.text(), (await closed).code]).toEqual(["hello", "data: first\n\n", 1008]);
});
