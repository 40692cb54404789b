/** The origin "self": the handler that follows the middleware, in the same Worker. */
import { decodeJwt } from "jose";
import { Refusal } from "../../platform/refusal.ts";
import { mayClimb } from "../../state/tenants/paths.ts";
import type { Principal } from "../gate/principal.ts";
import type { AppContext } from "../http/context.ts";
import type { Destination } from "./destination.ts";
import type { TokenClaims } from "./jwt.ts";
import { isEventStream } from "./live.ts";

/** The claims of the origin's JWT, with all of the groups. `groups_overflow` then means that the IdP did not send them. */
export type Identity = TokenClaims;

/** No event stream can begin with this control character, and every gzip stream does (RFC 1952, section 2.3.1). */
const GZIP_FIRST_BYTE = 0x1f;

export type SelfHandler = (request: Request, identity: Identity | null) => Promise<Response>;

export const NO_SELF_HANDLER =
  'The origin "self" needs a Worker that uses the samlgate/hono middleware. This is the stock Worker, which has no handler of its own.';

export function atSelf(
  context: AppContext,
  handler: SelfHandler | undefined,
  principal: Principal | null,
): Destination {
  const { request, url, app } = context;
  if (!handler) throw new Refusal("misconfigured", { problem: NO_SELF_HANDLER });
  // The Worker's router has already chosen a handler by the path as it was sent, and the gate judged the resolved one.
  const sent = /^[^/]*\/\/[^/]*([^?]*)/.exec(request.url)?.[1] ?? "";
  if (sent !== url.pathname && (mayClimb(sent) || /\\|\/(\.|%2e)(\/|$)/i.test(sent))) throw new Refusal("bad_path");
  return {
    name: "self",
    base: app.publicOrigin,
    init: { cf: request.cf, signal: request.signal },
    send: async (outgoing) => withPlainEvents(await handler(outgoing, principal && identityOf(outgoing, principal))),
  };
}

/** Read back from the JWT that we have just attached, so the two agree and each request gets its own copy. */
function identityOf({ headers }: Request, { member }: Principal): Identity {
  const { groups_overflow: _, ...claims } = decodeJwt<TokenClaims>(headers.get("X-Samlgate-Assertion") ?? "");
  const { groups = [], groupsUnknown } = member?.profile ?? {};
  return { ...claims, groups: [...groups], ...(groupsUnknown && { groups_overflow: true }) };
}

/**
 * Events are relayed uncompressed, as `fetch` gives them. A handler that names gzip has either compressed them itself or
 * left that to the runtime, and only the first byte tells which.
 */
function withPlainEvents(response: Response): Response {
  if (!response.body || !isEventStream(response) || response.headers.get("Content-Encoding") !== "gzip")
    return response;
  const source = response.body.getReader();
  let events: Reader | undefined;
  const plain = new Response(
    streamOf(
      async () => {
        events ??= await decompressing(source);
        return events.read();
      },
      () => source.cancel(),
    ),
    response,
  );
  plain.headers.delete("Content-Encoding");
  plain.headers.delete("Content-Length");
  return plain;
}

async function decompressing(source: Reader): Promise<Reader> {
  let first = await source.read();
  while (first.value?.length === 0) first = await source.read();
  const unread = [first];
  const whole = streamOf(
    async () => unread.pop() ?? source.read(),
    () => source.cancel(),
  );
  return (
    first.value?.[0] === GZIP_FIRST_BYTE ? whole.pipeThrough(new DecompressionStream("gzip")) : whole
  ).getReader();
}

type Reader = ReadableStreamDefaultReader<Uint8Array>;

function streamOf(read: Reader["read"], cancel: Reader["cancel"]): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller) {
      const { value } = await read();
      if (value) controller.enqueue(value);
      else controller.close();
    },
    cancel,
  });
}
