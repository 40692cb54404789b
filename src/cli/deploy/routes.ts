/** The routes and Custom Domains that lead a deployment's hosts to the Worker. */
import { quote } from "../../base/diagnosis.ts";
import { isLoopback, parseOrigin } from "../../base/urls.ts";
import { UsageError } from "../command.ts";
import { isCustomDomain, isWorkersDev, patternOf, type Route, routesOf, type WorkerConfig } from "./config.ts";

interface RouteChoices {
  route?: string[];
  domain?: string[];
  zone?: string;
  remove?: string[];
}

const HOSTNAME = /^(?=.{1,253}$)([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+[a-z][a-z0-9-]*$/;

/** Takes a host name, or an https URL that is no more than one. */
export function readHostname(text: string, what: string): string {
  const url = parseOrigin(text.includes("://") ? text.trim() : `https://${text.trim()}`);
  if (url?.protocol === "https:" && !url.port && HOSTNAME.test(url.hostname) && !isLoopback(url)) return url.hostname;
  throw new UsageError(
    `${what} must be a public https host with no port or path, such as app.example.com. It is ${quote(text)}.`,
  );
}

export function readPublicUrl(text: string, what: string): string {
  return `https://${readHostname(text, what)}`;
}

/** Adds the chosen routes, and then one for each of the variables' hosts that none leads to. */
export function withRoutes(config: WorkerConfig, choices: RouteChoices): WorkerConfig {
  const zone = choices.zone === undefined ? undefined : readHostname(choices.zone, "--zone");
  const chosen = [
    ...(choices.route ?? []).map((text) => routeTo(readRouteHost(text, zone), zone)),
    ...(choices.domain ?? []).map((text) => ({ pattern: readHostname(text, "A Custom Domain"), custom_domain: true })),
  ];
  let routes = routesOf(config);
  for (const route of chosen) {
    if (isWorkersDev(hostOf(route))) throw new UsageError("A workers.dev host takes no route or Custom Domain.");
    const same = routes.find((one) => hostOf(one) === hostOf(route));
    if (same && !zone && isCustomDomain(same) === isCustomDomain(route)) continue;
    routes = [...routes.filter((one) => one !== same), route];
  }
  for (const [variable, host] of hostsOf(config)) {
    if (isWorkersDev(host) || routes.some((route) => covers(route, host))) continue;
    if (choices.remove?.some((pattern) => covers(pattern.replace(/(\/\*)?$/, "/*"), host))) {
      throw new UsageError(`${variable} needs a route to ${host}. Change ${variable} in the same command.`);
    }
    routes = [...routes, routeTo(host, zone && `.${host}`.endsWith(`.${zone}`) ? zone : undefined)];
  }
  return { ...config, routes: routes.length > 0 ? routes : undefined };
}

/** The wildcard comes first, because it may make the others' routes needless. */
export function hostsOf({ vars = {} }: WorkerConfig): [variable: string, host: string][] {
  const hosts = {
    TENANT_DOMAIN: vars.TENANT_DOMAIN && `*.${vars.TENANT_DOMAIN}`,
    BASE_URL: vars.BASE_URL && new URL(vars.BASE_URL).hostname,
    ADMIN_URL: vars.ADMIN_URL && new URL(vars.ADMIN_URL).hostname,
  };
  return Object.entries(hosts).flatMap(([variable, host]) => (host ? [[variable, host]] : []));
}

/** A route has to take every path of its host: the rest would reach the app's server with no sign-in. */
function readRouteHost(text: string, zone: string | undefined): string {
  const host = text.replace(/\/\*$/, "");
  if (host === "*" && !zone) throw new UsageError('The route "*/*" names no zone. Add --zone.');
  if (host === "*") return host;
  return host.startsWith("*.") ? `*.${readHostname(host.slice(2), "A route")}` : readHostname(host, "A route");
}

/** Without a zone's name, wrangler finds the zone from the host. */
function routeTo(host: string, zone: string | undefined): Route {
  return zone ? { pattern: `${host}/*`, zone_name: zone } : `${host}/*`;
}

function hostOf(route: Route): string {
  return patternOf(route).replace(/\/\*$/, "").toLowerCase();
}

/** Whether `samlgate setup --route PATTERN` would add this very route. */
export function canBeChosen(pattern: string): boolean {
  return pattern.endsWith("/*") && HOSTNAME.test(pattern.replace(/^\*\.|\/\*$/g, ""));
}

/** A pattern's host, and whether it takes all of that host. One that names a scheme leaves the other open. */
export function reachOf(route: Route): { host: string; isWhole: boolean } {
  const [, scheme, host = "", path] = /^(https?:\/\/)?([^/]*)(.*)$/s.exec(patternOf(route).toLowerCase()) ?? [];
  return { host, isWhole: isCustomDomain(route) || (!scheme && path === "/*") };
}

export function matchesHost(pattern: string, host: string): boolean {
  return pattern.startsWith("*") ? host.endsWith(pattern.slice(1)) : pattern === host;
}

/** Whether every request for the host leads to the Worker. The route for all hosts counts only within its zone. */
export function covers(route: Route, host: string): boolean {
  const { host: pattern, isWhole } = reachOf(route);
  if (pattern === "*") return isWhole && typeof route !== "string" && `.${host}`.endsWith(`.${route.zone_name}`);
  return isWhole && matchesHost(pattern, host);
}
