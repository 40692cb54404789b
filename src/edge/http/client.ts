/** What we know of who is asking, and how often they may. */
import { Refusal } from "../../platform/refusal.ts";

/** Cloudflare sets this header, and a client cannot. */
export function addressOf(request: Request): string | null {
  return request.headers.get("CF-Connecting-IP");
}

/** Counts one `action` for the client's network, and says whether that is still within the binding's limit. */
export async function isWithinLimit(limiter: RateLimit, action: string, request: Request): Promise<boolean> {
  return (await limiter.limit({ key: `${action} ${networkOf(addressOf(request) ?? "")}` })).success;
}

export async function limit(limiter: RateLimit, action: string, request: Request): Promise<void> {
  if (!(await isWithinLimit(limiter, action, request))) throw new Refusal("rate_limited");
}

/** An IPv6 client has a whole /64 to choose from. */
function networkOf(address: string): string {
  if (!address.includes(":") || address.includes(".")) return address;
  const [head = [], tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const zeros = Array.from({ length: 8 - head.length - tail.length }, () => "0");
  return [...head, ...zeros, ...tail].slice(0, 4).join(":");
}

/** RFC 9110, section 9.2.1, without TRACE. */
export const SAFE_METHODS: readonly string[] = ["GET", "HEAD", "OPTIONS"];

/** Word and Excel fetch a link themselves, with no cookies, and give the browser the URL at which that ended. */
export function isOfficeProbe({ method, headers }: Request): boolean {
  return SAFE_METHODS.includes(method) && /ms-office|Microsoft Office/i.test(headers.get("User-Agent") ?? "");
}

export function isWebSocket({ method, headers }: Request): boolean {
  return method === "GET" && headers.get("Upgrade")?.toLowerCase() === "websocket";
}

export function wantsJson({ headers }: Request): boolean {
  const accept = headers.get("Accept") ?? "";
  return accept.includes("json") && !accept.includes("text/html");
}

export function bearerToken({ headers }: Request): string | null {
  return /^Bearer +(.+)$/i.exec(headers.get("Authorization") ?? "")?.[1] ?? null;
}
