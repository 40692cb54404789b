/** The page at BASE_URL while no app is there. Anyone can see it, so it names neither a tenant nor the console's host. */
import type { MiddlewareHandler } from "hono";
import { wantsJson } from "../client.ts";
import type { HttpEnv } from "../context.ts";
import { resolveApp } from "../own-routes.ts";
import { withCode } from "../responses.ts";
import { page, Sheet } from "./page.tsx";

export const welcome: MiddlewareHandler<HttpEnv> = async (c, next) => {
  const { request, url, config } = c.env;
  if (url.hostname !== config.base.hostname || (await resolveApp(c.env)) || wantsJson(request)) return next();
  const heading = "samlgate is running";
  const body = (
    <Sheet heading={heading}>
      <p>There is no app at this address. If you came to sign in, use the link that your administrator gave you.</p>
      <p>
        If you are the operator, put your admin token in <code>SAMLGATE_ADMIN_TOKEN</code> and open the console:
      </p>
      <p>
        <code>npx --no-install samlgate console --url {config.base.origin}</code>
      </p>
      <p>There you can connect your identity provider, test a sign-in, and put an app at this address.</p>
    </Sheet>
  );
  // A monitor must not take this page for the app.
  return withCode(page({ title: heading, status: 404 }, body), "not_found");
};
