/** WebSockets and responses of unknown length under a clock that the test turns. The origin is a service binding. */
import { env } from "cloudflare:workers";
import { describe, expect, test, vi } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../src/base/time.ts";
import { api, createTenant, idp, newBrowser, sendWith } from "../support/gateway.ts";
import { fail, intercepted } from "../support/objects.ts";
import { actOnMona, basic, bearer, makePersonalToken } from "../support/tokens.ts";

const MFA = { accept: ["https://refeds.org/profile/mfa"] };
const realSetTimeout = setTimeout;
const settle = () => new Promise((resolve) => realSetTimeout(resolve, 5));

/** Opens a connection of one `kind`. `state.around` stands between the Worker and its objects. */
async function connect(
  kind,
  { credential = "session", settings = {}, path = "/live", days = 2, headers, answer } = {},
) {
  const tenant = await createTenant({ tokens: {}, origin: { service: "ECHO" }, ...settings });
  const browser = newBrowser();
  const facts = { attributes: { groups: ["staff"] } };
  const { id, token } = await makePersonalToken(browser, tenant.url, idp, { expiresInDays: days }, facts);
  const state = { around: (call) => call(), calls: 0, waiting: 0, client: null, origin: null, received: [] };
  const counted = async (call) => {
    state.calls++;
    state.waiting++;
    return call().finally(() => state.waiting--);
  };
  const through = sendWith({
    ...intercepted((_step, call) => state.around(() => counted(async () => call()))),
    PUBLISHED: { get: (key) => counted(() => env.PUBLISHED.get(key)) },
    ECHO: { fetch: () => ORIGINS[kind](state, answer) },
  });
  vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"] });
  const proof = {
    none: {},
    session: { Cookie: browser.cookieHeader(tenant.url) },
    token: bearer(token),
    basic: basic(token),
  }[credential];
  const response = await through(tenant.url + path, {
    headers: { ...proof, ...headers, ...(kind === "socket" && { Upgrade: "websocket" }) },
  });
  if (response.webSocket) {
    response.webSocket.accept({ allowHalfOpen: true });
    response.webSocket.addEventListener("close", ({ code }) => Object.assign(state, { client: code }));
  } else {
    response
      .text()
      .then(
        () => "ended",
        () => "broken off",
      )
      .then((client) => Object.assign(state, { client }));
  }
  /** Timers fire one at a time, and each waits for the real calls that it starts. */
  async function pass(time) {
    for (const end = Date.now() + time; Date.now() < end; ) {
      await vi.advanceTimersByTimeAsync(Math.min(end - Date.now(), SECOND));
      while (state.waiting > 0) await settle();
    }
    await settle();
  }
  return { tenant, browser, id, state, socket: response.webSocket, pass };
}

const ORIGINS = {
  socket(state) {
    const { 0: webSocket, 1: own } = new WebSocketPair();
    own.accept({ allowHalfOpen: true });
    own.addEventListener("message", ({ data }) => state.received.push(data));
    own.addEventListener("close", ({ code }) => {
      state.origin = code;
      if (code !== 1008) own.close(code);
    });
    return new Response(null, { status: 101, webSocket });
  },
  stream: (state) => endless(state, "Text/Event-Stream; charset=utf-8"),
  slowStream(state) {
    vi.setSystemTime(Date.now() + 50 * SECOND);
    return ORIGINS.stream(state);
  },
  body: (state, answer = {}) => endless(state, "application/x-ndjson", answer),
};

function endless(state, type, headers) {
  const body = new ReadableStream({ cancel: () => void Object.assign(state, { origin: "ended" }) });
  return new Response(body, { headers: { "Content-Type": type, ...headers } });
}

const OPEN = { client: null, origin: null };
const CLOSED = {
  socket: { client: 1008, origin: 1008 },
  stream: { client: "ended", origin: "ended" },
  body: { client: "broken off", origin: "ended" },
};
const act = (action) => (live) => actOnMona(live.tenant, action);

describe.each(["socket", "stream", "body"])("a %s ends within a minute of", (kind) => {
  test.each([
    ["signing out", "session", ({ tenant, browser }) => browser.submit(`${tenant.url}/saml/logout`)],
    ["revoking its member", "session", act("revoke")],
    ["suspending its member", "token", act("suspend")],
    ["revoking its token", "token", ({ tenant, id }) => tenant.api("DELETE", `tokens/${id}`)],
    ["losing allow", "session", ({ tenant }) => tenant.save({ allow: { groups: ["finance"] } })],
    [
      "a new rule for its path",
      "session",
      ({ tenant }) => tenant.save({ pathRules: [{ paths: ["/live"], allow: {} }] }),
    ],
    [
      "a rule that asks for more",
      "session",
      ({ tenant }) => tenant.save({ pathRules: [{ paths: ["/"], authnContext: MFA }] }),
    ],
    ["a tenant that asks for more", "session", ({ tenant }) => tenant.save({ authnContext: MFA })],
    ["turning tokens off", "token", ({ tenant }) => tenant.save({ tokens: undefined })],
    ["deleting its tenant", "token", ({ tenant }) => api("DELETE", tenant.key)],
  ])("%s", async (_name, credential, change) => {
    const live = await connect(kind, { credential });
    await live.pass(3 * MINUTE);
    expect(live.state).toMatchObject(OPEN);
    await change(live);
    await live.pass(MINUTE);
    expect(live.state).toMatchObject(CLOSED[kind]);
  });
});

