/** What happens to a refusal: the operator gets the diagnosis under a reference, and the person gets the cause. */

import { formatReference } from "../audit/event.ts";
import { randomHex } from "../base/bytes.ts";
import { MINUTE } from "../base/time.ts";
import { recordEvent } from "../objects/events.ts";
import { BoundedCache } from "../platform/cache.ts";
import { CODES, type Code } from "../platform/codes.ts";
import { type Refusal, toRefusal } from "../platform/refusal.ts";
import { displayName } from "../tenants/record.ts";
import { addressOf, isNavigation, isWithinLimit, wantsJson } from "./client.ts";
import { hasSite, type Visit } from "./context.ts";
import { type RefusalNotice, refusalPage } from "./pages/notices.tsx";
import { problem, withCode } from "./responses.ts";
import { ownRouteOf, publicUrl, STEPS, signInUrl } from "./urls.ts";

/** A request that was refused before the configuration could be read. */
type Unconfigured = Pick<Visit, "request" | "env" | "nameId"> & { site?: undefined };

/** These say all there is to say, and nobody need look them up. */
const ROUTINE: Code[] = ["unauthenticated", "not_found", "method_not_allowed", "rate_limited", "bad_path"];
/** These can come with every request to an app, so an isolate reports each once a minute, under one reference. */
const REPEATING: Code[] = ["forbidden", "cross_origin", "origin_unreachable", "loop", "unavailable", "misconfigured"];

const reported = new BoundedCache<{ reference: string; until: number }>(2000);

export function isReference(text: string): boolean {
  return /^[0-9A-F]{4}(-[0-9A-F]{4}){2}$/.test(text);
}

export async function refuse(visit: Visit | Unconfigured, error: unknown): Promise<Response> {
  const refusal = toRefusal(error);
  const reference = ROUTINE.includes(refusal.code) ? undefined : await reportRefusal(visit, refusal);
  return refusalResponse(visit, refusal, reference);
}

/** Logs the refusal, adds it to the tenant's audit log, and returns its reference. */
export async function reportRefusal(
  { request, env, site, nameId }: Visit | Unconfigured,
  { code, diagnosis, memberId }: Refusal,
): Promise<string> {
  const key = `${site?.realm.instance} ${site?.url} ${code} ${nameId}`;
  const earlier = reported.get(key);
  if (earlier && Date.now() < earlier.until) return earlier.reference;
  const reference = formatReference(randomHex(6));
  if (REPEATING.includes(code)) reported.set(key, { reference, until: Date.now() + MINUTE });

  const { problem: message, ...details } = diagnosis;
  const address = addressOf(request) ?? undefined;
  // Anyone can cause a refusal. Past the limit, it goes to the Worker's log alone.
  const stored = site && (await isWithinLimit(env.SIGN_IN_LIMIT, "refusal", request).catch(() => false));
  await recordEvent(env, stored ? site.realm : null, {
    type: "refusal",
    code,
    reference,
    message,
    ...details,
    memberId,
    nameId,
    app: site?.url,
    address,
  });
  return reference;
}

export function refusalResponse(
  visit: Visit | Unconfigured,
  { code, diagnosis }: Refusal,
  reference?: string,
  account?: RefusalNotice["account"],
): Response {
  const { request, site } = visit;
  const retryUrl = "config" in visit ? retryUrlOf(visit, code) : undefined;
  const detail = publicDetail(code, diagnosis);
  const scripted = code === "unauthenticated" && request.headers.get("Sec-Fetch-Mode") !== "navigate";
  if (wantsJson(request) || scripted) {
    return problem(code, { detail, reference, signInUrl: code === "unauthenticated" ? retryUrl : undefined });
  }
  const tenant = site ? displayName(site.tenant) : undefined;
  return withCode(refusalPage({ ...CODES[code], code, tenant, detail, reference, retryUrl, account }), code);
}

/** Only words that are ours: the names of settings, and the status codes that SAML itself defines. */
function publicDetail(code: Code, { problem, received = "" }: Refusal["diagnosis"]): string | undefined {
  if (code === "misconfigured") return problem;
  const statuses =
    code === "idp_error" ? received.match(/(?<="urn:oasis:names:tc:SAML:2\.0:status:)[A-Za-z]{1,30}(?=")/g) : null;
  return statuses ? `It answered with the status ${statuses.slice(0, 2).join(", ")}.` : undefined;
}

function retryUrlOf(visit: Visit, code: Code): string | undefined {
  if (!hasSite(visit) || code === "not_found" || code === "no_idp") return undefined;
  const { request, config, site, url } = visit;
  if (visit.retryUrl) return visit.retryUrl;
  if (url.pathname.startsWith(STEPS) || ownRouteOf(url.pathname)) return signInUrl(config, site);
  const page = request.method === "GET" ? publicUrl(visit) : site.url;
  if (code === "unauthenticated") return signInUrl(config, site, page);
  return isNavigation(request) && code !== "bad_path" ? publicUrl(visit) : site.url;
}
