/** `git http-backend` on loopback, with no sign-in of its own, and the real git as its client. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { afterAll } from "vitest";
import { scratchFolder } from "./tools.ts";

/** Keeps git from the machine's own configuration, proxies and credentials, and from asking for a password. */
const ISOLATED = {
  PATH: process.env.PATH,
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_CONFIG_GLOBAL: "/dev/null",
  GIT_TERMINAL_PROMPT: "0",
};
const AUTHOR = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];

/** Gives `{ stdout, stderr }`, or throws an error that has them. It does not block, as the server is in this process. */
export const git = (cwd, ...args) => promisify(execFile)("git", [...AUTHOR, ...args], { cwd, env: ISOLATED });

export async function startGitServer() {
  const { folder } = scratchFolder();
  const requests = [];
  const largeFiles = new Map();
  const server = createServer((request, response) => {
    requests.push({ method: request.method, url: request.url, headers: request.headers });
    if (request.url.includes("/lfs/")) serveLfs(largeFiles, request, response);
    else runBackend(folder, request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterAll(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** Every request that has reached it. */
    requests,
    /** Makes an empty repository that takes pushes, and returns its path in a URL. */
    async createRepository(name) {
      await git(folder, "init", "--bare", "--initial-branch=main", `${name}.git`);
      await git(folder, "-C", `${name}.git`, "config", "http.receivepack", "true");
      return `/${name}.git`;
    },
  };
}

/** Git LFS's batch API and basic transfers. As in most servers, a transfer needs the Authorization that it was given. */
async function serveLfs(files, request, response) {
  const { url, method, headers } = request;
  const body = await buffer(request);
  const header = { Authorization: "Bearer for-transfers" };
  if (url.endsWith("/batch")) {
    const { operation, objects } = JSON.parse(body);
    const base = `${headers["x-forwarded-proto"]}://${headers["x-forwarded-host"]}/lfs`;
    const offers = objects.map((one) => ({ ...one, actions: { [operation]: { href: `${base}/${one.oid}`, header } } }));
    response
      .writeHead(200, { "Content-Type": "application/vnd.git-lfs+json" })
      .end(JSON.stringify({ objects: offers }));
  } else if (!url.startsWith("/lfs/")) {
    response.writeHead(404).end();
  } else if (headers.authorization !== header.Authorization) {
    response.writeHead(403).end();
  } else {
    if (method === "PUT") files.set(url, body);
    response.end(method === "GET" ? files.get(url) : "");
  }
}

/** As much of CGI (RFC 3875) as git needs. Both bodies are streamed. */
function runBackend(root, request, response) {
  const { pathname, search } = new URL(request.url, "http://127.0.0.1");
  const env = {
    ...ISOLATED,
    GIT_PROJECT_ROOT: root,
    GIT_HTTP_EXPORT_ALL: "1",
    REQUEST_METHOD: request.method,
    PATH_INFO: pathname,
    QUERY_STRING: search.slice(1),
    CONTENT_TYPE: request.headers["content-type"],
    CONTENT_LENGTH: request.headers["content-length"],
    HTTP_CONTENT_ENCODING: request.headers["content-encoding"],
    HTTP_GIT_PROTOCOL: request.headers["git-protocol"],
  };
  const { stdin, stdout } = spawn("git", ["http-backend"], { env, stdio: ["pipe", "pipe", "ignore"] });
  // When git refuses a request, it ends without reading the body.
  request.pipe(stdin).on("error", () => request.resume());
  response.on("close", () => [stdin.destroy(), stdout.destroy()]);

  let head = Buffer.alloc(0);
  stdout.on("end", () => response.headersSent || response.writeHead(502).end());
  stdout.on("data", function readHead(chunk) {
    head = Buffer.concat([head, chunk]);
    const end = head.indexOf("\r\n\r\n");
    if (end < 0) return;
    const lines = head.toString("latin1", 0, end).split("\r\n");
    const { Status = "200", ...headers } = Object.fromEntries(lines.map((line) => line.split(/: (.*)/, 2)));
    response.writeHead(Number.parseInt(Status, 10), headers).write(head.subarray(end + 4));
    stdout.off("data", readHead).pipe(response);
  });
}
