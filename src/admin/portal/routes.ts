/**
 * The set-up portal, at ADMIN_URL/setup/. It is the console's own steps, for whoever has a set-up link. It reads only
 * its own cookie, and the console never reads that one.
 */

import { Hono } from "hono/tiny";
import { DAY } from "../../base/time.ts";
import type { RequestContext } from "../../edge/http/context.ts";
import { Jar } from "../../edge/http/cookies.ts";
import { redirect, withCookies } from "../../edge/http/responses.ts";
import { Refusal, toRefusal } from "../../platform/refusal.ts";
import {
  admitForm,
  authenticateOwn,
  consoleOrigin,
  endSession,
  parseSetupLink,
  readSession,
  startSession,
} from "../credentials.ts";
import { SCIM_ROUTES } from "../scim/pages.tsx";
import { SETUP_ROUTES } from "../setup/routes.ts";
import { readSubmission } from "../ui/forms.tsx";
import { runRoute } from "../ui/route.ts";
import { HOME_ROUTES, openingPage, refusalPage } from "./pages.tsx";

const MAX_FORM_BYTES = 4096;

export const PORTAL_ROUTES = [...HOME_ROUTES, ...SETUP_ROUTES, ...SCIM_ROUTES].filter(({ scopes }) =>
  scopes?.includes("setup"),
);

/** Nothing is stored: the session is a cookie that holds the link. */
async function open(context: RequestContext): Promise<Response> {
  const { link = "" } = (await readSubmission(context.request, MAX_FORM_BYTES)).values;
  const credential = parseSetupLink(link);
  await authenticateOwn(context, "setup", credential);
  return withCookies(redirect(`/setup/${credential.tenant}`), [await startSession(context, "setup", credential)]);
}

export const portal = new Hono<{ Bindings: RequestContext }>()
  .get("/", () => openingPage())
  .post("/open", (c) => open(c.env))
  .post("/logout", async (c) => withCookies(redirect("/setup/"), [await endSession(c.env, "setup")]))
  .onError((error, c) => refusalPage(c.env, toRefusal(error)));

for (const route of PORTAL_ROUTES) {
  portal.on(route.method, `/:kind/:slug${route.path}`, async (c) => {
    const admitted = await admitForm(c.env, async () => {
      const credential = (await readSession(c.env, "setup"))?.credential;
      return credential ? authenticateOwn(c.env, "setup", credential) : null;
    });
    if (!admitted) return redirect("/setup/");
    // The kind of IdP that was chosen outlasts the trip to it, so that later pages speak of the same one.
    const jar = new Jar(c.req.raw, consoleOrigin(c.env));
    const chosen = /^[a-z]{1,20}$/.exec(c.req.query("idp") ?? "")?.[0];
    const response = await runRoute({ ...admitted, vendor: jar.get("setup-idp") }, route, c.req.param());
    return chosen ? withCookies(response, [jar.set("setup-idp", chosen, DAY)]) : response;
  });
}
portal.all("*", () => {
  throw new Refusal("not_found");
});
