/** A personal, service or OAuth access token at the gate: whom it stands for, or what its client is told. */

import { type Diagnosis, quote } from "../../base/diagnosis.ts";
import { CODES } from "../../platform/codes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { oauthOf, takesTokens } from "../../policy/apps.ts";
import { SERVICE_SUBJECT } from "../../policy/evaluate.ts";
import type { OAuthSettings } from "../../policy/record.ts";
import { appsOpenedBy, identityOf, isInFolder, isMadeFor, pauseOf, tokensUrl } from "../../state/credentials/apps.ts";
import { CREDENTIALS, type Token, type TokenKind } from "../../state/credentials/kinds.ts";
import { expiryOfAccess, kindOfToken } from "../../state/credentials/secrets.ts";
import {
  describeFault,
  type FoundToken,
  findToken,
  type SecretOrId,
  type TokenFault,
  type TokenHolder,
} from "../../state/credentials/verify.ts";
import type { MemberSnapshot } from "../../state/sessions/session.ts";
import { isNavigation, wantsJson } from "../http/client.ts";
import type { AppContext, Principal } from "../http/context.ts";
import { refuse, reportRefusal } from "../http/refuse.ts";
import { content, problem, withCode } from "../http/responses.ts";
import { targetOf } from "../http/target.ts";
import { pageOf, signInUrl } from "../http/urls.ts";
import { forcedSignInUrl, requireSignIn } from "../signin/start.ts";

/** Beyond what the store can find wrong: a live grant that does not reach this request. */
type GateFault = TokenFault | { reason: "out_of_reach"; grant: FoundToken; diagnosis: Diagnosis };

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

const ASK = "Ask your administrator for a new one.";

/** Tells a client why its token was refused and what to do, in plain text, which is all that git will show. */
export async function refuseToken(context: AppContext, text: string, fault: GateFault): Promise<Response> {
  if (fault.reason === "out_of_reach") {
    const { diagnosis, grant } = fault;
    const refusal = new Refusal("unauthenticated", diagnosis, { memberId: grant.holder?.memberId });
    const reference = await reportRefusal({ ...context, nameId: grant.holder?.nameId }, refusal);
    return tell(context, "unauthenticated", [diagnosis.problem, `The reference is ${reference}.`], { reference });
  }
  const kind = kindOfToken(text) ?? "personal";
  const { name, opensApps } = CREDENTIALS[kind];
  if (!opensApps)
    return tell(context, "unauthenticated", [`This ${name} opens no app. Use a personal or service token.`]);
  if (kind === "oauth" && fault.reason === "unknown") {
    return tell(context, "unauthenticated", ["This access token has expired, or is not for this app. Get a new one."]);
  }
  const why = describeFault(kind, fault);
  if (fault.reason === "sign_in_due") {
    // Only a trip to the IdP counts as a sign-in, and a browser that still has a session would not make one.
    const url = forcedSignInUrl(context, tokensUrl(context.config, context.app));
    const lines = [why, `Sign in again at ${url} and it will work again.`];
    return tell(context, "unauthenticated", lines, { signInUrl: url });
  }
  if (fault.reason === "off" || fault.reason === "shut_out") {
    return tell(context, "unauthenticated", [why, "Ask your administrator."]);
  }
  if (kind === "oauth") return tell(context, "unauthenticated", [why, "Connect the client again."]);
  return tell(context, "unauthenticated", [why, kind === "personal" ? makeOne(context) : ASK]);
}

/** For a good token that may not open this app. `byRule` names the rule, if one refused. */
export function forbidToken(
  context: AppContext,
  { apps, member }: Principal,
  reference: string,
  byRule?: string,
): Response {
  const { url } = context.app;
  const lines = apps?.includes(url)
    ? [byRule ?? `Your account does not have access to ${url}.`, `Give your administrator the reference ${reference}.`]
    : [`This token is not for this app, ${url}.`, member ? makeOne(context) : ASK];
  return tell(context, "forbidden", lines, { reference });
}

/** For a client that is no browser, and came with no token. git sends its credentials only when it is offered Basic. */
export async function askForToken(context: AppContext): Promise<Response> {
  const { request, config, app } = context;
  // Asked by git for a password, people type the one for their IdP.
  if (/^basic\s/i.test(request.headers.get("Authorization") ?? "")) {
    const how = app.idpTenant.settings.tokens
      ? `Make one at ${tokensUrl(config, app, app.url)}`
      : "Ask your administrator for one.";
    const more = { signInUrl: signInUrl(config, app, await pageOf(context)) };
    return tell(context, "unauthenticated", ["This app takes a token in place of a password.", how], more);
  }
  return withChallenges(context, await requireSignIn(context).catch((error: unknown) => refuse(context, error)));
}

function makeOne({ config, app }: AppContext): string {
  return app.idpTenant.settings.tokens ? `Make a new one at ${tokensUrl(config, app, app.url)}` : ASK;
}

function tell(context: AppContext, code: "unauthenticated" | "forbidden", lines: string[], more = {}): Response {
  const response = wantsJson(context.request)
    ? problem(code, { detail: lines.join(" "), ...more })
    : withCode(content(`${lines.join("\n")}\n`, "text/plain; charset=utf-8", CODES[code].status), code);
  return withChallenges(context, response);
}

/** A browser would answer Basic with a password dialog. */
export function offersBasic({ request, app }: AppContext): boolean {
  const { headers } = request;
  // Node's fetch sends Sec-Fetch-Mode too.
  const hasMode = headers.has("Sec-Fetch-Mode") && !/^(node|undici)\b/.test(headers.get("User-Agent") ?? "");
  return takesTokens(app) && !(hasMode || headers.has("Origin") || isNavigation(request));
}

function withChallenges(context: AppContext, response: Response): Response {
  const bearer = response.headers.get("WWW-Authenticate");
  if (bearer && offersBasic(context)) response.headers.set("WWW-Authenticate", `Basic realm="samlgate", ${bearer}`);
  return response;
}
