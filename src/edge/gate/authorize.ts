/** Applies the app's `allow` rules to the principal. */

import type { MiddlewareHandler } from "hono";
import { type Diagnosis, quote, quoteAll } from "../../base/diagnosis.ts";
import { Refusal } from "../../platform/refusal.ts";
import { accountName } from "../../state/sessions/views.ts";
import { explainDenial, isAllowed } from "../../state/tenants/allow.ts";
import type { ProtectedApp } from "../../state/tenants/apps.ts";
import { SERVICE_SUBJECT } from "../../state/tokens/token.ts";
import type { AppContext } from "../http/context.ts";
import { pageOf } from "../http/referrer.ts";
import { refusalResponse, reportRefusal } from "../http/refuse.ts";
import { logoutUrl } from "../http/urls.ts";
import { takesTokens } from "./presented.ts";
import type { GateEnv, Principal } from "./principal.ts";
import { forbidToken } from "./token-refusals.ts";

export const authorize: MiddlewareHandler<GateEnv> = async (c, next) => {
  const context = c.get("target");
  const principal = c.get("principal");
  if (principal && !mayEnter(context.app, principal)) {
    if (c.get("access") === "private") return forbid(context, principal);
    // On a public path the origin learns who is asking only if it would on a private one.
    c.set("principal", null);
  }
  return next();
};

export function mayEnter(app: ProtectedApp, principal: Principal): boolean {
  const { apps, member } = principal;
  if (apps && !apps.includes(app.url)) return false;
  if (!member) return principal.credential === "service_token";
  return !posesAsService(app, principal) && isAllowed(app.rules.allow, member.profile);
}

/** An origin that reads only the subject could not tell such a member from a service token. */
function posesAsService(app: ProtectedApp, { subject }: Principal): boolean {
  return takesTokens(app) && subject.startsWith(SERVICE_SUBJECT);
}

function explain(app: ProtectedApp, principal: Principal): Diagnosis {
  const { id, apps = [app.url], member } = principal;
  if (!member || !apps.includes(app.url)) {
    return { problem: `The token ${id} is not for this app.`, expected: quoteAll(apps), received: quote(app.url) };
  }
  if (!posesAsService(app, principal)) return explainDenial(app.rules.allow ?? {}, member.profile);
  return {
    problem: `A NameID cannot begin with "${SERVICE_SUBJECT}" where tokens are on.`,
    fix: "Have the IdP send another.",
  };
}

export async function forbid(context: AppContext, principal: Principal): Promise<Response> {
  const { app } = context;
  const { member, subject } = principal;
  const refusal = new Refusal("forbidden", explain(app, principal), { memberId: member?.memberId });
  const reference = await reportRefusal({ ...context, nameId: subject }, refusal);
  if (!member || principal.credential !== "session") return forbidToken(context, principal, reference);
  const returnTo = await pageOf(context);
  const account = {
    name: accountName(member, app.idpTenant.settings),
    logoutUrl: logoutUrl(app),
    returnTo,
  };
  return refusalResponse(context, refusal, reference, { returnTo, account });
}
