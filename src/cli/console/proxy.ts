/** Carries the operator's requests to the Worker. Each header that crosses, in either direction, is named here. */

import type { IncomingMessage, RequestListener } from "node:http";
import { buffer } from "node:stream/consumers";
import { MAX_FORM_BYTES } from "../../base/console-proxy.ts";
import { messageOf } from "../../base/diagnosis.ts";
import { ERROR_HEADER } from "../../edge/http/responses.ts";
import { askConsole, type Deployment } from "./deployment.ts";
import { type Door, TurnedAway } from "./door.ts";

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

export function proxyTo(deployment: Deployment, door: Door, onSignOut: () => void): RequestListener {
  return async (request, response) => {
    const { status, headers, body, isLast } = await answer(deployment, door, request).catch((error: unknown) =>
      text(error instanceof TurnedAway ? error.status : 502, messageOf(error)),
    );
    if (isLast) response.on("close", onSignOut);
    response.writeHead(status, { ...headers, ...ALWAYS }).end(body);
  };
}

async function answer(deployment: Deployment, door: Door, request: IncomingMessage): Promise<Reply> {
  const { method = "" } = request;
  const { url, cookie } = door.admit(request);
  if (cookie) return { status: 303, headers: { Location: "/", "Set-Cookie": cookie } };
  if (!["GET", "HEAD", "POST"].includes(method)) throw new TurnedAway(405, "The console takes only GET and POST.");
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
  if (length === undefined) throw new TurnedAway(411, "A form needs a Content-Length.");
  if (Number(length) > MAX_FORM_BYTES) {
    throw new TurnedAway(413, `The form is over ${MAX_FORM_BYTES / 1024 / 1024} MiB, so nothing was saved.`);
  }
  return { headers: { "Content-Type": type }, body: await buffer(request) };
}

function text(status: number, message: string): Reply {
  return { status, headers: { "Content-Type": "text/plain; charset=utf-8" }, body: `${message}\n` };
}
