/** The Worker, with Member objects whose answers to a sign-out take two seconds to come back. */
import worker from "../../src/index.ts";
import { watched } from "../support/calls.ts";

export { Login, Member, Registry, Tenant } from "../../src/index.ts";

const slowly = (stub) =>
  watched(
    () => stub,
    async (call) => (await Promise.all([call(), scheduler.wait(2000)]))[0],
  );

export default {
  fetch(request, env, execution) {
    const MEMBER = { getByName: (name) => slowly(env.MEMBER.getByName(name)) };
    return worker.fetch(request, request.url.endsWith("/logout") ? { ...env, MEMBER } : env, execution);
  },
};
