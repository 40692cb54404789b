/** What the admin API and the console share: the token, and the way input is checked. */

import type * as z from "zod";
import { sha256Hex } from "../base/bytes.ts";
import { clip, visible } from "../base/diagnosis.ts";
import { addressOf, limit } from "../http/client.ts";
import type { RequestContext } from "../http/context.ts";
import { log } from "../platform/log.ts";
import { type FieldError, Refusal, refuseFields } from "../platform/refusal.ts";
import type { Access } from "./access.ts";

/** Whoever is asking, and the deployment. Every write passes on the `actor`. */
export interface Admin extends Access, Pick<RequestContext, "env" | "config" | "isMiddleware"> {}

export interface Page<Item> {
  items: Item[];
  /** Null on the last page. */
  cursor: string | null;
}

const MAX_FIELD_ERRORS = 20;

/** Only wrong tokens count against the limit, so that guessing cannot lock the operator out. */
export async function requireAdminToken({ request, env, config }: RequestContext, token: string | null): Promise<void> {
  // Comparing digests keeps the time taken from saying how much of the token was right.
  if (token !== null && (await sha256Hex(token)) === (await sha256Hex(config.adminToken))) return;
  await limit(env.ADMIN_LIMIT, "admin", request);
  if (token !== null) log({ event: "wrong_admin_token", address: addressOf(request) });
  throw new Refusal("unauthenticated", { problem: "This needs the ADMIN_TOKEN, as Authorization: Bearer." });
}

/** Throws a refusal that names each field at fault. */
export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const fields = result.error.issues.flatMap((issue): FieldError[] =>
    issue.code === "unrecognized_keys"
      ? issue.keys.map((key) => ({ field: fieldName([...issue.path, key]), message: "Is not a known field." }))
      : [{ field: fieldName(issue.path), message: issue.message.replace(/\.?$/, ".") }],
  );
  throw refuseFields("invalid_request", fields.slice(0, MAX_FIELD_ERRORS));
}

function fieldName(path: readonly PropertyKey[]): string {
  const name = path.map((part) => (typeof part === "number" ? `[${part}]` : `.${String(part)}`)).join("");
  return visible(clip(name.replace(/^\./, ""), 200));
}

/** Makes a page of rows that were fetched with one to spare. */
export function toPage<Row>(rows: Row[], size: number, cursorOf: (row: Row) => string | number): Page<Row> {
  const items = rows.slice(0, size);
  const last = rows.length > size ? items.at(-1) : undefined;
  return { items, cursor: last === undefined ? null : String(cursorOf(last)) };
}
