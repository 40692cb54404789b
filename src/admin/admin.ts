/** What the functions behind the admin API and the console take and return. */

import type { RequestContext } from "../edge/http/context.ts";
import type { Access } from "./access.ts";

/** Whoever is asking, and the deployment. Every write passes on the `actor`. */
export interface Admin extends Access, Pick<RequestContext, "env" | "config" | "self"> {}

export interface Page<Item> {
  items: Item[];
  /** Null on the last page. */
  cursor: string | null;
}

/** Makes a page of rows that were fetched with one to spare. */
export function toPage<Row>(rows: Row[], size: number, cursorOf: (row: Row) => string | number): Page<Row> {
  const items = rows.slice(0, size);
  const last = rows.length > size ? items.at(-1) : undefined;
  return { items, cursor: last === undefined ? null : String(cursorOf(last)) };
}
