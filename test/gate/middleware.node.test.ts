/** The middleware between real sockets, where a request's path arrives as it was typed. */
import { once } from "node:events";
import { gunzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { WebSocket } from "ws";
import { Browser } from "../support/browser.ts";
import { createIdp } from "../support/idp.ts";
import { send, startServer } from "../support/server.ts";

const [server, idp] = await Promise.all([startServer({ entry: "test/gate/worker.ts" }), createIdp()]);
afterAll(() => server.stop());

const { base, port } = server;
await server.api("PUT", "orgs/acme", {
  idp: idp.settings,
  apps: [
    {
      url: base,
      origin: "self",
      publicPaths: ["/open"],
      pathRules: [{ paths: ["/admin"], allow: { groups: ["admins"] } }],
    },
  ],
});
const browser = new Browser(send);
await browser.signIn(`${base}/private/a`, idp);

test.each([
  "/private/../open",
  "/private/%2e%2e/open",
  "/private/.%2E/open",
  "/private/..\\open",
  "/open/..%2fprivate/a",
])("%s does not take someone with no session to a private handler", async (path) => {
  expect(await (await send(base, { path })).text()).not.toContain("for members");
});

test("pages, HEAD requests and WebSockets reach their handlers", async () => {
  expect(await (await send(`${base}/open`)).text()).toBe("for anyone");
  expect((await browser.open(`${base}/private/{a}`)).text).toBe("for members");
  expect(await browser.status(`${base}/private/a`, { method: "HEAD" })).toBe(200);
  const headers = { Host: new URL(base).host, Cookie: browser.cookieHeader(base) };
  const socket = new WebSocket(`ws://127.0.0.1:${port}/socket`, { headers });
  expect(String((await once(socket, "message"))[0])).toBe("mona");
  socket.terminate();
});

test("a handler's response keeps a length that only the runtime knows", async () => {
  const response = await browser.request(`${base}/file`);
  expect([response.headers.get("Content-Length"), (await response.bytes()).length]).toEqual(["200000", 200_000]);
});

test("a long form reaches its handler, unless it names DELETE above a guarded path", async () => {
  const a = "x".repeat(3_000_000);
  expect(await browser.submit(`${base}/`, { a })).toMatchObject({ status: 200, text: "3000002" });
  expect(await browser.submit(`${base}/`, { a, _method: "delete" })).toMatchObject({ status: 403, code: "forbidden" });
});

test.each(["event-stream/manual", "event-stream/automatic", "plain/manual", "plain/automatic"])(
  "a handler's gzip arrives readable: %s",
  async (path) => {
    const response = await browser.request(`${base}/gzip/${path}`, { headers: { "Accept-Encoding": "gzip" } });
    const bytes = Buffer.from(await response.arrayBuffer());
    expect(String(response.headers.has("Content-Encoding") ? gunzipSync(bytes) : bytes)).toBe("data: hello\n\n");
  },
);
