/** `samlgate console`: a server on loopback that lets one browser in. */

import { timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import type { Command } from "@commander-js/extra-typings";
import { parse, serialize } from "hono/utils/cookie";
import { randomHex, utf8 } from "../base/bytes.ts";
import { CONSOLE_HEADER, CONSOLE_PATH, MAX_FORM_BYTES } from "../base/command.ts";
import { messageOf, quote } from "../base/diagnosis.ts";
import { HOUR } from "../base/time.ts";
import { ERROR_HEADER } from "../edge/http/responses.ts";
import { deploymentUrl, NO_API, requireAdminToken, send, TOKEN_HELP, URL_OPTION } from "./client.ts";
import { Failure, UsageError } from "./command.ts";
import { print } from "./terminal.ts";

const LIFETIME_HOURS = 8;

export function consoleCommand(command: Command): void {
  command
    .summary("Open the operator console on this machine")
    .description(
      `Serves the deployment's console on loopback, and prints a URL that lets one browser in, once. The admin token stays in this process. It runs until you sign out or press Ctrl-C, for ${LIFETIME_HOURS} hours at most.`,
    )
    .option("--port <N>", "The port to listen on. Default: any that is free", readPort)
    .option(...URL_OPTION)
    .addHelpText("after", `\n${TOKEN_HELP}\nExit status: 0 stopped, 1 refused or unreachable, 2 misuse.`)
    .action(({ url, port = 0 }) => serve({ base: deploymentUrl(url), token: requireAdminToken() }, port));
}

async function serve(deployment: Deployment, wanted: number): Promise<void> {
  await checkDeployment(deployment);

  const servers = [createServer(), createServer()] as const;
  try {
    const session = new BrowserSession(await listen(servers, wanted));
    const reason = await new Promise<string>((stop) => {
      const answer: RequestListener = proxyTo(deployment, session, () => stop("You signed out."));
      for (const server of servers) server.on("request", answer);
      for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop(""));
      setTimeout(stop, LIFETIME_HOURS * HOUR, `${LIFETIME_HOURS} hours have passed.`).unref();
      print([`Open the console of ${deployment.base} in your browser:`, "", `  ${session.link}`, ""]);
      print(["This link works once. Press Ctrl-C to stop."]);
    });
    print([`${reason} The console has stopped.`.trim()]);
  } finally {
    for (const server of servers) server.close().closeAllConnections();
  }
}

function readPort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new UsageError(`--port takes a number up to 65535, not ${quote(text)}.`);
}

/** Browsers try ::1 first, so another program there would get the link and the cookie. A machine may have no IPv6. */
async function listen([ipv4, ipv6]: readonly [Server, Server], wanted: number): Promise<number> {
  try {
    await once(ipv4.listen(wanted, "127.0.0.1"), "listening");
    const { port } = ipv4.address() as AddressInfo;
    await once(ipv6.listen(port, "::1"), "listening").catch((error: NodeJS.ErrnoException) => {
      if (error.code === "EADDRINUSE") throw error;
    });
    return port;
  } catch (error) {
    throw new Failure(`The port cannot be used: ${messageOf(error)}. Choose another with --port.`);
  }
}

// Carries the operator's requests to the Worker. Each header that crosses, in either direction, is named here.

interface Reply {
  status: number;
  headers: Record<string, string>;
  body?: string | Uint8Array;
  /** The command stops once this has been sent. */
  isLast?: boolean;
}

const RELAYED = ["Content-Type", "Content-Disposition", "Content-Security-Policy", "Location", ERROR_HEADER];

const ALWAYS = {
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
  // The console's host is what keeps its cookie from other ports, so an app that it links to must not learn it.
  "Referrer-Policy": "same-origin",
};

export function proxyTo(deployment: Deployment, session: BrowserSession, onSignOut: () => void): RequestListener {
  return async (request, response) => {
    const { status, headers, body, isLast } = await answer(deployment, session, request).catch((error: unknown) =>
      text(error instanceof RequestRefused ? error.status : 502, messageOf(error)),
    );
    if (isLast) response.on("close", onSignOut);
    response.writeHead(status, { ...headers, ...ALWAYS }).end(body);
  };
}

async function answer(deployment: Deployment, session: BrowserSession, request: IncomingMessage): Promise<Reply> {
  const { method = "" } = request;
  const { url, cookie } = session.admit(request);
  if (cookie) return { status: 303, headers: { Location: "/", "Set-Cookie": cookie } };
  if (!["GET", "HEAD", "POST"].includes(method)) throw new RequestRefused(405, "The console takes only GET and POST.");
  if (method === "POST" && url.pathname === "/logout") {
    return { ...text(200, "You have signed out, and samlgate console has stopped."), isLast: true };
  }
  const form = method === "POST" ? await readForm(request) : {};
  const response = await askConsole(deployment, url, { method, ...form });
  const relayed = RELAYED.filter((name) => response.headers.has(name));
  return {
    status: response.status,
    headers: Object.fromEntries(relayed.map((name) => [name, String(response.headers.get(name))])),
    body: new Uint8Array(await response.arrayBuffer()),
  };
}

/** Browsers give every form's length, and Node reads no further than that. */
async function readForm(request: IncomingMessage): Promise<{ headers: Record<string, string>; body: Uint8Array }> {
  const { "content-length": length, "content-type": type = "" } = request.headers;
  if (length === undefined) throw new RequestRefused(411, "A form needs a Content-Length.");
  if (Number(length) > MAX_FORM_BYTES) {
    throw new RequestRefused(413, `The form is over ${MAX_FORM_BYTES / 1024 / 1024} MiB, so nothing was saved.`);
  }
  return { headers: { "Content-Type": type }, body: await buffer(request) };
}

