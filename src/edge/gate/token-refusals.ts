/** Tells a client why its token was refused and what to do, in plain text, which is all that git will show. */

import { CODES } from "../../platform/codes.ts";
import { Refusal } from "../../platform/refusal.ts";
import { tokensUrl } from "../../state/credentials/apps.ts";
import { CREDENTIALS } from "../../state/credentials/kinds.ts";
import { kindOfToken } from "../../state/credentials/secrets.ts";
import { describeFault } from "../../state/credentials/verify.ts";
import { takesTokens } from "../../state/tenants/apps.ts";
import { isNavigation, wantsJson } from "../http/client.ts";
import type { AppContext } from "../http/context.ts";
import { refuse, reportRefusal } from "../http/refuse.ts";
import { content, problem, withCode } from "../http/responses.ts";
import { pageOf, signInUrl } from "../http/urls.ts";
import { forcedSignInUrl, requireSignIn } from "../signin/start.ts";
import type { Principal } from "./principal.ts";
import type { GateFault } from "./token.ts";

const ASK = "Ask your administrator for a new one.";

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
