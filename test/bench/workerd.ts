/** One workerd process, reached over its own sockets and measured through Linux's /proc. */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { unstable_getMiniflareWorkerOptions, unstable_readConfig } from "wrangler";
import { bundle, ROOT, scratchFolder } from "../support/bundle.ts";
import { VARIABLES } from "../support/deployment.ts";

const REQUEST_TIMEOUT = 120_000;
const MIB = 1024 * 1024;

const config = unstable_readConfig({ config: join(ROOT, "wrangler.toml") });
const { workerOptions } = unstable_getMiniflareWorkerOptions({ ...config, secrets: undefined });

export function plainWorker(name, { code }) {
  return {
    name,
    compatibilityDate: workerOptions.compatibilityDate,
    modules: [{ type: "ESModule", path: `${name}.js`, contents: code }],
    unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
  };
}

/** A Worker with `origin`, a server of ours, as its service binding ORIGIN. */
export function proxyWorker(name, bundled, { address }) {
  return { ...plainWorker(name, bundled), serviceBindings: { ORIGIN: { external: { address, http: {} } } } };
}

/**
 * "gateway", with the bindings of wrangler.toml, and "pass-through". The gateway's `fetch` goes by way of the other,
 * so whatever the URL, nothing leaves loopback.
 */
export async function gatewayWorkers(bundled, origin) {
  const { modulesRules: _, ...bindings } = workerOptions;
  const variables = { ...VARIABLES, ORIGIN_BENCH: "0123456789abcdef".repeat(4) };
  return [
    { ...bindings, ...proxyWorker("gateway", bundled, origin), bindings: variables, outboundService: "pass-through" },
    proxyWorker("pass-through", await bundle("test/bench/workers/pass-through.ts"), origin),
  ];
}

/** `inspect` opens the inspector, which costs time of its own. */
export async function startWorkerd(workers, { storage = scratchFolder(), inspect = false } = {}) {
  const children = [];
  const noteChild = (message) => children.push(message.process);
  subscribe("child_process", noteChild);
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      workers,
      host: "127.0.0.1",
      inspectorPort: inspect ? 0 : undefined,
      cf: false,
      resourcePersistencePath: storage,
      handleStructuredLogs: () => {},
    }),
  );
  await miniflare.ready;
  unsubscribe("child_process", noteChild);
  const ports = new Map();
  for (const { name } of workers) ports.set(name, (await miniflare.unsafeGetDirectURL(name)).port);
  const child = children.find(({ spawnfile }) => spawnfile.endsWith("workerd"));
  return new Workerd(miniflare, child, ports);
}

class Workerd {
  #miniflare;
  #child;
  #ports;
  #agent = new Agent({ keepAlive: true, timeout: 4000 });

  constructor(miniflare, child, ports) {
    this.#miniflare = miniflare;
    this.#child = child;
    this.#ports = ports;
  }

  port(worker) {
    return Number(this.#ports.get(worker));
  }

  /** `service` is workerd's name for an isolate. Miniflare calls each of ours "core:user:NAME". */
  async inspectorUrl(service) {
    return `ws://${(await this.#miniflare.getInspectorURL()).host}/${service}`;
  }

  /** A request of node:http, not yet ended. The URL's host is only the Host header: the socket is always on loopback. */
  open(worker, url, { method, headers } = {}) {
    const { host, pathname, search } = new URL(url);
    return request({
      agent: this.#agent,
      host: "127.0.0.1",
      port: this.port(worker),
      path: pathname + search,
      method,
      headers: { Host: host, ...headers },
      signal: AbortSignal.timeout(REQUEST_TIMEOUT),
    });
  }

  /** A `fetch` for one Worker that follows no redirect and adds no header. */
  sender(worker) {
    return async (url, init = {}) => {
      const incoming = await new Promise((resolve, reject) =>
        this.open(worker, url, init).on("response", resolve).on("error", reject).end(init.body),
      );
      const body = await buffer(incoming);
      const headers = Object.entries(incoming.headersDistinct).flatMap(([name, all]) => all.map((one) => [name, one]));
      return new Response(body.length > 0 ? body : null, { status: incoming.statusCode, headers });
    };
  }

  /** Milliseconds on a CPU so far, in user and kernel mode, on all threads: the compiler's and the collector's too. Or on the main one. */
  cpu(threads = "all") {
    const tasks = `/proc/${this.#child.pid}/task`;
    const nanoseconds = (task) => Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, "utf8"), 10);
    return (
      (threads === "main" ? [this.#child.pid] : readdirSync(tasks)).reduce((sum, task) => sum + nanoseconds(task), 0) /
      1e6
    );
  }

  /** The same for the one thread that runs every Worker and object. */
  mainThreadCpu() {
    return Number.parseInt(readFileSync(`/proc/${this.#child.pid}/schedstat`, "utf8"), 10) / 1e6;
  }

  /** The CPU time of `work`, and its result. */
  async cpuOf(work) {
    const before = this.cpu();
    const result = await work();
    // The kernel brings a thread's count up to date when it goes to sleep.
    await new Promise((resolve) => setTimeout(resolve, 2));
    return { cpu: this.cpu() - before, result };
  }

  /** In MiB. */
  residentMemory(field = "VmRSS") {
    const status = readFileSync(`/proc/${this.#child.pid}/status`, "utf8");
    return (Number(new RegExp(`${field}:\\s*(\\d+) kB`).exec(status)[1]) * 1024) / MIB;
  }

  /** The Durable Objects that are awake, each of which has a SQLite database open in this process. */
  awakeObjects() {
    const files = `/proc/${this.#child.pid}/fd`;
    const isDatabase = (descriptor) => {
      try {
        return readlinkSync(`${files}/${descriptor}`).endsWith(".sqlite");
      } catch {
        // It was closed after the listing.
        return false;
      }
    };
    return readdirSync(files).filter(isDatabase).length;
  }

  /** How many MiB the process's resident memory rose, at its highest, during `work`. */
  async peakGrowthOf(work) {
    // Resets the high-water mark: proc_pid_clear_refs(5).
    writeFileSync(`/proc/${this.#child.pid}/clear_refs`, "5");
    const before = this.residentMemory();
    await work();
    return this.residentMemory("VmHWM") - before;
  }

  /** SIGKILL, at once: workerd gets no chance to finish or flush anything. */
  async kill() {
    this.#child.kill("SIGKILL");
    await this.#miniflare.dispose();
    this.#agent.destroy();
  }
}
