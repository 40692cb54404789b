/** The console at ADMIN_URL, where a session cookie lets people in. */

import { Hono } from "hono";
import type { RequestContext } from "../../edge/http/context.ts";
import { redirect } from "../../edge/http/responses.ts";
import { admitForm } from "../credentials.ts";
import { servePages } from "./pages.tsx";
import { signedIn, signIn, signInPage, signOut } from "./sign-in.tsx";

export const consoleRoutes = new Hono<{ Bindings: RequestContext }>()
  .get("/login", (c) => signInPage(c.req.query("next") ?? "/"))
  .post("/login", (c) => signIn(c.env))
  .post("/logout", (c) => signOut(c.env))
  .all("*", async ({ env: context }) => {
    const admitted = await admitForm(context, () => signedIn(context));
    if (admitted) return servePages(admitted);
    const here = context.request.method === "GET" ? context.url.pathname + context.url.search : "/";
    return redirect(here === "/" ? "/login" : `/login?${new URLSearchParams({ next: here })}`);
  });
