/** `samlgate`: the Worker and its Durable Object classes. */
import { serve } from "./app.ts";
import type { Env } from "./signin/visit.ts";

export { Member } from "./members/member-object.ts";
export { Login } from "./signin/login-object.ts";
export { Registry } from "./tenants/registry-object.ts";
export { Tenant } from "./tenants/tenant-object.ts";
export type { Env };

const worker: { fetch(request: Request, env: Env): Promise<Response> } = { fetch: serve };

export default worker;
