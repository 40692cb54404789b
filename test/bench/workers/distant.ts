/** The gateway, far from its objects. PUT /delay sets the milliseconds that each call takes on top of its own. */
import gateway from "../../../src/index.ts";
import { watchedNamespaces } from "./namespaces.ts";

export * from "../../../src/index.ts";

let delay = 0;
let distant;

export default {
  async fetch(request, env, execution) {
    if (new URL(request.url).pathname === "/delay") {
      delay = await request.json();
      return new Response();
    }
    distant ??= {
      ...env,
      ...watchedNamespaces(env, (_kind, call) => (delay > 0 ? scheduler.wait(delay).then(call) : call())),
    };
    return gateway.fetch(request, distant, execution);
  },
};
