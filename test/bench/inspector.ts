/** Asks V8, over the inspector protocol, where one isolate spends its time and how much memory it keeps. */
import { once } from "node:events";
import { SourceMap } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";

async function inspect(workerd, service, work) {
  const socket = new WebSocket(await workerd.inspectorUrl(service), { origin: "http://127.0.0.1" });
  await once(socket, "open");
  const waiting = [];
  socket.on("message", (data) => {
    const { id, result, error } = JSON.parse(data);
    if (error) waiting[id]?.reject(new Error(error.message));
    else waiting[id]?.resolve(result);
  });
  const call = (method, params) =>
    new Promise((resolve, reject) =>
      socket.send(JSON.stringify({ id: waiting.push({ resolve, reject }) - 1, method, params })),
    );
  try {
    return await work(call);
  } finally {
    socket.terminate();
  }
}

/** A file of ours or a whole package. With PROFILE_LINES set, the line on which a function begins. */
function label(file, line) {
  return process.env.PROFILE_LINES ? `${file}:${line}` : file.replace(/\/(lib|dist)\/.*/, "");
}

/** Each part of the source that has at least 1% of the samples taken during `work`, with its percentage. */
export async function profile(workerd, worker, { map }, work) {
  const { nodes } = await inspect(workerd, `core:user:${worker}`, async (call) => {
    await call("Profiler.enable");
    await call("Profiler.setSamplingInterval", { interval: 200 });
    await call("Profiler.start");
    await work();
    return (await call("Profiler.stop")).profile;
  });
  const sourceMap = new SourceMap(map);
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const hits = new Map();
  // A built-in has no source, and counts for its caller.
  const add = ({ callFrame: { functionName, url, lineNumber, columnNumber }, hitCount = 0, children = [] }, caller) => {
    const { originalSource, originalLine } = url ? sourceMap.findEntry(lineNumber, columnNumber) : {};
    const file = originalSource?.replace(/^.*node_modules\/|^.*\/(?=(src|test)\/)/, "");
    const name = file ? label(file, originalLine + 1) : (caller ?? functionName);
    if (name !== "(idle)") hits.set(name, (hits.get(name) ?? 0) + hitCount);
    for (const id of children) add(byId.get(id), name);
  };
  for (const id of nodes[0].children) add(byId.get(id), null);
  const total = [...hits.values()].reduce((sum, count) => sum + count);
  const shares = [...hits].map(([name, count]) => [name, (100 * count) / total]);
  return shares.filter(([, share]) => share >= 1).sort((a, b) => b[1] - a[1]);
}

/** MiB of JavaScript heap that survive a full collection. `request` must make one request that passes that service. */
export function liveHeap(workerd, service, request) {
  return inspect(workerd, service, async (call) => {
    const collected = call("HeapProfiler.collectGarbage").then(() => true);
    // V8 queues the collection, and workerd runs that queue only at the end of a request.
    while (!(await Promise.race([collected, sleep(50)]))) await request();
    return (await call("Runtime.getHeapUsage")).usedSize / 2 ** 20;
  });
}

/** MiB of JavaScript heap and of buffers that are in use now, garbage included. */
export function heapInUse(workerd, service) {
  return inspect(workerd, service, async (call) => {
    const { usedSize, backingStorageSize = 0 } = await call("Runtime.getHeapUsage");
    return (usedSize + backingStorageSize) / 2 ** 20;
  });
}
