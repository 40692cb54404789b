/** The way from a Tenant object to a client's server. */
import { exports } from "cloudflare:workers";
import { SECOND } from "../../base/time.ts";
import { appAt, type Gateway, type ProtectedApp } from "../tenants/apps.ts";
import { secretHeaders } from "../tenants/origin-headers.ts";
import { rememberTenant } from "../tenants/published.ts";
import type { TenantRecord } from "../tenants/record.ts";

const TIMEOUT = 5 * SECOND;

/** Returns the answer's status. A redirect is not followed, and the body is not read. */
export async function postToClient(
  gateway: Gateway,
  tenant: TenantRecord,
  uri: string,
  form: URLSearchParams,
): Promise<number> {
  const url = new URL(uri);
  const init = {
    method: "POST",
    headers: new Headers({ "Content-Type": "application/x-www-form-urlencoded" }),
    body: String(form),
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT),
  };
  // KV may not have the latest apps yet.
  rememberTenant(tenant);
  const app = await appAt(gateway, url);
  const isOurs = app?.publicOrigin === url.origin && [app.tenant.key, app.idpTenant.key].includes(tenant.key);
  const response = await (isOurs ? toOrigin(gateway, app, url, init) : fetch(url, init));
  await response.body?.cancel();
  return response.status;
}

/** The gate would refuse a request that has no session, so this one goes where the proxy would have sent it. */
function toOrigin(
  { env, config }: Gateway,
  { rules }: ProtectedApp,
  url: URL,
  init: RequestInit & { headers: Headers },
): Promise<Response> {
  const { origin } = rules;
  if (!origin) throw new Error("The URI is a page of this gateway, with no origin behind it.");
  // The handler behind the middleware can be reached only through the gate, so its path must be public.
  if (origin === "self") return (exports as { default: Fetcher }).default.fetch(url, init);
  init.headers.set("X-Samlgate-Via", config.base.host);
  init.headers.set("X-Forwarded-Proto", url.protocol.slice(0, -1));
  init.headers.set("X-Forwarded-Host", url.host);
  for (const [name, value] of secretHeaders(env, rules)) init.headers.set(name, value);
  if (typeof origin === "string") return fetch(origin + url.pathname + url.search, init);
  return (Reflect.get(env, origin.service) as Fetcher).fetch(url, init);
}
