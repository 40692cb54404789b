import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { MAX_FORM_BYTES } from "../../src/base/command.ts";
import { freePort } from "../../src/demo/server.ts";
import { Browser } from "../support/browser.ts";
import { samlgate, startConsole } from "../support/console-command.ts";
import { VARIABLES } from "../support/deployment.ts";
import { createIdp } from "../support/idp.ts";
import { answerTo, openRequest, send, startServer } from "../support/server.ts";

const [server, idp] = await Promise.all([startServer(), createIdp()]);
afterAll(() => server.stop());
await server.api("PUT", "orgs/acme", { idp: idp.settings });

async function entered(base = server.base) {
  const command = await startConsole({ SAMLGATE_URL: base });
  const browser = new Browser(send);
  return { ...command, browser, home: await browser.open(command.link) };
}

async function standIn(answer, host = "127.0.0.1") {
  const listener = createServer(answer);
  await once(listener.listen(0, host), "listening");
  onTestFinished(() => listener.close());
  return { listener, port: listener.address().port, url: `http://127.0.0.1:${listener.address().port}` };
}

test("the link lets one browser in, which never sees the admin token, until it signs out", async () => {
  const port = await freePort(0);
  const { link, origin, ended } = await startConsole({ SAMLGATE_URL: server.base }, ["--port", String(port)]);
  expect(origin).toMatch(new RegExp(`^http://samlgate-[0-9a-f]{24}\\.localhost:${port}$`));
  const [browser, other] = [new Browser(send), new Browser(send)];
  expect([await other.status(origin), await other.status(`${link}0`)]).toEqual([401, 401]);
  expect(await other.status(link, { method: "HEAD" })).toBe(401);

  const home = await browser.open(link);
  expect([home.url, home.status]).toEqual([`${origin}/`, 200]);
  expect(home.text).toContain("/orgs/acme");
  expect(home.headers.get("Content-Security-Policy")).toContain("frame-ancestors 'none'");
  expect(home.headers.get("Referrer-Policy")).toBe("same-origin");
  expect([await other.status(link), (await browser.open(link)).status]).toEqual([401, 200]);
  expect((await browser.open(`${origin}/login`)).status).toBe(404);

  expect((await browser.submit(`${origin}/logout`)).text).toContain("signed out");
  const { status, output } = await ended;
  expect(status).toBe(0);
  expect([output, home.text, ...home.headers, browser.cookieHeader(origin)].join()).not.toContain(
    VARIABLES.ADMIN_TOKEN,
  );
});

