/** The routes of the SAML flows: those under a tenant's path, and the steps under /.samlgate/. */

import { Hono } from "hono/tiny";
import { STEPS } from "../../policy/names.ts";
import type { HttpEnv } from "../http/context.ts";
import { atApp, atHome, lazy, own, refusingOtherMethods, TENANT } from "../http/own-routes.ts";
import { finish, handOff, resume } from "./finish.ts";
import { metadataResponse } from "./idp.ts";
import { restart } from "./restart.ts";
import { startOnRequest, startStep } from "./start.ts";
import { stepUpStep } from "./step-up.ts";

// These read the IdP's XML. xmldom is a third of what start-up would otherwise evaluate, and most isolates only proxy.
const consumer = () => import("./consume.ts");
const logout = () => import("./logout.ts");
const test = () => import("./test-sign-in.ts");

const LOGOUT = [`${TENANT}/saml/logout`, `${STEPS}logout`];

export const signInRoutes: Hono<HttpEnv> = refusingOtherMethods(
  new Hono<HttpEnv>()
    .get(`${TENANT}/saml/metadata`, own(atApp(({ config, app }) => metadataResponse(config, app.idpTenant))))
    .on("GET", [`${TENANT}/sso`, `${TENANT}/saml/sso`], own(atApp(startOnRequest)))
    .post(`${TENANT}/saml/consume`, own(lazy(consumer, "assertionConsumer"), { limit: "consume" }))
    .on("GET", LOGOUT, own(atApp(lazy(logout, "askToSignOut")), { page: true }))
    .on("POST", LOGOUT, own(atApp(lazy(logout, "signOut"))))
    .on(["GET", "POST"], `${TENANT}/saml/slo`, own(atHome(lazy(logout, "singleLogout")), { limit: "slo" }))
    .get(`${STEPS}start`, own(atApp(startStep)))
    .get(`${STEPS}step-up`, own(atApp(stepUpStep)))
    .get(`${STEPS}finish`, own(atApp(finish), { limit: "finish" }))
    .get(`${STEPS}handoff`, own(atHome(handOff), { limit: "handoff" }))
    .get(`${STEPS}test`, own(lazy(test, "leaveForTest"), { limit: "test" }))
    .get(`${STEPS}tested`, own(lazy(test, "returnFromTest"), { limit: "tested" }))
    .get(`${STEPS}restart`, own(atHome(restart), { limit: "restart" }))
    .get(`${STEPS}resume`, own(atHome(resume))),
);
