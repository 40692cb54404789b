/** The one way to read the body of a request that needs a credential. */
import type { Bytes } from "../../base/bytes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { appNamedBy } from "../../state/tenants/find-app.ts";
import { type AppContext, isSameApp } from "./context.ts";

/**
 * A client can take as long as it likes over a body, and its credential or its tenant may change meanwhile. So `check`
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
  const body = await readCompactly(request.body, Number(request.headers.get("Content-Length")), maxBytes);
  return [body ? await check() : first, body];
}

/** What is set aside at first for a body that does not say how long it is. Most are far below their limit. */
const UNDECLARED_BYTES = 64 * 1024;

/** These bodies can have megabytes, and collecting chunks takes three times their size. The runtime fills one buffer instead. */
async function readCompactly(body: ReadableStream, declared: number, maxBytes: number): Promise<Bytes | null> {
  if (declared > maxBytes) return null;
  const reader = body.pipeThrough(new IdentityTransformStream()).getReader({ mode: "byob" });
  // There is always one byte to spare, so a buffer that is not filled means that the body has ended.
  let buffer = new ArrayBuffer((declared > 0 ? declared : Math.min(UNDECLARED_BYTES, maxBytes)) + 1);
  let length = 0;
  for (;;) {
    const room = new Uint8Array(buffer, length);
    const filled = (await reader.readAtLeast(room.length, room)).value as Bytes;
    buffer = filled.buffer;
    length += filled.length;
    if (length > maxBytes) return null;
    if (length < buffer.byteLength) break;
    buffer = buffer.transfer(maxBytes + 1);
  }
  // A call to an object copies all of a buffer, so any more than the spare byte is given back.
  return new Uint8Array(length + 1 < buffer.byteLength ? buffer.transfer(length) : buffer, 0, length);
}

/**
 * For one of an app's own routes, once its body is here. The app was looked up before that, and since then its sessions
 * may have been ended, its rules narrowed or its IdP's certificate withdrawn.
 */
export async function refreshApp(context: AppContext): Promise<void> {
  const app = await appNamedBy(context, context.url);
  if (!app || !isSameApp(app, context.app)) throw new Refusal("not_found");
  context.app = app;
}
