/** The least that a proxy can do. */
export * from "./no-objects.ts";

export default { fetch: (request, env) => env.ORIGIN.fetch(request) };
