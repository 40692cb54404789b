/** Runs before each file of tests inside workerd. Those files share a runtime and its modules, but no storage. */
import { reset } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { afterEach, beforeEach, inject, vi } from "vitest";
import { tenantKeys } from "./calls.ts";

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

// `reset` misses whatever workerd has evicted for being idle, so the two stores that every test shares are woken first.
await Promise.all([tenantKeys(env.REGISTRY.getByName("registry")), env.PUBLISHED.list({ limit: 1 })]);
await reset();

beforeEach(() => {
  crypto.subtle.generateKey = drawKey;
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  crypto.subtle.generateKey = generateKey;
});
