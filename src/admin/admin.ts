/** What the admin API and the console share: the token, and the way input is checked. */

import { sha256Hex } from "../base/bytes.ts";
import { addressOf, limit } from "../http/client.ts";
import type { RequestContext } from "../http/context.ts";
import { log } from "../platform/log.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Access } from "./access.ts";

/** Whoever is asking, and the deployment. Every write passes on the `actor`. */
export interface Admin extends Access, Pick<RequestContext, "env" | "config" | "isMiddleware"> {}

export interface Page<Item> {
  items: Item[];
  /** Null on the last page. */
  cursor: string | null;
}

export { validate } from "../platform/validate.ts";

/** Only wrong tokens count against the limit, so that guessing cannot lock the operator out. */
export async function requireAdminToken({ request, env, config }: RequestContext, token: string | null): Promise<void> {
  // Comparing digests keeps the time taken from saying how much of the token was right.
  if (token !== null && (await sha256Hex(token)) === (await sha256Hex(config.adminToken))) return;
  await limit(env.ADMIN_LIMIT, "admin", request);
  if (token !== null) log({ event: "wrong_admin_token", address: addressOf(request) });
  throw new Refusal("unauthenticated", { problem: "This needs the ADMIN_TOKEN, as Authorization: Bearer." });
}

/** Makes a page of rows that were fetched with one to spare. */
export function toPage<Row>(rows: Row[], size: number, cursorOf: (row: Row) => string | number): Page<Row> {
  const items = rows.slice(0, size);
  const last = rows.length > size ? items.at(-1) : undefined;
  return { items, cursor: last === undefined ? null : String(cursorOf(last)) };
}
