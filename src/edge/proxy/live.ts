/**
 * WebSockets, and responses that may go on for ever. The runtime cannot close one that is passed through, so each is
 * relayed here for as long as its watch allows. Every other response is left as it is.
 */
import { MINUTE, SECOND } from "../../base/time.ts";
import { log } from "../../platform/log.ts";
import { evaluate } from "../../policy/evaluate.ts";
import { appAt } from "../../state/tenants/find-app.ts";
import { mayOpenSocket } from "../gate/authenticate.ts";
import { accessOf, rulesFor } from "../gate/gate.ts";
import { isWebSocket } from "../http/client.ts";
import { type AppContext, isSameApp, type Principal } from "../http/context.ts";

/** RFC 6455, section 7.4.1. The last two are only ever reported, and cannot be sent. */
const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;
const INTERNAL_ERROR = 1011;
const NO_CODE = 1005;
const DROPPED = 1006;

/** A page and its assets end by themselves, and are most of what is sent with no length. */
const PAGE_OR_ASSET =
  /^(text\/(html|css)|(text|application)\/(x-)?(java|ecma)script|application\/(xhtml\+xml|wasm)|(font|image)\/[^;,]+)\s*(;|$)/i;

/** No event stream can begin with this control character, and every gzip stream does (RFC 1952, section 2.3.1). */
const GZIP_FIRST_BYTE = 0x1f;

/** A fetched body that is longer is left to the runtime, whose pipe costs a twelfth of the CPU time that ours does. */
const BYTES_BEFORE_PIPING = 64 * 1024;

const LENGTH = Object.getOwnPropertySymbols(ReadableStream.prototype).filter((one) => one.description === "length");

type Reader = ReadableStreamDefaultReader<Uint8Array>;

/** `isFetched` is false for the response of a handler in this Worker. */
export function whileAdmitted(response: Response, watch: Watch, isFetched: boolean): Response {
  const { headers, webSocket } = response;
  if (webSocket) return relaySocket(response, webSocket, watch);
  const type = headers.get("Content-Type") ?? "";
  if (PAGE_OR_ASSET.test(type)) return response;
  const isEvents = /^text\/event-stream\s*(;|,|$)/i.test(type);
  const hasLength = headers.has("Content-Length") || headers.has("Content-Range");
  const ends = hasLength || /^\s*attachment/i.test(headers.get("Content-Disposition") ?? "");
  const body = isEvents || !ends ? response.body : null;
  if (!body || (!isEvents && hasKnownLength(body))) return response;

  const isGzipped = isEvents && headers.get("Content-Encoding") === "gzip";
  if (isGzipped) headers.delete("Content-Encoding");
  headers.delete("Content-Length");
  const relayed =
    isEvents && !headers.has("Content-Encoding")
      ? relayEvents(isGzipped ? decompressed(body.getReader()) : body, watch)
      : relayBytes(body, watch, isFetched ? BYTES_BEFORE_PIPING : Infinity);
  return new Response(relayed, response);
}

/**
 * A Worker's response has no Content-Length until the runtime sends it. The runtime shows a body's length only to debuggers,
 * under a symbol of its own.
 */
function hasKnownLength(body: ReadableStream): boolean {
  return LENGTH.some((symbol) => typeof Reflect.get(body, symbol) === "bigint");
}

