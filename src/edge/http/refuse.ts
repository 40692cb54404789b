/** What happens to a refusal: the operator gets the diagnosis under a reference, and the person gets the cause. */

import { randomHex } from "../../base/bytes.ts";
import { HOUR, MINUTE } from "../../base/time.ts";
import { expiringCache } from "../../platform/cache.ts";
import { CODES, type Code } from "../../platform/codes.ts";
import { type Refusal, toRefusal } from "../../platform/refusal.ts";
import { displayName } from "../../policy/record.ts";
import { formatReference, memberActor, SYSTEM } from "../../state/audit/log.ts";
import { recordEvent } from "../../state/objects/env.ts";
import { addressOf, isFramed, isShown, isWithinLimit, SAFE_METHODS, showToSiblings, wantsJson } from "./client.ts";
import { type AppContext, hasApp, type RequestContext } from "./context.ts";
import { type RefusalNotice, refusalPage } from "./pages/notices.tsx";
import { problem, withCode } from "./responses.ts";
import { pageOf, signInUrl } from "./urls.ts";

/** A request that was refused before the configuration could be read. */
type Unconfigured = Pick<RequestContext, "request" | "env" | "waitUntil" | "nameId"> & { app?: undefined };

/** These say all there is to say, and nobody need look them up. */
const ROUTINE: Code[] = ["unauthenticated", "not_found", "method_not_allowed", "rate_limited", "bad_path"];
/** The problem of these names the rule or the setting, and each one's refusal is reported by itself. */
const BY_RULE: Code[] = ["forbidden", "step_up_required", "header_incomplete", "unauthenticated"];
/** These can come with every request to an app, so an isolate reports each once a minute, under one reference. */
const REPEATING: Code[] = [
  ...BY_RULE,
  "cross_origin",
  "origin_unreachable",
  "origin_cached",
  "loop",
  "unavailable",
  "misconfigured",
];

const SIGN_IN_HELPS: Code[] = ["unauthenticated", "step_up_required"];
const AT_THE_GATE: Code[] = ["forbidden", "cross_origin", "bad_path", "header_incomplete", "unavailable"];
/** The problem of these is in our own words, and names the setting at fault. */
const NAME_A_SETTING: Code[] = ["misconfigured", "unsolicited", "header_incomplete", "origin_cached"];

const reported = expiringCache<string>(2000, MINUTE);
const warned = expiringCache<true>(1000, HOUR);

export function isReference(text: string): boolean {
  return /^[0-9A-F]{4}(-[0-9A-F]{4}){2}$/.test(text);
}

export async function refuse(context: RequestContext | Unconfigured, error: unknown): Promise<Response> {
  const refusal = toRefusal(error);
  const reference = ROUTINE.includes(refusal.code) ? undefined : await reportRefusal(context, refusal);
  if (!("config" in context && hasApp(context))) return refusalResponse(context, refusal, reference);
  // Both of these may read KV, and its failure must not hide this refusal.
  const returnTo = await pageOf(context).catch(() => context.app.url);
  const response = refusalResponse(context, refusal, reference, { returnTo });
  if (refusal.code === "unauthenticated") await showToSiblings(context, response).catch(() => {});
  return response;
}

/** Logs the refusal, adds it to the tenant's audit log, and returns its reference. */
export async function reportRefusal(
  { request, env, app, nameId, waitUntil }: RequestContext | Unconfigured,
  { code, diagnosis, memberId }: Refusal,
): Promise<string> {
  const key = `${app?.idpTenant.instance} ${app?.url} ${code} ${nameId} ${BY_RULE.includes(code) && diagnosis.problem}`;
  const earlier = reported.get(key);
  if (earlier) return earlier;
  const reference = formatReference(randomHex(6));
  if (REPEATING.includes(code)) reported.set(key, reference);

  const { problem: message, ...details } = diagnosis;
  const address = addressOf(request) ?? undefined;
  // Anyone can cause a refusal. Past the limit, it goes to the Worker's log alone.
  const storing = app
    ? isWithinLimit(env.SIGN_IN_LIMIT, "refusal", request).catch(() => false)
    : Promise.resolve(false);
  const recorded = storing.then((stored) =>
    recordEvent(env, app && stored ? app.idpTenant : null, {
      type: "refusal",
      actor: memberId ? memberActor(memberId) : SYSTEM,
      code,
      reference,
      message,
      ...details,
      memberId,
      nameId,
      app: app?.url,
      address,
    }),
  );
  // A client must not keep its refusal out of the log by hanging up.
  waitUntil(recorded);
  await recorded;
  return reference;
}

/** For what any request to an app can show. An isolate reports it once an hour, and the audit log keeps one a day. */
export function warnOfApp({ env, app, waitUntil }: AppContext, code: string, message: string): void {
  const key = `${app.tenant.instance} ${app.url} ${code}`;
  if (warned.has(key)) return;
  warned.set(key, true);
  waitUntil(recordEvent(env, app.tenant, { type: "warning", actor: SYSTEM, code, message, app: app.url }));
}

export function refusalResponse(
  context: RequestContext | Unconfigured,
  { code, diagnosis }: Refusal,
  reference?: string,
  { returnTo, account, detail: said }: Pick<RefusalNotice, "account" | "detail"> & { returnTo?: string } = {},
): Response {
  const { request, app } = context;
  const retryUrl = "config" in context ? retryUrlOf(context, code, returnTo) : undefined;
  const detail = [publicDetail(code, diagnosis) ?? said, unsaved(context, code)].filter(Boolean).join(" ") || undefined;
  const scripted = SIGN_IN_HELPS.includes(code) && !isShown(request);
  if (wantsJson(request) || scripted) {
    return problem(code, { detail, reference, signInUrl: SIGN_IN_HELPS.includes(code) ? retryUrl : undefined });
  }
  const tenant = app ? displayName(app.tenant) : undefined;
  const notice = { ...CODES[code], code, tenant, detail, reference, retryUrl };
  return withCode(refusalPage(app && isFramed(request) ? { ...notice, framed: true } : { ...notice, account }), code);
}

/** Someone whose form was stopped at the gate must not think that it went through. Our own routes set `retryUrl`. */
function unsaved(context: RequestContext | Unconfigured, code: Code): string | undefined {
  if (!context.app || SAFE_METHODS.includes(context.request.method)) return undefined;
  if ("isBodyUnderWay" in context) return "What you sent was broken off on its way to the app.";
  const stopped = SIGN_IN_HELPS.includes(code) || (AT_THE_GATE.includes(code) && !context.retryUrl);
  return stopped ? "What you sent did not reach the app, so nothing was saved." : undefined;
}

/** Only words that are ours: the names of settings, and the status codes that SAML itself defines. */
function publicDetail(code: Code, { problem, received = "" }: Refusal["diagnosis"]): string | undefined {
  if (NAME_A_SETTING.includes(code)) return problem;
  const statuses =
    code === "idp_error" ? received.match(/(?<="urn:oasis:names:tc:SAML:2\.0:status:)[A-Za-z]{1,30}(?=")/g) : null;
  return statuses ? `It answered with the status ${statuses.slice(0, 2).join(", ")}.` : undefined;
}

function retryUrlOf(context: RequestContext, code: Code, returnTo?: string): string | undefined {
  if (!hasApp(context) || code === "not_found" || code === "no_idp") return undefined;
  const { config, app } = context;
  if (context.retryUrl) return context.retryUrl;
  if (code === "unauthenticated") return signInUrl(config, app, returnTo);
  return code === "bad_path" ? app.url : (returnTo ?? app.url);
}
