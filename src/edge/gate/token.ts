/** A personal, service or OAuth access token as a credential. */

import { type Diagnosis, quote } from "../../base/diagnosis.ts";
import { appsOpenedBy, identityOf, isInFolder, isMadeFor, oauthOf, pauseOf } from "../../state/credentials/apps.ts";
import { CREDENTIALS, type Token, type TokenKind } from "../../state/credentials/kinds.ts";
import { expiryOfAccess, kindOfToken } from "../../state/credentials/secrets.ts";
import {
  type FoundToken,
  findToken,
  type SecretOrId,
  type TokenFault,
  type TokenHolder,
} from "../../state/credentials/verify.ts";
import { SERVICE_SUBJECT } from "../../state/sessions/evaluate.ts";
import type { MemberSnapshot } from "../../state/sessions/session.ts";
import type { OAuthSettings } from "../../state/tenants/record.ts";
import type { AppContext } from "../http/context.ts";
import { targetOf } from "../http/target.ts";
import type { Principal } from "./principal.ts";

/** Beyond what the store can find wrong: a live grant that does not reach this request. */
export type GateFault = TokenFault | { reason: "out_of_reach"; grant: FoundToken; diagnosis: Diagnosis };

const UNKNOWN: GateFault = { reason: "unknown" };

export async function tokenPrincipal(context: AppContext, text: string): Promise<Principal | GateFault> {
  const kind = kindOfToken(text);
  if (!kind || !CREDENTIALS[kind].opensApps) return UNKNOWN;
  return kind === "oauth" && !(Date.now() < expiryOfAccess(text)) ? UNKNOWN : await principalOf(context, kind, text);
}

async function principalOf(context: AppContext, kind: TokenKind, shown: SecretOrId): Promise<Principal | GateFault> {
  const { env, config, app } = context;
  const isSecret = typeof shown === "string";
  const oauth = kind === "oauth" ? oauthOf(config, app) : undefined;
  if (kind === "oauth" && !oauth) return UNKNOWN;
  // A member belongs to the tenant that has the IdP, and a service token to the tenant that has the app.
  const owner = kind === "service" ? app.tenant : app.idpTenant;
  if (!owner.settings.tokens) return { reason: "off" };
  const found = await findToken(env, owner, kind, shown, isSecret ? context.waitUntil : undefined);
  if ("reason" in found) return found;
  const { token, holder, revision, validUntil } = found;
  // MCP asks for 401 where a token was issued for another server, so that the client gets one for this.
  if (oauth && isSecret && !isMadeFor(token, identityOf(app))) return UNKNOWN;
  const diagnosis = oauth && whyOutOfReach(context, oauth, token);
  if (diagnosis) return { reason: "out_of_reach", grant: found, diagnosis };
  return {
    credential: oauth ? "oauth_token" : holder ? "personal_token" : "service_token",
    id: token.id,
    subject: holder?.nameId ?? SERVICE_SUBJECT + token.id,
    member: holder && snapshotOf(holder),
    apps: appsOpenedBy(token, app),
    clientId: token.clientId,
    revision,
    expiresAt: validUntil,
    async recheck(current) {
      // A connection that an access token has opened is held to its grant, and so outlasts the token's hour.
      const again = await principalOf({ ...context, app: current }, kind, oauth ? { id: token.id } : shown);
      return "reason" in again ? null : again;
    },
  };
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

/** The directory keeps a NameID's value alone. The rest is only needed to end a session at the IdP. */
export function snapshotOf(holder: TokenHolder): MemberSnapshot {
  return { ...holder, nameId: { value: holder.nameId, format: null, nameQualifier: null, spNameQualifier: null } };
}
