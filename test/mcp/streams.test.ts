/** An MCP server that is the Worker's own handler, and streams its answer, under a clock that the test turns. */
import { env } from "cloudflare:workers";
import { Hono } from "hono";
import { streamSSE } from "hono/streaming";
import { expect, test, vi } from "vitest";
import { MINUTE, SECOND } from "../../src/base/time.ts";
import { samlgate } from "../../src/hono.ts";
import { api, idp, newBrowser, unique } from "../support/gateway.ts";
import { OAuthClient } from "../support/mcp.ts";
import { intercepted } from "../support/objects.ts";
import { bearer } from "../support/tokens.ts";
import { HOSTED } from "./app.ts";

const realSetTimeout = setTimeout;
const settle = () => new Promise((resolve) => realSetTimeout(resolve, 10));

const worker = new Hono()
  .use(samlgate())
  .post("/mcp", (c) =>
    streamSSE(c, async (stream) => {
      await stream.writeSSE({ data: JSON.stringify(c.var.identity) });
      await new Promise((resolve) => stream.onAbort(resolve));
    }),
  )
  .get("/own", (c) => c.text("The handler's own refusal", 401, { "WWW-Authenticate": "Own" }));

let waiting = 0;
function counted(call) {
  waiting++;
  return Promise.resolve(call()).finally(() => waiting--);
}
const bindings = {
  ...env,
  ...intercepted((_step, call) => counted(call)),
  PUBLISHED: { get: (key) => counted(() => env.PUBLISHED.get(key)) },
};
const send = async (url, init) => worker.fetch(new Request(url, init), bindings);

/** The clock waits for the real calls that each timer starts. */
async function pass(time) {
  for (const end = Date.now() + time; Date.now() < end; ) {
    await vi.advanceTimersByTimeAsync(SECOND);
    while (waiting > 0) await settle();
  }
  await settle();
}

async function connected() {
  const [key, url] = [`orgs/${unique()}`, `https://${unique()}.example.net`];
  const save = (oauth) =>
    api("PUT", key, { idp: idp.settings, tokens: {}, apps: [{ url, origin: "self", oauth }] }, send);
  await save({ redirectUris: [HOSTED] });
  const [client, hosted] = [new OAuthClient(send, url), { redirect_uri: HOSTED }];
  await client.register({ redirect_uris: [HOSTED] });
  const { body } = await client.redeem(await client.code(newBrowser(send), idp, hosted), hosted);
  const { access_token: token, refresh_token: refreshToken } = body;
  return { url, client, token, refreshToken, save };
}

test.each([
  ["is revoked", ({ client, refreshToken }) => client.call("revoke", { token: refreshToken })],
  ["is paused", ({ save }) => save(undefined)],
  ["has a redirect URI that is no longer allowed", ({ save }) => save({})],
])("a stream outlasts its access token, and ends within a minute when its grant %s", async (_name, end) => {
  const made = await connected();
  const call = () => send(`${made.url}/mcp`, { method: "POST", headers: bearer(made.token) });
  vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"], now: Date.now() + 59 * MINUTE });
  const reader = (await call()).body.getReader();
  const identity = JSON.parse(new TextDecoder().decode((await reader.read()).value).slice("data: ".length));
  expect(identity).toMatchObject({ sub: "mona", credential: "oauth_token", client_id: made.client.id });
  const stream = { ended: false };
  reader.read().then(({ done }) => Object.assign(stream, { ended: done }));

  await pass(3 * MINUTE);
  expect([stream.ended, (await call()).status]).toEqual([false, 401]);
  await end(made);
  await pass(MINUTE);
  expect(stream.ended).toBe(true);
});

test("a handler's own 401 is left as it is", async () => {
  const { url, token } = await connected();
  expect((await send(`${url}/own`, { headers: bearer(token) })).headers.get("WWW-Authenticate")).toBe("Own");
});
