/** The real Worker in workerd on a loopback port, for tests that reach it from Node or from Chromium. */
import { request } from "node:http";
import { request as secureRequest } from "node:https";
import { buffer } from "node:stream/consumers";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { unstable_getMiniflareWorkerOptions, unstable_readConfig } from "wrangler";
import { freePort } from "../../src/demo/server.ts";
import { bundle, ROOT, scratchFolder } from "./bundle.ts";
import { VARIABLES } from "./deployment.ts";
import { dnsWorker } from "./dns.ts";
import { TLS } from "./tls.ts";

/** A request of node:http, not yet ended. The URL's host is only the Host header: the socket is always on loopback. */
export function openRequest(url, { method, headers, path } = {}) {
  const { protocol, host, port, pathname, search } = new URL(url);
  return (protocol === "https:" ? secureRequest : request)({
    // Node does not match a wildcard that stands directly under a top-level name.
    servername: "localhost",
    ca: TLS.certificate,
    host: "127.0.0.1",
    port,
    path: path ?? pathname + search,
    method,
    headers: { Host: host, ...headers },
  });
}

export const answerTo = (outgoing) =>
  new Promise((resolve, reject) => outgoing.on("response", resolve).on("error", reject));

/** A `fetch` that follows no redirect, adds no header and decodes nothing. */
export async function send(url, init = {}) {
  const incoming = await answerTo(openRequest(url, init).end(init.body));
  const body = await buffer(incoming);
  const headers = Object.entries(incoming.headersDistinct).flatMap(([name, all]) => all.map((one) => [name, one]));
  return new Response(body.length > 0 ? body : null, { status: incoming.statusCode, headers });
}

/**
 * It runs `entry` under the project's wrangler.toml, or else `build`, which has a Worker's `code` and the path of its
 * `config`. With `dns`, the Worker's own fetches go by those records. With `https`, requests pass through Miniflare's
 * entry, which may re-encode a body and hides a client's disconnect.
 */
export async function startServer(options = {}) {
  const { entry, build, https, dns, variables = {}, storage = scratchFolder(), port: wanted = 0 } = options;
  const { code, config: configPath = `${ROOT}/wrangler.toml` } = build ?? (await bundle(entry));
  const port = await freePort(wanted);
  const scheme = https ? "https" : "http";
  const at = (name) => `${scheme}://${name}.localhost:${port}`;
  const base = `${scheme}://localhost:${port}`;
  const config = unstable_readConfig({ config: configPath });
  const { modulesRules: _, ...bindings } = unstable_getMiniflareWorkerOptions({
    ...config,
    secrets: undefined,
  }).workerOptions;
  const worker = {
    ...bindings,
    name: "samlgate",
    modules: [{ type: "ESModule", path: "index.js", contents: code }],
    bindings: { ...VARIABLES, BASE_URL: base, TENANT_DOMAIN: "localhost", ADMIN_URL: at("console"), ...variables },
    // Straight to the Worker: Miniflare's own entry would re-encode bodies.
    unsafeDirectSockets: https ? [] : [{ host: "127.0.0.1", port }],
    outboundService: dns && "dns",
  };
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      workers: dns ? [worker, dnsWorker(dns, worker.compatibilityDate)] : [worker],
      ...(https && { host: "127.0.0.1", port, httpsKey: TLS.key, httpsCert: TLS.certificate }),
      cf: false,
      resourcePersistencePath: storage,
      handleStructuredLogs: () => {},
    }),
  );
  await miniflare.ready;

  async function api(method, path, body) {
    const headers = { Authorization: `Bearer ${VARIABLES.ADMIN_TOKEN}` };
    const response = await send(`${base}/api/v1/${path}`, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(await response.text());
    return response.status === 204 ? null : response.json();
  }
  return { base, port, at, storage, api, stop: () => miniflare.dispose() };
}
