/**
 * WebSockets, and responses that may go on for ever. The runtime cannot close one that is passed through, so each is
 * relayed here for as long as its watch allows. Every other response is left as it is.
 */
import type { Watch } from "./watch.ts";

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

/** Events end in good order, so that an EventSource connects again and is told why it is refused. */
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
