/** The responses that are not pages. Nothing that we answer ourselves may be cached. */
import { CODES, type Code } from "../../platform/codes.ts";

export const ERROR_HEADER = "X-Samlgate-Error";
/** Names the gateway that forwarded a request, so that it knows the request if it comes back. */
export const VIA_HEADER = "x-samlgate-via";

const OWN_HEADERS = { "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" };
const RETRY_AFTER_SECONDS: Record<number, string> = { 429: "60", 503: "5" };

export function content(body: BodyInit | null, type: string, status = 200): Response {
  return new Response(body, { status, headers: { ...OWN_HEADERS, "Content-Type": type } });
}

export function json(value: unknown, status = 200): Response {
  return content(JSON.stringify(value), "application/json", status);
}

export function redirect(location: string, status: 302 | 303 | 308 = 303): Response {
  return new Response(null, { status, headers: { ...OWN_HEADERS, Location: location } });
}

export function withCookies(response: Response, cookies: readonly string[]): Response {
  for (const cookie of cookies) response.headers.append("Set-Cookie", cookie);
  return response;
}

/** Problem details (RFC 9457). */
export function problem(code: Code, more: Record<string, unknown>): Response {
  const { status, cause } = CODES[code];
  const body = JSON.stringify({ type: `urn:samlgate:error:${code}`, title: cause, status, code, ...more });
  return withCode(content(body, "application/problem+json", status), code);
}

export function withCode(response: Response, code: Code): Response {
  response.headers.set(ERROR_HEADER, code);
  const retryAfter = RETRY_AFTER_SECONDS[response.status];
  if (retryAfter) response.headers.set("Retry-After", retryAfter);
  if (response.status === 401) response.headers.set("WWW-Authenticate", 'Bearer realm="samlgate"');
  return response;
}
