import { expect, test } from "vitest";
import { readChecked } from "../../src/platform/body.ts";

const MOST = 300_000;

const bytesOf = (length) => Uint8Array.from({ length }, (_, index) => index % 251);

/** Sends the bytes in pieces, with a Content-Length only if one is `declared`. */
async function read(bytes, declared) {
  let start = 0;
  const pull = (controller) => {
    if (start >= bytes.length) return controller.close();
    controller.enqueue(bytes.slice(start, start + 10_000));
    start += 10_000;
  };
  const headers = declared === undefined ? {} : { "Content-Length": String(declared) };
  const request = new Request("https://example.com", { method: "POST", headers, body: new ReadableStream({ pull }) });
  const [, body] = await readChecked(request, MOST, async () => true);
  return body;
}

test.each([
  [0, undefined],
  [0, 0],
  [20, undefined],
  [20, 20],
  [65_536, undefined],
  [65_537, undefined],
  [MOST, undefined],
  [MOST, MOST],
  // A middleware that inflates a body may leave its header as it was.
  [100_000, 20],
  [20, 100_000],
])("a body of %i bytes that declares %s is read whole, and keeps no more memory", async (length, declared) => {
  const bytes = bytesOf(length);
  const body = await read(bytes, declared);
  expect(body?.join()).toBe(bytes.join());
  // A call to an object copies all of the buffer.
  expect(body.buffer.byteLength).toBeLessThanOrEqual(length + 1);
});

test.each([undefined, 20, MOST, MOST + 1])("a body over the limit that declares %s is refused", async (declared) => {
  expect(await read(bytesOf(MOST + 1), declared)).toBeNull();
});

test.each([20, MOST, MOST + 1])(
  "a body of %i bytes that a middleware has cloned is read as any other",
  async (length) => {
    const request = new Request("https://example.com", { method: "POST", body: bytesOf(length) });
    for (const copy of [request.clone(), request]) {
      const [, body] = await readChecked(copy, MOST, async () => true);
      expect(body?.length).toBe(length > MOST ? undefined : length);
    }
  },
);