test("a socket ends at the moment of expiry, and what a client sends after the close frame goes nowhere", async () => {
  const { state, socket, pass } = await connect("socket", { credential: "token", days: (80 * SECOND) / (24 * HOUR) });
  await pass(78 * SECOND);
  socket.send("before");
  await pass(0);
  expect(state).toMatchObject(OPEN);
  await pass(2 * SECOND);
  socket.send("after");
  await pass(SECOND);
  expect(state).toMatchObject({ ...CLOSED.socket, received: ["before"] });
});

test("a socket on a public path ends too, when the origin was told who it is", async () => {
  const live = await connect("socket", { settings: { publicPaths: ["/live"] } });
  await act("revoke")(live);
  await live.pass(MINUTE);
  expect(live.state).toMatchObject(CLOSED.socket);
});

test("with relayWebSockets off a socket outlives its session, and an event stream still ends", async () => {
  for (const [kind, expected] of Object.entries({ socket: OPEN, stream: CLOSED.stream })) {
    const live = await connect(kind, { settings: { relayWebSockets: false } });
    await act("revoke")(live);
    await live.pass(MINUTE);
    expect(live.state).toMatchObject(expected);
    vi.useRealTimers();
  }
});

test.each([
  ["session", CLOSED.socket],
  ["basic", CLOSED.socket],
  ["token", OPEN],
])("taking a page out of webSocketOrigins ends the sockets that needed it: %s", async (credential, after) => {
  const [Origin, other] = ["https://board.example.net", "https://chat.example.net"];
  const live = await connect("socket", {
    credential,
    settings: { webSocketOrigins: [Origin, other] },
    headers: { Origin },
  });
  await live.tenant.save({ webSocketOrigins: [Origin] });
  await live.pass(MINUTE);
  expect(live.state).toMatchObject(OPEN);
  await live.tenant.save({ webSocketOrigins: [other] });
  await live.pass(MINUTE);
  expect(live.state).toMatchObject(after);
});

test("a socket ends once its sign-in is older than a rule allows", async () => {
  const live = await connect("socket", { settings: { pathRules: [{ paths: ["/live"], signInWithinSeconds: 180 }] } });
  await live.pass(2 * MINUTE);
  expect(live.state).toMatchObject(OPEN);
  await live.pass(2 * MINUTE);
  expect(live.state).toMatchObject(CLOSED.socket);
});

test.each([
  ["socket", { publicPaths: [] }],
  ["stream", { pathRules: [{ paths: ["/live"] }] }],
  ["body", { publicPaths: ["/$"] }],
])("an anonymous %s ends when its path stops being public", async (kind, change) => {
  const live = await connect(kind, { credential: "none", settings: { publicPaths: ["/live"] } });
  await live.pass(3 * MINUTE);
  expect(live.state).toMatchObject(OPEN);
  await live.tenant.save(change);
  await live.pass(MINUTE);
  expect(live.state).toMatchObject(CLOSED[kind]);
});

test("the time that an origin takes to answer counts towards the first check", async () => {
  const live = await connect("slowStream");
  await act("revoke")(live);
  await live.pass(10 * SECOND);
  expect(live.state).toMatchObject(CLOSED.stream);
});

test.each([
  { "Content-Type": "application/zip", "Content-Disposition": 'attachment; filename="all.zip"' },
  { "Content-Length": "1000" },
  { "Content-Type": "video/mp4", "Content-Range": "bytes 0-999/5000" },
  { "Content-Type": "text/html; charset=utf-8" },
  { "Content-Type": "text/javascript" },
  { "Content-Type": "image/png" },
])("a response with %j is not cut, and costs no checks", async (answer) => {
  const live = await connect("body", { answer });
  const { calls } = live.state;
  await act("revoke")(live);
  await live.pass(3 * MINUTE);
  expect(live.state).toMatchObject({ ...OPEN, calls });
});

test.each([
  ["fails", fail],
  ["hangs", () => new Promise(() => {})],
])("an object that %s for a moment drops nothing, and for two minutes ends the connection", async (_name, broken) => {
  const { state, pass } = await connect("socket");
  await pass(50 * SECOND);
  state.around = broken;
  await pass(45 * SECOND);
  state.around = (call) => call();
  await pass(3 * MINUTE);
  expect(state).toMatchObject(OPEN);
  state.around = broken;
  await pass(2 * MINUTE);
  expect(state).toMatchObject(CLOSED.socket);
});

test("checks are few enough for a day, and stop when both sides have closed", async () => {
  const { state, socket, pass } = await connect("socket", { credential: "token" });
  state.calls = 0;
  await pass(HOUR);
  expect(state).toMatchObject(OPEN);
  // This app needs one read of KV. The costliest needs five.
  expect((state.calls / 2) * 6 * 24).toBeLessThan(10_000);
  socket.close(4000);
  await pass(SECOND);
  const { calls } = state;
  await pass(3 * MINUTE);
  expect(state).toMatchObject({ client: 4000, origin: 4000, calls });
});
