/**
 * The two ways in which an OAuth client is answered: by a redirect, and in JSON. An error goes into the audit log with
 * its whole diagnosis, and the client is told the cause and the reference. An error that is thrown before the redirect
 * URI is trusted gets our own page, like any other refusal.
 */
import { CODES, type Code } from "../../platform/codes.ts";
import { toRefusal } from "../../platform/refusal.ts";
import { asDescription, isOAuthErrorCode } from "../../protocol/oauth/errors.ts";
import { withParameters } from "../../protocol/oauth/parameters.ts";
import type { RequestContext } from "../http/context.ts";
import { reportRefusal } from "../http/refuse.ts";
import { json, redirect, withCode } from "../http/responses.ts";

/** Where an authorization request is answered. `redirectUri` must already have been checked. */
export interface ReturnAddress {
  issuer: string;
  redirectUri: string;
  state: string | undefined;
}

/** RFC 6749, section 4.1.2, with the `iss` of RFC 9207. */
export function answerUrl({ issuer, redirectUri, state }: ReturnAddress, answer: Record<string, string>): string {
  return withParameters(redirectUri, { ...answer, state, iss: issuer });
}

/** RFC 6749, section 4.1.2.1. */
export async function redirectError(context: RequestContext, to: ReturnAddress, error: unknown): Promise<Response> {
  const { code, answer } = await report(context, error);
  return withCode(redirect(answerUrl(to, answer)), code);
}

/** RFC 6749, section 5.1. */
export function tokenResponse(body: object, status = 200): Response {
  const response = json(body, status);
  response.headers.set("Pragma", "no-cache");
  return response;
}

/** Runs an endpoint that a client calls directly. Its errors are those of RFC 6749, 5.2, and RFC 6750, 3. */
export async function answeringInJson(context: RequestContext, work: () => Promise<Response>): Promise<Response> {
  try {
    return await work();
  } catch (error) {
    const { code, answer } = await report(context, error);
    const response = withCode(tokenResponse(answer, CODES[code].status), code);
    if (code === "invalid_client") response.headers.set("WWW-Authenticate", 'Basic realm="samlgate"');
    if (code === "invalid_token") {
      const challenge = `Bearer realm="samlgate", error="${code}", error_description="${answer.error_description}"`;
      response.headers.set("WWW-Authenticate", challenge);
    }
    return response;
  }
}

type ErrorAnswer = { error: string; error_description: string };

async function report(context: RequestContext, error: unknown): Promise<{ code: Code; answer: ErrorAnswer }> {
  const refusal = toRefusal(error);
  const { code, diagnosis } = refusal;
  // Any other refusal's diagnosis is for the operator alone.
  const cause = isOAuthErrorCode(code) ? diagnosis.problem : CODES[code].cause;
  const reference = code === "rate_limited" ? "" : ` Reference: ${await reportRefusal(context, refusal)}.`;
  return { code, answer: { error: nearestError(code), error_description: asDescription(cause + reference) } };
}

function nearestError(code: Code): string {
  if (isOAuthErrorCode(code)) return code;
  const { status } = CODES[code];
  if (status === 429 || status >= 500) return "temporarily_unavailable";
  return status === 403 ? "access_denied" : "invalid_request";
}
