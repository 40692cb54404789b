/** Making calls to Durable Objects fail, wait or be overtaken. */
import { env } from "cloudflare:workers";

export const failure = (flags) => Object.assign(new Error("injected"), flags);
export const fail = async () => Promise.reject(failure());

/** The object bindings, with every call passing through `around(name, call)`. */
export function intercepted(around, bindings = ["TENANT", "MEMBER", "LOGIN"]) {
  const wrap = (binding, stub) =>
    new Proxy(
      {},
      {
        get: (_, method) =>
          method === "then" ? undefined : (...args) => around(`${binding}.${method}`, () => stub()[method](...args)),
      },
    );
  return Object.fromEntries(
    bindings.map((binding) => [
      binding,
      {
        getByName: (name) => wrap(binding, () => env[binding].getByName(name)),
        get: (id) => wrap(binding, () => env[binding].get(id)),
        newUniqueId: () => env[binding].newUniqueId(),
        idFromString: (id) => env[binding].idFromString(id),
      },
    ]),
  );
}
