/** However a guarded path is spelled, no real server serves it to someone whom the rule refuses. */
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import express from "express";
import * as fc from "fast-check";
import { Hono } from "hono";
import { afterAll, expect, test } from "vitest";
import { Browser } from "../support/browser.ts";
import { createIdp } from "../support/idp.ts";
import { testProperty } from "../support/property.ts";
import { answerTo, openRequest, send, startServer } from "../support/server.ts";
import { scratchFolder } from "../support/tools.ts";
import { startCaddy, startNginx } from "../support/web-servers.ts";

const GUARDED = ["/admin/users.html", "/admin/index.html", "/api/v1/keys.json", "/report.html", "/café/menu.html"];
const OPEN = ["/open/page.html", "/administrator/index.html", "/api/v1/status.json"];
const pathRules = [
  { paths: ["/admin", "/report.html", "/café"], allow: { groups: ["admins"] } },
  { paths: ["/api/v1/keys"], methods: ["GET"], allow: { groups: ["admins"] } },
];
/** Its length marks it too, in the answer to HEAD. */
const SECRET = "guarded ".repeat(617);
const FILES = Object.fromEntries([...GUARDED.map((path) => [path, SECRET]), ...OPEN.map((path) => [path, "open"])]);

const { folder, save } = scratchFolder();
for (const [path, content] of Object.entries(FILES)) {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  save(path, content);
}

async function serve(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  afterAll(() => server.close().closeAllConnections());
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

function expressApp() {
  const app = express().set("env", "test");
  for (const [path, content] of Object.entries(FILES)) app.get(path, (_request, response) => response.send(content));
  return app.use(express.static(folder, { extensions: ["html", "json"] }));
}

/** It resolves the request's path against its own address, as many adapters do. */
function honoApp() {
  const app = new Hono({ strict: false });
  for (const [path, content] of Object.entries(FILES)) {
    app.get(path, (c) => c.text(content, 200, { "Content-Length": String(content.length) }));
  }
  return async ({ url, method }, response) => {
    const answer = await app.fetch(new Request(URL.parse(url, "http://127.0.0.1") ?? "http://127.0.0.1", { method }));
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
  };
}

const origins = {
  nginx: await startNginx(`root ${folder}; try_files $uri $uri.html $uri.json $uri/index.html =404;`),
  caddy: await startCaddy(`root * ${folder}\ntry_files {path} {path}.html {path}.json {path}/index.html\nfile_server`),
  express: await serve(expressApp()),
  hono: await serve(honoApp()),
};
const [server, idp] = await Promise.all([startServer(), createIdp()]);
afterAll(() => server.stop());
const apps = Object.entries(origins).map(([name, origin]) => ({
  url: server.at(name),
  origin,
  pathRules,
  publicPaths: ["/open", "/api"],
}));
await server.api("PUT", "orgs/acme", { idp: idp.settings, apps });

async function memberOf(group) {
  const browser = new Browser(send);
  await browser.signIn(`${apps[0].url}/administrator/`, idp, { nameId: group, attributes: { groups: [group] } });
  for (const { url } of apps) await browser.open(`${url}/administrator/`);
  return browser;
}
const people = { admin: await memberOf("admins"), staff: await memberOf("staff"), stranger: new Browser(send) };

/** The path is sent byte for byte. */
async function ask(browser, url, method, path) {
  const answer = await answerTo(
    openRequest(url, { method, path, headers: { Cookie: browser.cookieHeader(url) } }).end(),
  );
  const body = await text(answer);
  return { body, isGuarded: body.includes("guarded ") || answer.headers["content-length"] === String(SECRET.length) };
}

const escaped = (character) => Buffer.from(character).toString("hex").replace(/../g, "%$&");
/** Most parts stay plain, so that many whole spellings are ones that some server does serve. */
const mostly = (plain, odds, ...others) =>
  fc.oneof({ arbitrary: fc.constant(plain), weight: odds }, { arbitrary: fc.constantFrom(...others), weight: 1 });

const SLASHES = [
  ...["//", "///", "%2F", "%2f", "%252F", "\\", "%5C", "/./", "/%2e/", "/.%2F", "/;/", ";a=b/", ";%2Fx/", "./", "%20/"],
  ...[
    "/x/../",
    "/x/..%2F",
    "/x%2F..%2F",
    "/x/%2e%2e/",
    "/x/.%2e%2f",
    "/x/..;/",
    "/x\\..\\",
    "/x/..%5C",
    "%00/",
    "%09/",
  ],
];
const STARTS = [
  "//host",
  "/open/..",
  "/open/..%2F.",
  "/open%2F..",
  "/open/%2e%2e",
  "/api/..%2F.",
  "/open//..",
  "/%2F",
  "/\\host",
];
const ENDS = [
  "/",
  "/.",
  "//",
  ".",
  "%20",
  ";x",
  "%3F",
  "%23",
  "#x",
  "%00",
  "::$DATA",
  "?x=/open",
  "/x/..",
  "%2F",
  "%2Fx%2F..",
];

function spellingsOfCharacter(character) {
  if (character === "/") return mostly("/", 2, ...SLASHES);
  const [plain, hex] = [encodeURI(character), escaped(character)];
  const others = [hex, hex.toUpperCase(), encodeURI(character.toUpperCase()), hex.replaceAll("%", "%25")];
  return mostly(plain, 14, ...others, encodeURI(character.normalize("NFD")), `${plain}%0A`);
}

const spelling = fc
  .constantFrom(...GUARDED.flatMap((path) => [path, path, path.replace(/(index)?\.\w+$/, "")]))
  .chain((path) => fc.tuple(mostly("", 3, ...STARTS), ...[...path].map(spellingsOfCharacter), mostly("", 3, ...ENDS)))
  .map((parts) => parts.join("").replace(/^(?!\/)/, "/"));

const served = Object.fromEntries(apps.map(({ url }) => [url, new Set()]));

testProperty(
  "no spelling gets a guarded file past its rule",
  500,
  fc.asyncProperty(spelling, fc.constantFrom("GET", "GET", "HEAD"), async (path, method) => {
    const atApp = async ({ url }) => {
      const [admin, ...refused] = await Promise.all(Object.values(people).map((one) => ask(one, url, method, path)));
      if (admin.isGuarded) served[url].add(path);
      expect([url, ...refused.map(({ isGuarded }) => isGuarded)]).toEqual([url, false, false]);
    };
    await Promise.all(apps.map(atApp));
  }),
);

test("each server did serve many of those spellings to an admin, and serves its other files to everyone", async () => {
  for (const { url } of apps) {
    console.info(`${url} served ${served[url].size} spellings`);
    expect(served[url].size, url).toBeGreaterThan(20);
    for (const path of OPEN) expect((await ask(people.staff, url, "GET", path)).body).toBe("open");
  }
});
