import { expect, test } from "vitest";
import { readAtMost } from "../../src/base/bytes.ts";
import { readBody } from "../../src/platform/body.ts";

function endless() {
  const state = { pulls: 0, cancelled: false };
  const source = {
    pull(controller) {
      state.pulls++;
      controller.enqueue(new Uint8Array(100));
    },
    cancel() {
      state.cancelled = true;
    },
  };
  return { state, stream: new ReadableStream(source, { highWaterMark: 0 }) };
}

test("a body of exactly the limit is read, and one byte more is not", async () => {
  expect(await readBody(new Response("abc"), 3)).toEqual(Uint8Array.of(97, 98, 99));
  expect(await readBody(new Response("abcd"), 3)).toBeNull();
});

test("reading stops at the chunk that passes the limit", async () => {
  const { state, stream } = endless();
  expect(await readAtMost(stream, 250)).toBeNull();
  expect(state).toEqual({ pulls: 3, cancelled: true });
});

test("a body that declares itself too long is not read at all", async () => {
  const { state, stream } = endless();
  expect(await readBody({ headers: new Headers({ "Content-Length": "251" }), body: stream }, 250)).toBeNull();
  expect(state.pulls).toBe(0);
});
