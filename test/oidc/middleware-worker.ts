/** A Worker behind the middleware that is also a client of its own tenant, and lists the logout tokens that it got. */
import { Hono } from "hono";
import { samlgate } from "../../src/hono.ts";

export { Login, Member, Registry, Tenant } from "../../src/index.ts";

const received = [];

export default new Hono()
  .use(samlgate())
  .post("/logout", async (c) => c.json(received.push((await c.req.parseBody()).logout_token)))
  .get("*", (c) => c.json(received));
