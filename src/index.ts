/** `samlgate`: the Worker and its Durable Object classes. */

import { serve } from "./app.ts";
import type { Background } from "./http/context.ts";
import type { Env } from "./objects/env.ts";

export { Login } from "./objects/login.ts";
export { Member } from "./objects/member.ts";
export { Registry } from "./objects/registry.ts";
export { Tenant } from "./objects/tenant.ts";
export type { Env };

const worker: { fetch(request: Request, env: Env, execution?: Background): Promise<Response> } = {
  fetch: (request, env, execution) => serve(request, env, execution),
};

export default worker;
