/** A Worker with handlers of its own behind the middleware. */
import { Hono } from "hono";
import { samlgate } from "../../src/hono.ts";

export { Login, Member, Registry, Tenant } from "../../src/index.ts";

export default new Hono()
  .use(samlgate())
  .get("/open", (c) => c.text("for anyone"))
  .get("/private/*", (c) => c.text("for members"))
  .get("/file", () => new Response(new Uint8Array(200_000), { headers: { "Content-Type": "application/pdf" } }))
  .post("/", async (c) => c.text(String((await c.req.text()).length)))
  .get("/gzip/:type/:encodeBody", (c) => {
    const { type, encodeBody } = c.req.param();
    const { body } = new Response("data: hello\n\n");
    return new Response(encodeBody === "manual" ? body.pipeThrough(new CompressionStream("gzip")) : body, {
      headers: { "Content-Type": `text/${type}`, "Content-Encoding": "gzip" },
      encodeBody,
    });
  })
  .get("/socket", (c) => {
    const [client, server] = Object.values(new WebSocketPair());
    server.accept();
    server.send(c.var.identity.sub);
    return new Response(null, { status: 101, webSocket: client });
  });
