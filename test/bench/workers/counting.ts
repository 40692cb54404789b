/**
 * The gateway, with a count of what it asks of the platform: KV, objects, rows and cryptography. The objects share
 * this isolate, so their work is counted too. GET /counts returns the counts and starts them afresh.
 */
import gateway, * as objects from "../../../src/index.ts";
import { watchedNamespaces } from "./namespaces.ts";

let counts = {};

function count(name, amount = 1) {
  counts[name] = (counts[name] ?? 0) + amount;
}

/** The Worker only reads. Any other use of KV would throw. */
function countedKv(kv) {
  return {
    get(key) {
      count("KV reads");
      return kv.get(key);
    },
  };
}

function countedNamespaces(env) {
  return watchedNamespaces(env, (kind, call) => {
    count(`${kind} calls`);
    return call();
  });
}

/** Replaces a method of the platform's own object with one that also calls `note` on the result. */
function watch(target, method, note) {
  const real = target[method].bind(target);
  target[method] = (...args) => {
    const result = real(...args);
    note(result);
    return result;
  };
}

watch(crypto.subtle, "sign", () => count("signatures made"));
for (const method of ["verify", "digest", "encrypt", "decrypt", "importKey", "deriveBits"]) {
  watch(crypto.subtle, method, () => count("other cryptography"));
}

/** A key's put or delete and an alarm are each billed as one row written. SQL reports its own, indexes included. */
function countingRows(Class, kind) {
  return class extends Class {
    constructor(ctx, env) {
      const { storage } = ctx;
      const written = (rows) => count(`${kind} rows written`, rows);
      const exec = storage.sql.exec.bind(storage.sql);
      storage.sql.exec = (...args) => {
        const cursor = exec(...args);
        const rows = cursor.toArray();
        written(cursor.rowsWritten);
        return { toArray: () => rows };
      };
      for (const method of ["put", "delete"]) watch(storage.kv, method, () => written(1));
      watch(storage, "setAlarm", () => written(1));
      super(ctx, { ...env, ...countedNamespaces(env) });
    }
  };
}

export const Login = countingRows(objects.Login, "Login");
export const Member = countingRows(objects.Member, "Member");
export const Tenant = countingRows(objects.Tenant, "Tenant");
export const { Registry } = objects;

let countedEnv;

export default {
  fetch(request, env, execution) {
    if (new URL(request.url).pathname === "/counts") {
      const response = Response.json(counts);
      counts = {};
      return response;
    }
    count("Worker requests");
    countedEnv ??= { ...env, PUBLISHED: countedKv(env.PUBLISHED), ...countedNamespaces(env) };
    return gateway.fetch(request, countedEnv, execution);
  },
};
