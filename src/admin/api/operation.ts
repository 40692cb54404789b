/** The shape of one row in the table of operations, and the parts that several subjects' schemas share. */
import * as z from "zod";
import type { RequestContext } from "../../edge/http/context.ts";
import type { TenantKey } from "../../policy/names.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import { type Admin, type Guarded, type Page, toPage } from "../access.ts";
import type { TenantDetails } from "../tenants/tenants.ts";

export const TENANT = "/:kind/:slug";

type Method = "GET" | "PUT" | "POST" | "DELETE";

/** The names that follow a colon in a path. */
export type ParamOf<Path> = Path extends `${string}:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Later}`
    ? Name | ParamOf<Later>
    : Rest
  : never;

export interface Call<Param extends string = never> extends RequestContext, Admin {
  params: Record<Param, string>;
  /** The name of the tenant in the path. It throws for a slug that is not valid. */
  key(): TenantKey;
  /** That tenant, which is read once for the whole call. For a write, it also throws unless `precondition` holds. */
  tenant(): Promise<TenantDetails>;
  /** A write to the tenant's record passes this on, so that it is checked again as the record changes. */
  precondition: Precondition;
  /** The API's status, which `run` may set to another of the operation's `statuses`. */
  reply: { status?: number };
}

/** `Sent` is the input as a caller gives it, and `Input` is the same once it has been checked. */
export interface Operation<
  Verb extends Method = Method,
  Path extends string = string,
  Sent = unknown,
  Result = unknown,
  Input = unknown,
> extends Guarded {
  method: Verb;
  path: Path;
  summary: string;
  /** The query of a GET or a DELETE, or else the body. It is checked before `run`. */
  input?: z.ZodType<Input, Sent>;
  /** In place of `input`, for a `run` that has more to do before it checks the body. This only describes it. */
  uncheckedInput?: z.ZodType<unknown, Sent>;
  /** The limit on its body, if not 1 MiB. */
  maxBodyMiB?: number;
  /** With none, the API answers 204. */
  output?: z.ZodType<Result>;
  /** The statuses of an `output`, if not just 200. The first is the usual one. */
  statuses?: number[];
  run(call: Call<ParamOf<Path>>, input: NoInfer<Input>): Promise<NoInfer<Result>>;
  /** The API's answer in place of `run`'s, for a request that asks for another format than JSON. */
  stream?(call: Call<ParamOf<Path>>, input: NoInfer<Input>): Promise<Response | null>;
}

/** Gives `run` the types of the operation's own path and schemas. */
export function operation<Verb extends Method, Path extends string, Sent = never, Result = unknown, Input = unknown>(
  row: Operation<Verb, Path, Sent, Result, Input>,
): Operation<Verb, Path, Sent, Result> {
  return row;
}

export const time = z.iso.datetime();
export const texts = z.array(z.string());

export function pageOf<Item>(item: z.ZodType<Item>): z.ZodType<Page<Item>> {
  return z.object({ items: z.array(item), cursor: z.string().nullable().describe("Null on the last page.") });
}

export function pageSize(most: number): z.ZodDefault<z.ZodCoercedNumber> {
  return z.coerce
    .number()
    .int()
    .min(1)
    .overwrite((size) => Math.min(size, most))
    .default(100)
    .describe(`At most ${most} are returned.`);
}

/** An empty one asks for the first page, as a loop that begins with no cursor sends it. */
const numericCursor = z
  .preprocess(
    (text) => (typeof text === "string" && text.trim() === "" ? undefined : text),
    z.coerce.number({ error: "Must be the cursor of an earlier page" }).int().min(0).optional(),
  )
  .optional();

/** The part of a list's query that chooses the page. */
export const PAGING = { limit: pageSize(1000), cursor: numericCursor };

/** A page of numbered rows that were fetched with one to spare, each as `view` shows it. */
export function viewPage<Row extends { number: number }, Item>(
  rows: Row[],
  size: number,
  view: (row: Row) => Item,
): Page<Item> {
  const { items, cursor } = toPage(rows, size, ({ number }) => number);
  return { items: items.map(view), cursor };
}

export const problemDetails = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string().optional(),
  errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
});
