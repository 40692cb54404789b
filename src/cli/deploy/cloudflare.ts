/** Reads what is deployed now, with wrangler's credentials. Every change is left to wrangler. */
import { existsSync, readFileSync } from "node:fs";
import http from "node:http";
import { parseEnv } from "node:util";
import * as z from "zod";
import { utf8 } from "../../base/bytes.ts";
import { messageOf, quote } from "../../base/diagnosis.ts";
import { send } from "../client.ts";
import { Failure, UsageError } from "../command.ts";
import { choose, isInteractive } from "../terminal.ts";
import type { CustomDomain, WorkerConfig } from "./config.ts";
import { captureWrangler, runWrangler } from "./wrangler.ts";

export interface Account {
  id: string;
  /**
   * Reads a path below the account, or with a leading slash below the API. Null if Cloudflare has no such thing. A
   * `question` is posted as JSON.
   */
  get<Result>(path: string, schema: z.ZodType<Result>, question?: object): Promise<Result | null>;
}

export interface LiveWorker {
  bindings: { name: string; type: string; text?: string }[];
  routes: string[];
  customDomains: string[];
}

/** The codes that wrangler too takes for a Worker, or a workers.dev subdomain, that does not exist. */
const NOT_FOUND = [10007, 10090];

/** A route with no `script` sends its requests straight to the host's own server. */
const zoneRoute = z.object({ pattern: z.string(), script: z.string().nullish() });
export type ZoneRoute = z.output<typeof zoneRoute>;

const envelope = z.object({
  success: z.boolean(),
  result: z.unknown().optional(),
  errors: z.array(z.object({ code: z.number(), message: z.string() })).nullish(),
});

/** `flags` choose wrangler's credentials, as --profile does. */
export async function openAccount(config: WorkerConfig, flags: string[] = []): Promise<Account> {
  const headers = await credentials(flags);
  const id = accountFromEnvironment() || config.account_id || (await chooseAccount(flags));
  // wrangler honours HTTPS_PROXY, and so does Node from version 24.14, once it is asked to.
  http.setGlobalProxyFromEnv?.();
  const region = process.env.CLOUDFLARE_COMPLIANCE_REGION ?? config.compliance_region;
  const api =
    process.env.CLOUDFLARE_API_BASE_URL ??
    `https://api${region === "fedramp_high" ? ".fed" : ""}.cloudflare.com/client/v4`;

  async function get<Result>(path: string, schema: z.ZodType<Result>, question?: object): Promise<Result | null> {
    const request = question
      ? {
          method: "POST",
          headers: { ...headers, "Content-Type": "application/json" },
          body: utf8(JSON.stringify(question)),
        }
      : { headers };
    try {
      const response = await send(path.startsWith("/") ? api + path : `${api}/accounts/${id}/${path}`, request);
      const answer = envelope.safeParse(await response.json().catch(() => null)).data;
      if (answer?.errors?.some(({ code }) => NOT_FOUND.includes(code))) return null;
      const result = schema.safeParse(answer?.result);
      if (answer?.success && result.success) return result.data;
      throw new Error(`it answered ${response.status}, with ${quote(answer?.errors?.[0]?.message ?? null)}`);
    } catch (error) {
      throw new Failure(`Nothing was deployed, because Cloudflare's ${path} cannot be read: ${messageOf(error)}.`, {
        cause: error,
      });
    }
  }
  return { id, get };
}

/** wrangler takes its variables from these files too. */
function accountFromEnvironment(): string | undefined {
  const files = [".env.local", ".env"].filter(existsSync).map((file) => parseEnv(readFileSync(file, "utf8")));
  return [process.env, ...files].map(({ CLOUDFLARE_ACCOUNT_ID: id }) => id).find(Boolean);
}

async function credentials(flags: string[], mayLogIn = isInteractive()): Promise<Record<string, string>> {
  const { succeeded, stdout, stderr } = await captureWrangler(["auth", "token", "--json", ...flags]);
  if (succeeded) {
    const { token, key, email } = jsonIn(stdout) as { token?: string; key: string; email: string };
    return token ? { Authorization: `Bearer ${token}` } : { "X-Auth-Key": key, "X-Auth-Email": email };
  }
  if (!/not logged in/i.test(stderr)) throw new Failure(`wrangler has no credentials: ${stderr.trim()}`);
  if (mayLogIn && (await runWrangler(["login", ...flags]))) return credentials(flags, false);
  throw new Failure('Log in to Cloudflare with "npx wrangler login", or set CLOUDFLARE_API_TOKEN.');
}