test("even with the cookie, other hosts, other origins and oversized forms are refused", async () => {
  const { origin, browser } = await entered();
  const { port, hostname } = new URL(origin);
  const remove = `${origin}/orgs/acme/delete`;
  const post = (headers) => browser.status(remove, { method: "POST", body: "", headers });
  for (const Host of [`localhost:${port}`, `127.0.0.1:${port}`, `rebound.example:${port}`, `${hostname}:1`]) {
    expect([Host, await browser.status(origin, { headers: { Host } })]).toEqual([Host, 403]);
  }
  for (const Origin of [`http://${hostname}:1`, `http://localhost:${port}`, server.base, "null"]) {
    const read = await browser.status(origin, { headers: { Origin } });
    expect([Origin, await post({ Origin }), read]).toEqual([Origin, 403, 403]);
  }
  expect(await post({})).toBe(403);
  const framed = { "Sec-Fetch-Site": "same-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "iframe" };
  expect(await browser.status(origin, { headers: framed })).toBe(403);
  expect(await browser.status(remove, { method: "DELETE", headers: { Origin: origin } })).toBe(405);
  expect(await post({ Origin: origin, "Transfer-Encoding": "chunked" })).toBe(411);
  expect(await post({ Origin: origin, Connection: "close", "Content-Length": MAX_FORM_BYTES + 1 })).toBe(413);
  expect((await server.api("GET", "orgs/acme")).status.url).toContain("acme");
});

test("no path leads the token out of the console", async () => {
  const { origin, browser } = await entered();
  const headers = { Cookie: browser.cookieHeader(origin) };
  const paths = ["/../api/v1/orgs", "/%2e%2e/api/v1/orgs", "/..\\api/v1/orgs", "//localhost/api/v1/orgs"];
  for (const path of paths) {
    const answer = (await answerTo(openRequest(origin, { path, headers }).end())).resume();
    expect([path, answer.statusCode, answer.headers["content-type"]]).toEqual([path, 404, "text/html; charset=utf-8"]);
  }
});

test("a test sign-in comes back to the command, though the deployment has a console of its own", async () => {
  const { origin, browser } = await entered();
  const result = await browser.answer(idp, await browser.submit(`${origin}/orgs/acme/test`));
  expect(result.url).toContain(`${origin}/orgs/acme/test/`);
  expect(result.text).toContain("The test sign-in worked");
});

test("whoever answers a test sign-in does not learn the command's host", async () => {
  const { origin, browser } = await entered();
  const atIdp = await browser.submit(`${origin}/orgs/acme/test`);
  const id = atIdp.sent.relayState.replace("test-", "");
  const stranger = new Browser(send);
  const begun = await stranger.open(`${server.base}/.samlgate/test?id=${id}`);
  const answered = await stranger.answer(idp, atIdp);
  expect([begun.code, answered.code]).toEqual(["unknown_request", "unknown_request"]);
  expect(answered.url + answered.text).not.toContain(new URL(origin).hostname);
  expect((await browser.open(answered.url)).url).toBe(`${origin}/orgs/acme/test/${id}`);
});

test("what answers in the Worker's place is not shown, and nothing of the browser's is passed on", async () => {
  const seen = [];
  const { url, listener } = await standIn(({ headers }, response) => {
    seen.push(headers);
    const own = seen.length <= 3 && { "X-Samlgate-Console": headers["x-samlgate-console"] };
    response
      .writeHead(headers.authorization ? 200 : 401, { ...own, "Set-Cookie": "app=1" })
      .end("<script>app</script>");
  });
  const { origin, browser, home } = await entered(url);
  expect([home.status, home.headers.has("Set-Cookie"), seen[2].cookie]).toEqual([200, false, undefined]);
  const page = await browser.open(origin);
  expect([page.status, page.text]).toEqual([502, `${url} answered 200, and not as samlgate does.\n`]);
  listener.close().closeAllConnections();
  expect((await browser.open(origin)).text).toContain("cannot be reached");
});

test("it says why it cannot start, and sends the token to nothing but the Worker", async () => {
  const tokens = [];
  const app = await standIn(({ headers }, response) => {
    tokens.push(headers.authorization);
    response.end();
  });
  const cases = [
    [[], { SAMLGATE_URL: app.url }, 1, "not as samlgate does"],
    [[], { SAMLGATE_URL: server.at("console") }, 1, "not the deployment's BASE_URL"],
    [[], { SAMLGATE_ADMIN_TOKEN: "wrong" }, 1, "does not accept this admin token"],
    [[], { SAMLGATE_ADMIN_TOKEN: "" }, 2, "Put the admin token in"],
    [["--port", "65536"], {}, 2, "--port takes a number"],
    [["--port", String(app.port)], {}, 1, "Choose another with --port"],
  ];
  for (const [args, variables, status, message] of cases) {
    const { ended } = samlgate(["console", ...args], { SAMLGATE_URL: server.base, ...variables });
    expect(await ended).toEqual({ status, output: expect.stringContaining(message) });
  }
  expect(tokens).toEqual([undefined]);
});

test("it does not share its port with a program on IPv6 loopback", async ({ skip }) => {
  const { port } = await standIn(() => {}, "::1").catch(() => skip("This machine has no IPv6."));
  const { ended } = samlgate(["console", "--port", String(port)], { SAMLGATE_URL: server.base });
  expect(await ended).toEqual({ status: 1, output: expect.stringContaining("EADDRINUSE") });
});
