/** The routes of the SAML flows: those under a tenant's path, and the steps under /.samlgate/. */

import { Hono } from "hono/tiny";
import type { Config } from "../../platform/config.ts";
import { writeSpMetadata } from "../../protocol/saml/sp-metadata.ts";
import { urlsOf } from "../../state/tenants/address.ts";
import { signsRequests, type TenantRecord } from "../../state/tenants/record.ts";
import type { HttpEnv, RequestContext } from "../http/context.ts";
import { atApp, atHome, own, refusingOtherMethods, TENANT } from "../http/own-routes.ts";
import { content } from "../http/responses.ts";
import { STEPS } from "../http/urls.ts";
import { consume } from "./consume.ts";
import { retryingTo } from "./destination.ts";
import { finish, resume } from "./finish.ts";
import { handOff } from "./hand-off.ts";
import { readForm } from "./idp.ts";
import { askToSignOut, signOut } from "./logout.ts";
import { restart } from "./restart.ts";
import { singleLogout } from "./single-logout.ts";
import { startOnRequest, startStep } from "./start.ts";
import { stepUpStep } from "./step-up.ts";
import { endTestSignIn, returnFromTest } from "./test-sign-in.ts";

export function metadataResponse(config: Config, idpTenant: TenantRecord): Response {
  const certificates = idpTenant.samlKeys.map(({ certificate }) => certificate);
  const wishes = { signsRequests: signsRequests(idpTenant), nameIdFormat: idpTenant.settings.nameId?.format };
  const xml = writeSpMetadata({ ...urlsOf(config, idpTenant), ...wishes, certificates });
  return content(xml, "application/samlmetadata+xml; charset=utf-8");
}

/** A test sign-in needs no app: its tenant may not have reached KV. */
async function assertionConsumer(context: RequestContext): Promise<Response> {
  const form = await readForm(context.request);
  const signIn = atHome((home) => retryingTo(home, form.get("RelayState"), () => consume(home, form)));
  return (await endTestSignIn(context, form)) ?? signIn(context, {});
}

const metadata = atApp(({ config, app }) => metadataResponse(config, app.idpTenant));
const LOGOUT = [`${TENANT}/saml/logout`, `${STEPS}logout`];

export const signInRoutes: Hono<HttpEnv> = refusingOtherMethods(
  new Hono<HttpEnv>()
    .get(`${TENANT}/saml/metadata`, own(metadata))
    .on("GET", [`${TENANT}/sso`, `${TENANT}/saml/sso`], own(atApp(startOnRequest)))
    .post(`${TENANT}/saml/consume`, own(assertionConsumer, { limit: "consume" }))
    .on("GET", LOGOUT, own(atApp(askToSignOut), { page: true }))
    .on("POST", LOGOUT, own(atApp(signOut)))
    .on(["GET", "POST"], `${TENANT}/saml/slo`, own(atHome(singleLogout), { limit: "slo" }))
    .get(`${STEPS}start`, own(atApp(startStep)))
    .get(`${STEPS}step-up`, own(atApp(stepUpStep)))
    .get(`${STEPS}finish`, own(atApp(finish), { limit: "finish" }))
    .get(`${STEPS}handoff`, own(atHome(handOff), { limit: "handoff" }))
    .get(`${STEPS}tested`, own(returnFromTest, { limit: "tested" }))
    .get(`${STEPS}restart`, own(atHome(restart), { limit: "restart" }))
    .get(`${STEPS}resume`, own(atHome(resume))),
);
