import { request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import { buffer } from "node:stream/consumers";

const TIMEOUT_SECONDS = 60;

/**
 * One request, with no redirect followed, so that a token goes only where it was sent. It is not `fetch` because
 * *.localhost has to reach loopback, which browsers see to by themselves but many systems' resolvers do not.
 */
export function send(
  address: string,
  { method = "GET", headers = {}, body }: { method?: string; headers?: Record<string, string>; body?: Uint8Array } = {},
): Promise<Response> {
  const url = new URL(address);
  const target = url.hostname.endsWith(".localhost") ? { hostname: "127.0.0.1" } : {};
  const options = {
    ...target,
    method,
    headers: { Host: url.host, "User-Agent": "samlgate", ...headers },
    signal: AbortSignal.timeout(TIMEOUT_SECONDS * 1000),
  };
  return new Promise((resolve, reject) => {
    (url.protocol === "https:" ? secureRequest : plainRequest)(url, options, (incoming) => {
      const received = Object.entries(incoming.headers).map(([name, value]): [string, string] => [name, String(value)]);
      buffer(incoming)
        .then(
          (bytes) =>
            new Response(bytes.length > 0 ? new Uint8Array(bytes) : null, {
              status: incoming.statusCode,
              headers: received,
            }),
        )
        .then(resolve, reject);
    })
      .on("error", (error: NodeJS.ErrnoException) => {
        reject(
          new Error(
            error.name === "AbortError" ? `no answer in ${TIMEOUT_SECONDS} seconds` : error.message || error.code,
          ),
        );
      })
      .end(body);
  });
}
