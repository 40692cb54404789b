/** Checks that each app is closed to someone who has not signed in, both at its public URL and at its origin. */
import type { TenantView } from "../../admin/tenants/tenant-view.ts";
import { PROBE_HEADER, probeFor } from "../../base/command.ts";
import { parseOrigin } from "../../base/urls.ts";
import { ERROR_HEADER } from "../../edge/http/responses.ts";
import type { TenantKey } from "../../policy/names.ts";
import { secretNames } from "../../policy/origin-headers.ts";
import { isPublic, type PublicPaths } from "../../policy/paths.ts";
import { adminToken, send } from "../client.ts";
import { UsageError } from "../command.ts";
import { findConfig, isCustomDomain, isWorkersDev, patternOf, readConfig, routesOf } from "../deploy/config.ts";
import { hazardsOf } from "../deploy/hazards.ts";

interface App extends PublicPaths {
  /** The public URL of its root, with a trailing slash. */
  root: URL;
  rules: Pick<TenantView, "origin" | "originHeaders" | "publicPaths">;
}

type Verdict = Omit<Finding, "subject">;

/** What most static sites have. Cloudflare skips the Worker only for a path that names a file. */
const COMMON_FILES = ["index.html", "404.html", "favicon.ico", "robots.txt"];
/** The values of CF-Cache-Status that mean that Cloudflare keeps the response. */
const CACHED = ["HIT", "MISS", "EXPIRED", "STALE", "UPDATING", "REVALIDATED"];

export async function examineApps(key: TenantKey, view: TenantView, local: LocalConfig): Promise<Finding[]> {
  const tenantPath = new URL(view.status.url).pathname;
  // An enterprise on a subdomain has its whole host. Every other tenant has the paths below its own.
  const ownRoot = new URL(view.subdomain ? "/" : `${tenantPath}/`, view.status.url);
  const tenant = { key };
  const own = { root: ownRoot, rules: view, onBaseHost: !view.subdomain };
  const listed = (view.apps ?? []).map((rules) => ({ root: new URL(rules.url), rules, onBaseHost: false }));
  const apps = [own, ...listed].flatMap((app): App[] => (app.rules.origin ? [{ ...app, tenant }] : []));
  const verdicts = await Promise.all(
    apps.flatMap((app) => [checkPublicUrl(app), checkPlainHttp(app), checkOrigin(app, local)]),
  );
  const distinct = new Map(verdicts.flat().map((verdict) => [verdict.message, verdict]));
  return [...distinct.values()].map(({ result, message }) => ({ result, subject: key, message }));
}

/** Every answer of the gateway to a script with no session is a refusal, and carries its header. */
async function checkPublicUrl(app: App): Promise<Verdict[]> {
  const isBinding = typeof app.rules.origin !== "string";
  const urls = ["", ...(isBinding ? COMMON_FILES : [])].map((path) => new URL(path, app.root));
  for (const url of urls.filter((one) => !isPublic(app, one.pathname))) {
    const response = await send(url.href, { headers: { Accept: "application/json" } }).catch(() => null);
    if (!response || response.status >= 400 || response.headers.has(ERROR_HEADER)) continue;
    const fix = isBinding
      ? 'Static assets are served to anyone unless run_worker_first is true. "samlgate setup --assets FOLDER" sets it.'
      : "Check that a route leads every path of its host to the Worker.";
    return [{ result: "problem", message: `${url} answers ${response.status} with no sign-in. ${fix}` }];
  }
  return [];
}

/** A route that begins with https:// leaves plain http to the server behind it. */
async function checkPlainHttp(app: App): Promise<Verdict[]> {
  if (app.root.protocol !== "https:" || isPublic(app, app.root.pathname)) return [];
  const url = app.root.href.replace("https:", "http:");
  const response = await send(url).catch(() => null);
  if (!response || response.headers.has(ERROR_HEADER) || response.headers.get("Location") === app.root.href) return [];
  const message = `${url} answers ${response.status}, and not as the gateway does, so plain http may go round it. Give its route no scheme, as in ${app.root.host}/*.`;
  return [{ result: response.status < 400 ? "problem" : "warning", message }];
}

async function checkOrigin(app: App, local: LocalConfig): Promise<Verdict[]> {
  const { root } = app;
  const { origin } = app.rules;
  // Neither a bound Worker nor the handler behind the middleware has an address to try.
  if (typeof origin !== "string" || origin === "self") return [];
  if (origin === root.origin) return [await checkInPlace(app, local)];
  const url = new URL(root.pathname, origin);
  const response = await send(url.href).catch(() => null);
  if (!response) {
    const message = `The origin ${origin} cannot be reached from here. That is right if only Cloudflare may reach it.`;
    return [{ result: "warning", message }];
  }
  return [await judgeLock(url, response, app), ...judgeCache(origin, response)];
}

