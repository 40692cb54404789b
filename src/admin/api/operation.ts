/** One operation of the admin API. Both its route and its OpenAPI description are made from this. */
import type * as z from "zod";
import type { RequestContext } from "../../edge/http/context.ts";
import type { Kind, TenantKey } from "../../state/tenants/names.ts";
import type { Precondition } from "../../state/tenants/write.ts";
import type { Guarded } from "../access.ts";
import type { Admin } from "../admin.ts";
import type { TenantDetails } from "../tenants/tenants.ts";

export const TENANT = "/:kind/:slug";

export interface Call extends RequestContext, Admin {
  kind: Kind;
  /** Throws for a slug that is not valid. */
  key(): TenantKey;
  /** Reads the tenant in the path. For a write, it also throws unless `precondition` holds. */
  tenant(): Promise<TenantDetails>;
  /** A write to the tenant's record passes this on, so that it is checked again as the record changes. */
  precondition: Precondition;
  param(name: string): string;
  query: unknown;
  body: unknown;
}

export interface Operation extends Guarded {
  method: "GET" | "PUT" | "POST" | "DELETE";
  path: string;
  id: string;
  summary: string;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** With none, the answer is 204. */
  response?: z.ZodType;
  /** The statuses of a `response`, if not just 200. The first is used unless `run` makes its own response. */
  statuses?: number[];
  /** Returns the response, or the value to send as JSON. */
  run(call: Call): Promise<unknown>;
}