function relaySocket({ headers }: Response, origin: WebSocket, watch: Watch): Response {
  const { 0: handedOver, 1: client } = new WebSocketPair();
  const sending = new Set([client, origin]);
  const stop = watch((reason) => {
    // A peer can ignore the close frame and go on sending, so the relay itself has to stop.
    sending.clear();
    for (const socket of [client, origin]) close(socket, POLICY_VIOLATION, reason);
  });

  const relay = (from: WebSocket, to: WebSocket, codeIfDropped: number): void => {
    const finish = (code: number, reason = ""): void => {
      if (!sending.delete(from)) return;
      close(to, code === DROPPED ? codeIfDropped : code, code === DROPPED ? "" : reason);
      if (sending.size === 0) stop();
    };
    from.binaryType = "arraybuffer";
    // Half open, so that the answer to a close frame is the other side's own.
    from.accept({ allowHalfOpen: true });
    from.addEventListener("message", ({ data }) => {
      try {
        if (sending.has(from)) to.send(data);
      } catch {
        // The other side has gone, and its own close event tells this one.
      }
    });
    from.addEventListener("close", ({ code, reason }) => finish(code, reason));
    from.addEventListener("error", () => finish(DROPPED));
  };
  relay(client, origin, GOING_AWAY);
  relay(origin, client, INTERNAL_ERROR);
  return new Response(null, { status: 101, headers, webSocket: handedOver });
}

function close(socket: WebSocket, code: number, reason = ""): void {
  try {
    if (code === NO_CODE) socket.close();
    else socket.close(code, reason);
  } catch {
    // The code is one that may not be sent. Closing a socket that is already closed does nothing.
    if (code !== INTERNAL_ERROR) close(socket, INTERNAL_ERROR);
  }
}

/**
 * It breaks off, as its client must not take a part for the whole. The runtime can abort its own pipe at once only for a
 * body that it has fetched, so the first `byHand` bytes are passed on here.
 */
function relayBytes(body: ReadableStream<Uint8Array>, watch: Watch, byHand: number): ReadableStream<Uint8Array> {
  const { readable, writable } = new IdentityTransformStream();
  const [reader, writer] = [body.getReader(), writable.getWriter()];
  let piping: AbortController | undefined;
  const breakOff = (error: unknown): void => {
    if (piping) piping.abort(error);
    else void Promise.allSettled([writer.abort(error), reader.cancel(error)]);
  };
  const stop = watch((reason) => breakOff(new Error(reason)));
  const pump = async (): Promise<void> => {
    for (let sent = 0; sent < byHand; ) {
      const { value } = await reader.read();
      if (!value) return writer.close();
      sent += value.length;
      await writer.write(value);
    }
    reader.releaseLock();
    writer.releaseLock();
    piping = new AbortController();
    await body.pipeTo(writable, { signal: piping.signal });
  };
  pump().catch(breakOff).finally(stop);
  return readable;
}

/**
 * Events end in good order, so that an EventSource connects again and is told why it is refused. `relayBytes` cannot do this
 * job: its stream does not tell the writer that it was cancelled, so a quiet origin and its watch would never be released.
 */
function relayEvents(body: ReadableStream<Uint8Array>, watch: Watch): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  let over = false;
  let stop = (): void => {};
  const release = (): void => {
    over = true;
    stop();
    reader.cancel().catch(() => {});
  };
  return new ReadableStream<Uint8Array>({
    start(controller) {
      stop = watch(() => {
        release();
        controller.close();
      });
    },
    async pull(controller) {
      const { value } = await reader.read().catch((error: unknown) => {
        if (over) return { value: undefined };
        release();
        throw error;
      });
      if (over) return;
      if (value) return controller.enqueue(value);
      release();
      controller.close();
    },
    cancel: release,
  });
}

/**
 * For events that are marked as gzip. A handler behind the middleware may have left the compressing to the runtime, which
 * would hold events back until a block is full, and only the first byte tells whether it has.
 */
function decompressed(source: Reader): ReadableStream<Uint8Array> {
  const streamOf = (read: Reader["read"]): ReadableStream<Uint8Array> =>
    new ReadableStream({
      async pull(controller) {
        const { value } = await read();
        if (value) controller.enqueue(value);
        else controller.close();
      },
      cancel: () => source.cancel(),
    });
  const open = async (): Promise<Reader> => {
    let first = await source.read();
    while (first.value?.length === 0) first = await source.read();
    const unread = [first];
    const whole = streamOf(async () => unread.pop() ?? source.read());
    const isGzip = first.value?.[0] === GZIP_FIRST_BYTE;
    return (isGzip ? whole.pipeThrough(new DecompressionStream("gzip")) : whole).getReader();
  };
  let events: Reader | undefined;
  return streamOf(async () => {
    events ??= await open();
    return events.read();
  });
}

