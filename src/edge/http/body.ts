/** The one way to read the body of a request that needs a credential. */
import type { Bytes } from "../../base/bytes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { appNamedBy } from "../../state/tenants/apps.ts";
import type { AppContext } from "./context.ts";

const CHUNK_BYTES = 64 * 1024;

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
  const body = await readCompactly(request, maxBytes);
  return [body ? await check() : first, body];
}

/**
 * For one of an app's own routes, once its body is here. The app was looked up before that, and since then its sessions
 * may have been ended, its rules narrowed or its IdP's certificate withdrawn.
 */
export async function refreshApp(context: AppContext): Promise<void> {
  const { url, tenant, idpTenant } = context.app;
  const app = await appNamedBy(context, context.url);
  const same =
    app?.url === url && app.tenant.instance === tenant.instance && app.idpTenant.instance === idpTenant.instance;
  if (!same) throw new Refusal("not_found");
  context.app = app;
}

/**
 * These bodies can have megabytes, and collecting chunks takes three times their size. This fills one buffer instead. It
 * allocates on the client's word, so for a stranger `maxBytes` must be small.
 */
export async function readCompactly({ body, headers }: Request, maxBytes: number): Promise<Bytes | null> {
  if (!body) return new Uint8Array();
  const declared = Number(headers.get("Content-Length"));
  if (declared > maxBytes) return null;
  let whole = new Uint8Array(declared > 0 ? declared : Math.min(CHUNK_BYTES, maxBytes));
  let length = 0;
  for await (const chunk of chunksOf(body, Math.min(whole.length, CHUNK_BYTES))) {
    if (length + chunk.length > maxBytes) return null;
    if (length + chunk.length > whole.length) whole = new Uint8Array(whole.buffer.transfer(maxBytes));
    whole.set(chunk, length);
    length += chunk.length;
  }
  return length === whole.length ? whole : new Uint8Array(whole.buffer.transfer(length));
}

/** Each chunk is good only until the next is read. */
export async function* chunksOf(body: ReadableStream, size = CHUNK_BYTES): AsyncGenerator<Uint8Array> {
  let reader: ReadableStreamBYOBReader;
  try {
    reader = body.getReader({ mode: "byob" });
  } catch {
    // A stream that another middleware made need not be a byte stream.
    return yield* body;
  }
  for (let scratch = new Uint8Array(size); ; ) {
    const { value, done } = await reader.read(scratch);
    if (done) return;
    yield value;
    scratch = new Uint8Array(value.buffer);
  }
}
