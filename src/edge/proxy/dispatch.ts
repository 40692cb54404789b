/**
 * Behind the middleware, a handler may dispatch its request to the app again, as Hono's `methodOverride` does. Its copy
 * has our headers and none of the client's credentials, and so looks like a loop. The new method and path must pass the
 * gate in their own right, so the credentials are put back for that. They travel in the handler's `env`, which no client
 * can supply.
 */

import { isOurCookie } from "../http/cookies.ts";
import { ERROR_HEADER, VIA_HEADER } from "../http/responses.ts";
import { isDivider } from "./app-cookies.ts";

const OUTER = Symbol("samlgate");
const ASSERTION = "X-Samlgate-Assertion";
/** Beyond this, it is a loop after all. */
const MAX_DEPTH = 10;

/** One pass through the middleware. Its fields are private, so that logging `env` shows no cookie. */
export class Dispatch<Env extends object> {
  readonly #outer: Dispatch<Env> | undefined;
  readonly #depth: number;
  readonly #env: Env;
  readonly #request: Request;
  /** The JWT that the handler was given. */
  #assertion: string | null = null;
  /** What the gateway itself answered to a request that the handler dispatched. */
  #innerAnswer: Response | undefined;

  constructor(request: Request, env: Env & { [OUTER]?: Dispatch<Env> }) {
    const outer = env?.[OUTER];
    const isAgain = outer ? outer.#wasGiven(request) : false;
    this.#outer = isAgain ? outer : undefined;
    this.#depth = this.#outer ? this.#outer.#depth + 1 : 0;
    this.#env = outer ? outer.#env : env;
    this.#request = this.#outer ? withCredentials(request, this.#outer.#request) : request;
  }

  /** What the gateway is called with. */
  get input(): [Request, Env] {
    return [this.#request, this.#env];
  }

  /** The `env` for the handler that gets `request`. */
  handOver(request: Request, env: Env): Env {
    this.#assertion = request.headers.get(ASSERTION);
    return { ...env, [OUTER]: this };
  }

  /**
   * A handler's response loses our cookies and our error code. When it only passes on our own answer, such as a redirect
   * to the IdP, it gets them back.
   */
  finish(response: Response, handled: boolean): void {
    if (this.#outer) this.#outer.#innerAnswer = handled ? this.#innerAnswer : response;
    const own = this.#innerAnswer;
    if (own?.status !== response.status) return;
    for (const cookie of own.headers.getSetCookie()) {
      if (isOurCookie(cookie.split(";", 1)[0] ?? "")) response.headers.append("Set-Cookie", cookie);
    }
    const code = own.headers.get(ERROR_HEADER);
    if (code) response.headers.set(ERROR_HEADER, code);
  }

  /** An app may keep one request's `env` for later ones, so the JWT must show that this is the same person's. */
  #wasGiven({ headers, url }: Request): boolean {
    const sameHost = new URL(url).hostname === new URL(this.#request.url).hostname;
    return this.#depth < MAX_DEPTH && sameHost && headers.has(VIA_HEADER) && headers.get(ASSERTION) === this.#assertion;
  }
}

function withCredentials(request: Request, { headers: sent }: Request): Request {
  const restored = new Request(request);
  const { headers } = restored;
  headers.delete(VIA_HEADER);
  const isSignedIn = headers.has(ASSERTION);
  const ours = (sent.get("Cookie") ?? "").split(";").filter(isSignedIn ? isOurCookie : isDivider);
  if (ours.length > 0) headers.set("Cookie", [headers.get("Cookie") ?? [], ours].flat().join("; "));
  if (!isSignedIn) return restored;
  for (const name of ["Authorization", "X-Samlgate-Token"]) {
    const value = sent.get(name);
    if (value !== null) headers.set(name, value);
  }
  return restored;
}
