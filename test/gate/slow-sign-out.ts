/** The Worker, with Member objects whose answers to a sign-out take two seconds to come back. */
import worker from "../../src/index.ts";

export { Login, Member, Registry, Tenant } from "../../src/index.ts";

function slowly(stub) {
  const call = async (method, args) => (await Promise.all([stub[method](...args), scheduler.wait(2000)]))[0];
  return new Proxy(
    {},
    {
      get:
        (_, method) =>
        (...args) =>
          call(method, args),
    },
  );
}

export default {
  fetch(request, env, execution) {
    const MEMBER = { getByName: (name) => slowly(env.MEMBER.getByName(name)) };
    return worker.fetch(request, request.url.endsWith("/logout") ? { ...env, MEMBER } : env, execution);
  },
};
