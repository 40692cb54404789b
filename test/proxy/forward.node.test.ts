/** The proxy in workerd, between real sockets on both sides. */
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { json } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { afterAll, describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { freePort } from "../../src/demo/server.ts";
import { Browser } from "../support/browser.ts";
import { createIdp } from "../support/idp.ts";
import { answerTo, openRequest, send, startServer } from "../support/server.ts";

let handle;
const origin = createServer((request, response) => handle(request, response)).listen(0, "127.0.0.1");
new WebSocketServer({ server: origin }).on("connection", (socket, request) => {
  socket.send(request.headers["x-forwarded-user"]);
  socket.on("message", (data, binary) => {
    if (String(data) === "ping me") socket.ping();
    socket.send(data, { binary });
  });
});
const [server, idp] = await Promise.all([startServer(), createIdp(), once(origin, "listening")]);
afterAll(() => Promise.all([server.stop(), origin.closeAllConnections(), origin.close()]));

const ORIGIN = `http://127.0.0.1:${origin.address().port}`;
const APP = server.at("wiki");
const settings = {
  idp: idp.settings,
  apps: [
    { url: APP, origin: ORIGIN, webSocketOrigins: ["https://friend.example"] },
    { url: server.at("direct"), origin: ORIGIN, relayWebSockets: false, forwardPreflights: true },
    {
      url: server.at("ruled"),
      origin: ORIGIN,
      pathRules: [{ paths: ["/docs/secret"], allow: { groups: ["admins"] } }],
    },
  ],
};
await server.api("PUT", "orgs/acme", settings);

async function echo(request, response) {
  const hash = createHash("sha256");
  for await (const chunk of request) hash.update(chunk);
  const { method, url, headers } = request;
  response
    .setHeader("Content-Type", "application/json")
    .end(JSON.stringify({ method, url, headers, body: hash.digest("hex") }));
}

async function signIn(url = APP) {
  handle = echo;
  const signedIn = new Browser(send);
  await signedIn.signIn(url, idp);
  return signedIn;
}

const browser = await signIn();
const Cookie = browser.cookieHeader(APP);
const sha256 = (data) => createHash("sha256").update(data).digest("hex");

function reply(status, headers, body, init, path = "/") {
  handle = (_request, response) => response.writeHead(status, headers).end(body);
  return browser.request(APP + path, init);
}

test.each(["POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "REPORT"])(
  "%s arrives with its body and length",
  async (method) => {
    handle = echo;
    const body = randomBytes(3000);
    const seen = await (
      await browser.request(`${APP}/a%2Fb/c;d?e=%2F&f`, {
        method,
        body,
        headers: { "Content-Length": 3000, Authorization: "Basic x" },
      })
    ).json();
    expect(seen).toMatchObject({
      method,
      url: "/a%2Fb/c;d?e=%2F&f",
      body: sha256(body),
      headers: { "content-length": "3000", authorization: "Basic x" },
    });
  },
);

test("nothing in a request changes where it goes", async () => {
  handle = echo;
  const headers = { Cookie, "X-Forwarded-Host": "evil.invalid", "X-Forwarded-Proto": "https" };
  for (const path of [
    "//evil.invalid/x",
    "/@evil.invalid/x",
    "/\\evil.invalid/x",
    "/.//evil.invalid/x",
    "http://evil.invalid/x",
  ]) {
    const seen = await json(await answerTo(openRequest(APP, { path, headers }).end()));
    expect(seen.headers).toMatchObject({
      host: new URL(ORIGIN).host,
      "x-forwarded-host": new URL(APP).host,
      "x-forwarded-proto": "http",
    });
  }
  expect((await send(APP, { headers: { ...headers, Host: "evil.invalid" } })).status).toBe(404);
});

test("hop-by-hop headers stop here, in both directions", async () => {
  handle = (request, response) =>
    echo(
      request,
      response
        .setHeader("Connection", "X-Inner")
        .setHeader("X-Inner", "1")
        .setHeader("Proxy-Authenticate", "x")
        .setHeader("X-Kept", "1"),
    );
  const response = await browser.request(APP, {
    headers: {
      Connection: "X-Outer",
      "X-Outer": "1",
      TE: "trailers",
      "Proxy-Authorization": "x",
      "Keep-Alive": "timeout=9",
    },
  });
  expect(["X-Inner", "Proxy-Authenticate", "X-Kept"].map((name) => response.headers.get(name))).toEqual([
    null,
    null,
    "1",
  ]);
  expect(
    Object.keys((await response.json()).headers).filter((name) => /outer|^te$|proxy-|keep-alive/.test(name)),
  ).toEqual([]);
});

const seenWith = async (headers, method = "GET") => {
  handle = echo;
  return (await (await browser.request(APP, { method, headers })).json()).headers;
};

test("a header by which another proxy would name the user never passes, however it is punctuated", async () => {
  const names = [
    ...["Remote-User", "REMOTE_USER", "Remote.Groups", "X-Remote-User", "x_remote_email", "X-WEBAUTH-USER"],
    ...["X-authentik-username", "X-Pomerium-Claim-Email", "X-Goog-Authenticated-User-Id", "X-MS-CLIENT-PRINCIPAL"],
    ...["X-Amzn-Oidc-Identity", "Tailscale-User-Login"],
  ];
  const seen = await seenWith(Object.fromEntries([...names, "X-Remotely"].map((name) => [name, "root"])));
  expect(Object.keys(seen).filter((name) => seen[name] === "root")).toEqual(["x-remotely"]);
});

test("X-Real-IP is the client's address, and never the client's word", async () => {
  const seen = await seenWith({ "CF-Connecting-IP": "203.0.113.7", "X-Real-IP": "10.0.0.1", X_Real_IP: "10.0.0.1" });
  expect([seen["x-real-ip"], seen.x_real_ip]).toEqual(["203.0.113.7", undefined]);
});

test("a request to revalidate does not become one to reload", async () => {
  expect((await seenWith({ "If-None-Match": '"v1"' }))["cache-control"]).toBe("max-age=0");
  expect((await seenWith({ "Cache-Control": "no-cache" }))["cache-control"]).toBe("no-cache");
});

test.each([
  ["Destination", `${APP}/a%2Fb/c%20d?e`, `${ORIGIN}/a%2Fb/c%20d?e`],
  ["Destination", `${APP.toUpperCase()}/A`, `${ORIGIN}/A`],
  ["Destination", `${APP.slice(5)}/a`, `${ORIGIN}/a`],
  ["Destination", "/a", "/a"],
  ["Destination", `${APP}@other.example/a`, `${APP}@other.example/a`],
  ["Destination", `https://other.example/${APP}`, `https://other.example/${APP}`],
  [
    "If",
    `<${APP}/a> (<urn:uuid:1> ["<${APP}/tag>"]) <${APP}/b> (Not <DAV:no-lock>)`,
    `<${ORIGIN}/a> (<urn:uuid:1> ["<${APP}/tag>"]) <${ORIGIN}/b> (Not <DAV:no-lock>)`,
  ],
])("the app's own URL in WebDAV's %s becomes the origin's (%#)", async (name, given, expected) => {
  expect((await seenWith({ [name]: given }, "MOVE"))[name.toLowerCase()]).toBe(expected);
});

test("ranges, 304 and HEAD pass through", async () => {
  handle = (request, response) => {
    if (request.headers["if-none-match"] === '"v1"') response.writeHead(304, { ETag: '"v1"' }).end();
    else if (request.headers.range === "bytes=2-4")
      response.writeHead(206, { "Content-Range": "bytes 2-4/10", "Content-Length": 3 }).end("234");
    else response.writeHead(200, { "Content-Length": 10, "X-Method": request.method }).end("0123456789");
  };
  const [partial, unchanged, head] = await Promise.all(
    [{ headers: { Range: "bytes=2-4" } }, { headers: { "If-None-Match": '"v1"' } }, { method: "HEAD" }].map((init) =>
      browser.request(APP, init),
    ),
  );
  expect([partial.status, partial.headers.get("Content-Range"), await partial.text()]).toEqual([
    206,
    "bytes 2-4/10",
    "234",
  ]);
  expect([unchanged.status, unchanged.headers.get("ETag")]).toEqual([304, '"v1"']);
  expect([head.headers.get("X-Method"), head.headers.get("Content-Length"), await head.text()]).toEqual([
    "HEAD",
    "10",
    "",
  ]);
});

test.each(Object.entries({ gzip: gzipSync, br: brotliCompressSync, deflate: deflateSync, zstd: zstdCompressSync }))(
  "a %s body passes byte for byte",
  async (encoding, compress) => {
    const body = compress("text ".repeat(5000));
    const response = await reply(200, { "Content-Encoding": encoding, "Content-Type": "text/plain" }, body, {
      headers: { "Accept-Encoding": encoding },
    });
    expect([response.headers.get("Content-Encoding"), sha256(await response.bytes())]).toEqual([
      encoding,
      sha256(body),
    ]);
    handle = echo;
    expect(
      (await (await browser.request(APP, { method: "POST", body, headers: { "Content-Encoding": encoding } })).json())
        .body,
    ).toBe(sha256(body));
  },
);

test("an origin sets its own cookies, for its own host, and never ours", async () => {
  const own = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT; Path=/", "b=samlgate; HttpOnly"];
  const ours = [
    "samlgate-orgs-acme=x",
    "__Host-SAMLGATE-login-1=x; Secure; Path=/",
    "=samlgate-orgs-acme=x",
    `=${" ".repeat(300)}samlgate-orgs-acme=x`,
    " samlgate-orgs-acme =x",
  ];
  const headers = {
    "Set-Cookie": [...own, ...ours, "c=1; DOMAIN = .localhost; Path=/; Domain=localhost"],
    "Clear-Site-Data": '"cookies", "cache"',
    "X-Samlgate-Error": "replay",
  };
  const response = await reply(200, headers, "");
  expect(response.headers.getSetCookie()).toEqual([...own, "c=1; Path=/"]);
  expect([response.headers.get("Clear-Site-Data"), response.headers.get("X-Samlgate-Error")]).toEqual([
    '"cache"',
    null,
  ]);
});

test.each([
  [`${ORIGIN}/next?a=1#b`, `${APP}/next?a=1#b`],
  [`${ORIGIN.slice(5)}/next`, `${APP}/next`],
  ["/relative", "/relative"],
  [`https://other.example/?to=${ORIGIN}`, `https://other.example/?to=${ORIGIN}`],
  [`${ORIGIN}@other.example/`, `${ORIGIN}@other.example/`],
])("a redirect is passed on, not followed (%#)", async (given, expected) => {
  const response = await reply(307, { Location: given }, "");
  expect([response.status, response.headers.get("Location")]).toEqual([307, expected]);
});

test.each([
  ["public, max-age=60, s-maxage=600", "private, max-age=60"],
  ["no-store", "no-store"],
])("Cache-Control %j keeps a signed-in page out of shared caches", async (given, expected) => {
  expect((await reply(200, { "Cache-Control": given }, "")).headers.get("Cache-Control")).toBe(expected);
});

test("with forwardPreflights, a preflight gets the origin's answer and none of its content", async () => {
  let user = "unset";
  handle = (request, response) => {
    user = request.headers["x-forwarded-user"];
    response.writeHead(200, { "Access-Control-Allow-Origin": request.headers.origin, "X-Secret": "1" }).end("secret");
  };
  const headers = { Origin: "https://friend.example", "Access-Control-Request-Method": "PUT" };
  const response = await send(server.at("direct"), { method: "OPTIONS", headers });
  expect([
    response.headers.get("Access-Control-Allow-Origin"),
    response.headers.get("X-Secret"),
    await response.text(),
    user,
  ]).toEqual([headers.Origin, null, "", undefined]);
  expect((await send(server.at("direct"), { method: "OPTIONS" })).status).toBe(401);
});

test("server-sent events arrive one at a time", async () => {
  let stream;
  handle = (_request, response) => {
    stream = response.writeHead(200, { "Content-Type": "text/event-stream" });
    stream.write("data: 1\n\n");
  };
  const events = (await answerTo(openRequest(APP, { headers: { Cookie } }).end()))[Symbol.asyncIterator]();
  expect(String((await events.next()).value)).toBe("data: 1\n\n");
  stream.end("data: 2\n\n");
  expect(String((await events.next()).value)).toBe("data: 2\n\n");
});

describe("100 MB streams", () => {
  const CHUNK = randomBytes(1_000_000);
  const expected = Array.from({ length: 100 })
    .reduce((hash) => hash.update(CHUNK), createHash("sha256"))
    .digest("hex");

  /** It sends each megabyte only once all but five of those before it have arrived, so a proxy that buffers would hang. */
  function lockstep() {
    let arrived = 0;
    let wake = () => {};
    async function* source() {
      for (let sent = 0; sent < 100; sent++) {
        while (sent - arrived / CHUNK.length > 5) await new Promise((resolve) => (wake = resolve));
        yield CHUNK;
      }
    }
    async function sink(stream) {
      const hash = createHash("sha256");
      for await (const chunk of stream) {
        arrived += chunk.length;
        hash.update(chunk);
        wake();
      }
      return hash.digest("hex");
    }
    return { source: Readable.from(source()), sink };
  }

  test("up", async () => {
    const { source, sink } = lockstep();
    handle = async (request, response) => response.end(JSON.stringify(await sink(request)));
    const outgoing = openRequest(APP, { method: "PUT", headers: { Cookie } });
    const [incoming] = await Promise.all([answerTo(outgoing), pipeline(source, outgoing)]);
    expect(await json(incoming)).toBe(expected);
  });

  test("down", async () => {
    const { source, sink } = lockstep();
    handle = (_request, response) => pipeline(source, response);
    expect(await sink(await answerTo(openRequest(APP, { headers: { Cookie } }).end()))).toBe(expected);
  });
});

describe("WebSockets", () => {
  function connect(headers) {
    const socket = new WebSocket(`ws://127.0.0.1:${server.port}/chat`, ["v2"], {
      headers: { Host: new URL(APP).host, ...headers },
    });
    return new Promise((resolve, reject) => {
      socket.once("message", (user) => resolve({ socket, user: String(user) })).on("error", reject);
      socket.on("unexpected-response", (_request, response) => resolve({ status: response.resume().statusCode }));
    });
  }

  test("carry text and binary both ways, and a new one is refused once their session has ended", async () => {
    const own = await signIn();
    const headers = { Cookie: own.cookieHeader(APP), Origin: APP };
    const { socket, user } = await connect(headers);
    expect([user, socket.protocol]).toEqual(["mona", "v2"]);
    await own.submit(`${APP}/.samlgate/logout`);
    for (const message of ["é", Buffer.of(0, 255)]) {
      socket.send(message);
      expect(await once(socket, "message")).toEqual([Buffer.from(message), typeof message !== "string"]);
    }
    socket.close(4001);
    expect((await once(socket, "close"))[0]).toBe(4001);
    expect(await connect(headers)).toEqual({ status: 401 });
  });

  test("carry the origin's pings only where relayWebSockets is off", async () => {
    const pingsAt = async (url) => {
      const own = await signIn(url);
      const { socket } = await connect({ Host: new URL(url).host, Cookie: own.cookieHeader(url) });
      let pings = 0;
      socket.on("ping", () => pings++).send("ping me");
      await once(socket, "message");
      socket.close();
      return pings;
    };
    expect([await pingsAt(APP), await pingsAt(server.at("direct"))]).toEqual([0, 1]);
  });

  test("are refused from another origin unless it is listed", async () => {
    for (const Origin of ["https://evil.example", server.base, "null"])
      expect(await connect({ Cookie, Origin })).toEqual({ status: 403 });
    const { socket, user } = await connect({ Cookie, Origin: "https://friend.example" });
    socket.close();
    expect(user).toBe("mona");
  });
});

test.each([
  ["a dead origin", async () => `http://127.0.0.1:${await freePort(0)}`, 502, "origin_unreachable"],
  ["an origin that is the gateway under another name", () => `http://127.0.0.1:${server.port}`, 508, "loop"],
])("%s is an error page with a reference", async (_name, originOf, status, code) => {
  const key = `orgs/status${status}`;
  await server.api("PUT", key, { idp: idp.settings, origin: await originOf(), shareBrowserOrigin: true });
  const page = await new Browser(send).signIn(`${server.base}/${key}`, idp);
  const { items } = await server.api("GET", `${key}/audit?type=refusal`);
  expect([page.status, page.code, items.length, page.text.includes(items[0].reference)]).toEqual([
    status,
    code,
    1,
    true,
  ]);
});

test("an upload above a guarded path arrives whole with its length, and one that names DELETE is never complete", async () => {
  const url = `${server.at("ruled")}/docs`;
  const staff = await signIn(url);
  const headers = { "Content-Type": "multipart/form-data; boundary=b" };
  const file = Buffer.concat([
    Buffer.from('--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n'),
    randomBytes(5_000_000),
  ]);
  const post = (body) =>
    staff.open(url, { method: "POST", headers: { ...headers, "Content-Length": body.length }, body });
  expect((await post(file)).json).toMatchObject({
    body: sha256(file),
    headers: { "content-length": String(file.length) },
  });

  const isComplete = new Promise((resolve) => {
    handle = (request) => request.resume().on("close", () => resolve(request.complete));
  });
  const field = '\r\n--b\r\nContent-Disposition: form-data; name="_method"\r\n\r\ndelete\r\n--b--';
  expect([(await post(Buffer.concat([file, Buffer.from(field)]))).code, await isComplete]).toEqual([
    "forbidden",
    false,
  ]);
});

test("a long compressed upload above a guarded path arrives as it was sent, unless it names DELETE", async () => {
  const url = `${server.at("ruled")}/docs`;
  const staff = await signIn(url);
  handle = echo;
  const headers = { "Content-Type": "application/json", "Content-Encoding": "gzip" };
  const data = randomBytes(3_000_000).toString("base64");
  const [plain, naming] = [{ data }, { data, _method: "delete" }].map((value) => gzipSync(JSON.stringify(value)));
  expect((await staff.open(url, { method: "POST", headers, body: plain })).json.body).toBe(sha256(plain));
  handle = (request) => request.resume();
  expect((await staff.open(url, { method: "POST", headers, body: naming })).code).toBe("forbidden");
});

describe("a long chunked upload above a guarded path", () => {
  const url = `${server.at("ruled")}/docs`;

  async function upload(groups, handler) {
    handle = echo;
    const person = new Browser(send);
    await person.signIn(url, idp, { nameId: groups[0], attributes: { groups } });
    const headers = { Cookie: person.cookieHeader(url), "Content-Type": "application/x-www-form-urlencoded" };
    const arrival = new Promise((resolve) => {
      handle = (request, response) => resolve(handler(request, response));
    });
    const outgoing = openRequest(url, { method: "POST", headers }).on("error", () => {});
    outgoing.write(Buffer.alloc(2_000_000, "x"));
    return { outgoing, arrival };
  }

  test.each([
    ["its client gives up", "staff", (outgoing) => outgoing.destroy()],
    ["a client who may use every method gives up", "admins", (outgoing) => outgoing.destroy()],
    ["it is refused", "staff", (outgoing) => outgoing.end("&_method=delete")],
  ])("is not complete at the origin when %s", async (_name, group, breakOff) => {
    const { outgoing, arrival } = await upload([group], (request) => {
      let length = 0;
      request.on("data", (chunk) => {
        length += chunk.length;
        if (length === 2_000_000) breakOff(outgoing);
      });
      return new Promise((resolve) => {
        request.on("end", () => resolve("complete")).on("error", () => resolve("broken off"));
      });
    });
    expect(await arrival).toBe("broken off");
  });

  test("gets the whole of an answer that the origin begins early", async () => {
    const { outgoing, arrival } = await upload(["staff"], (request, response) => {
      response.writeHead(200, { "Content-Type": "text/html" }).write("[1,");
      request.resume().on("end", () => response.end("2]"));
    });
    const [answer] = await Promise.all([answerTo(outgoing), arrival]);
    outgoing.end("more");
    expect(await json(answer)).toEqual([1, 2]);
  });
});
