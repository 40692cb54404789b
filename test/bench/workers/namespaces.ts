import { watched } from "../../support/calls.ts";

/** The object bindings, with each call passing through `around(kind, call)`. A stub stays one stub, and keeps its order. */
export function watchedNamespaces(env, around) {
  const namespaceOf = (kind) => {
    const namespace = env[kind.toUpperCase()];
    const wrap = (stub) =>
      watched(
        () => stub,
        (call) => around(kind, call),
      );
    return {
      newUniqueId: () => namespace.newUniqueId(),
      idFromString: (id) => namespace.idFromString(id),
      get: (id) => wrap(namespace.get(id)),
      getByName: (name) => wrap(namespace.getByName(name)),
    };
  };
  return Object.fromEntries(
    ["Login", "Member", "Tenant", "Registry"].map((kind) => [kind.toUpperCase(), namespaceOf(kind)]),
  );
}
