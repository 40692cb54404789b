/** Decides which requests on loopback come from the operator's browser. */
import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { parse, serialize } from "hono/utils/cookie";
import { randomHex, utf8 } from "../../base/bytes.ts";

const COOKIE = "samlgate-console";
const ENTRANCE = "/enter";

/** Why a request stays outside. */
export class TurnedAway extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export class Door {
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
      throw new TurnedAway(403, "This is not the console's address. Use the link that samlgate console printed.");
    }
    if (!this.#isFromConsole(request) && !isPageLoad(request)) {
      throw new TurnedAway(403, "The console takes requests only from its own pages.");
    }
    const url = new URL(this.origin + target);
    const hasSession = matches(parse(headers.cookie ?? "", COOKIE)[COOKIE], this.#session);
    const isEntering = method === "GET" && url.pathname === ENTRANCE;
    if (isEntering && (hasSession || this.#takeKey(url.searchParams.get("key")))) {
      // A test sign-in comes back from another site, so the cookie cannot be Strict.
      return { url, cookie: serialize(COOKIE, this.#session, { path: "/", httpOnly: true, sameSite: "Lax" }) };
    }
    if (hasSession) return { url };
    throw new TurnedAway(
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
