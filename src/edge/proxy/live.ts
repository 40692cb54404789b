/**
 * WebSockets and event streams. The runtime cannot close one that is passed through, so each is relayed here for as
 * long as its watch allows. Every other response is left as it is.
 */
import type { Watch } from "./watch.ts";

/** RFC 6455, section 7.4.1. The last two are only ever reported, and cannot be sent. */
const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;
const INTERNAL_ERROR = 1011;
const NO_CODE = 1005;
const DROPPED = 1006;

export function whileAdmitted(response: Response, watch: Watch): Response {
  if (response.webSocket) return relaySocket(response, response.webSocket, watch);
  return isEventStream(response) && response.body ? relayEvents(response, response.body, watch) : response;
}

export function isEventStream({ headers }: Response): boolean {
  return /^text\/event-stream\s*(;|,|$)/i.test(headers.get("Content-Type") ?? "");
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

/** The stream ends in good order, so that an EventSource connects again and is told why it is refused. */
function relayEvents(response: Response, body: ReadableStream<Uint8Array>, watch: Watch): Response {
  const reader = body.getReader();
  let over = false;
  let stop = (): void => {};
  const release = (): void => {
    over = true;
    stop();
    reader.cancel().catch(() => {});
  };
  const events = new ReadableStream<Uint8Array>({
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
  const relayed = new Response(events, response);
  // The runtime decodes these two as we read, and encoding them again would hold events back until a block is full.
  if (/^(gzip|br)$/.test(relayed.headers.get("Content-Encoding") ?? "")) relayed.headers.delete("Content-Encoding");
  relayed.headers.delete("Content-Length");
  return relayed;
}
