/**
 * The least that a gateway can do. It gives the request a new URL, looks through the headers' names in both directions,
 * and sets as many bytes of headers as samlgate does. It finds no tenant and checks no session.
 */
export * from "./no-objects.ts";

let added;

function drop(headers, unwanted) {
  for (const name of [...headers.keys()]) if (unwanted.test(name)) headers.delete(name);
}

export default {
  async fetch(request, env) {
    if (request.method === "PUT") {
      added = await request.json();
      return new Response();
    }
    const { pathname, search } = new URL(request.url);
    const outgoing = new Request(`https://origin.example${pathname}${search}`, {
      method: request.method,
      headers: request.headers,
      redirect: "manual",
    });
    drop(outgoing.headers, /^(connection$|x-forwarded-)/);
    for (const [name, value] of added) outgoing.headers.set(name, value);
    const upstream = await env.ORIGIN.fetch(outgoing);
    const response = new Response(upstream.body, upstream);
    drop(response.headers, /^(connection|keep-alive)$/);
    response.headers.set("Cache-Control", "private");
    return response;
  },
};