async function judgeLock(url: URL, response: Response, app: App): Promise<Verdict> {
  const { status, headers } = response;
  const [secret] = secretNames(app.rules);
  const answers = `The origin ${url} answers ${status} to a request with no ${secret?.[0] ?? "token"}`;
  if (headers.has(ERROR_HEADER)) {
    return {
      result: "warning",
      message: `${answers}, but that is a samlgate gateway's answer. The server behind it is unchecked.`,
    };
  }
  if (status === 401 || status === 403) {
    if (!(await isCloudflaresOwn(response))) return { result: "ok", message: `${answers}.` };
    return {
      result: "warning",
      message: `${answers}, but that is Cloudflare's answer, and a browser may get past it. The server is unchecked.`,
    };
  }
  // A secret goes with requests for public paths too, so a server that checks it refuses those as well.
  if (!secret && isPublic(app, app.root.pathname)) {
    return { result: "warning", message: `${answers}. That path is public, so the rest is unchecked.` };
  }
  const meaning =
    status < 300 ? "so people can go round the gateway" : "which is no refusal: its other paths may be open";
  if (secret) {
    const fix = `Have its server answer 401 or 403 unless that header holds ${secret[1]}, with the lines that "samlgate origin-secret" printed.`;
    return { result: status < 500 ? "problem" : "warning", message: `${answers}, ${meaning}. ${fix}` };
  }
  return {
    result: "warning",
    message: `${answers}, ${meaning}. Lock it with "samlgate origin-secret", or have it verify X-Samlgate-Assertion.`,
  };
}

/** A challenge, a firewall rule or the Browser Integrity Check stops this command before the server sees it. */
async function isCloudflaresOwn(response: Response): Promise<boolean> {
  if (response.headers.has("CF-Mitigated")) return true;
  return response.headers.has("CF-Ray") && /error code: 1\d{3}|cf-error-details/.test(await response.text());
}

function judgeCache(origin: string, { headers }: Response): Verdict[] {
  const status = headers.get("CF-Cache-Status")?.toUpperCase();
  if (!status && !headers.has("CF-Ray")) return [];
  const seen = status && CACHED.includes(status) ? `is cached by Cloudflare (${status})` : "is behind Cloudflare";
  const message = `The origin ${origin} ${seen}. Unless it is in the app's own zone, that cache may keep one person's files, and give them to whoever goes round the gateway. Have the origin send "Cache-Control: private".`;
  return [{ result: "warning", message }];
}

async function checkInPlace({ root }: App, local: LocalConfig): Promise<Verdict> {
  const cannot = (reason: string): Verdict => ({
    result: "problem",
    message: `The origin of ${root} is in place, which cannot work: ${reason}`,
  });
  const fix = "has no server behind it. Use a route on your own zone, or give origin the server's own URL.";
  if (isWorkersDev(root.hostname)) return cannot(`a workers.dev host ${fix}`);
  if (local.customDomains.includes(root.hostname)) return cannot(`a Custom Domain ${fix}`);
  const probe = probeFor(root, adminToken() ?? "");
  const headers = { Origin: root.origin, "Access-Control-Request-Method": "GET", [PROBE_HEADER]: probe };
  const response = await send(root.href, { method: "OPTIONS", headers }).catch(() => null);
  const code = response?.headers.get(ERROR_HEADER);
  if (code === "loop" || code === "origin_unreachable") {
    return cannot(
      `the gateway finds no server there (${code}). It needs a route, and a DNS record that names a running server.`,
    );
  }
  return {
    result: "warning",
    message: `The origin of ${root} is in place, and unchecked: only your DNS knows the server's address. Check yourself that the server refuses a request that goes straight to it.`,
  };
}

// What the production configuration shows and no request can, when doctor runs in the folder that holds it.

export interface Finding {
  result: "ok" | "warning" | "problem";
  subject: string;
  message: string;
}

export interface LocalConfig {
  customDomains: string[];
  findings: Finding[];
}

export function readLocalConfig(base: string): LocalConfig {
  try {
    const file = findConfig();
    const config = file ? readConfig(file) : {};
    if (!file || parseOrigin(config.vars?.BASE_URL ?? "")?.origin !== base) return { customDomains: [], findings: [] };
    return {
      customDomains: routesOf(config).filter(isCustomDomain).map(patternOf),
      findings: hazardsOf(config, null).map((message) => ({ result: "problem", subject: file, message })),
    };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const message = `Not checked. ${error.message}`;
    return { customDomains: [], findings: [{ result: "warning", subject: "configuration", message }] };
  }
}