/**
 * With its timeout, a check fits in a minute. Each costs at most six subrequests, five to KV and one to an object, so
 * a day's 1,571 checks stay under the 10,000 that one request may make.
 */
const CHECK_EVERY = 55 * SECOND;
const CHECK_TIMEOUT = 5 * SECOND;
const RETRY_EVERY = 10 * SECOND;
/** A connection ends once this long has passed since the last check that gave an answer. */
const LONGEST_UNCHECKED = 2 * MINUTE;

/** A WebSocket's close reason, which can have 123 bytes. */
const REASONS = {
  expired: "The session or token has expired.",
  ended: "The session or token has ended.",
  forbidden: "Access to this app has been withdrawn.",
  unauthenticated: "This path now needs a sign-in.",
  step_up_required: "This path needs a more recent sign-in, or a stronger one.",
  unavailable: "Access could not be checked.",
};
type Cause = keyof typeof REASONS;

/** Calls `end` at most once, with the reason. The function that it returns stops the watch. */
type Watch = (end: (reason: string) => void) => () => void;

/**
 * Keeps asking whether a connection that outlives its request would still be admitted.
 *
 * Call it on admission, with null for a visitor to a public path. An origin may be slow to answer, and that time counts
 * towards the first check.
 */
export function watchAccess(context: AppContext, admitted: Principal | null): Watch {
  const firstCheck = Date.now() + CHECK_EVERY;
  return (end) => {
    let principal = admitted;
    let checkedAt = Date.now();
    let stopped = false;
    let timer = wakeAt(firstCheck);

    function wakeAt(time: number): ReturnType<typeof setTimeout> {
      const due = Math.min(time, principal?.expiresAt ?? Infinity, checkedAt + LONGEST_UNCHECKED);
      return setTimeout(check, due - Date.now());
    }

    async function check(): Promise<void> {
      const now = Date.now();
      if (principal && now >= principal.expiresAt) return cutOff("expired");
      if (now >= checkedAt + LONGEST_UNCHECKED) return cutOff("unavailable");
      const found = await withinTimeout(admitAgain(context, principal));
      if (stopped) return;
      if (typeof found === "string") return cutOff(found);
      if (found) [principal, checkedAt] = [found.principal, now];
      timer = wakeAt(now + (found ? CHECK_EVERY : RETRY_EVERY));
    }

    function cutOff(cause: Cause): void {
      const { app } = context;
      const who = { credential: principal?.credential, memberId: principal?.member?.memberId };
      log({ event: "connection_closed", tenant: app.idpTenant.key, app: app.url, code: cause, ...who });
      end(REASONS[cause]);
    }

    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  };
}

/** The gate's own decisions, under the settings as they are now. */
async function admitAgain(
  admitted: AppContext,
  before: Principal | null,
): Promise<{ principal: Principal | null } | Cause> {
  const app = await appAt(admitted, admitted.url);
  if (!app || !isSameApp(app, admitted.app) || !app.rules.origin) return "forbidden";
  const context = { ...admitted, app };
  if (isWebSocket(context.request) && !mayOpenSocket(context.request, app)) return "forbidden";
  const rules = rulesFor(context);
  if (!before) return accessOf(context, rules) === "public" ? { principal: null } : "unauthenticated";
  const principal = await before.recheck(app);
  if (!principal) return "ended";
  const { denial, stepUp } = evaluate(app, principal, { rules });
  if (denial) return "forbidden";
  return stepUp ? "step_up_required" : { principal };
}

/** Null when `work` fails or takes too long. */
function withinTimeout<T>(work: Promise<T>): Promise<T | null> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(null), CHECK_TIMEOUT);
    work.then(resolve, () => resolve(null)).finally(() => clearTimeout(timer));
  });
}