async function chooseAccount(flags: string[]): Promise<string> {
  const { succeeded, stdout, stderr } = await captureWrangler(["whoami", "--json", ...flags]);
  if (!succeeded) throw new Failure(`wrangler cannot list your accounts. Set CLOUDFLARE_ACCOUNT_ID. ${stderr.trim()}`);
  const { accounts } = jsonIn(stdout) as { accounts: { id: string; name: string }[] };
  const [only, another] = accounts;
  if (only && !another) return only.id;
  const options = Object.fromEntries(accounts.map(({ id, name }) => [id, `${name} (${id})`]));
  if (another && isInteractive()) return choose("Which Cloudflare account?", options);
  throw new UsageError(
    `Choose an account with "samlgate setup --account-id ID" or CLOUDFLARE_ACCOUNT_ID. You have: ${Object.values(options).join(", ") || "none"}.`,
  );
}

/** wrangler may print a notice, such as one about a proxy, before its JSON. */
function jsonIn(output: string): unknown {
  return JSON.parse(/^\{.*^\}/ms.exec(output)?.[0] ?? "{}");
}

export async function readLiveWorker(account: Account, name: string): Promise<LiveWorker | null> {
  const worker = encodeURIComponent(name);
  const binding = z.object({ name: z.string(), type: z.string(), text: z.string().optional() });
  const settings = await account.get(`workers/scripts/${worker}/settings`, z.object({ bindings: z.array(binding) }));
  if (!settings) return null;
  const [routes, domains] = await Promise.all([
    account.get(
      `workers/services/${worker}/environments/production/routes`,
      z.array(z.object({ pattern: z.string() })),
    ),
    readCustomDomains(account, worker),
  ]);
  return { bindings: settings.bindings, routes: (routes ?? []).map(({ pattern }) => pattern), customDomains: domains };
}

async function readCustomDomains(account: Account, worker: string): Promise<string[]> {
  const path = `workers/domains/records?service=${worker}&environment=production`;
  return (await readPages(account, path, z.object({ hostname: z.string() }))).map(({ hostname }) => hostname);
}

const hostnames = z.array(z.object({ hostname: z.string() }).transform(({ hostname }) => hostname.toLowerCase()));
const changeset = z.object({ added: hostnames, updated: hostnames, conflicting: hostnames });

/**
 * What attaching the domains to an existing Worker would do. A host that is a Custom Domain already is `updated`, and one
 * with a DNS record is `conflicting`. The records themselves cannot be read with the scopes of "wrangler login".
 */
export async function previewDomains(
  account: Account,
  name: string,
  domains: CustomDomain[],
): Promise<z.output<typeof changeset>> {
  const path = `workers/scripts/${encodeURIComponent(name)}/domains/changeset?replace_state=true`;
  const origins = domains.map(({ pattern, zone_id, zone_name }) => ({ hostname: pattern, zone_id, zone_name }));
  return (await account.get(path, changeset, origins)) ?? { added: [], updated: [], conflicting: [] };
}

/** Reads on until a page brings nothing new, since some lists ignore `page`. */
async function readPages<Item>(account: Account, path: string, item: z.ZodType<Item>): Promise<Item[]> {
  const items = new Map<string, Item>();
  for (let page = 1; ; page++) {
    const known = items.size;
    for (const one of (await account.get(`${path}&page=${page}`, z.array(item))) ?? [])
      items.set(JSON.stringify(one), one);
    if (items.size === known) return [...items.values()];
  }
}

/** Every route in the zone of a host, whichever Worker it leads to. The zone is the longest name that the account has. */
export async function readZoneRoutes(account: Account, host: string): Promise<ZoneRoute[]> {
  for (let name = host; name.includes("."); name = name.slice(name.indexOf(".") + 1)) {
    const query = new URLSearchParams({ name, "account.id": account.id });
    const [zone] = (await account.get(`/zones?${query}`, z.array(z.object({ id: z.string() })))) ?? [];
    if (zone) return (await account.get(`/zones/${zone.id}/workers/routes`, z.array(zoneRoute))) ?? [];
  }
  return [];
}

/**
 * The ID of the KV namespace that a failed first deploy left behind. wrangler would try to make it again, and fail.
 * One that holds anything is from another deployment, whose tenants must not be served by this one.
 */
export async function leftoverNamespace(account: Account, worker: string): Promise<string | undefined> {
  const title = `${worker}-published`;
  const all = await readPages(
    account,
    "storage/kv/namespaces?per_page=100",
    z.object({ id: z.string(), title: z.string() }),
  );
  const id = all.find((one) => one.title === title)?.id;
  if (!id || !(await account.get(`storage/kv/namespaces/${id}/keys?limit=10`, z.array(z.unknown())))?.length) return id;
  throw new Failure(
    `Nothing was deployed, because the KV namespace ${quote(title)} holds an earlier deployment's records. Delete or rename it in the dashboard.`,
  );
}

/** The address that the Worker has on workers.dev. */
export async function workersDevUrl(account: Account, name: string): Promise<string> {
  const found = await account.get("workers/subdomain", z.object({ subdomain: z.string() }));
  if (found) return `https://${name}.${found.subdomain}.workers.dev`;
  throw new Failure(
    "This account has no workers.dev subdomain yet, and Durable Objects need one even on your own domain. Choose one on the dashboard's Workers page.",
  );
}
