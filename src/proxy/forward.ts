/** Sends a request to its origin and streams the answer back. Only the settings decide where it goes. */
import { messageOf, quote } from "../base/diagnosis.ts";
import type { AppContext } from "../http/context.ts";
import { ERROR_HEADER } from "../http/responses.ts";
import { Refusal } from "../platform/refusal.ts";
import type { Origin } from "../tenants/record.ts";
import { adaptForBrowser, adaptForOrigin } from "./headers.ts";
import type { HeaderList } from "./identity.ts";

/**
 * Cloudflare's own answers for an origin that it could not reach. Deployed, `fetch` returns these and does not throw.
 */
const UNREACHABLE = [520, 521, 522, 523, 524, 525, 526, 530];

export function serviceBinding(env: object, name: string): Fetcher | null {
  const binding = Object.hasOwn(env, name) ? (Reflect.get(env, name) as Partial<Fetcher> | null) : null;
  return typeof binding?.fetch === "function" ? (binding as Fetcher) : null;
}

export async function forward(context: AppContext, origin: Origin, identity: HeaderList): Promise<Response> {
  const { request, config, app, url } = context;
  // A service binding has no address, and sees the public one.
  const base = typeof origin === "string" ? origin : app.publicOrigin;
  const outgoing = new Request(base + url.pathname + url.search, {
    method: request.method,
    headers: request.headers,
    body: request.method === "GET" || request.method === "HEAD" ? null : request.body,
    redirect: "manual",
    // Without "no-store", Cloudflare's cache would keep one person's PDF or CSV for the next.
    cache: typeof origin === "string" ? "no-store" : undefined,
  });
  adaptForOrigin(outgoing.headers, request, app, config.base.host, identity);
  const upstream = await send(context, origin, outgoing);
  if (upstream.headers.get(ERROR_HEADER) === "loop") throw loop();
  if (UNREACHABLE.includes(upstream.status)) throw unreachable(origin, `Cloudflare's status ${upstream.status}`);
  // Copying the response keeps its WebSocket, and passes a compressed body on untouched.
  const response = new Response(upstream.body, upstream);
  adaptForBrowser(response.headers, app, base, identity.length > 0);
  return response;
}

async function send({ env }: AppContext, origin: Origin, outgoing: Request): Promise<Response> {
  try {
    if (typeof origin === "string") return await fetch(outgoing);
    const service = serviceBinding(env, origin.service);
    if (!service) throw new Error("This deployment has no such service binding.");
    return await service.fetch(outgoing);
  } catch (error) {
    throw unreachable(origin, quote(messageOf(error).replace(/\?\S+/g, "")));
  }
}

function unreachable(origin: Origin, received: string): Refusal {
  return new Refusal("origin_unreachable", {
    problem: "The origin could not be reached.",
    expected: `an answer from ${quote(typeof origin === "string" ? origin : origin.service)}`,
    received,
    fix: "Check that the app is running, and that its DNS, certificate and firewall let Cloudflare in.",
  });
}

export function loop(): Refusal {
  return new Refusal("loop", {
    problem: "A forwarded request came back to this gateway.",
    fix: "Set origin to the app's own address, not to one that the gateway serves.",
  });
}
