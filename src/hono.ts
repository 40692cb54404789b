/** `samlgate/hono`: the gateway as middleware, in front of a Worker's own handlers. */
import { serve } from "./app.ts";
import type { Background, Identity } from "./edge/http/context.ts";
import { Dispatch } from "./edge/proxy/dispatch.ts";
import type { Env } from "./state/objects/env.ts";

export type { Identity };

/** For `new Hono<SamlgateEnv>()`. Intersect it with the app's own bindings and variables. */
export type SamlgateEnv = {
  Bindings: Env;
  Variables: {
    /** Who was admitted. It is null on a public path, for a CORS preflight and for a logout token that we post. */
    identity: Identity | null;
  };
};

/** All that we use of Hono's context. Hono's own type has private members, so it would fit only our copy of Hono. */
interface HonoContext {
  req: { raw: Request };
  env: Env;
  executionCtx: Background;
  finalized: boolean;
  get res(): Response;
  set res(response: Response | undefined);
  set(key: "identity", value: Identity | null): void;
}

/** Answers every request as the stock Worker does, except that the origin "self" is the next handler. */
export function samlgate(): (c: HonoContext, next: () => Promise<void>) => Promise<Response | undefined> {
  return async (c, next) => {
    const dispatch = new Dispatch(c.req.raw, c.env);
    let handling: Promise<void> | undefined;
    const response = await serve(...dispatch.input, executionOf(c), async (request, identity) => {
      c.req.raw = request;
      c.env = dispatch.handOver(request, c.env);
      c.set("identity", identity);
      handling = next();
      return handling.then(
        () => (c.finalized ? c.res : new Response()),
        () => new Response(),
      );
    });
    dispatch.finish(response, handling !== undefined);
    if (!handling) return response;
    // A handler that failed, or that gave no response, is Hono's to report.
    await handling;
    if (!c.finalized) return undefined;
    // Hono would otherwise copy the handler's headers onto the new response, with those that we removed.
    c.res = undefined;
    c.res = response;
    return response;
  };
}

/** Hono throws when it was called without one, as tests do. */
function executionOf(c: HonoContext): Background | undefined {
  try {
    return c.executionCtx;
  } catch {
    return undefined;
  }
}
