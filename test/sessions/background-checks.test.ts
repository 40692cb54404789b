import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { SECOND } from "../../src/base/time.ts";
import worker from "../../src/index.ts";
import { advance, apiElsewhere, createTenant } from "../support/gateway.ts";
import { fail, intercepted } from "../support/objects.ts";
import { bearer } from "../support/tokens.ts";

/** Each gives the headers that present it, and the path in the API that ends it. */
const CREDENTIALS = {
  async session(tenant) {
    const browser = await tenant.signedIn();
    return {
      headers: { Cookie: browser.cookieHeader(tenant.url) },
      path: `members/${(await tenant.member()).id}/sessions`,
    };
  },
  async token(tenant) {
    const { body } = await tenant.api("POST", "tokens", { kind: "service", name: "CI", apps: [tenant.url] });
    return { headers: bearer(body.token), path: `tokens/${body.id}` };
  },
};

describe.each(Object.keys(CREDENTIALS))("a %s that is remembered for 100 seconds", (kind) => {
  /** `around` stands between the edge and the objects once the first check is over. */
  async function inUse(around = (call) => call()) {
    const tenant = await createTenant({ sessionCacheSeconds: 100, tokens: {} });
    const { headers, path } = await CREDENTIALS[kind](tenant);
    const [calls, background] = [[], []];
    const statusWith = async (bindings) => {
      const execution = { waitUntil: (work) => background.push(work) };
      const response = await worker.fetch(new Request(tenant.url, { headers }), bindings, execution);
      await response.arrayBuffer();
      return response.status;
    };
    expect(await statusWith(env)).toBe(200);
    const watched = { ...env, ...intercepted((step, call) => calls.push(step) && around(call)) };
    const statusAfter = (seconds) => {
      advance(seconds * SECOND);
      return statusWith(watched);
    };
    return {
      endHere: () => tenant.api("DELETE", path),
      endElsewhere: () => apiElsewhere("DELETE", `${tenant.key}/${path}`),
      calls,
      statusAfter,
      settle: () => Promise.all(background),
    };
  }

  /** Lets calls reach their object, and holds the answers back until `release`. */
  function holding() {
    const [answered, released] = [Promise.withResolvers(), Promise.withResolvers()];
    const around = (call) =>
      call()
        .finally(answered.resolve)
        .finally(() => released.promise);
    return { around, answered: answered.promise, release: released.resolve };
  }

  test("is checked once in the background after 50, and no request waits for that", async () => {
    const { around, release } = holding();
    const { statusAfter, calls, settle } = await inUse(around);
    expect([await statusAfter(40), calls.length]).toEqual([200, 0]);
    expect([await statusAfter(20), await statusAfter(20), calls.length]).toEqual([200, 200, 1]);
    release();
    await settle();
    expect([await statusAfter(25), calls.length]).toEqual([200, 1]);
  });

  test("ends as soon as a background check finds that it has", async () => {
    const { statusAfter, endElsewhere, settle } = await inUse();
    await endElsewhere();
    expect(await statusAfter(60)).toBe(200);
    await settle();
    expect(await statusAfter(0)).toBe(401);
  });

  test("gains no time from a background check that fails", async () => {
    const { statusAfter, settle } = await inUse(fail);
    expect(await statusAfter(60)).toBe(200);
    await settle();
    expect([await statusAfter(30), await statusAfter(10)]).toEqual([200, 503]);
  });

  test("gains no time from one whose answer is slow", async () => {
    const { around, answered, release } = holding();
    const { statusAfter, endElsewhere, settle } = await inUse(around);
    await statusAfter(60);
    await answered;
    await endElsewhere();
    advance(30 * SECOND);
    release();
    await settle();
    expect(await statusAfter(70)).toBe(401);
  });

  test("is not brought back by a check that was under way when it ended here", async () => {
    const { around, answered, release } = holding();
    const { statusAfter, endHere, settle } = await inUse(around);
    await statusAfter(60);
    await answered;
    await endHere();
    release();
    await settle();
    expect(await statusAfter(0)).toBe(401);
  });
});
