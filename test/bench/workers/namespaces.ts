/** The object bindings, with each call passing through `around(kind, call)`. A stub stays one stub, and keeps its order. */
export function watchedNamespaces(env, around) {
  const watched = (kind) => {
    const namespace = env[kind.toUpperCase()];
    const wrap = (stub) =>
      new Proxy(stub, {
        get:
          (_, method) =>
          (...args) =>
            around(kind, () => stub[method](...args)),
      });
    return {
      newUniqueId: () => namespace.newUniqueId(),
      idFromString: (id) => namespace.idFromString(id),
      get: (id) => wrap(namespace.get(id)),
      getByName: (name) => wrap(namespace.getByName(name)),
    };
  };
  return Object.fromEntries(
    ["Login", "Member", "Tenant", "Registry"].map((kind) => [kind.toUpperCase(), watched(kind)]),
  );
}
