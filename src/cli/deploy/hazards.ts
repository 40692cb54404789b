/** What a deploy would undo or expose. wrangler would go ahead with each of these without a word. */
import type { LiveWorker } from "./cloudflare.ts";
import { hasOpenAssets, isCustomDomain, patternOf, routesOf, type WorkerConfig } from "./config.ts";

export function hazardsOf(config: WorkerConfig, live: LiveWorker | null): string[] {
  const exposures = [
    hasOpenAssets(config) &&
      'The static assets would be served to anyone, as run_worker_first is not true. "samlgate setup --assets FOLDER" sets it.',
    config.cache?.enabled && "With cache enabled, Cloudflare could answer without running the gateway's checks.",
  ].filter((one) => typeof one === "string");
  if (!live) return exposures;
  if (!live.bindings.some(({ name }) => name === "TENANT" || name === "MASTER_KEY")) {
    exposures.push(`The Worker "${config.name}" exists and is not samlgate. It would be replaced.`);
  }
  return [...exposures, ...lostRoutes(config, live), ...lostSettings(config, live)];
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
    .filter(({ removed }) => removed)
    .map(({ pattern, isDomain }) =>
      isDomain
        ? `The Custom Domain ${pattern} would be removed. Keep it with "samlgate setup --domain ${pattern}".`
        : `The route ${pattern} would be removed, and its requests would skip the sign-in. Keep it with "samlgate setup --route '${pattern}'".`,
    );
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
