/** `samlgate`: the Worker and its Durable Object classes. */

import { serve } from "./app.ts";
import type { Background } from "./edge/http/context.ts";
import type { Env } from "./state/objects/env.ts";

export { Login } from "./state/objects/login.ts";
export { Registry } from "./state/objects/registry.ts";
export { Tenant } from "./state/objects/tenant.ts";
export { MemberSessions as Member } from "./state/sessions/store.ts";
export type { Env };

const worker: { fetch(request: Request, env: Env, execution?: Background): Promise<Response> } = {
  fetch: (request, env, execution) => serve(request, env, execution),
};

export default worker;
