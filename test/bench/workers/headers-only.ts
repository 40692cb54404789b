/** A proxy that sets as many bytes of headers as the gateway does, in both directions, and checks nothing. */
export * from "./no-objects.ts";

let added;

export default {
  async fetch(request, env) {
    if (request.method === "PUT") {
      added = await request.json();
      return new Response();
    }
    const outgoing = new Request(request);
    for (const [name, value] of added) outgoing.headers.set(name, value);
    const upstream = await env.ORIGIN.fetch(outgoing);
    const response = new Response(upstream.body, upstream);
    response.headers.set("Cache-Control", "private");
    return response;
  },
};
