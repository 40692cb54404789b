/** The one way to read the body of a request or a response. */
import type { Bytes } from "../base/bytes.ts";

/**
 * For a request that needs a credential. A client can take as long as it likes over a body, and its credential or its tenant may change meanwhile. So `check`
 * runs twice: first so that a stranger cannot make us buffer anything, and again once the body is here. Only that last
 * result is returned. A caller that has just checked passes its result as `checked`. The body is null if it has more than `maxBytes`.
 */
export async function readChecked<Checked>(
  request: Request,
  maxBytes: number,
  check: () => Promise<Checked>,
  checked?: Checked,
): Promise<[Checked, Bytes | null]> {
  const first = checked ?? (await check());
  if (!request.body) return [first, new Uint8Array()];
  const body = await readBody(request, maxBytes);
  return [body ? await check() : first, body];
}

/** What is set aside at first for a body that does not say how long it is. Most are far below their limit. */
const UNDECLARED_BYTES = 64 * 1024;

/**
 * Null for a body of more than `maxBytes`, which is not read at all if it says so. One can have megabytes, and collecting
 * its chunks would take three times that, so the runtime fills one buffer instead.
 */
export async function readBody(
  { headers, body }: Pick<Request, "headers" | "body">,
  maxBytes: number,
): Promise<Bytes | null> {
  const declared = Number(headers.get("Content-Length"));
  if (declared > maxBytes) return null;
  if (!body) return new Uint8Array();
  const reader = fillingReader(body);
  // There is always one byte to spare, so a buffer that is not filled means that the body has ended.
  let buffer = new ArrayBuffer((declared > 0 ? declared : Math.min(UNDECLARED_BYTES, maxBytes)) + 1);
  let length = 0;
  for (;;) {
    const room = new Uint8Array(buffer, length);
    const filled = (await reader.readAtLeast(room.length, room)).value as Bytes;
    buffer = filled.buffer;
    length += filled.length;
    if (length > maxBytes) {
      // Cancelling one copy of a cloned body does not finish until the other has.
      reader.cancel().catch(() => {});
      return null;
    }
    if (length < buffer.byteLength) break;
    buffer = buffer.transfer(maxBytes + 1);
  }
  // A call to an object copies all of a buffer, so any more than the spare byte is given back.
  return new Uint8Array(length + 1 < buffer.byteLength ? buffer.transfer(length) : buffer, 0, length);
}

/** A stream that a middleware has made fills no buffer until it is piped. A cloned body does, and stalls if it is piped. */
function fillingReader(body: ReadableStream): ReadableStreamBYOBReader {
  try {
    return body.getReader({ mode: "byob" });
  } catch {
    return body.pipeThrough(new IdentityTransformStream()).getReader({ mode: "byob" });
  }
}