function text(status: number, message: string): Reply {
  return { status, headers: { "Content-Type": "text/plain; charset=utf-8" }, body: `${message}\n` };
}

// Decides which requests on loopback come from the operator's browser.

const COOKIE = "samlgate-console";
const ENTRANCE = "/enter";

/** Why a request is not passed on to the Worker. */
class RequestRefused extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

class BrowserSession {
  readonly origin: string;
  readonly #host: string;
  readonly #key = randomHex(32);
  readonly #session = randomHex(32);
  #entered = false;

  /**
   * Browsers send a host's cookies to all of its ports, and a service worker outlives the app that had the port. So
   * each run has a host that nothing has used or can guess. Browsers take every *.localhost name to loopback.
   */
  constructor(port: number) {
    const url = new URL(`http://samlgate-${randomHex(12)}.localhost:${port}`);
    this.origin = url.origin;
    this.#host = url.host;
  }

  get link(): string {
    return `${this.origin}${ENTRANCE}?key=${this.#key}`;
  }

  /** Throws unless the request is the operator's. For the link itself, it also gives the Set-Cookie value. */
  admit(request: IncomingMessage): { url: URL; cookie?: string } {
    const { method, headers, url: target = "" } = request;
    // A name that an attacker's DNS points at loopback arrives here as its own Host.
    if (headers.host !== this.#host || !target.startsWith("/")) {
      throw new RequestRefused(403, "This is not the console's address. Use the link that samlgate console printed.");
    }
    if (!this.#isFromConsole(request) && !isPageLoad(request)) {
      throw new RequestRefused(403, "The console takes requests only from its own pages.");
    }
    const url = new URL(this.origin + target);
    const hasSession = matches(parse(headers.cookie ?? "", COOKIE)[COOKIE], this.#session);
    const isEntering = method === "GET" && url.pathname === ENTRANCE;
    if (isEntering && (hasSession || this.#takeKey(url.searchParams.get("key")))) {
      // A test sign-in comes back from another site, so the cookie cannot be Strict.
      return { url, cookie: serialize(COOKIE, this.#session, { path: "/", httpOnly: true, sameSite: "Lax" }) };
    }
    if (hasSession) return { url };
    throw new RequestRefused(
      401,
      "The console's link lets one browser in, once. Run samlgate console again for a new one.",
    );
  }

  #takeKey(key: string | null): boolean {
    if (this.#entered || !matches(key, this.#key)) return false;
    this.#entered = true;
    return true;
  }

  #isFromConsole({ method, headers }: IncomingMessage): boolean {
    if (!["same-origin", "none", undefined].includes(headers["sec-fetch-site"])) return false;
    return headers.origin === undefined ? method === "GET" || method === "HEAD" : headers.origin === this.origin;
  }
}

/** Another site may lead to a page, as a test sign-in does. That changes nothing, and the site cannot read it. */
function isPageLoad({ method, headers }: IncomingMessage): boolean {
  return method === "GET" && headers["sec-fetch-mode"] === "navigate" && headers["sec-fetch-dest"] === "document";
}

function matches(given: string | null | undefined, secret: string): boolean {
  const bytes = utf8(given ?? "");
  return bytes.length === secret.length && timingSafeEqual(bytes, utf8(secret));
}

// The command's requests to the Worker's console.

export interface Deployment {
  base: string;
  token: string;
}

/**
 * Asks for what the browser wants at `url`. Only an answer that the Worker's console made is returned: if the route
 * is ever missing, the app answers in its place, and an app's page must never run at the console's origin.
 */
async function askConsole(
  { base, token }: { base: string; token?: string },
  url: URL,
  { headers, ...init }: NonNullable<Parameters<typeof send>[1]> = {},
): Promise<Response> {
  const own = {
    Accept: "application/json",
    [CONSOLE_HEADER]: url.origin,
    ...(token && { Authorization: `Bearer ${token}` }),
  };
  const address = base + CONSOLE_PATH + url.pathname + url.search;
  const response = await send(address, { ...init, headers: { ...headers, ...own } }).catch((error: unknown) => {
    throw new Failure(`${base} cannot be reached: ${messageOf(error)}.`);
  });
  if (response.headers.get(CONSOLE_HEADER) === url.origin) return response;
  const code = response.headers.get(ERROR_HEADER);
  if (code === null) throw new Failure(`${base} answered ${response.status}, and not as samlgate does.`);
  if (code === "not_found") throw new Failure(`${base}: ${NO_API}`);
  throw new Failure(await explanation(base, response));
}

/** The token is sent only once the Worker is known to be what answers there. */
async function checkDeployment({ base, token }: Deployment): Promise<void> {
  const url = new URL("http://localhost/new");
  const anonymous = await askConsole({ base }, url);
  // Being over the limit on wrong tokens does not keep the right one out.
  if (![401, 429].includes(anonymous.status)) throw new Failure(await explanation(base, anonymous));
  const response = await askConsole({ base, token }, url);
  if (response.status === 401) {
    throw new Failure(`${base} does not accept this admin token. The command needs the Worker's ADMIN_TOKEN secret.`);
  }
  if (!response.ok) throw new Failure(await explanation(base, response));
}

async function explanation(base: string, response: Response): Promise<string> {
  const answer = await response.json().catch(() => null);
  return `${base} answered ${response.status}. ${answer?.detail ?? answer?.title ?? ""}`.trim();
}
