/** The little that the demo's servers share. They listen on loopback only. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type OutgoingHttpHeaders, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { html, raw } from "hono/html";
import { messageOf } from "../base/diagnosis.ts";
import { BASE_STYLES } from "../edge/http/pages/styles.ts";

export type Html = ReturnType<typeof html>;

export interface Reply {
  status?: number;
  type?: string;
  headers?: OutgoingHttpHeaders;
  body: Html | string;
}

export interface Listening {
  server: Server;
  url: string;
}

/** It takes the port `wanted` if that is free, and otherwise any. */
export async function listen(
  answer: (request: IncomingMessage, url: URL) => Promise<Reply>,
  wanted = 0,
): Promise<Listening> {
  const server = createServer(async (request, response) => {
    const reply = async (): Promise<Reply> => answer(request, new URL(`${url}${request.url}`));
    const {
      status = 200,
      type = "text/html",
      headers,
      body,
    } = await reply().catch((error: unknown): Reply => ({ status: 400, type: "text/plain", body: messageOf(error) }));
    response.writeHead(status, { "Content-Type": `${type}; charset=utf-8`, ...headers }).end(String(await body));
  });
  const url = `http://127.0.0.1:${await bind(server, wanted).catch(() => bind(server, 0))}`;
  return { server, url };
}

/** `wanted` if it is free, and otherwise any port that is. */
export async function freePort(wanted: number): Promise<number> {
  const [probe, probe6] = [createServer(), createServer()];
  // Browsers try ::1 first for localhost, so a server there would get the demo's requests.
  const takenOnIpv6 = await bind(probe6, wanted, "::1").then(
    () => false,
    (error: NodeJS.ErrnoException) => error.code === "EADDRINUSE",
  );
  const port = await bind(probe, takenOnIpv6 ? 0 : wanted).catch(() => bind(probe, 0));
  await Promise.all([probe, probe6].map((server) => new Promise((resolve) => server.close(resolve))));
  return port;
}

async function bind(server: Server, port: number, host = "127.0.0.1"): Promise<number> {
  await once(server.listen(port, host), "listening");
  return (server.address() as AddressInfo).port;
}

export function demoPage(eyebrow: string, heading: string, body: Html): Html {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${heading}</title>
        <link rel="icon" href="data:," />
        <style>${raw(BASE_STYLES)}</style>
      </head>
      <body>
        <main class="sheet wide">
          <div class="card stack">
            <header class="stack tight"><p class="eyebrow">${eyebrow}</p><h1>${heading}</h1></header>
            ${body}
          </div>
        </main>
      </body>
    </html>`;
}
