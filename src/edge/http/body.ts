/** The one way to read the body of a request that needs a credential. */
import type { Bytes } from "../../base/bytes.ts";
import { readBody } from "../../base/streams.ts";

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
  const body = await readBody(request, maxBytes);
  return [body ? await check() : first, body];
}
