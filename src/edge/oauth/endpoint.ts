/**
 * The HTTP of an OAuth endpoint, for OpenID Connect and MCP alike: its parameters, bounded before they are parsed, its
 * answer in JSON, its errors and CORS. An error goes into the audit log with its whole diagnosis, and the client is
 * told the cause and the reference.
 */

import { quote } from "../../base/diagnosis.ts";
import { readBody } from "../../platform/body.ts";
import { CODES, type Code } from "../../platform/codes.ts";
import { toRefusal } from "../../platform/refusal.ts";
import { asDescription, isOAuthErrorCode, OAuthError } from "../../protocol/oauth/parameters.ts";
import { holdsToken } from "../../state/credentials/secrets.ts";
import { limit } from "../http/client.ts";
import type { AppContext, RequestContext } from "../http/context.ts";
import { refreshApp, refuseMethod } from "../http/own-routes.ts";
import { reportRefusal } from "../http/refuse.ts";
import { json, redirect, withCode } from "../http/responses.ts";

export type Endpoint = (context: AppContext) => Response | Promise<Response>;

/** All of an authorization request must fit in the URL that a sign-in returns to. */
const MAX_QUERY_LENGTH = 12 * 1024;
export const MAX_FORM_BYTES = 16 * 1024;
const FORM = "application/x-www-form-urlencoded";

export function queryOf({ search, searchParams }: URL): URLSearchParams {
  if (search.length > MAX_QUERY_LENGTH) throw tooLong("query", MAX_QUERY_LENGTH);
  return searchParams;
}

export function hasForm({ headers }: Request): boolean {
  return headers.get("Content-Type")?.split(";")[0]?.trim().toLowerCase() === FORM;
}

export async function formOf(request: Request, maxBytes = MAX_FORM_BYTES): Promise<URLSearchParams> {
  if (!hasForm(request)) {
    throw new OAuthError("invalid_request", {
      problem: `The body must be ${FORM}.`,
      received: `the Content-Type ${quote(request.headers.get("Content-Type"))}`,
      fix: "Have the client post a form.",
    });
  }
  const body = await readBody(request, maxBytes);
  if (!body) throw tooLong("form", maxBytes);
  return new URLSearchParams(new TextDecoder().decode(body));
}

/** For a form that holds a code or a token. It is judged by the settings as they are once it has arrived. */
export async function credentialsForm(context: AppContext): Promise<URLSearchParams> {
  const form = await formOf(context.request);
  await refreshApp(context);
  return form;
}

/** A form that another site's page posts comes without our cookie, which a browser sends only with a GET. */
export function asGet(endpoint: string, form: URLSearchParams): Response {
  const url = new URL(`${endpoint}?${form}`);
  if (url.search.length > MAX_QUERY_LENGTH) throw tooLong("form", MAX_QUERY_LENGTH);
  return redirect(url.href);
}

/** For a diagnosis. People paste a secret or a token into a client's field for its ID, and no log may have one. */
export function quoteClientId(id: string): string {
  return holdsToken(id) ? "a secret in place of the ID" : quote(id);
}

function tooLong(what: string, limit: number): OAuthError {
  return new OAuthError("invalid_request", {
    problem: `The ${what} is longer than ${limit} bytes.`,
    fix: "Have the client send less.",
  });
}

/** RFC 6749, section 5.1. */
export function uncachedJson(body: object, status = 200): Response {
  const response = json(body, status);
  response.headers.set("Pragma", "no-cache");
  return response;
}

/**
 * Runs an endpoint that a client calls directly, under the rate limit `name`. Its errors are those of RFC 6749, 5.2, and
 * RFC 6750, 3.
 */
export async function answerInJson(
  context: RequestContext,
  name: string,
  work: () => Promise<Response>,
): Promise<Response> {
  try {
    await limit(context.env.SIGN_IN_LIMIT, name, context.request);
    return await work();
  } catch (error) {
    const { code, answer } = await reportError(context, error);
    const response = withCode(uncachedJson(answer, CODES[code].status), code);
    if (code === "invalid_client") response.headers.set("WWW-Authenticate", 'Basic realm="samlgate"');
    if (code === "invalid_token") {
      const challenge = `Bearer realm="samlgate", error="${code}", error_description="${answer.error_description}"`;
      response.headers.set("WWW-Authenticate", challenge);
    }
    return response;
  }
}

type ErrorAnswer = { error: string; error_description: string };

export async function reportError(
  context: RequestContext,
  error: unknown,
): Promise<{ code: Code; answer: ErrorAnswer }> {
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

/** An endpoint that takes one method, and HEAD for GET. */
export function withMethod(method: string, endpoint: Endpoint): Endpoint {
  return (context) =>
    context.request.method.replace("HEAD", "GET") === method ? endpoint(context) : refuseMethod(context, [method]);
}

/** The same, for an endpoint that reads no cookie. Any page may call it, without credentials. */
export function withCors(method: string, endpoint: Endpoint): Endpoint {
  const answer = withMethod(method, endpoint);
  return async (context) => {
    const response = context.request.method === "OPTIONS" ? preflight(method) : await answer(context);
    response.headers.set("Access-Control-Allow-Origin", "*");
    return response;
  };
}

function preflight(method: string): Response {
  const headers = {
    "Access-Control-Allow-Methods": method,
    "Access-Control-Allow-Headers": "Authorization, Content-Type, MCP-Protocol-Version, *",
    "Access-Control-Max-Age": "3600",
  };
  return new Response(null, { status: 204, headers });
}
