/**
 * Whose page sent a request. Tenants on sibling subdomains are one site to a browser, so SameSite cannot tell them
 * apart.
 */
import { quote } from "../base/diagnosis.ts";
import { Refusal } from "../platform/refusal.ts";
import { siteOnHost } from "../tenants/apps.ts";
import type { SiteVisit } from "./context.ts";

type Sender =
  /** This site's own page, or no page at all. */
  | "self"
  /** Another app with the same sign-in. */
  | "sibling"
  /** Another tenant's, the console's, or a page that hides its origin and so may be either. */
  | "neighbour"
  | "stranger";

export async function senderOf(visit: SiteVisit): Promise<Sender> {
  const { request, config, site } = visit;
  const origin = request.headers.get("Origin");
  const fetchSite = request.headers.get("Sec-Fetch-Site");
  // A page whose Referrer-Policy is "no-referrer" sends the Origin "null", even to itself.
  if (origin === site.publicOrigin || (origin === "null" && fetchSite === "same-origin")) return "self";
  if (origin === null) return fetchSite === "same-site" || fetchSite === "cross-site" ? "neighbour" : "self";
  const hostname = URL.parse(origin)?.hostname.replace(/\.$/, "");
  if (!hostname) return "neighbour";

  const owner = await siteOnHost(visit, hostname);
  if (owner) return owner.realm.key === site.realm.key && origin === owner.publicOrigin ? "sibling" : "neighbour";
  const gatewayHost = hostname === config.base.hostname || hostname === config.admin?.hostname;
  return gatewayHost || (config.tenantDomain && hostname.endsWith(`.${config.tenantDomain}`))
    ? "neighbour"
    : "stranger";
}

export function crossOrigin({ request, site }: SiteVisit, what: string, fix: string): Refusal {
  return new Refusal("cross_origin", {
    problem: `${what} came from a page that may not send it.`,
    expected: `the Origin ${quote(site.publicOrigin)}`,
    received: quote(request.headers.get("Origin")),
    fix,
  });
}
