/** Runs before each file of tests inside workerd. Those files share a runtime and its modules, but no storage. */
import { reset } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { afterEach, beforeEach, inject, vi } from "vitest";
import { registry } from "../../src/state/objects/env.ts";

const pool = inject("rsaPool");
const generateKey = SubtleCrypto.prototype.generateKey.bind(crypto.subtle);
let drawn = 0;

/** The pool goes round, so a key that a module makes, and keeps for every test, is not taken from it. */
async function drawKey(algorithm, extractable, usages) {
  if (algorithm.name !== "RSASSA-PKCS1-v1_5" || algorithm.modulusLength !== 2048) {
    return generateKey(algorithm, extractable, usages);
  }
  const jwk = pool[drawn++ % pool.length];
  const { kty, n, e } = jwk;
  return {
    privateKey: await crypto.subtle.importKey("jwk", jwk, algorithm, extractable, ["sign"]),
    publicKey: await crypto.subtle.importKey("jwk", { kty, n, e }, algorithm, true, ["verify"]),
  };
}

// The plugin imports the Worker again for every request and every call to an object, and each import asks Vite, in
// another process, where the file is. No test replaces a module of the Worker's, so the first answer is kept.
const { moduleRunner } = globalThis.__vitest_mocker__;
if (!Object.hasOwn(moduleRunner, "import")) {
  const load = moduleRunner.import.bind(moduleRunner);
  let worker;
  moduleRunner.import = async (id, options) => {
    if (!id.endsWith("/src/index.ts")) return load(id, options);
    worker ??= await load(id, options);
    return worker;
  };
}

// `reset` misses whatever workerd has evicted for being idle, so the two stores that every test shares are woken first.
await Promise.all([registry(env).list("", "", 1), env.PUBLISHED.list({ limit: 1 })]);
await reset();

beforeEach(() => {
  crypto.subtle.generateKey = drawKey;
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  crypto.subtle.generateKey = generateKey;
});
