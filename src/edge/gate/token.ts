/** A personal, service or OAuth access token as a credential. */

import { type Diagnosis, quote } from "../../base/diagnosis.ts";
import { appsOpenedBy, identityOf, isInFolder, isMadeFor, oauthOf, pauseOf } from "../../state/credentials/apps.ts";
import type { Token, TokenFault, TokenHolder } from "../../state/credentials/kinds.ts";
import { expiryOfAccess, kindOfToken } from "../../state/credentials/secrets.ts";
import { type FoundToken, findToken, findTokenById } from "../../state/credentials/verify.ts";
import { SERVICE_SUBJECT } from "../../state/sessions/evaluate.ts";
import type { MemberSnapshot } from "../../state/sessions/session.ts";
import type { ProtectedApp } from "../../state/tenants/apps.ts";
import type { OAuthSettings } from "../../state/tenants/record.ts";
import type { AppContext } from "../http/context.ts";
import { targetOf } from "../http/target.ts";
import type { Principal } from "./principal.ts";

/** Beyond what the store can find wrong: a live grant that does not reach this request. */
export type GateFault = TokenFault | { reason: "out_of_reach"; grant: FoundToken; diagnosis: Diagnosis };

export async function tokenPrincipal(context: AppContext, text: string): Promise<Principal | GateFault> {
  const kind = kindOfToken(text);
  if (kind === "oauth") return accessPrincipal(context, text);
  if (kind !== "personal" && kind !== "service") return { reason: "unknown" };
  // A member belongs to the tenant that has the IdP, and a service token to the tenant that has the app.
  const keeper = kind === "personal" ? context.app.idpTenant : context.app.tenant;
  if (!keeper.settings.tokens) return { reason: "off" };
  const verdict = await findToken(context.env, keeper, text, context.waitUntil);
  if ("reason" in verdict) return verdict;
  return toPrincipal(context.app, verdict, async (app: ProtectedApp) => {
    const again = await tokenPrincipal({ ...context, app }, text);
    return "reason" in again ? null : again;
  });
}

/** A connection that the token has opened is held to its grant, and so outlasts the token's hour. */
async function accessPrincipal(context: AppContext, text: string): Promise<Principal | GateFault> {
  const { env, config, app, waitUntil } = context;
  const oauth = oauthOf(config, app);
  if (!oauth || !(Date.now() < expiryOfAccess(text))) return { reason: "unknown" };
  const verdict = await findToken(env, app.idpTenant, text, waitUntil);
  if ("reason" in verdict) return verdict;
  // MCP asks for 401 where a token was issued for another server, so that the client gets one for this.
  if (!isMadeFor(verdict.token, identityOf(app))) return { reason: "unknown" };
  const diagnosis = whyOutOfReach(context, oauth, verdict.token);
  if (diagnosis) return { reason: "out_of_reach", grant: verdict, diagnosis };
  const recheck: Principal["recheck"] = async (current) => {
    const setting = oauthOf(config, current);
    if (!setting) return null;
    const again = await findTokenById(env, current.idpTenant, verdict.token.id);
    if ("reason" in again || whyOutOfReach(context, setting, again.token)) return null;
    return toPrincipal(current, again, recheck);
  };
  return toPrincipal(app, verdict, recheck);
}

function whyOutOfReach(
  context: AppContext,
  oauth: OAuthSettings,
  { redirectUri, folder = "/" }: Token,
): Diagnosis | null {
  const pause = pauseOf(oauth, redirectUri);
  if (pause || folder === "/") return pause;
  const outside = targetOf(context).paths.find((path) => !isInFolder(path, folder));
  if (outside === undefined) return null;
  return {
    problem: `This OAuth grant opens only ${context.app.url}${folder}, the folder of the resource that its client asked for.`,
    received: quote(outside),
    fix: "Connect the client to each MCP server separately, or have it ask for a resource in a folder that holds them all.",
  };
}

function toPrincipal(
  app: ProtectedApp,
  { token, holder, revision, validUntil }: FoundToken,
  recheck: Principal["recheck"],
): Principal {
  return {
    credential: token.kind === "oauth" ? "oauth_token" : holder ? "personal_token" : "service_token",
    id: token.id,
    subject: holder?.nameId ?? SERVICE_SUBJECT + token.id,
    member: holder && snapshotOf(holder),
    apps: appsOpenedBy(token, app),
    clientId: token.clientId,
    revision,
    expiresAt: validUntil,
    recheck,
  };
}

/** The directory keeps a NameID's value alone. The rest is only needed to end a session at the IdP. */
export function snapshotOf(holder: TokenHolder): MemberSnapshot {
  return { ...holder, nameId: { value: holder.nameId, format: null, nameQualifier: null, spNameQualifier: null } };
}
