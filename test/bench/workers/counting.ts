/**
 * The gateway, with a count of what it asks of the platform: KV, objects, rows and cryptography. The objects share
 * this isolate, so their work is counted too. GET /counts returns the counts and starts them afresh.
 */
import gateway, * as objects from "../../../src/index.ts";

let counts = {};

function count(name, amount = 1) {
  counts[name] = (counts[name] ?? 0) + amount;
}

/** Counts each call of any method of `target`. */
function counted(target, name) {
  return new Proxy(target, {
    get(_, method) {
      return (...args) => {
        count(name);
        return target[method](...args);
      };
    },
  });
}

/** The Worker only reads. Any other use of KV would throw. */
function countedKv(kv) {
  return {
    async get(key) {
      count("KV reads");
      const value = await kv.get(key);
      count("KV characters read", value?.length ?? 0);
      return value;
    },
  };
}

function countedNamespace(namespace, kind) {
  const stub = (real) => counted(real, `${kind} calls`);
  return {
    newUniqueId: () => namespace.newUniqueId(),
    idFromString: (id) => namespace.idFromString(id),
    get: (id) => stub(namespace.get(id)),
    getByName: (name) => stub(namespace.getByName(name)),
  };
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
      super(ctx, env);
    }
  };
}

export const Login = countingRows(objects.Login, "Login");
export const Member = countingRows(objects.Member, "Member");
export const Tenant = countingRows(objects.Tenant, "Tenant");
export const { Registry } = objects;

let countedEnv;

export default {
  fetch(request, env) {
    if (new URL(request.url).pathname === "/counts") {
      const response = Response.json(counts);
      counts = {};
      return response;
    }
    count("Worker requests");
    countedEnv ??= {
      ...env,
      PUBLISHED: countedKv(env.PUBLISHED),
      LOGIN: countedNamespace(env.LOGIN, "Login"),
      MEMBER: countedNamespace(env.MEMBER, "Member"),
      TENANT: countedNamespace(env.TENANT, "Tenant"),
      REGISTRY: countedNamespace(env.REGISTRY, "Registry"),
    };
    return gateway.fetch(request, countedEnv);
  },
};
