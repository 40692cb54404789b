/** One operation of the admin API. Both its route and its OpenAPI description are made from this. */
import type * as z from "zod";
import * as z from "zod";
import type { RequestContext } from "../../edge/http/context.ts";
import type { Kind, TenantKey } from "../../state/tenants/names.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import type { Guarded } from "../access.ts";
import type { Admin } from "../admin.ts";
import type { TenantDetails } from "../tenants/tenants.ts";

export const TENANT = "/:kind/:slug";

export interface Call<Query = unknown, Body = unknown> extends RequestContext, Admin {
  kind: Kind;
  /** Throws for a slug that is not valid. */
  key(): TenantKey;
  /** The tenant in the path, which is read once for the whole call. For a write, it also throws unless `precondition` holds. */
  tenant(): Promise<TenantDetails>;
  /** A write to the tenant's record passes this on, so that it is checked again as the record changes. */
  precondition: Precondition;
  param(name: string): string;
  /** These two throw unless the request fits the operation's schema. */
  query(): Query;
  body(): Body;
  /** The body's JSON, unchecked, for a function that has more to do before it checks it. */
  sent: unknown;
}

export interface Operation<Query = unknown, Body = unknown> extends Guarded {
  method: "GET" | "PUT" | "POST" | "DELETE";
  path: string;
  id: string;
  summary: string;
  query?: z.ZodObject & z.ZodType<Query>;
  body?: z.ZodType<Body>;
  /** The limit on its body, if not 1 MiB. */
  maxBodyMiB?: number;
  /** With none, the answer is 204. */
  response?: z.ZodType;
  /** The statuses of a `response`, if not just 200. The first is used unless `run` makes its own response. */
  statuses?: number[];
  /** Returns the response, or the value to send as JSON. */
  run(call: Call<Query, Body>): Promise<unknown>;
}

/** Gives `run` the types of the operation's own schemas. */
export function typed<Query, Body>(operation: Operation<Query, Body>): Operation {
  return operation;
}

/** The parts that several subjects' schemas share. */

export const time = z.iso.datetime();
export const texts = z.array(z.string());

export function pageOf(item: z.ZodType): z.ZodType {
  return z.object({ items: z.array(item), cursor: z.string().nullable().describe("Null on the last page.") });
}

export function pageSize(most: number): z.ZodType<number> {
  return z.coerce
    .number()
    .int()
    .min(1)
    .overwrite((size) => Math.min(size, most))
    .default(100)
    .describe(`At most ${most} are returned.`);
}

/** An empty one asks for the first page, as a loop that begins with no cursor sends it. */
export const numericCursor = z
  .preprocess(
    (text) => (typeof text === "string" && text.trim() === "" ? undefined : text),
    z.coerce.number({ error: "Must be the cursor of an earlier page" }).int().min(0).optional(),
  )
  .optional();

export const problemDetails = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string().optional(),
  errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
});
