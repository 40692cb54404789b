import { Hono } from "hono";
import { type SamlgateEnv, samlgate } from "samlgate/hono";

export { Login, Member, Registry, Tenant } from "samlgate";

const app = new Hono<SamlgateEnv>();

// It comes first, because a route above it would need no sign-in.
app.use(samlgate());

app.get("/", (c) => c.text(`Member ${c.var.identity?.member_id} of ${c.var.identity?.iss}`));

// tenant.json makes this path public.
app.get("/health", (c) => c.text("ok"));

app.get("/admin", (c) =>
  c.var.identity?.groups.includes("admins") ? c.text("Hello, admin") : c.text("Admins only", 403),
);

export default app;
