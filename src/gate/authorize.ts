/** Applies the app's `allow` rules to the principal. */

import type { MiddlewareHandler } from "hono";
import type { AppContext } from "../http/context.ts";
import { pageOf } from "../http/referrer.ts";
import { refusalResponse, reportRefusal } from "../http/refuse.ts";
import { logoutUrl } from "../http/urls.ts";
import { Refusal } from "../platform/refusal.ts";
import { accountName } from "../sessions/views.ts";
import { explainDenial, isAllowed } from "../tenants/allow.ts";
import type { ProtectedApp } from "../tenants/apps.ts";
import type { GateEnv, Principal } from "./principal.ts";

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

export function mayEnter({ rules }: ProtectedApp, { member }: Principal): boolean {
  return member !== null && isAllowed(rules.allow, member.profile);
}

export async function forbid(context: AppContext, { member, subject }: Principal): Promise<Response> {
  const { app } = context;
  if (!member) throw new Refusal("forbidden");
  const { memberId, profile } = member;
  const refusal = new Refusal("forbidden", explainDenial(app.rules.allow ?? {}, profile), { memberId });
  const reference = await reportRefusal({ ...context, nameId: subject }, refusal);
  const returnTo = await pageOf(context);
  const account = {
    name: accountName(member, app.idpTenant.settings),
    logoutUrl: logoutUrl(app),
    returnTo,
  };
  return refusalResponse(context, refusal, reference, { returnTo, account });
}
