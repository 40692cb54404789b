/** What a deploy would undo or expose. wrangler would go ahead with each of these without a word. */

import { messageOf } from "../../base/diagnosis.ts";
import { type Account, type LiveWorker, previewDomains, type ZoneRoute } from "./cloudflare.ts";
import { type CustomDomain, hasOpenAssets, isCustomDomain, patternOf, routesOf, type WorkerConfig } from "./config.ts";
import { canBeChosen, covers, hostsOf, matchesHost, reachOf } from "./routes.ts";

export function hazardsOf(config: WorkerConfig, live: LiveWorker | null): string[] {
  const exposures = [
    hasOpenAssets(config) &&
      'The static assets would be served to anyone, as run_worker_first is not true. "samlgate setup --assets FOLDER" sets it.',
    config.cache?.enabled && "With cache enabled, Cloudflare could answer without running the gateway's checks.",
    ...halfRoutes(config),
  ].filter((one) => typeof one === "string");
  if (!live) return exposures;
  if (!live.bindings.some(({ name }) => name === "TENANT" || name === "MASTER_KEY")) {
    exposures.push(`The Worker "${config.name}" exists and is not samlgate. It would be replaced.`);
  }
  return [...exposures, ...lostRoutes(config, live), ...lostSettings(config, live)];
}

const isCovered = (config: WorkerConfig, pattern: string): boolean =>
  routesOf(config).some((route) => !isCustomDomain(route) && covers(route, reachOf(pattern).host));

function halfRoutes(config: WorkerConfig): string[] {
  return routesOf(config)
    .map(patternOf)
    .filter((pattern) => /^https:/i.test(pattern) && !isCovered(config, pattern))
    .filter((pattern) => !routesOf(config).some((route) => patternOf(route) === `http${pattern.slice(5)}`))
    .map((pattern) => `The route ${pattern} leaves plain http open, with no sign-in. Take "https://" off it.`);
}

/** The hosts that we know by name and reach by a route. A Custom Domain has no server to be reached behind our back. */
export function routedHosts(config: WorkerConfig): string[] {
  const routes = routesOf(config).filter((route) => !isCustomDomain(route));
  const named = [...routes.map((route) => reachOf(route).host), ...hostsOf(config).map(([, host]) => host)];
  return [...new Set(named)].filter((host) => host !== "*" && routes.some((route) => covers(route, host)));
}

/** Where routes overlap, Cloudflare takes the most specific, whichever Worker it leads to. */
export function rivalRoutes(config: WorkerConfig, host: string, zone: ZoneRoute[]): string[] {
  const ours = routesOf(config).filter((route) => covers(route, host));
  const rank = (pattern: string): number => (pattern.startsWith("*") ? pattern.length : Number.POSITIVE_INFINITY);
  const best = Math.max(...ours.map((route) => rank(reachOf(route).host)));
  return zone
    .filter(({ pattern, script }) => {
      const { host: theirs, isWhole } = reachOf(pattern);
      // Below a wildcard of ours, a whole host that is given to something else is no app of ours.
      const overlaps = matchesHost(theirs, host) || (!isWhole && matchesHost(host, theirs));
      return script !== config.name && overlaps && (!isWhole || rank(theirs) >= best);
    })
    .map(
      ({ pattern, script }) =>
        `The zone's route ${pattern} leads to ${script ? `the Worker "${script}"` : "no Worker"}, and can win over ours for ${host}. Its requests would skip the sign-in. Remove it in the dashboard.`,
    );
}

/** The live routes and Custom Domains that the configuration does not list, each with whether wrangler removes it. */
export function unlistedRoutes(
  config: WorkerConfig,
  live: LiveWorker,
): { pattern: string; isDomain: boolean; removed: boolean }[] {
  return [false, true].flatMap((isDomain) => {
    const listed = routesOf(config)
      .filter((route) => isCustomDomain(route) === isDomain)
      .map((route) => patternOf(route).toLowerCase());
    // wrangler replaces all of one kind, but leaves a kind alone when the configuration lists none of it.
    return (isDomain ? live.customDomains : live.routes)
      .filter((pattern) => !listed.includes(pattern.toLowerCase()))
      .map((pattern) => ({ pattern, isDomain, removed: listed.length > 0 }));
  });
}

function lostRoutes(config: WorkerConfig, live: LiveWorker): string[] {
  return unlistedRoutes(config, live)
    .filter(({ pattern, isDomain, removed }) => removed && (isDomain || !isCovered(config, pattern)))
    .map(({ pattern, isDomain }) => {
      if (isDomain) {
        return `The Custom Domain ${pattern} would be removed. Keep it with "samlgate setup --domain ${pattern}".`;
      }
      const fix = canBeChosen(pattern)
        ? `with "samlgate setup --route '${pattern}'"`
        : `by adding it to "routes" in the configuration`;
      return `The route ${pattern} would be removed, and its requests would skip the sign-in. Keep it ${fix}.`;
    });
}

function lostSettings({ vars = {}, services = [], assets }: WorkerConfig, live: LiveWorker): string[] {
  const bound = [...services.map(({ binding }) => binding), assets?.binding];
  const comparable = (value: unknown): string => String(value).toLowerCase().replace(/\/$/, "");
  return live.bindings.flatMap(({ name, type, text }) => {
    if (type === "service" || type === "assets") {
      return bound.includes(name) ? [] : `The binding ${name} would be removed, and apps that use it would stop.`;
    }
    if (!text || !["BASE_URL", "TENANT_DOMAIN", "ADMIN_URL"].includes(name)) return [];
    if (comparable(vars[name]) === comparable(text)) return [];
    const effect = name === "ADMIN_URL" ? "" : " Entity IDs are built from it, so IdPs would need new settings.";
    return `${name} would change from ${text} to ${vars[name] || "nothing"}.${effect}`;
  });
}

// What a new Custom Domain would take its host from. With no terminal, wrangler takes it without asking.

/** `own` are the Custom Domains that the Worker has already. */
export async function domainHazards(config: WorkerConfig, own: string[], account: Account): Promise<string[]> {
  const hostOf = ({ pattern }: CustomDomain): string => pattern.toLowerCase();
  const domains = routesOf(config)
    .filter(isCustomDomain)
    .filter((domain) => !own.includes(hostOf(domain)));
  if (domains.length === 0) return [];
  const preview = await previewDomains(account, config.name ?? "", domains).catch((error: Error) => error);
  return domains.map(hostOf).flatMap((host) => {
    if (preview instanceof Error) return unknown(host, messageOf(preview.cause));
    if (preview.updated.includes(host)) {
      return `${host} is another Worker's Custom Domain, and would be taken from it. Choose another host, or remove it from that Worker in the dashboard.`;
    }
    if (preview.conflicting.includes(host)) {
      return `${host} has a DNS record, which a Custom Domain would replace. To protect the server that it names, run "samlgate setup --route ${host}". If the record is not needed, delete it in the dashboard.`;
    }
    return preview.added.includes(host) ? [] : unknown(host, "its answer leaves that host out");
  });
}

function unknown(host: string, reason: string): string {
  return `Cloudflare did not say whether ${host} is in use: ${reason}. A Custom Domain would replace its DNS record, so check in the dashboard that it has none.`;
}

/** The same Worker, which nothing leads to in any of its environments. */
export function withoutAddresses(config: WorkerConfig): WorkerConfig {
  const none = { route: undefined, routes: undefined, workers_dev: false, preview_urls: false };
  const environments = Object.entries(config.env ?? {}).map(([name, one]) => [name, { ...one, ...none }]);
  return { ...config, ...none, env: config.env && Object.fromEntries(environments) };
}
